"""The orders that are in no level, because their rank depends on the quote: pegged and enhanced ones."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.equity.peg_terms import PegTerms
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Pair, Record, Vector
from subpenny.hdl.lib.logic import at_least, index_width, mux
from subpenny.hdl.lib.memories import BlockRam, Init, LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag, register
from subpenny.hdl.parameters import CoreUnit, Key, Parameters, Places, Price, SideBit, SlotLink, Symbol
from subpenny.prices import CENT, MILL

COLUMN_BITS = 1
ROW_WIDTH = 1 << COLUMN_BITS
"""The pegs that are read at once. Each takes four block RAMs in `byx`, and the ECPIX-5 has no more to spare."""


def row_count(parameters: Parameters) -> int:
    return -(-parameters.capacity.pegged // ROW_WIDTH)


RowNumber = Annotated[Value, lambda parameters: index_width(row_count(parameters))]
Row = Annotated[Vector[PegTerms], ROW_WIDTH]


class PegSummary(Record):
    """What can be said of one side's pegs with no quote. Each price is the highest of its kind, or 0."""

    count: Annotated[Value, lambda parameters: range(parameters.capacity.pegged + 1)]
    mid_limit: Key
    """Of the hidden orders that are pegged to the midpoint."""
    offset_limit: Key
    """Of the other hidden orders."""
    offset: Price
    """Those are no further than this from the quote."""
    rpi_limit: Key
    """Of the RPI orders that improve a quote of $1.00 or more if their limits allow."""


class PegLists(CoreUnit):
    """Keeps a list of pegs for each side of each symbol, in order of arrival, and a summary of each list.

    An order that leaves is only marked as gone. Its list is then compacted, and summed anew, when no order is trading.

    Ports
    -----
    init : in
        It empties every list after a reset.
    next_symbol : in
        The next cycle's symbol. It holds still from a change until the lists have no gaps.
    summaries : out
        A summary of both lists of this cycle's symbol.
    read_side, read_row : in
        The row to read, of this cycle's symbol. It is not read while a list is compacted.
    row : out
        That row. Its places past the end of the list hold anything.
    side : in
        The side of `add` and `remove`.
    add : flow, in
        It appends an order to a list that has no gaps. It never comes while `busy`.
    remove : in
        It marks the order in this slot as gone.
    gone_before : in
        With `remove`: the places of the orders that have left this list since it was last compacted.
    may_compact : in
        A list with gaps may be compacted.
    removed : flow, out
        The terms of each order that compacting drops.
    busy : out
        A list or a summary is changing, or is about to.
    has_gaps : out
        An order is marked as gone, and still in its list.

    Timing
    ------
    `row` follows its address by READ_LATENCY cycles. An order is added in three::

        cycle      0    1    2    3
        add.valid  1    0    0    0
        busy       0    1    1    0
        summaries  old  old  old  new

    Compacting a list of n orders, those that are gone included, keeps it busy for n + 4 cycles.
    """

    init: In[Init]
    next_symbol: In[Symbol]
    summaries: Out[Pair[PegSummary]]
    read_side: In[SideBit]
    read_row: In[RowNumber]
    row: Out[Row]
    side: In[SideBit]
    add: In[Flow[PegTerms]]
    remove: In[SlotLink]
    gone_before: In[Places]
    may_compact: In[Flag]
    removed: Out[Flow[PegTerms]]
    busy: Out[Flag]
    has_gaps: Out[Flag]

    READ_LATENCY = 2

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, counter = self.parameters, range(self.parameters.capacity.pegged + 1)
        fsm = OneHotFSM(m, "idle", "append", "compact", "store")
        symbol = delayed(m, self.next_symbol)
        side = register(1)  # of the list that is changing
        cursor = register(counter)
        end = register(counter)
        summary = register(PegSummary.layout(parameters))  # of the part of that list which has been written
        for number, output in enumerate(self.summaries):
            m.submodules[f"summaries{number}"] = table = LutRam(output.shape(), parameters.capacity.symbols)
            m.d.comb += table.write(symbol, summary, fsm.ongoing("store") & (side == number), self.init)
            m.d.comb += [*table.read(self.next_symbol), output.eq(table.read_data)]

        # Compacting reads one order a cycle, and writes it back behind the last that it kept.
        compacting = fsm.ongoing("compact")
        reading = compacting & (cursor != end)
        fetching = delayed_flag(m, reading)
        fetched = delayed_flag(m, fetching)
        fetched_column = delayed(m, cursor[:COLUMN_BITS], self.READ_LATENCY)
        added = delayed(m, self.add.payload)
        terms = mux(compacting, self.row[fetched_column], added)
        gaps, gone = self._track_gaps(m, side, cursor, terms.slot)
        kept = fsm.ongoing("append") | fetched & ~gone
        for column, word in enumerate(self.row):
            address_bits = len(self.read_row) + 1 + parameters.symbol_bits
            m.submodules[f"column{column}"] = ram = BlockRam(PegTerms.layout(parameters), 1 << address_bits)
            read_at = Mux(compacting, Cat(self._row_of(cursor), side), Cat(self.read_row, self.read_side))
            mine = summary.count[:COLUMN_BITS] == column
            m.d.comb += ram.read(Cat(read_at, symbol))
            m.d.comb += ram.write(Cat(self._row_of(summary.count), side, symbol), terms, kept & mine)
            m.d.comb += word.eq(delayed(m, ram.read_data, name=f"column{column}_word"))
        m.d.comb += [
            self.removed.valid.eq(fetched & gone),
            self.removed.payload.eq(terms),
            self.has_gaps.eq(gaps.any()),
            self.busy.eq(~fsm.ongoing("idle") | gaps.any() & self.may_compact),
        ]

        with m.If(reading):
            m.d.sync += cursor.eq(cursor + 1)
        with m.If(kept):
            self._count_in(m, summary, terms)
        with fsm:
            with fsm.state("idle"):
                first_gap = ~gaps[0]
                m.d.sync += [summary.eq(Mux(self.add.valid, self.summaries[self.side], 0)), cursor.eq(0)]
                m.d.sync += [
                    side.eq(Mux(self.add.valid, self.side, first_gap)),
                    end.eq(self.summaries[first_gap].count),
                ]
                with m.If(self.add.valid):
                    fsm.go("append")
                with m.Elif(gaps.any() & self.may_compact & ~self.remove.valid):
                    fsm.go("compact")
            with fsm.state("append"):
                fsm.go("store")
            with fsm.state("compact"), m.If(~reading & ~fetching):
                m.d.sync += gaps.bit_select(side, 1).eq(0)
                fsm.go("store")
            with fsm.state("store"):
                fsm.go("idle")
        with m.If(self.remove.valid):
            m.d.sync += gaps.bit_select(self.side, 1).eq(1)
        return m

    def _row_of(self, place: Value) -> Value:
        return Cat(place[COLUMN_BITS:], 0)[: len(self.read_row)]

    def _track_gaps(self, m: Module, side: Value, cursor: Value, slot: Value) -> tuple[Value, Value]:
        """A flag for each side with a gap, and whether the order in `slot`, which compacting has fetched, is gone."""
        gone = []
        for number in range(2):
            last_slot = register(len(slot), name=f"last_gone{number}")
            places = register(len(self.gone_before), name=f"gone_before{number}")
            with m.If(self.remove.valid & (self.side == number)):
                m.d.sync += [last_slot.eq(self.remove.index), places.eq(self.gone_before)]
            marked = delayed(m, places.bit_select(cursor, 1), self.READ_LATENCY, name=f"marked{number}")
            gone.append(marked | (slot == last_slot))
        return Signal(2, name="gaps"), Mux(side, gone[1], gone[0])

    def _count_in(self, m: Module, summary: PegSummary, terms: PegTerms) -> None:
        parameters, hidden = self.parameters, terms.kind == Kind.HIDDEN
        improves = (terms.peg != Peg.OFFSET) | at_least(terms.offset, MILL)
        fields = [
            (summary.mid_limit, hidden & (terms.peg == Peg.MID), terms.key),
            (summary.rpi_limit, ~hidden & improves, terms.key),
        ]
        if Kind.HIDDEN in parameters.offset_kinds or parameters.mid_inside:
            near_the_quote = hidden & (terms.peg != Peg.MID)
            offset = terms.offset if Kind.HIDDEN in parameters.offset_kinds else Value.cast(CENT)
            fields += [(summary.offset_limit, near_the_quote, terms.key), (summary.offset, near_the_quote, offset)]
        m.d.sync += summary.count.eq(summary.count + 1)
        for highest, counts, value in fields:
            with m.If(counts & (value > highest)):
                m.d.sync += highest.eq(value)
