"""The headline figures: single paths through the idle core, with 1,000 orders resting under random ids.

Each probe makes one command worth timing, says where it is in the desk's list, and puts the book back as it was.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from subpenny import commands as c
from subpenny import reports as r
from subpenny.benchmark.measure import Instrument
from subpenny.benchmark.results import Distribution, Figure, SizePoint
from subpenny.benchmark.workloads import LOT, ORDERS, TIMER, Desk, Workload, book_of_size, inward
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg
from subpenny.prices import CENT, MILL
from subpenny.rulebooks import Form, Market, Rulebook

ENHANCED = 8
SWEPT_LEVELS = 10
SWEPT_SINGLES = 50
SWEPT_PEGS = 32
LARGEST_BOOK = 8000, 2000


def _marketable(desk: Desk) -> int:
    """For less than the best order, just that, or more; `ioc` or not."""
    at, side = len(desk.commands), desk.either_side()
    quantity = min(desk.dice.randint(1, 6) * LOT, desk.shares_in(side, desk.depth))
    desk.take(side, quantity, refill=True, ioc=desk.dice.chance(0.5))
    return at


def _sweep(desk: Desk, levels: int = SWEPT_LEVELS) -> int:
    at, side = len(desk.commands), desk.either_side()
    desk.take(side, desk.shares_in(side, levels), refill=True)
    return at


def _sweep_of_pegs(desk: Desk) -> int:
    """Midpoint orders, of which about half are stopped by their limits."""
    side, count = desk.either_side(), min(SWEPT_PEGS, desk.capacity.pegged, desk.capacity.orders // 2)
    for _ in range(count):
        desk.give(desk.order(side, LOT, inward(side, desk.dice.randint(-5, 5) * CENT), Form(Kind.HIDDEN, Peg.MID)))
    desk.take(side, count * LOT, refill=False)
    return len(desk.commands) - 1


def _cancel(desk: Desk) -> int:
    order = desk.resting()
    desk.give(c.Cancel(order.terms.id))
    desk.rest(order.terms.side, abs(order.limit))
    return len(desk.commands) - 2


def _retail(desk: Desk, enhanced: int = 0) -> int:
    """An RPI order improves the quote. Behind it are enhanced orders, of which at least one can step over it."""
    side, dice = desk.either_side(), desk.dice
    orders = [desk.order(side, LOT, inward(side, 5 * CENT))]
    for number in range(enhanced):
        behind = dice.randint(1, 30)
        orders.append(order := desk.order(side, LOT, inward(side, 5 * CENT + behind * MILL)))
        order.step = (dice.randint(1, 70) if number else behind + dice.randint(10, 40)) * MILL
    for order in dice.sample(orders, len(orders)):
        order.kind = Kind.RPI
        desk.give(order)
    at = len(desk.commands)
    desk.retail(side, LOT)
    for order in orders:
        if order.id in desk.live:
            desk.give(c.Cancel(order.id))
    return at


def _timer(desk: Desk) -> int:
    desk.quote(5 * CENT, 5 * CENT)
    order = desk.routable(desk.either_side(), desk.dice.randint(1, 20), 5 * CENT)
    desk.give(c.Wait(TIMER))
    desk.give(c.Return(order.id, order.quantity, 0))
    return len(desk.commands) - 2


class Probe(NamedTuple):
    name: str
    write: Callable[[Desk], int]
    report: type
    further: bool = False
    """The figure is the mean step from each such report to the next, not the latency of the first."""
    thin: bool = False
    """The book has one order a level."""

    def desk(self, rulebook: Rulebook, capacity: Capacity, seed: int) -> Desk:
        orders = min(ORDERS, capacity.orders // 2, capacity.levels // 2)
        return Desk(rulebook, capacity, seed, (orders - orders % 2,) * 2 if self.thin else None)


def probes(rulebook: Rulebook) -> list[Probe]:
    stepped_up = f"retail order -> stepped-up fill, among {ENHANCED} enhanced orders"
    singles = partial(_sweep, levels=SWEPT_SINGLES)
    wanted = [
        (True, Probe("marketable order -> first fill", _marketable, r.Fill)),
        (rulebook.market is Market.EQUITY, Probe("retail order -> first fill", _retail, r.Fill)),
        (rulebook.step_up, Probe(stepped_up, lambda desk: _retail(desk, ENHANCED), r.Fill)),
        (True, Probe("each further fill of a sweep", _sweep, r.Fill, further=True)),
        (True, Probe("each further fill, one order a level", singles, r.Fill, further=True, thin=True)),
        (rulebook.market is Market.EQUITY, Probe("each further fill, pegged", _sweep_of_pegs, r.Fill, further=True)),
        (True, Probe("cancel -> cancelled", _cancel, r.Cancelled)),
        (rulebook.market is Market.OPTIONS, Probe("wait that ends a timer -> routed", _timer, r.Routed)),
    ]
    return [probe for applies, probe in wanted if applies]


def headline(instrument: Instrument, seed: int, samples: int) -> Iterator[Figure]:
    core = instrument.core
    for probe in probes(core.rulebook):
        desk = probe.desk(core.rulebook, core.capacity, seed)
        timed = {probe.write(desk) for _ in range(max(1, samples // 20) if probe.further else samples)}
        if figure := instrument.attempt(
            desk.workload(probe.name), partial(_time, instrument, probe, timed), probe.report
        ):
            yield figure


def _time(instrument: Instrument, probe: Probe, timed: set[int], workload: Workload) -> Figure | None:
    latencies = defaultdict(list)
    for answer in instrument.answers(workload, gap=0):
        if answer.index in timed and isinstance(answer.report, probe.report):
            latencies[answer.index].append(answer.latency or 0)
    if not probe.further and latencies:
        firsts = Distribution.of(Counter(each[0] for each in latencies.values()))
        return Figure(probe.name, "99th percentile", firsts.p99, firsts)
    if steps := Counter(b - a for each in latencies.values() for a, b in zip(each, each[1:], strict=False)):
        return Figure(probe.name, "mean", sum(steps.elements()) / steps.total(), Distribution.of(steps))
    return None


def marketable_orders(rulebook: Rulebook, capacity: Capacity, seed: int, samples: int, name: str) -> Workload:
    """The commands of the first headline figure."""
    desk = Desk(rulebook, capacity, seed)
    for _ in range(samples):
        _marketable(desk)
    return desk.workload(name)


def sizes(instrument: Instrument, seed: int, count: int) -> Iterator[SizePoint]:
    """The same flow in books of a hundredth to the whole of the largest that fits."""
    core = instrument.core
    orders = min(LARGEST_BOOK[0], (core.capacity.orders - 8) // 20 * 20)
    levels = min(LARGEST_BOOK[1], core.capacity.levels // 20 * 20, orders)
    for hundredths in (1, 3, 10, 30, 100):
        size = orders * hundredths // 100, levels * hundredths // 100
        if min(size) >= 2:
            workload = book_of_size(core.rulebook, core.capacity, seed, count, size)
            if cycles := instrument.attempt(workload, instrument.cycles_per_command):
                yield SizePoint(*size, cycles)
