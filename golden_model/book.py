"""The queues of one symbol. All prices here are signed."""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from subpenny.commands import Kind, Order, Side
from subpenny.reports import Interest

MARKET = 1 << 40
"""A limit beyond every price."""


def signed(side: Side, price: int) -> int:
    return -price if side else price


class Best(NamedTuple):
    """One side of a quote."""

    price: int
    size: int


@dataclass(slots=True, eq=False)
class Live:
    """An order whose id is in use."""

    terms: Order
    """As it was first entered: a `replace` changes only `limit` and `open`. Only 9.4 alters it, in a copy."""
    book: "Book"
    half: "Half"
    limit: int
    open: int
    apart: bool
    """Pegged or enhanced, and so in no level."""
    time: int = 0
    price: int | None = None
    """That of the level where it rests, or its limit if it rests apart. None while it is off the book."""
    held: bool = False
    out: int = 0
    cancelled: bool = False
    reserve: int = 0
    """The part of `open` that a resting order does not show (9.2)."""

    @property
    def is_market(self) -> bool:
        """Entered as `market`, and not since given a limit by a `replace`."""
        return self.limit == MARKET


class Level(OrderedDict[int, Live]):
    """The orders of one kind at one price, by id, earliest first."""

    size = 0
    held = 0
    """The part of `size` that is held (section 6)."""
    reserve = 0
    """The part of `size` that is not shown (9.2)."""

    def lacks(self, held: bool) -> bool:
        """Whether none of its orders is held, or none is not. For capacity, held orders are a level of their own."""
        return self.held == (0 if held else self.size)

    def first(self) -> Live:
        return next(iter(self.values()))


@dataclass(slots=True)
class Ladder:
    """The levels of one kind on one side. `prices` ascends, so the best is last."""

    prices: list[int] = field(default_factory=list)
    levels: dict[int, Level] = field(default_factory=dict)


class Half:
    """One side of one symbol."""

    opposite: "Half"

    def __init__(self, side: Side) -> None:
        self.side = side
        self.ladders = [Ladder() for _ in Kind]
        self.displayed = self.ladders[Kind.DISPLAYED]
        self.stops = Ladder()
        """Orders that wait for their stop, which are not on the book (9.4)."""
        self.apart: dict[int, Live] = {}
        """Pegged and enhanced orders by id, earliest first."""
        self.away: Best | None = None

    def ladder_of(self, order: Live) -> Ladder:
        return self.ladders[order.terms.kind] if order.terms.stop is None else self.stops

    def add(self, order: Live, price: int) -> bool:
        """Puts an order behind all others. True if that made a new level."""
        order.price = price
        if order.apart:
            self.apart[order.terms.id] = order
            return False
        ladder = self.ladder_of(order)
        level = ladder.levels.get(price)
        if level is None:
            level = ladder.levels[price] = Level()
            insort(ladder.prices, price)
        is_new = level.lacks(order.held)
        level[order.terms.id] = order
        level.size += order.open
        if order.held:
            level.held += order.open
        return is_new

    def shrink(self, order: Live, quantity: int) -> None:
        """Takes shares out of the sums of a resting order's level."""
        if order.price is not None and not order.apart:
            level = self.ladder_of(order).levels[order.price]
            level.size -= quantity
            if order.held:
                level.held -= quantity

    def set_reserve(self, order: Live, shares: int) -> None:
        """Of a resting order's open shares, this many are not shown."""
        assert order.price is not None
        self.displayed.levels[order.price].reserve += shares - order.reserve
        order.reserve = shares

    def remove(self, order: Live) -> bool:
        """Takes a resting order off, with its open shares. True if that emptied its level."""
        if order.reserve:
            self.set_reserve(order, 0)
        self.shrink(order, order.open)
        price, held, order.price, order.held = order.price, order.held, None, False
        assert price is not None
        if order.apart:
            del self.apart[order.terms.id]
            return False
        ladder = self.ladder_of(order)
        level = ladder.levels[price]
        del level[order.terms.id]
        if level:
            return level.lacks(held)
        del ladder.levels[price], ladder.prices[bisect_left(ladder.prices, price)]
        return True

    def orders(self) -> Iterator[Live]:
        for ladder in self.ladders:
            for price in reversed(ladder.prices):
                yield from ladder.levels[price].values()
        yield from self.apart.values()

    def waiting(self) -> Iterator[Live]:
        for price in reversed(self.stops.prices):
            yield from self.stops.levels[price].values()


class Book:
    def __init__(self, symbol: str) -> None:
        self.symbol = symbol
        self.halves = self.buys, self.sells = Half(Side.BUY), Half(Side.SELL)
        self.buys.opposite, self.sells.opposite = self.sells, self.buys
        self.halted = False
        self.last: int | None = None
        """The price of the last fill, not signed."""
        self.providers: set[int] = set()
        # As last reported (7.2, 7.3).
        self.own: tuple[tuple[int, int] | None, tuple[int, int] | None] = (None, None)
        self.interest = Interest.NONE
