"""The orders that are in no level, because their rank depends on the quote: pegged and enhanced ones."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Pair, Record, bits
from subpenny.hdl.lib.logic import at_least, index_width, mux
from subpenny.hdl.lib.memories import BlockRam, Init, LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import CoreUnit, Key, PegCode, Price, RestingKind, SideBit, Slot, SlotLink, Symbol
from subpenny.prices import CENT, MILL


class PegTerms(Record):
    slot: Slot
    key: Key
    kind: RestingKind
    peg: PegCode
    stepped: Annotated[Value, lambda parameters: int(parameters.rulebook.step_up)]
    offset: Annotated[Value, lambda parameters: KEY_BITS if parameters.offset_kinds else 0]
    step: Annotated[Value, lambda parameters: KEY_BITS if parameters.rulebook.step_up else 0]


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


class Pegs(CoreUnit):
    """Keeps a list of pegs for each side of each symbol, in order of arrival.

    Ports
    -----
    init : in
        It empties every list after a reset.
    symbol : in
        The next cycle's symbol. It holds still from a change until its list has been compacted.
    summaries : out
        A summary of each of its lists.
    side : in
        The side of `add` and `remove`.
    add : flow, in
        It appends an order to a list that has no gaps.
    remove : in
        It marks the order in this slot as gone.
    may_compact : in
        A list with gaps may be closed up, and summed anew.
    removed : flow, out
        The terms of each order that is then dropped.
    busy : out
        A list is being changed.
    has_gaps : out
        An order is marked as gone, and still in its list.
    scan, scan_side : in
        While not `busy`, they start a pass through a list.
    stop : in
        It ends that pass.
    found : flow, out
        Each order of the pass.
    scanning : out
        More may be found after this cycle.

    Timing
    ------
    `add` keeps it busy for two more cycles, and compacting takes a cycle for each order. A pass finds an order a
    cycle, from FIRST_FOUND cycles after `scan`.
    """

    init: In[Init]
    symbol: In[Symbol]
    summaries: Out[Pair[PegSummary]]
    side: In[SideBit]
    add: In[Flow[PegTerms]]
    remove: In[SlotLink]
    may_compact: In[Flag]
    removed: Out[Flow[PegTerms]]
    busy: Out[Flag]
    has_gaps: Out[Flag]
    scan: In[Flag]
    scan_side: In[SideBit]
    stop: In[Flag]
    found: Out[Flow[PegTerms]]
    scanning: Out[Flag]

    FIRST_FOUND = 3

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, adding, capacity = self.parameters, self.add.valid, self.parameters.capacity.pegged
        index_bits, fsm = index_width(capacity), OneHotFSM(m, "idle", "scan", "append", "compact", "store")
        m.submodules.lists = lists = BlockRam(PegTerms.layout(parameters), 2 << index_bits << parameters.symbol_bits)
        m.submodules.gone = gone = BlockRam(bits(1), 2 << parameters.slot_bits)
        symbol = delayed(m, self.symbol)
        side = register(1)
        gaps = Signal(2)
        cursor = register(range(capacity + 1))
        end = register(range(capacity + 1))
        summary = register(PegSummary.layout(parameters))
        for number, output in enumerate(self.summaries):
            m.submodules[f"summaries{number}"] = table = LutRam(output.shape(), parameters.capacity.symbols)
            m.d.comb += table.write(symbol, summary, fsm.ongoing("store") & (side == number), self.init)
            m.d.comb += [*table.read(self.symbol), output.eq(table.read_data)]

        reading = fsm.ongoing("scan", "compact") & (cursor != end)
        fetched = Signal()
        arrived = Signal()
        dropping = fsm.ongoing("scan") & (self.stop | adding | self.remove.valid)
        m.d.sync += [fetched.eq(reading & ~dropping), arrived.eq(fetched & ~dropping)]
        terms = delayed(m, mux(adding, self.add.payload, lists.read_data))
        live = arrived & ~gone.read_data
        kept = fsm.ongoing("append") | fsm.ongoing("compact") & live
        marked = Cat(Mux(adding, self.add.payload.slot, self.remove.index), self.side)
        m.d.comb += [
            *lists.read(Cat(cursor[:index_bits], side, symbol)),
            *lists.write(Cat(summary.count[:index_bits], side, symbol), terms, kept),
            *gone.read(Cat(lists.read_data.slot, side)),
            *gone.write(marked, self.remove.valid, adding | self.remove.valid),
            self.found.valid.eq(fsm.ongoing("scan") & live),
            self.found.payload.eq(terms),
            self.removed.valid.eq(fsm.ongoing("compact") & arrived & gone.read_data),
            self.removed.payload.eq(terms),
            self.scanning.eq(fsm.ongoing("scan") & (reading | fetched)),
            self.has_gaps.eq(gaps.any()),
            self.busy.eq(fsm.ongoing("append", "compact", "store") | gaps.any() & self.may_compact),
        ]
        with m.If(reading):
            m.d.sync += cursor.eq(cursor + 1)
        with m.If(kept):
            m.d.sync += summary.count.eq(summary.count + 1)
            for highest, counts, value in self._contributions(summary, terms):
                with m.If(counts & (value > highest)):
                    m.d.sync += highest.eq(value)
        with m.If(fsm.ongoing("idle", "scan")):
            m.d.sync += summary.eq(Mux(adding, self.summaries[self.side], 0))
        with m.If(self.remove.valid):
            m.d.sync += gaps.bit_select(self.side, 1).eq(1)

        def begin(state: str, which: Value) -> None:
            m.d.sync += [side.eq(which), cursor.eq(0), end.eq(self.summaries[which].count)]
            fsm.go(state)

        def append() -> None:
            m.d.sync += side.eq(self.side)
            fsm.go("append")

        with fsm:
            with fsm.state("idle"):
                with m.If(adding):
                    append()
                with m.Elif(gaps.any() & self.may_compact & ~self.remove.valid):
                    begin("compact", ~gaps[0])
                with m.Elif(self.scan & ~self.stop):
                    begin("scan", self.scan_side)
            with fsm.state("scan"):
                with m.If(adding):
                    append()
                with m.Elif(dropping | ~self.scanning):
                    fsm.go("idle")
            with fsm.state("append"):
                fsm.go("store")
            with fsm.state("compact"), m.If(~reading & ~fetched):
                m.d.sync += gaps.bit_select(side, 1).eq(0)
                fsm.go("store")
            with fsm.state("store"):
                fsm.go("idle")
        return m

    def _contributions(self, summary: PegSummary, terms: PegTerms) -> list[tuple[Value, Value, Value]]:
        """For each price of the summary: whether an order counts towards it, and with what."""
        parameters, hidden = self.parameters, terms.kind == Kind.HIDDEN
        improves = (terms.peg != Peg.OFFSET) | at_least(terms.offset, MILL)
        fields = [
            (summary.mid_limit, hidden & (terms.peg == Peg.MID), terms.key),
            (summary.rpi_limit, ~hidden & improves, terms.key),
        ]
        if Kind.HIDDEN in parameters.offset_kinds or parameters.mid_inside:
            near = hidden & (terms.peg != Peg.MID)
            offset = Mux(
                terms.peg == Peg.OFFSET, terms.offset if Kind.HIDDEN in parameters.offset_kinds else CENT, CENT
            )
            fields += [(summary.offset_limit, near, terms.key), (summary.offset, near, offset)]
        return fields
