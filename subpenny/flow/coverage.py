"""Coverage points of a flow that no rule has: commands that overlap in a pipeline, and books of awkward shapes.

They are counted from the commands, the reports and the model's state, and not from what a scene meant to do.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Command, Kind, Order, Quote
from subpenny.flow import ids
from subpenny.flow.ranking_coverage import RankingWatcher, ranking_points
from subpenny.golden_model.book import Book, Half
from subpenny.golden_model.pricing import Protected
from subpenny.golden_model.venue import Venue
from subpenny.rulebooks import Market, Rulebook

DISTANCES = range(1, 9)
"""Between two commands that conflict, with no such conflict in between. Neighbours are 1 apart."""
DEEP, DEEPEST, LONG_QUEUE, ODD_LOT_LEVELS, PEGS, SYMBOL_CHANGES = 30, 300, 50, 20, 8, 8

_SAME_ID = "overlap: the same id"
_AFTER_A_FILL = "overlap: an order named after it was filled"
_AGAIN_AFTER_A_FILL = "overlap: an id used again after its last fill"
_AGAIN_AFTER_A_CANCEL = "overlap: an id used again after its cancel"
_HIGH_BITS = "overlap: ids that differ only in high bits"
_SAME_BUCKET = "overlap: ids that share a bucket"
_SAME_LEVEL = "overlap: the same level"
_LEVEL_AGAIN = "overlap: a level emptied and made again"
_SAME_TOP = "overlap: the top of the same side"
_OTHER_SYMBOL = "overlap: the same price in another symbol"

_DEEP = f"shape: {DEEP} levels on a side"
_DEEPEST = f"shape: {DEEPEST} levels on a side"
_EMPTIED = "shape: a deep side emptied from the top"
_REFILLED = "shape: a deep side emptied and refilled"
_MADE_FAR = "shape: a level made far from the top"
_EMPTIED_FAR = "shape: a level emptied far from the top"
_MADE_NEAR = "shape: a level made near the top of a deep side"
_THINNED = f"shape: a side loses {DEEPEST // 2} levels behind its best"
_LONG_QUEUE = f"shape: a queue of {LONG_QUEUE} orders"
_ODD_LOTS = f"shape: {ODD_LOT_LEVELS} odd-lot levels above the own quote"
_BINDING = f"shape: the limits of {PEGS} pegs start to bind"
_UNBINDING = f"shape: the limits of {PEGS} pegs stop binding"
_SYMBOLS = f"shape: {SYMBOL_CHANGES} changes of symbol in a row"


def flow_points(rulebook: Rulebook, capacity: Capacity) -> list[str]:
    """All that a rulebook's flow can reach in a book of this size, with room to spare for the other symbols."""
    equity, levels = rulebook.market is Market.EQUITY, min(capacity.levels, capacity.orders) // 2
    conflicts = [_SAME_ID, _AFTER_A_FILL, _AGAIN_AFTER_A_FILL, _AGAIN_AFTER_A_CANCEL, _HIGH_BITS, _SAME_BUCKET]
    conflicts += [_SAME_LEVEL, _LEVEL_AGAIN, _SAME_TOP] + [_OTHER_SYMBOL] * (capacity.symbols > 1)
    shapes = [
        (levels >= 2 * DEEP, [_DEEP, _EMPTIED, _REFILLED, _MADE_FAR, _EMPTIED_FAR, _MADE_NEAR]),
        (levels >= DEEPEST, [_DEEPEST, _THINNED]),
        (capacity.orders >= 4 * LONG_QUEUE, [_LONG_QUEUE]),
        (equity and levels >= 2 * ODD_LOT_LEVELS, [_ODD_LOTS]),
        (equity and capacity.pegged >= 2 * PEGS and capacity.orders >= 16 * PEGS, [_BINDING, _UNBINDING]),
        (capacity.symbols > 1, [_SYMBOLS]),
    ]
    points = [f"{conflict}, {distance} apart" for conflict in conflicts for distance in DISTANCES]
    points += ranking_points(rulebook, capacity) if equity else []
    return points + [point for fits, some in shapes if fits for point in some]


class _Level(NamedTuple):
    half: Half
    kind: Kind
    price: int


class Watcher:
    """Counts the points. It is shown each command as soon as the model has executed it."""

    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self.coverage: Counter[str] = Counter()
        self._hashes = ids.id_hashes(venue.capacity)
        self._now = 0
        self._latest: dict[tuple[str, Hashable], tuple[int, Hashable]] = {}
        """By conflict and what it is over: when that was last met, and by whom."""
        self._places: dict[int, tuple[Book, _Level | None]] = {}
        """Of each live order. Pegged, enhanced and held ones count as in no level."""
        self._levels: set[_Level] = set()
        self._thinned: Counter[Half] = Counter()
        """Of each side: the most by which levels emptied behind the best have lately outnumbered new ones."""
        self._drained: dict[Half, int] = {}
        """Of each side that has been deep since it was last empty: the levels that it has lost from the top."""
        self._emptied: set[Half] = set()
        self._bound: dict[Half, dict[int, bool]] = {}
        self._symbol, self._changes = "", 0
        self._rankings = RankingWatcher(venue) if venue.rulebook.market is Market.EQUITY else None

    def see(self, command: Command, reports: list[r.Report]) -> None:
        self._now += 1
        id = getattr(command, "id", None)
        symbol = self._places[id][0].symbol if id in self._places else None
        if symbol := getattr(command, "symbol", symbol):
            self._changes = self._changes + 1 if symbol != self._symbol else 0
            self._symbol = symbol
            self._count(_SYMBOLS, self._changes == SYMBOL_CHANGES)
        if self._rankings:
            self.coverage.update(self._rankings.see(command, symbol, reports))
        if id is not None:
            self._see_id(id, command, reports)
        for level in self._levels_touched(reports):
            self._see_level(level)
        if isinstance(command, Quote) and self.venue.rulebook.market is Market.EQUITY:
            for half in self.venue.books[command.symbol].halves:
                self._see_pegs(self.venue.books[command.symbol], half)

    def _count(self, point: str, reached: bool) -> None:
        if reached:
            self.coverage[point] += 1

    def _begin(self, conflict: str, over: Hashable) -> None:
        self._latest[conflict, over] = self._now, None

    def _end(self, conflict: str, over: Hashable, who: Hashable = ()) -> None:
        then, other = self._latest.get((conflict, over), (self._now, None))
        if self._now - then in DISTANCES and other != who:
            self.coverage[f"{conflict}, {self._now - then} apart"] += 1

    def _meet(self, conflict: str, over: Hashable, who: Hashable = None) -> None:
        """A conflict in which the two commands play the same part. With `who`, that must differ between them."""
        self._end(conflict, over, () if who is None else who)
        self._latest[conflict, over] = self._now, who

    def _see_id(self, id: int, command: Command, reports: list[r.Report]) -> None:
        self._meet(_SAME_ID, id)
        self._meet(_HIGH_BITS, id % (1 << ids.LOW_BITS), id)
        for bank, hash in enumerate(self._hashes):
            self._meet(_SAME_BUCKET, (bank, hash.bucket(id)), id)
        if not isinstance(command, Order):
            self._end(_AFTER_A_FILL, id)
        elif isinstance(reports[0], r.Accepted):
            self._end(_AGAIN_AFTER_A_FILL, id)
            self._end(_AGAIN_AFTER_A_CANCEL, id)

    def _levels_touched(self, reports: list[r.Report]) -> list[_Level]:
        """Each once. On the way it notes ids that were filled or set free, each order's place, and long queues."""
        touched, orders = [], self.venue.orders
        for report in reports:
            if isinstance(report, r.Fill):
                self._begin(_AFTER_A_FILL, report.maker)
                named, freed = [report.maker, report.taker], _AGAIN_AFTER_A_FILL
            elif not isinstance(report, (r.Rejected, r.Bbo, r.Identifier)):
                named, freed = [report.id], _AGAIN_AFTER_A_CANCEL if isinstance(report, r.Cancelled) else ""
            else:
                continue
            for id in named:
                if place := self._places.pop(id, None):
                    touched.append(place[1])
                    if freed and id not in orders:
                        self._begin(freed, id)
                if order := orders.get(id):
                    on_the_book = order.price is not None and not order.apart and order.terms.stop is None
                    in_a_level = on_the_book and not order.held
                    touched.append(_Level(order.half, order.terms.kind, order.limit) if in_a_level else None)
                    self._places[id] = order.book, touched[-1]
                    if on_the_book and order.price is not None:
                        queue = order.half.ladders[order.terms.kind].levels[order.price]
                        self._count(_LONG_QUEUE, len(queue) >= LONG_QUEUE)
        return [level for level in dict.fromkeys(touched) if level]

    def _see_level(self, level: _Level) -> None:
        half, kind, price = level
        ladder = half.ladders[kind]
        queue = ladder.levels.get(price)
        made = queue is not None and level not in self._levels
        above = len(ladder.prices) - bisect_left(ladder.prices, price + 1)
        self._meet(_SAME_LEVEL, level)
        self._meet(_OTHER_SYMBOL, (half.side, kind, price), half)
        if not above:
            self._meet(_SAME_TOP, (half, kind))
        if made:
            self._levels.add(level)
            self._end(_LEVEL_AGAIN, level)
            self._count(_MADE_FAR, above >= DEEP)
            self._count(_MADE_NEAR, above < 4 and len(ladder.prices) >= DEEP)
        elif queue is None:
            self._levels.discard(level)
            self._begin(_LEVEL_AGAIN, level)
            self._count(_EMPTIED_FAR, above >= DEEP)
        if made or queue is None and above:
            lost = self._thinned[half] = max(0, self._thinned[half] + (-1 if made else 1))
            self._count(_THINNED, lost == DEEPEST // 2)
        if kind == Kind.DISPLAYED:
            self._see_depth(half, made, lost_its_top=queue is None and not above)

    def _see_depth(self, half: Half, grew: bool, lost_its_top: bool) -> None:
        prices, levels = half.displayed.prices, half.displayed.levels
        if grew and len(prices) >= DEEP:
            self._count(_DEEP, len(prices) == DEEP)
            self._count(_DEEPEST, len(prices) == DEEPEST)
            self._count(_REFILLED, half in self._emptied)
            self._emptied.discard(half)
            self._drained.setdefault(half, 0)
        if lost_its_top and half in self._drained:
            self._drained[half] += 1
            if not prices and self._drained[half] >= DEEP:
                self.coverage[_EMPTIED] += 1
                self._emptied.add(half)
                del self._drained[half]
        elif not prices:
            self._drained.pop(half, None)
        if len(prices) > ODD_LOT_LEVELS and (lot := self.venue.rulebook.round_lot) > 1:
            round_lots = (rank for rank, price in enumerate(reversed(prices)) if levels[price].size >= lot)
            self._count(_ODD_LOTS, next(round_lots, 0) >= ODD_LOT_LEVELS)

    def _see_pegs(self, book: Book, half: Half) -> None:
        before = self._bound.pop(half, {})
        if len(half.apart) >= PEGS and (quote := Protected.read(book, half, self.venue.rulebook.round_lot)).usable:
            priced = ((id, order) for id, order in half.apart.items() if quote.ranked_price(order) is not None)
            now = self._bound[half] = {id: quote.ranked_price(order) == order.limit for id, order in priced}
            changes = Counter(bound for id, bound in now.items() if before.get(id, bound) != bound)
            self._count(_BINDING, changes[True] >= PEGS)
            self._count(_UNBINDING, changes[False] >= PEGS)
