"""The orders that are kept apart, because their rank depends on the quote: pegged and enhanced ones."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg
from subpenny.hdl.comparator import candidate_layout
from subpenny.hdl.memories import Ram, Table
from subpenny.hdl.peg_price import PegPrice
from subpenny.hdl.protection import MARKET
from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import KEY, Shapes, link, link_to


def terms_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout(
        {
            "slot": shapes.slot,
            "key": KEY,
            "kind": 2,
            "peg": 2,
            "stepped": 1,
            "offset": KEY if shapes.offset_kinds else 1,
            "step": KEY if shapes.rulebook.step_up else 1,
        }
    )


def _number_of(one_hot: Value, width: int) -> Value:
    return Cat(Cat(bit for at, bit in enumerate(one_hot) if at >> place & 1).any() for place in range(width))


class Pegs(wiring.Component):
    """A row of seats for each side of each symbol; `symbol` and `side` choose the row.

    `free` follows the row by three cycles, and `add` seats `terms` there. `remove` frees a seat of the row chosen in
    the next cycle; once not `busy`, `found` holds what sat there. `scan`, a cycle or more after the row is chosen,
    prices all its orders, one a cycle: the first `candidate` comes at least FIRST_CANDIDATE cycles later, and `busy`
    lasts until the last has gone.
    """

    FIRST_CANDIDATE = 6

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "symbol": In(shapes.symbol),
                "side": In(1),
                "market": In(MARKET),
                "free": Out(link(shapes.seat)),
                "add": In(1),
                "terms": In(terms_layout(shapes)),
                "remove": In(link(shapes.seat)),
                "found": Out(terms_layout(shapes)),
                "scan": In(1),
                "candidate": Out(candidate_layout(shapes.slot)),
                "step": Out(KEY),
                "hidden": Out(1),  # this is a hidden order, even if it has no price and so is no candidate
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, seats, row = self._shapes, self._shapes.capacity.pegged, Cat(self.symbol, self.side)
        m.submodules.taken = taken = Table(seats, 1 << len(row), self._wipe)
        m.submodules.seats = ram = Ram(self.terms.shape(), 1 << (shapes.seat + len(row)))
        m.submodules.price = price = PegPrice(shapes.offset_kinds)

        vacancy = delayed(m, ~taken.data & (taken.data + 1)[:seats])
        m.d.comb += self.free.eq(delayed(m, link_to(_number_of(vacancy, shapes.seat), vacancy.any())))

        removing, leaver = history(m, self.remove.valid, 3), register(shapes.seat)
        with m.If(self.remove.valid):
            m.d.sync += leaver.eq(self.remove.index)
        vacated = delayed(m, (1 << leaver)[:seats])
        m.d.comb += [
            *taken.read(row),
            *taken.write(row, taken.data ^ Mux(removing[1], vacated, vacancy), self.add | removing[1]),
            *ram.write(Cat(self.free.index, row), self.terms, self.add),
        ]

        waiting = Signal(seats)
        others = waiting & (waiting - 1)[:seats]
        m.d.sync += waiting.eq(Mux(self.scan, taken.data, others))
        seat = delayed(m, Mux(removing[0], leaver, _number_of(delayed(m, waiting ^ others), shapes.seat)))
        flowing = history(m, waiting.any(), 4 + price.latency)
        terms = ram.data
        m.d.comb += [
            *ram.read(Cat(seat, row), flowing[1] | removing[1]),
            self.found.eq(terms),
            price.side.eq(self.market.side),
            price.near.eq(self.market.near),
            price.mid.eq(self.market.mid),
            price.limit.eq(terms.key),
            price.kind.eq(terms.kind),
            price.peg.eq(terms.peg),
            price.offset.eq(terms.offset),
        ]
        m.d.sync += self.busy.eq(self.remove.valid | removing.any() | self.scan & taken.data.any())
        with m.If(waiting.any() | flowing[:-1].any()):
            m.d.sync += self.busy.eq(1)

        priced, candidate = delayed(m, terms, price.latency), self.candidate
        has_price = delayed(m, flowing[3] & (self.market.usable | (terms.peg == Peg.NONE)), price.latency)
        m.d.comb += [
            candidate.valid.eq(has_price),
            candidate.key.eq(price.ranked),
            candidate.kind.eq(priced.kind),
            candidate.slot.eq(priced.slot),
            candidate.enhanced.eq(priced.stepped),
            self.step.eq(priced.step),
            self.hidden.eq(flowing[-1] & (priced.kind == Kind.HIDDEN)),
        ]
        return m
