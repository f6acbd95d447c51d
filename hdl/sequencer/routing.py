"""Rule 6.3: the clock moves, and an order whose timer ends is routed."""

from amaranth import Cat

from subpenny.commands import Routing
from subpenny.hdl.registers import delayed
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import HELD
from subpenny.hdl.timers import Ask
from subpenny.hdl.words import Event


def face_first_timer(x: Machine) -> None:
    """The away quote that the first timer's order would be routed to shows two cycles later."""
    x.m.d.sync += Cat(x.taker.symbol, x.taker.side).eq(x.timers.first_row)


def write(x: Machine) -> None:
    m, steps, orders, taker, timers = x.m, x.steps, x.orders, x.taker, x.timers
    entry, first = orders.entry, timers.first.index
    held = entry.queue.lane == HELD
    routes = delayed(m, held | x.facing.present & (entry.limit >= ~x.facing.key) & (entry.routing == Routing.SRCH))

    # The order of the first timer is weighed against the away quote before it is known whether that timer ends.
    with steps.at("wait"):
        x.open(first)
        x.ask_timers(Ask.WAIT, ~taker.verdict.unsupported)
        with m.If(taker.verdict.unsupported):
            steps.go("reject", after=1)
        with m.Else():
            steps.go("size_route")
    with steps.at("wait_on"), steps.until(timers.requests.ready):
        face_first_timer(x)
        steps.go("wait_more")
    with steps.at("wait_more"):
        x.open(first)
        x.ask_timers(Ask.WAIT_ON)
        steps.go("size_route")
    with steps.at("size_route"):
        m.d.sync += taker.quantity.eq(x.facing.size)
        steps.go("waited")
    with steps.at("waited"):
        x.weigh()
        x.adopt()
        with m.If(timers.ended):
            steps.go("route")
        with m.Else():
            x.done()

    with steps.at("route"):
        x.say(Event.ROUTED, when=routes, quantity=orders.shares, price=x.away_price)
        with m.If(~routes):
            steps.go("wait_on")
        with m.Else(), steps.until(x.can_say):
            x.take(finished=False)
            m.d.sync += [x.taker_routed.out.eq(x.taker_routed.out + orders.shares), taker.quantity.eq(orders.left)]
            with m.If(orders.gone):
                steps.go("finish")
            with m.Elif(held):
                steps.go("expose")
            with m.Else():
                steps.go("start_timer")
