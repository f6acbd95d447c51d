"""Rule 9.2: `show=`.

A reserve order's record has its slice as its open shares, so fills and the own quote need know nothing of reserves.
"""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.general.terms import Terms
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.orders import OrderEvent, OrderUpdate
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import minimum
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, Shares, Slot


class Reserve(CoreUnit):
    """Cuts a reserve order's first slice, and when a fill has used up a slice, puts the next at the back of its level.

    Ports
    -----
    command, terms : in
        The current order.
    first_slice, first_has_reserve : out
        What it would show if it came to rest, and whether it would have more. They follow `command` by a cycle.
    event : in
        The book's events, which tell of a fill that has taken a slice whole, and kept its order's level.
    report_space : in
        An order may be updated.
    order_address : shared, out
        It keeps the maker on the read port.
    order_update : shared, out
        It puts the maker back in its level.
    stall : out
        The match stage must wait.

    Timing
    ------
    A fill that uses up a slice::

        cycle               0   1   2   3   4   5
        event.updated       0   1   0   0   0   0
        stall               0   1   1   1   1   0
        order_update.valid  0   0   0   1   0   0
    """

    command: In[Command]
    terms: In[Terms]
    first_slice: Out[Shares]
    first_has_reserve: Out[Flag]
    event: In[OrderEvent]
    report_space: In[Flag]
    order_address: Out[Shared[Slot]]
    order_update: Out[Shared[OrderUpdate]]
    stall: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        event, maker = self.event, self.event.order
        first_slice = delayed(m, minimum(self.terms.show, self.command.order.quantity))
        first_has_reserve = delayed(m, self.terms.sliced & (self.terms.show < self.command.order.quantity))
        m.d.comb += [self.first_slice.eq(first_slice), self.first_has_reserve.eq(first_has_reserve)]

        used_up = event.updated & event.update.whole & event.update.keep_level
        left = register(SHARE_BITS)
        next_slice = register(SHARE_BITS)
        has_reserve = register(1)
        update = self.order_update.payload
        m.d.comb += [update.requeue.eq(1), update.shares.eq(next_slice), update.has_reserve.eq(has_reserve)]
        with OneHotFSM(m, "idle", "slice", "requeue", "write") as fsm:
            with fsm.state("idle"):
                m.d.sync += left.eq(maker.reserve.total - maker.open)
                with m.If(used_up):
                    fsm.go("slice")
            with fsm.state("slice"):
                m.d.sync += [
                    next_slice.eq(minimum(maker.reserve.show, left)),
                    has_reserve.eq(maker.reserve.show < left),
                ]
                fsm.go("requeue")
            with fsm.state("requeue"), m.If(self.report_space):
                m.d.comb += [update.valid.eq(1), update.requeue_now.eq(1)]
                fsm.go("write")
            with fsm.state("write"):
                fsm.go("idle")

        m.d.comb += [
            self.order_update.request.eq(fsm.ongoing("slice", "requeue")),
            self.stall.eq(used_up | ~fsm.ongoing("idle")),
        ]
        with m.If(used_up | fsm.ongoing("slice", "requeue")):
            m.d.comb += drive(self.order_address, maker.slot)
        return m
