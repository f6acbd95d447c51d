"""Section 2: prices and rank, in `plain` and equity. Written for buys, in signed prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from subpenny.commands import Kind, Peg, Side
from subpenny.golden_model.book import Book, Half, Live
from subpenny.prices import CENT, DOLLAR, MILL

Tiers = Mapping[Kind, int]
"""The kinds that take part, each with its tier. Tier 0 ranks first."""


def equity_tick(kind: Kind, price: int) -> int:
    """Section 1's table of ticks, for a price in dollars."""
    if price < DOLLAR:
        return 1
    return MILL if kind == Kind.RPI else CENT


def own_bid(half: Half, round_lot: int) -> tuple[int, int] | None:
    """2.1: price and size."""
    ladder = half.displayed
    for price in reversed(ladder.prices):
        size = ladder.levels[price].size
        if size >= round_lot:
            return price, size
    return None


def protected_bid(half: Half, round_lot: int) -> int | None:
    """2.2."""
    own, away = own_bid(half, round_lot), half.away
    if own is None:
        return None if away is None else away.price
    return own[0] if away is None else max(own[0], away.price)


@dataclass(slots=True)
class Protected:
    """The protected quote as one side sees it: for sells, `bid` is the negated ask."""

    bid: int | None
    ask: int | None
    halted: bool

    @staticmethod
    def read(book: Book, half: Half, round_lot: int) -> "Protected":
        bid, other = protected_bid(half, round_lot), protected_bid(half.opposite, round_lot)
        return Protected(bid, None if other is None else -other, book.halted)

    def opposite(self) -> "Protected":
        """The same quote as the other side sees it."""
        return Protected(None if self.ask is None else -self.ask, None if self.bid is None else -self.bid, self.halted)

    @property
    def usable(self) -> bool:
        """2.2: for the side that sees it. Buys need a bid, and can do without an ask."""
        return self.bid is not None and (self.ask is None or self.bid < self.ask) and not self.halted

    def usable_bid(self) -> int:
        """The bid of a quote that is known to be usable."""
        assert self.bid is not None
        return self.bid

    def midpoint(self) -> int | None:
        """2.3. None without both sides."""
        return None if self.bid is None or self.ask is None else (self.bid + self.ask) // 2

    def tick_inside(self, kind: Kind) -> int:
        """2.4: the next price above the bid that is on the tick."""
        above = self.usable_bid() + 1
        return above + -above % equity_tick(kind, abs(above))

    def ranked_price(self, order: Live) -> int | None:
        """2.4. None for a pegged order while the quote is not usable, or lacks the midpoint that the order follows."""
        terms = order.terms
        if not terms.peg:
            return order.limit
        if not self.usable:
            return None
        if terms.peg in (Peg.MID, Peg.MID_INSIDE):
            midpoint = self.midpoint()
            if midpoint is None:
                return None
            if terms.peg == Peg.MID_INSIDE:
                return min(order.limit, midpoint, self.tick_inside(terms.kind))
            return min(order.limit, midpoint)
        pegged = self.usable_bid() + terms.offset
        # Not `abs`: a large offset takes a sell's sum below zero, which is below $1.00.
        tick = equity_tick(terms.kind, -pegged if terms.side == Side.SELL else pegged)
        return min(order.limit, pegged - pegged % tick)

    def trade_price(self, ranked_price: int) -> int:
        """2.6."""
        if self.ask is None:
            return ranked_price
        if self.bid is not None and self.bid > self.ask:  # a crossed market
            return min(ranked_price, self.bid)
        return min(ranked_price, self.ask)


def best_ranked(
    half: Half, tiers: Tiers, quote: Protected, counts: Callable[[Kind, int], bool] | None = None
) -> tuple[Live, int] | None:
    """2.5: the best-ranked order of the kinds in `tiers`, and its trade price.

    Orders whose kind and trade price fail `counts` are passed over. Of a ladder, only the first to count can win.
    """
    candidates = []
    for kind, tier in tiers.items():
        ladder = half.ladders[kind]
        for price in reversed(ladder.prices):
            if counts is None or counts(kind, quote.trade_price(price)):
                first = ladder.levels[price].first()
                candidates.append((price, -tier, -first.time, first))
                break
    for order in half.apart.values():
        ranked = quote.ranked_price(order) if order.terms.kind in tiers else None
        if ranked is not None and (counts is None or counts(order.terms.kind, quote.trade_price(ranked))):
            candidates.append((ranked, -tiers[order.terms.kind], -order.time, order))
    if not candidates:
        return None
    price, _, _, order = max(candidates)  # no two times are equal, so orders are never compared
    return order, quote.trade_price(price)
