"""Reads the top of a symbol's book, from prices alone, in the same time whatever rests there."""

from itertools import product

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind
from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import KEY, QUOTED, TOP_KEY, Shapes, assign, at_least, higher, highest, lower
from subpenny.hdl.stores.pegs import summary_layout
from subpenny.hdl.stores.status import status_layout
from subpenny.hdl.stores.tops import tops_layout
from subpenny.prices import DOLLAR, MILL

# One side, as an entering order reads it. All 0 is an empty book.
READING = data.StructLayout(
    {
        "own": KEY,  # the own quote
        "cap": KEY,  # the complement of the price above which nothing trades (2.6)
        "rival": KEY,  # no order that is not displayed, but for RPI orders, ranks higher than this
        # Guesses at where the best-ranked order is, if it is not in the quoted lane.
        "odd_lot_leads": 1,
        "rival_leads": 1,
    }
)


class Watch(wiring.Component):
    """Its outputs are right once its inputs have held still for LATENCY cycles.

    Unless it says `may_cross`, there is nothing to uncross (7.1). `interest` is the identifier (7.3), unless it is
    `unsure`: below $1.00, each peg has to be priced. A `quiet` symbol has displayed orders and nothing else, not even
    an away quote; orders that come and go there can neither cross nor change the identifier.
    """

    LATENCY = 3

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "tops": In(tops_layout(shapes)),
                "status": In(status_layout(shapes)),
                "pegs": In(data.ArrayLayout(summary_layout(shapes), 2)),
                "readings": Out(data.ArrayLayout(READING, 2)),
                "may_cross": Out(1),
                "interest": Out(2),
                "unsure": Out(1),
                "quiet": Out(1),
            }
        )

    def _best(self, m: Module, *kinds: Kind) -> list[Value]:
        """The best price of these kinds on each side, a cycle later."""
        lanes = [number for number, lane in enumerate(self._shapes.lanes) if lane.kind in kinds]
        return [delayed(m, highest([side.lanes[lane].key for lane in lanes])) for side in self.tops.sides]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, away = self._shapes, [side.key for side in self.status.away]
        own = [side.lanes[QUOTED].key for side in self.tops.sides]
        near = [delayed(m, higher(*pair)) for pair in zip(own, away, strict=True)]
        displayed, rpi = self._best(m, Kind.DISPLAYED), self._best(m, Kind.RPI)
        hidden = self._best(m, Kind.HIDDEN, Kind.PASSIVE)
        usable = delayed(m, near[0].any() & near[1].any() & (near[0] < ~near[1]) & ~self.status.halted)
        with_offsets = Kind.HIDDEN in shapes.offset_kinds or shapes.mid_inside

        # For each side, its kinds of order that can cross: whether there is any, and the prices that none is above.
        bounds: list[list[tuple[Value, list[Value]]]] = []
        for side, (pegs, reading) in enumerate(zip(self.pegs, self.readings, strict=True)):
            bid, ask = near[side], ~near[1 - side]
            fixed = delayed(m, higher(displayed[side], hidden[side]))
            pegged = [(pegs.mid_limit, delayed(m, (bid + ask)[1:]))]
            if with_offsets:
                total = bid + pegs.offset
                pegged += [(pegs.offset_limit, delayed(m, total[:KEY] | total[KEY].replicate(KEY)))]
            bounds.append([(fixed.any(), [fixed]), *((usable & pair[0].any(), list(pair)) for pair in pegged)])

            rivals = [hidden[side], *(delayed(m, Mux(usable, lower(*pair), 0)) for pair in pegged)]
            cap = Mux(self.quiet, TOP_KEY, delayed(m, higher(bid, ask)))
            m.d.comb += assign(reading, own=own[side], cap=~cap, rival=highest(rivals))
            m.d.comb += reading.odd_lot_leads.eq(delayed(m, displayed[side] != own[side]))
            m.d.comb += reading.rival_leads.eq(Cat(rival > displayed[side] for rival in rivals).any())
            best_rpi, floor = delayed(m, higher(rpi[side], pegs.rpi_limit)), delayed(m, bid + MILL)
            m.d.comb += self.interest[side].eq(delayed(m, usable & (best_rpi >= floor)))

        crossing = Cat(
            any_buy & any_sell & Cat(buy >= ~sell for buy, sell in product(buys, sells)).all()
            for (any_buy, buys), (any_sell, sells) in product(*bounds)
        )
        any_pegs = Cat(pegs.count for pegs in self.pegs).any()
        special = delayed(m, Cat(*hidden, *rpi, *away).any() | any_pegs)
        fine = delayed(m, ~at_least(near[0], DOLLAR) & (Cat(rpi).any() | any_pegs))
        m.d.comb += [
            self.may_cross.eq(delayed(m, crossing.any() & ~self.status.halted)),
            self.unsure.eq(delayed(m, usable & fine)),
            self.quiet.eq(delayed(m, ~special & ~crossing[0])),
        ]
        return m
