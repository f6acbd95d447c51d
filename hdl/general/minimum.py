"""Rule 9.1: `min=` and `fok`."""

from amaranth import Module, Signal
from amaranth.build import Platform

from subpenny.hdl.general.level_totals import LevelTotals
from subpenny.hdl.general.terms import Terms
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.levels import BestLevelUpdate
from subpenny.hdl.interfaces.orders import OrderEvent, OrderUpdate
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import at_least
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, Slot


class Minimum(CoreUnit):
    """Adds up the totals of the levels within an order's limit, best first, until they reach its minimum or run out.

    It reads one order of each level, the first, whose record names the level. The level stage names the level after it.

    Ports
    -----
    command, terms : in
        The current order.
    advance : in
        Another order becomes the current one, so the verdict is forgotten.
    maker_ready : in
        The match stage is asking for an offer, and the order on the read port is the first that it would fill.
    event : in
        The book's events, with a copy of the order that was on the read port in the last cycle.
    best_update : in
        The level stage's answers to `order_update`.
    report_space : in
        An order may be updated.
    order_address : shared, out
        The first order of the level that is being counted.
    order_update : shared, out
        It asks for the level after that order's.
    met, missed : out
        The verdict. While an order with a minimum has neither, it may not trade.

    Timing
    ------
    A minimum that the best level meets::

        cycle        0   1   2   3   4
        maker_ready  1   .   .   .   .
        met          0   0   0   0   1

    Each further level takes the level stage's time to find it, and two cycles more: a level is counted while the next
    is being found.
    """

    command: In[Command]
    terms: In[Terms]
    advance: In[Flag]
    maker_ready: In[Flag]
    event: In[OrderEvent]
    best_update: In[BestLevelUpdate]
    report_space: In[Flag]
    order_address: Out[Shared[Slot]]
    order_update: Out[Shared[OrderUpdate]]
    met: Out[Flag]
    missed: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.level_totals = level_totals = LevelTotals(self.parameters)
        m.d.comb += level_totals.event.eq(self.event)
        needed = register(SHARE_BITS)  # the shares of the minimum that the levels so far have not covered
        total = level_totals.total
        enough = at_least(total, 1 << SHARE_BITS) | (total[:SHARE_BITS] >= needed)

        next_key = register(KEY_BITS)
        next_head = register(self.parameters.slot_bits)
        found = Signal()  # the level stage has named the next level
        with m.If(self.best_update.found_next):
            m.d.sync += [next_key.eq(self.best_update.key), next_head.eq(self.best_update.head), found.eq(1)]
        # Where there is no next level its key is 0, which is below every limit.
        within_limit = next_key >= ~self.command.order.key

        with m.If(self.advance):
            m.d.sync += [self.met.eq(0), self.missed.eq(0)]

        def ask_for_the_next_level() -> None:
            m.d.comb += [self.order_update.request.eq(1), self.order_update.payload.valid.eq(self.report_space)]
            m.d.sync += found.eq(0)

        m.d.comb += self.order_update.payload.find_next_level.eq(1)
        past_the_best = Signal()
        with OneHotFSM(m, "idle", "level", "total", "add", "ask", "find", "order") as fsm:
            with fsm.state("idle"):
                m.d.sync += [needed.eq(self.terms.minimum), past_the_best.eq(0)]
                with m.If(self.maker_ready & self.terms.has_minimum & ~self.met & ~self.missed):
                    fsm.go("level")
            with fsm.state("level"):  # the order's level addresses the totals
                fsm.go("total")
            with fsm.state("total"):
                fsm.go("add")
            with fsm.state("add"):
                m.d.sync += needed.eq(needed - total)
                with m.If(enough):
                    m.d.sync += self.met.eq(1)
                    fsm.go("idle")
                with m.Elif(past_the_best):
                    fsm.go("find")
                with m.Else():
                    fsm.go("ask")
            # The best level is often enough, and a question would hold up the fill. So there it follows the count.
            with fsm.state("ask"):
                ask_for_the_next_level()
                m.d.sync += past_the_best.eq(1)
                with m.If(self.report_space):
                    fsm.go("find")
            with fsm.state("find"), m.If(found):
                with m.If(within_limit):
                    fsm.go("order")
                with m.Else():
                    m.d.sync += self.missed.eq(1)
                    fsm.go("idle")
            with fsm.state("order"):  # the level's first order is on the read port
                ask_for_the_next_level()
                with m.If(self.report_space):
                    fsm.go("level")

        with m.If(fsm.ongoing("find", "order")):
            m.d.comb += drive(self.order_address, next_head)
        return m
