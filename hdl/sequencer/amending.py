"""Rules 3.4, 3.5, 6.4 and 6.5: commands about an order that is already there."""

from amaranth import Mux, Value

from subpenny.hdl.registers import delayed
from subpenny.hdl.sequencer.machine import Machine, routable
from subpenny.hdl.shapes import HELD
from subpenny.hdl.timers import Ask
from subpenny.hdl.words import Event
from subpenny.reports import Reason


def amend(x: Machine, refused: Value) -> None:
    """The step in which the order shows, weighed against the command."""
    m, steps, op, orders, options = x.m, x.steps, x.taker.op, x.orders, x.shapes.options
    go = ~refused & x.can_take
    x.adopt(limit=~op.replace)
    with m.If(~refused & ~x.can_take):
        steps.go("amend")

    event = Mux(op.replace, Event.REPLACED, Event.CANCELLED)
    if options:
        event, quantity = Mux(op["return"], Event.RETURNED, event), Mux(op["return"], x.taker.quantity, orders.shares)
        x.say(event, when=go, quantity=quantity, price=x.unfilled, reason=Reason.USER.value)
    else:
        x.say(event, when=go, quantity=orders.shares, reason=Reason.USER.value)

    with m.If(op.replace):
        with m.If(go):
            x.take(finished=False)
            if options:
                x.ask_timers(Ask.DROP, routable(orders.entry.routing))
            x.enter_again()
    if options:
        with m.Elif(op["return"]):
            with m.If(go):
                m.d.sync += x.taker_routed.out.eq(x.routed.data.out - x.returned)
                steps.go("returned", after=1)
    with m.Else():
        with m.If(go):
            x.take()
            if options:
                m.d.sync += [x.taker_routed.cancelled.eq(op.cancel), x.taker.quantity.eq(orders.left)]
                with m.If(~orders.gone & (orders.entry.queue.lane == HELD)):
                    steps.go("reduced", after=1)
                with m.Else():
                    steps.go("finish")
            else:
                steps.go("finish")


def write_options(x: Machine) -> None:
    m, steps, orders = x.m, x.steps, x.orders
    with steps.at("reduced"):
        with m.If(x.halted):
            steps.go("finish")
        with m.Else():
            steps.go("expose")

    all_filled, none_open = delayed(m, x.unfilled == 0), delayed(m, orders.quantity == 0)
    cancelled = x.taker_routed.cancelled
    with steps.at("returned"):
        with m.If(all_filled):
            steps.go("stay")
        with m.Elif(cancelled | x.halted):
            m.d.sync += x.reason.eq(Mux(cancelled, Reason.USER.value, Reason.HALTED.value))
            m.d.sync += x.taker.quantity.eq(x.unfilled)
            steps.go("cancel_returned")
        with m.Else():
            x.take(finished=False)
            m.d.sync += x.taker.quantity.eq(orders.quantity + x.unfilled)
            x.enter_again()
    with steps.at("cancel_returned"):
        x.say(Event.CANCELLED, quantity=x.taker.quantity, reason=x.reason)
        with steps.until(x.can_say):
            steps.go("stay")
    with steps.at("stay"):
        with m.If(none_open):
            steps.go("release")
        with m.Else():
            steps.go("finish")
