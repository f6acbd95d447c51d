"""Equity: coverage points of the ranking of pegs and lanes, counted from the reports and the model's state."""

from collections.abc import Iterator
from typing import NamedTuple

from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Command, Halt, Kind, Order, Quote, Resume
from subpenny.golden_model.book import Book, Half
from subpenny.golden_model.pricing import Protected
from subpenny.golden_model.venue import Venue
from subpenny.rulebooks import Rulebook

RETAIL_DISTANCES = range(1, 17)
"""From a command to a retail order that fills, with no other such command in between. Neighbours are 1 apart."""

_STATUS = Quote, Halt, Resume

_TIE = "tie: a peg and lanes, {}-way"
_MID_SWEEP = "tie: a peg and a lane in mid-sweep"
_BOTH_SIDES = "tie: a peg and a lane at the top of both sides"
_FULL_LIST = "shape: a full list of pegs swept"
_AFTER_A_CHANGE = "overlap: a retail order after a change, {} apart"
_AFTER_ANOTHER_SYMBOL = "overlap: a retail order after another symbol, {} apart"


def peg_tier(rulebook: Rulebook) -> tuple[Kind, ...]:
    """The kinds that are in one tier with the pegs, for a retail order (4.2)."""
    return next(tier for tier in rulebook.retail_tiers if Kind.RPI in tier)


def ranking_points(rulebook: Rulebook, capacity: Capacity) -> list[str]:
    points = [_AFTER_A_CHANGE.format(distance) for distance in RETAIL_DISTANCES]
    if capacity.symbols > 1:
        points += [_AFTER_ANOTHER_SYMBOL.format(distance) for distance in RETAIL_DISTANCES]
    if capacity.pegged >= 4 and min(capacity.orders, capacity.levels) >= 128:
        points += [_TIE.format(lanes + 2) for lanes in range(len(peg_tier(rulebook)))] + [_MID_SWEEP, _BOTH_SIDES]
        points += [_FULL_LIST] * (capacity.pegged <= min(64, capacity.orders // 4))
    return points


class _Peg(NamedTuple):
    price: int
    """Its ranked price."""
    lanes: list[Kind]
    """The kinds that have a level at that price."""


class RankingWatcher:
    """It is shown each command as soon as the model has executed it, and yields the points that it reaches."""

    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self._now = 0
        self._symbol = ""
        self._changed: dict[str, int] = {}
        """When each symbol's book, away quote or halt last changed."""
        self._left = 0
        """When the latest command came that was for another symbol than `_symbol`."""
        self._visited = 0
        """When the latest command for any symbol came."""
        self._pegs: dict[str, dict[int, _Peg]] = {}
        """Each symbol's priced pegs by id, if its last change was an order that rested whole, or a quote."""
        self._full: dict[str, list[set[int]]] = {}
        """The ids in each of its full lists, as of the same moment."""

    def see(self, command: Command, symbol: str | None, reports: list[r.Report]) -> Iterator[str]:
        self._now += 1
        if not symbol:
            return
        if symbol != self._symbol:
            self._symbol, self._left = symbol, self._visited
        self._visited = self._now
        if reports and isinstance(reports[0], r.Rejected):
            return
        fills = [report for report in reports if isinstance(report, r.Fill)]
        pegs, full = self._pegs.pop(symbol, {}), self._full.pop(symbol, [])
        if isinstance(command, Order) and (makers := [fill.maker for fill in fills if fill.taker == command.id]):
            yield from self._ties_met(command, makers, pegs)
            yield from (_FULL_LIST for ids in full if ids.issubset(makers))
            if command.kind >= Kind.RETAIL_1:
                for point, then in (_AFTER_A_CHANGE, self._changed.get(symbol)), (_AFTER_ANOTHER_SYMBOL, self._left):
                    if then and self._now - then in RETAIL_DISTANCES:
                        yield point.format(self._now - then)
        rested = isinstance(command, Order) and command.id in self.venue.orders
        if fills or rested or not isinstance(command, Order) and (reports or isinstance(command, _STATUS)):
            self._changed[symbol] = self._now
        if (rested or isinstance(command, Quote)) and not fills and (book := self.venue.books.get(symbol)):
            yield from self._note_pegs(book)

    def _ties_met(self, taker: Order, makers: list[int], pegs: dict[int, _Peg]) -> Iterator[str]:
        """A retail order that may trade on is left out, since its fills do not tell which tiers they were under."""
        if taker.kind > Kind.RETAIL_1:
            return
        tier = peg_tier(self.venue.rulebook) if taker.kind == Kind.RETAIL_1 else (Kind.HIDDEN,)
        filled = [pegs[maker] for maker in makers if maker in pegs]
        for peg in filled:
            if lanes := sum(kind in tier for kind in peg.lanes):
                yield _TIE.format(lanes + 1)
                if peg.price < filled[0].price:
                    yield _MID_SWEEP

    def _note_pegs(self, book: Book) -> Iterator[str]:
        halves = [half for half in book.halves if half.apart]
        self._full[book.symbol] = [set(half.apart) for half in halves if len(half.apart) == self.venue.capacity.pegged]
        pegs, tied_sides = {}, 0
        for half in halves:
            priced = self._priced(book, half)
            pegs.update(priced)
            tied_sides += len(halves) == 2 and _tied_at_the_top(half, priced)
        self._pegs[book.symbol] = pegs
        if tied_sides == 2:
            yield _BOTH_SIDES

    def _priced(self, book: Book, half: Half) -> dict[int, _Peg]:
        """Enhanced orders are left out, since one may fill by stepping up."""
        quote = Protected.read(book, half, self.venue.rulebook.round_lot)
        lanes = [(kind, ladder.levels) for kind, ladder in zip(Kind, half.ladders, strict=True) if ladder.prices]
        return {
            id: _Peg(price, [kind for kind, levels in lanes if price in levels])
            for id, order in half.apart.items()
            if order.terms.step is None and (price := quote.ranked_price(order)) is not None
        }


def _tied_at_the_top(half: Half, pegs: dict[int, _Peg]) -> bool:
    """Under rule 3.2."""
    prices = [peg.price for id, peg in pegs.items() if half.apart[id].terms.kind == Kind.HIDDEN]
    displayed, hidden, passive = (
        half.ladders[kind].prices[-1:] for kind in (Kind.DISPLAYED, Kind.HIDDEN, Kind.PASSIVE)
    )
    if not prices or hidden != [best := max(prices)]:
        return False
    return all(price < best for price in displayed) and all(price <= best for price in passive)
