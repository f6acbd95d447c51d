"""Rule 6.3: the clock moves, and an order whose timer ends is routed."""

from subpenny.commands import Routing
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import HELD
from subpenny.hdl.timers import Ask
from subpenny.hdl.words import Event


def write(x: Machine) -> None:
    m, steps, orders, taker, timers = x.m, x.steps, x.orders, x.taker, x.timers
    held, first = orders.entry.queue.lane == HELD, timers.first.index

    # The order of the first timer is opened before it is known whether that ends.
    for name, ask in ("wait", Ask.WAIT), ("wait_on", Ask.WAIT_ON):
        with steps.at(name):
            x.open(first)
            x.ask_timers(ask, ~taker.verdict.unsupported)
            with m.If(taker.verdict.unsupported):
                steps.go("reject")
            with m.Else(), steps.until(timers.requests.ready):
                steps.go("waited", after=1)
    with steps.at("waited"):
        x.weigh()
        x.adopt()
        with m.If(timers.ended):
            steps.go("size_route", after=1)
        with m.Else():
            x.done()
    with steps.at("size_route"):
        m.d.sync += [taker.quantity.eq(x.facing.size), x.whole.eq(0)]
        steps.go("may_route")
    with steps.at("may_route"):
        with m.If(held | x.marketable & (taker.routing == Routing.SRCH)):
            steps.go("route")
        with m.Else():
            steps.go("wait_on")

    with steps.at("route"):
        x.say(Event.ROUTED, quantity=orders.shares, price=x.away_price)
        with steps.until(x.can_say):
            x.take(finished=False)
            m.d.sync += [x.taker_routed.out.eq(x.taker_routed.out + orders.shares), taker.quantity.eq(orders.left)]
            with m.If(orders.gone):
                steps.go("finish")
            with m.Elif(held):
                steps.go("expose")
            with m.Else():
                steps.go("start_timer")
