"""The orders that are in no level, because their rank depends on the quote: pegged and enhanced ones."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg
from subpenny.hdl.registers import register
from subpenny.hdl.shapes import KEY, Shapes, at_least, index_width, link
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.memories import BareRam, Table
from subpenny.prices import CENT, MILL


def terms_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout(
        {
            "slot": shapes.slot,
            "key": KEY,
            "kind": 2,
            "peg": 2,
            "stepped": int(shapes.rulebook.step_up),
            "offset": KEY if shapes.offset_kinds else 0,
            "step": KEY if shapes.rulebook.step_up else 0,
        }
    )


def summary_layout(shapes: Shapes) -> data.StructLayout:
    """What can be said of one side's pegs with no quote. Each is the highest of its kind, or 0."""
    return data.StructLayout(
        {
            "count": range(shapes.capacity.pegged + 1),
            "mid_limit": KEY,  # of the hidden orders pegged to the midpoint
            "offset_limit": KEY,  # of the other hidden orders,
            "offset": KEY,  # which are no further than this from the quote
            "rpi_limit": KEY,  # of the RPI orders that improve a quote of $1.00 or more if their limits allow
        }
    )


class Pegs(wiring.Component):
    """A list for each side of each symbol, in order of arrival. `summaries` follows `symbol` by a cycle.

    `add` puts `terms` at the end of a tidy list, and is `busy` for two more cycles. `remove` only marks an order as
    gone; when `may_tidy`, its list is closed up and summed anew, at a cycle an order, and `removed` is then its terms.
    `scan`, while not `busy`, gives a list's orders as `found`, one a cycle from the third on, until `stop`.
    The symbol holds still from a change until its list is tidy.
    """

    FIRST_FOUND = 3

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        terms = terms_layout(shapes)
        super().__init__(
            {
                "symbol": In(shapes.symbol),
                "summaries": Out(data.ArrayLayout(summary_layout(shapes), 2)),
                "side": In(1),  # of `add` and `remove`
                "add": In(1),
                "terms": In(terms),
                "remove": In(link(shapes.slot)),
                "may_tidy": In(1),
                "removed": Out(data.StructLayout({"valid": 1, "terms": terms})),
                "busy": Out(1),
                "untidy": Out(1),
                "scan": In(link(1)),  # a side
                "stop": In(1),
                "found": Out(data.StructLayout({"valid": 1, "terms": terms})),
                "scanning": Out(1),  # more may be found after this cycle
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, steps, seat = self._shapes, Steps(m, "idle"), index_width(self._shapes.capacity.pegged)
        m.submodules.lists = lists = BareRam(self.terms.shape(), 2 << seat << shapes.symbol)
        m.submodules.gone = gone = BareRam(1, 2 << shapes.slot)
        symbol, side, untidy = register(shapes.symbol), register(1), Signal(2)
        cursor, end = register(range(shapes.capacity.pegged + 1)), register(range(shapes.capacity.pegged + 1))
        terms, summary = register(self.terms.shape(), "terms"), register(summary_layout(shapes), "summary")
        m.d.sync += symbol.eq(self.symbol)
        for number, view in enumerate(self.summaries):
            m.submodules[f"summaries{number}"] = table = Table(view.shape(), shapes.capacity.symbols, self._wipe)
            m.d.comb += [*table.read(self.symbol), *table.write(symbol, summary, steps["store"] & (side == number))]
            m.d.comb += view.eq(table.data)

        reading, fetched, arrived = steps.among("scan", "tidy") & (cursor != end), Signal(), Signal()
        dropping = steps["scan"] & (self.stop | self.add | self.remove.valid)
        m.d.sync += [fetched.eq(reading & ~dropping), arrived.eq(fetched & ~dropping)]
        m.d.sync += terms.eq(Mux(self.add, self.terms, lists.data))
        live = arrived & ~gone.data
        kept = steps["append"] | steps["tidy"] & live
        m.d.comb += [
            *lists.read(Cat(cursor[:seat], side, symbol)),
            *lists.write(Cat(summary.count[:seat], side, symbol), terms, kept),
            *gone.read(Cat(lists.data.slot, side)),
            *gone.write(
                Cat(Mux(self.add, self.terms.slot, self.remove.index), self.side),
                self.remove.valid,
                self.add | self.remove.valid,
            ),
            self.found.eq(Cat(steps["scan"] & live, terms)),
            self.removed.eq(Cat(steps["tidy"] & arrived & gone.data, terms)),
            self.scanning.eq(steps["scan"] & (reading | fetched)),
            self.untidy.eq(untidy.any()),
            self.busy.eq(steps.among("append", "tidy", "store") | untidy.any() & self.may_tidy),
        ]
        with m.If(reading):
            m.d.sync += cursor.eq(cursor + 1)
        with m.If(kept):
            m.d.sync += summary.count.eq(summary.count + 1)
            for name, (counts, value) in self._contributions(terms).items():
                with m.If(counts & (value > summary[name])):
                    m.d.sync += summary[name].eq(value)
        with m.If(steps.among("idle", "scan")):
            m.d.sync += summary.eq(Mux(self.add, self.summaries[self.side], 0))
        with m.If(self.remove.valid):
            m.d.sync += untidy.bit_select(self.side, 1).eq(1)

        def begin(step: str, which: Value) -> None:
            m.d.sync += [side.eq(which), cursor.eq(0), end.eq(self.summaries[which].count)]
            steps.go(step)

        def append() -> None:
            m.d.sync += side.eq(self.side)
            steps.go("append")

        with steps.at("idle"):
            with m.If(self.add):
                append()
            with m.Elif(untidy.any() & self.may_tidy & ~self.remove.valid):
                begin("tidy", ~untidy[0])
            with m.Elif(self.scan.valid & ~self.stop):
                begin("scan", self.scan.index)
            with m.Else():
                steps.go("idle")
        with steps.at("scan"):
            with m.If(self.add):
                append()
            with m.Else(), steps.until(dropping | ~self.scanning):
                steps.go("idle")
        with steps.at("append"):
            steps.go("store")
        with steps.at("tidy"), steps.until(~reading & ~fetched):
            m.d.sync += untidy.bit_select(side, 1).eq(0)
            steps.go("store")
        with steps.at("store"):
            steps.go("idle")
        steps.finish()
        return m

    def _contributions(self, terms: data.View) -> dict[str, tuple[Value, Value]]:
        """For each field of the summary: whether an order counts, and with what."""
        shapes, hidden = self._shapes, terms.kind == Kind.HIDDEN
        improves = (terms.peg != Peg.OFFSET) | at_least(terms.offset, MILL)
        fields = {
            "mid_limit": (hidden & (terms.peg == Peg.MID), terms.key),
            "rpi_limit": (~hidden & improves, terms.key),
        }
        if Kind.HIDDEN in shapes.offset_kinds or shapes.mid_inside:
            near = hidden & (terms.peg != Peg.MID)
            offset = terms.offset if Kind.HIDDEN in shapes.offset_kinds else CENT
            fields |= {"offset_limit": (near, terms.key), "offset": (near, Mux(terms.peg == Peg.OFFSET, offset, CENT))}
        return fields
