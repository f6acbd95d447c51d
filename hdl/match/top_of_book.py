"""The top of the book, as the match stage knows it while it runs ahead of the level stage."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.interfaces.levels import BestLevel, BestLevelUpdate, OppositeSide, TopOfBook
from subpenny.hdl.keys import other_side, same_side
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.parameters import CoreUnit, Key, SideBit, Symbol


class RestingPrice(Record):
    valid: Flag
    symbol: Symbol
    side: SideBit
    key: Key


class PendingBound(Record):
    """The best price among a side's orders that the level stage has yet to see, and the number of the last of them."""

    key: Key
    change_number: Annotated[Value, lambda parameters: parameters.change_count_bits]


class TopOfBookTable(CoreUnit):
    """Keeps a copy of each lane's best level, and counts the changes that the level stage has not yet finished.

    Ports
    -----
    init : in
        It empties every lane after a reset.
    next_symbol, next_side : in
        The symbol of the next cycle's command, and the side of its order.
    change_sent : in
        An order is updated or comes to rest in this cycle, so a change goes to the level stage in the next.
    change_side : in
        That order's side, in the cycle after `change_sent`.
    resting : in
        It is valid with `change_sent`, if the order comes to rest. Its other fields are there from a cycle before.
    best_update : in
        A lane's new best level, from the level stage.
    change_done : in
        The level stage finishes a change, on the side that `best_update` names.
    top : out
        The best levels of both sides of the symbol.
    opposite : out
        Those of the side that the order trades with, and a bound on the orders that are on their way there.

    Timing
    ------
    The outputs follow `next_symbol` and `next_side` by one cycle. With those holding still::

        cycle              0   1   2   3   4
        change_sent        1   0   0   0   0
        best_update.valid  0   0   0   1   0
        change_done        0   0   0   1   0
        top.exact          1   0   0   0   1
        top.sides          old old old old new
    """

    init: In[Init]
    next_symbol: In[Symbol]
    next_side: In[SideBit]
    change_sent: In[Flag]
    change_side: In[SideBit]
    resting: In[RestingPrice]
    best_update: In[BestLevelUpdate]
    change_done: In[Flag]
    top: Out[TopOfBook]
    opposite: Out[OppositeSide]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, update = self.parameters, self.best_update
        unfinished = Signal(parameters.change_count_bits)
        exact = Signal(init=1)
        m.d.sync += exact.eq(~self.change_sent & (unfinished == self.change_done))
        with m.If(self.change_sent):
            m.d.sync += unfinished.eq(unfinished + 1 - self.change_done)
        with m.Else():
            m.d.sync += unfinished.eq(unfinished - self.change_done)
        side = delayed(m, self.next_side)
        m.d.comb += [
            self.top.exact.eq(exact),
            self.top.symbol.eq(delayed(m, self.next_symbol, name="symbol")),
            self.opposite.changing_lanes.eq(update.changing_lanes),
        ]

        for lane, opposite in enumerate(self.opposite.lanes):
            tables = [LutRam(BestLevel.layout(parameters), parameters.capacity.symbols) for _ in range(2)]
            for number, table in enumerate(tables):
                m.submodules[f"side{number}_lane{lane}"] = table
                mine = update.valid & (update.lane.side == number) & (update.lane.number == lane)
                m.d.comb += table.read(self.next_symbol)
                m.d.comb += table.write(update.lane.symbol, Cat(update.key, update.head), mine, self.init)
                m.d.comb += self.top.sides[number][lane].eq(table.read_data)
            if parameters.lean:
                m.d.comb += opposite.eq(other_side([table.read_data for table in tables], side))
            else:
                coming = other_side([table.next_data for table in tables], self.next_side)
                m.d.comb += opposite.eq(delayed(m, coming, name=f"opposite_lane{lane}"))

        if parameters.lean:
            m.d.comb += self.opposite.exact.eq(exact)
        else:
            self._count_by_side(m, side)
            self._bound_pending_orders(m, unfinished)
        return m

    def _count_by_side(self, m: Module, side: Value) -> None:
        """Counts the unfinished changes of each side, in whatever symbol."""
        just_sent = delayed_flag(m, self.change_sent)
        finishing = []
        for number in range(2):
            count = Signal(self.parameters.change_count_bits, name=f"unfinished_on_side{number}")
            more = just_sent & (self.change_side == number)
            fewer = self.change_done & (self.best_update.lane.side == number)
            with m.If(more != fewer):
                m.d.sync += count.eq(Mux(more, count + 1, count - 1))
            finishing.append(~more & (count == fewer))
        opposite_finished = delayed(m, other_side(finishing, self.next_side))
        m.d.comb += self.opposite.exact.eq(opposite_finished & ~(just_sent & (self.change_side != side)))

    def _bound_pending_orders(self, m: Module, unfinished: Value) -> None:
        """An old bound may look pending again when the count of changes wraps, which costs a wait and nothing else."""
        parameters, resting, width = self.parameters, self.resting, self.parameters.change_count_bits
        sent_count = Signal(width)
        done_count = Signal(width)
        m.d.sync += done_count.eq(done_count + self.change_done)
        with m.If(self.change_sent):
            m.d.sync += sent_count.eq(sent_count + 1)

        def is_pending(bound: PendingBound) -> Value:
            return (bound.change_number - done_count)[:width] < unfinished

        tables = [LutRam(PendingBound.layout(parameters), parameters.capacity.symbols) for _ in range(2)]
        opposite_bound = delayed(m, other_side([table.next_data for table in tables], self.next_side))
        own_bound = delayed(m, same_side([table.next_data for table in tables], self.next_side))
        own_bound_is_better = delayed(m, own_bound.key > resting.key)
        key = Mux(is_pending(own_bound) & own_bound_is_better, own_bound.key, resting.key)
        for side, table in enumerate(tables):
            m.submodules[f"pending_bounds{side}"] = table
            m.d.comb += table.read(self.next_symbol)
            mine = resting.valid & (resting.side == side)
            m.d.comb += table.write(resting.symbol, Cat(key, sent_count), mine, self.init)
        m.d.comb += [
            self.opposite.pending.eq(is_pending(opposite_bound)),
            self.opposite.pending_key.eq(opposite_bound.key),
        ]
