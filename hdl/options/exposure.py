"""Rules 6.1, 6.3 and 6.5: the alerts and timers that follow from an order's resting or losing shares."""

from amaranth import Module, Mux
from amaranth.build import Platform
from amaranth.lib.wiring import Out

from subpenny.hdl.match.market import notify
from subpenny.hdl.options.unit import Unit
from subpenny.hdl.registers import register
from subpenny.hdl.route_timer.timers import Ask
from subpenny.hdl.shapes import SHARES, Shapes, facing, flip
from subpenny.hdl.steps import Steps
from subpenny.hdl.words import Event


class Exposure(Unit):
    """Exposes an order that is held or reduced, starts its timer, and drops the timer of one that has left.

    It is `busy` from the cycle of the event. While it is `dropping`, no other order may leave.
    """

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, dropping=Out(1))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, event, steps = self.view, self.view.event, Steps(m, "idle")
        order, taker = event.order, view.taker
        routable = order.seek | order.srch
        halted = view.status.halts.bit_select(order.symbol, 1)
        reduced = event.taken & ~event.take.whole & taker.op.reduce & ~halted
        exposing = order.held & (event.rested | reduced)
        leaving = event.taken & event.take.whole & ~event.take.keep_timer & routable

        slot, shares, timed = register(self._shapes.slot), register(SHARES), register(1)
        with steps.at("idle"):
            m.d.sync += [slot.eq(order.slot), timed.eq(event.rested & routable)]
            m.d.sync += shares.eq(Mux(event.rested, order.open, order.open - event.take.shares))
            with m.If(leaving):
                steps.go("drop")
            with m.Else(), steps.until(exposing):
                steps.go("expose")
        with steps.at("drop"):
            m.d.comb += self.ask(Ask.DROP, slot=slot)
            with steps.until(self.timers.ready):
                steps.go("idle")
        with steps.at("expose"), steps.until(self.turn):
            price = flip(facing(view.status.away, taker.side).key, ~taker.side)
            m.d.comb += notify(self.errand.notice, Event.EXPOSED, id=taker.id, shares=shares, price=price)
            with m.If(timed):
                steps.go("start")
            with m.Else():
                steps.go("idle")
        with steps.at("start"):
            m.d.comb += self.ask(Ask.START, slot=slot, symbol=taker.symbol, side=taker.side)
            with steps.until(self.timers.ready):
                steps.go("idle")
        steps.finish()
        m.d.comb += [self.busy.eq(~steps["idle"] | exposing | leaving), self.dropping.eq(steps["drop"] | leaving)]
        return m
