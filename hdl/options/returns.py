"""Rule 6.4: an away market answers for routed contracts."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.match.market import notify
from subpenny.hdl.options.unit import Unit
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import SHARES, assign
from subpenny.hdl.steps import Steps
from subpenny.hdl.words import Event
from subpenny.reports import Reason


class Returns(Unit):
    """Takes over a `return` once the match stage has found and opened its order."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, errand, order, steps = self.view, self.errand, self.view.shown, Steps(m, "idle")
        taker, filled, unfilled = view.taker, view.taker.quantity, register(SHARES)
        total, open_shares = register(SHARES + 1), register(SHARES)
        too_many, all_back = delayed(m, total > order.out), delayed(m, total == order.out)
        refused = delayed(m, order.cancelled | view.status.halts.bit_select(taker.symbol, 1))
        enters, none_open = unfilled.any() & ~refused, delayed(m, order.none_open)

        with steps.at("idle"):
            m.d.sync += [unfilled.eq(taker.key), total.eq(filled + taker.key[:SHARES])]
            with steps.until(view.amending & taker.op.returned & ~taker.verdict.bad_quantity):
                steps.go("check", after=1)
        with steps.at("check"), steps.until(self.turn):
            m.d.sync += open_shares.eq(order.open)
            with m.If(too_many):
                m.d.comb += notify(errand.notice, Event.REJECTED, reason=Reason.BAD_QUANTITY, id=taker.id, has_id=1)
                steps.go("idle")
            with m.Else():
                m.d.comb += notify(errand.notice, Event.RETURNED, id=taker.id, shares=filled, price=unfilled)
                steps.go("take")
        with steps.at("take"):
            m.d.comb += assign(errand.take, valid=1, returned=total)
            m.d.comb += assign(errand.take, whole=enters | none_open, keep_id=enters | ~all_back, keep_timer=1)
            with m.If(unfilled.any() & refused):
                steps.go("cancel")
            with m.Elif(enters):
                steps.go("enter", after=1)
            with m.Else():
                steps.go("idle")
        with steps.at("cancel"), steps.until(self.turn):
            reason = Mux(order.cancelled, Reason.USER, Reason.HALTED)
            m.d.comb += notify(errand.notice, Event.CANCELLED, reason=reason, id=taker.id, shares=unfilled)
            steps.go("idle")
        with steps.at("enter"):
            m.d.comb += assign(errand, enter=1, quantity=open_shares + unfilled)
            steps.go("idle")
        steps.finish()
        m.d.comb += self.busy.eq(~steps["idle"])
        return m
