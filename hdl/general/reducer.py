"""Cancels some of a resting order's shares, those of its reserve first (rule 9.2)."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.orders import Order, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, ReasonCode, Shares, Slot
from subpenny.hdl.words import Event


class Reduction(Record):
    shares: Shares
    """The shares to cancel. If the order has fewer, it loses all that it has."""
    reason: ReasonCode


class Reducer(CoreUnit):
    """Serves a `reduce` of a reserve order, and self-trade prevention. The match stage must wait meanwhile.

    Ports
    -----
    start, reduction : in
        It begins a reduction, unless it is `busy`.
    order : in
        With `start`, the order to reduce: the book's copy of what was on its read port in the last cycle.
    report_space : in
        A report may be asked for.
    order_address : shared, out
        It keeps the order on the read port.
    order_update, report : shared, out
        They take the shares off, and report them as `cancelled`.
    busy : out
        A reduction is under way, or its update is being written.
    cancelled : out
        The shares that were taken off. It is valid from the update until the next `start`.

    Timing
    ------
    With space for the report::

        cycle               0   1   2   3   4
        start               1   .   .   .   .
        busy                0   1   1   1   0
        order_update.valid  0   0   1   0   0
    """

    start: In[Flag]
    reduction: In[Reduction]
    order: In[Order]
    report_space: In[Flag]
    order_address: Out[Shared[Slot]]
    order_update: Out[Shared[OrderUpdate]]
    report: Out[Shared[ReportRequest]]
    busy: Out[Flag]
    cancelled: Out[Shares]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        order, update, report = self.order, self.order_update.payload, self.report.payload
        asked = register(Reduction.layout(self.parameters))
        whole = register(1)
        reserve = register(SHARE_BITS)
        cancelled = register(SHARE_BITS)
        from_slice = register(SHARE_BITS)
        has_reserve = register(1)
        m.d.comb += [
            update.whole.eq(whole),
            update.shares.eq(from_slice),
            update.from_reserve.eq(1),
            update.total_shares.eq(cancelled),
            update.has_reserve.eq(has_reserve),
            report.event.eq(Event.CANCELLED),
            report.reason.eq(asked.reason),
            report.id.eq(order.id),
            report.shares.eq(cancelled),
            self.cancelled.eq(cancelled),
        ]
        with OneHotFSM(m, "idle", "split", "update", "write") as fsm:
            with fsm.state("idle"):
                m.d.sync += [
                    asked.eq(self.reduction),
                    whole.eq(self.reduction.shares >= order.all_shares()),
                    reserve.eq(order.all_shares() - order.open),
                ]
                with m.If(self.start):
                    fsm.go("split")
            with fsm.state("split"):
                m.d.sync += [
                    cancelled.eq(Mux(whole, order.all_shares(), asked.shares)),
                    from_slice.eq(Mux(asked.shares > reserve, asked.shares - reserve, 0)),
                    has_reserve.eq(asked.shares < reserve),
                ]
                fsm.go("update")
            with fsm.state("update"):
                m.d.comb += [self.order_update.request.eq(1), self.report.request.eq(1)]
                with m.If(self.report_space):
                    m.d.comb += [update.valid.eq(1), report.valid.eq(1)]
                    fsm.go("write")
            with fsm.state("write"):
                fsm.go("idle")

        m.d.comb += self.busy.eq(~fsm.ongoing("idle"))
        with m.If(self.start | fsm.ongoing("split", "update")):
            m.d.comb += drive(self.order_address, order.slot)
        return m
