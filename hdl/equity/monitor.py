"""Reads the top of a symbol's book, from prices alone, in the same time whatever rests there."""

from itertools import product

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hdl.equity.pegs import PegSummary
from subpenny.hdl.interfaces.levels import BestLevels
from subpenny.hdl.interfaces.status import SymbolStatus
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, Record
from subpenny.hdl.lib.logic import at_least, maximum, maximum_of, minimum
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import QUOTED_LANE, CoreUnit, Key
from subpenny.prices import DOLLAR, MILL


class Snapshot(Record):
    """One side, as an entering order reads it. All 0 is an empty book."""

    own: Key
    """The own quote."""
    cap_complement: Key
    """The complement of the price above which nothing trades (2.6)."""
    rival: Key
    """No order that is not displayed, but for RPI orders, ranks higher than this."""
    odd_lot_leads: Flag
    """A guess that the best-ranked order is an odd lot."""
    rival_leads: Flag
    """A guess that it is not displayed."""


class BookMonitor(CoreUnit):
    """Takes a snapshot of a symbol, and says whether rules 7.1 and 7.3 can be settled without ranking its orders.

    Ports
    -----
    sides, status, pegs : in
        The symbol's best levels, its halt and away quote, and the summaries of its pegs.
    snapshots : out
        Each side, as an entering order reads it.
    may_cross : out
        There may be something to uncross (7.1).
    interest : out
        The identifier (7.3).
    unsure : out
        That is not to be trusted, since below $1.00 or with a side missing each peg has to be priced.
    displayed_only : out
        The symbol has displayed orders and nothing else, not even an away quote. Orders that come and go there can
        neither cross nor change the identifier.

    Timing
    ------
    The outputs are right once the inputs have held still for LATENCY cycles.
    """

    sides: In[Pair[BestLevels]]
    status: In[SymbolStatus]
    pegs: In[Pair[PegSummary]]
    snapshots: Out[Pair[Snapshot]]
    may_cross: Out[Flag]
    interest: Out[Pair[Flag]]
    unsure: Out[Flag]
    displayed_only: Out[Flag]

    LATENCY = 3

    def _best(self, m: Module, *kinds: Kind) -> list[Value]:
        """The best price of these kinds on each side, a cycle later."""
        lanes = [number for number, lane in enumerate(self.parameters.lanes) if lane.kind in kinds]
        name = f"best_{kinds[0].name.lower()}"
        return [delayed(m, maximum_of([side[lane].key for lane in lanes]), name=name) for side in self.sides]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, away = self.parameters, [side.key for side in self.status.away]
        own = [side[QUOTED_LANE].key for side in self.sides]
        near = [delayed(m, maximum(own[side], away[side]), name=f"protected{side}") for side in range(2)]
        displayed, rpi = self._best(m, Kind.DISPLAYED), self._best(m, Kind.RPI)
        hidden = self._best(m, Kind.HIDDEN, Kind.PASSIVE)
        uncrossed = (near[0] < ~near[1]) & ~self.status.halted
        usable = delayed(m, Cat(each.any() & uncrossed for each in near))
        with_offsets = Kind.HIDDEN in parameters.offset_kinds or parameters.mid_inside

        # For each side, its kinds of order that can cross: whether there is any, and the prices that none is above.
        bounds: list[list[tuple[Value, list[Value]]]] = []
        for side, (pegs, snapshot) in enumerate(zip(self.pegs, self.snapshots, strict=True)):
            bid, ask = near[side], ~near[1 - side]
            fixed = delayed(m, maximum(displayed[side], hidden[side]))
            pegged = [(pegs.mid_limit, delayed(m, (bid + ask)[1:], name="mid"))]
            if with_offsets:
                total = bid + pegs.offset
                saturated = delayed(m, total[:KEY_BITS] | total[KEY_BITS].replicate(KEY_BITS))
                pegged += [(pegs.offset_limit, saturated)]
            bounds.append([(fixed.any(), [fixed]), *((usable[side] & pair[0].any(), list(pair)) for pair in pegged)])

            rivals = [
                hidden[side],
                *(delayed(m, Mux(usable[side], minimum(*pair), 0), name="peg_bound") for pair in pegged),
            ]
            cap = delayed(m, maximum(bid, ask))
            odd_lot_leads = delayed(m, displayed[side] != own[side])
            best_rpi = delayed(m, maximum(rpi[side], pegs.rpi_limit))
            floor = delayed(m, bid + MILL)
            improves = delayed(m, usable[side] & (best_rpi >= floor))
            m.d.comb += [
                snapshot.own.eq(own[side]),
                snapshot.cap_complement.eq(~Mux(self.displayed_only, HIGHEST_KEY, cap)),
                snapshot.rival.eq(maximum_of(rivals)),
                snapshot.odd_lot_leads.eq(odd_lot_leads),
                snapshot.rival_leads.eq(Cat(rival > displayed[side] for rival in rivals).any()),
                self.interest[side].eq(improves),
            ]

        crossing = Cat(
            any_buy & any_sell & Cat(buy >= ~sell for buy, sell in product(buys, sells)).all()
            for (any_buy, buys), (any_sell, sells) in product(*bounds)
        )
        any_pegs = Cat(pegs.count for pegs in self.pegs).any()
        special = delayed(m, Cat(*hidden, *rpi, *away).any() | any_pegs)
        fine = delayed(m, (~at_least(near[0], DOLLAR) | ~near[1].any()) & (Cat(rpi).any() | any_pegs))
        m.d.comb += [
            self.may_cross.eq(delayed(m, crossing.any() & ~self.status.halted, name="crossing")),
            self.unsure.eq(delayed(m, usable.any() & fine, name="fine_and_usable")),
            self.displayed_only.eq(delayed(m, ~special & ~crossing[0], name="nothing_special")),
        ]
        return m
