"""The orders that a replay leaves resting, by price and time. It matches nothing: that is left to the engine."""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from subpenny.commands import Side
from subpenny.prices import MAX_PRICE, MAX_QUANTITY


@dataclass(slots=True)
class Resting:
    side: Side
    price: int
    shares: int


def can_rest(price: int, shares: int) -> bool:
    """Whether `plain` takes an order with these terms."""
    return 0 < shares <= MAX_QUANTITY and 0 < price <= MAX_PRICE


def rank(side: Side, price: int) -> int:
    """Lower is better."""
    return price if side else -price


class Book:
    def __init__(self) -> None:
        self.orders: dict[int, Resting] = {}
        self._ranks: tuple[list[int], list[int]] = [], []
        self._queues: dict[tuple[Side, int], OrderedDict[int, Resting]] = {}

    def add(self, id: int, side: Side, price: int, shares: int) -> bool:
        """Says whether the order opens a price level."""
        if opens := (side, price) not in self._queues:
            self._queues[side, price] = OrderedDict()
            insort(self._ranks[side], rank(side, price))
        self.orders[id] = self._queues[side, price][id] = Resting(side, price, shares)
        return opens

    def take(self, id: int, shares: int | None = None) -> bool:
        """Takes so many shares, or all, off an order, if it rests. Says whether that closes its price level."""
        if not (order := self.orders.get(id)):
            return False
        order.shares -= order.shares if shares is None else shares
        if order.shares > 0:
            return False
        queue, ranks = self._queues[order.side, order.price], self._ranks[order.side]
        del self.orders[id], queue[id]
        if not queue:
            del self._queues[order.side, order.price], ranks[bisect_left(ranks, rank(order.side, order.price))]
        return not queue

    def first(self, side: Side) -> int | None:
        """The earliest order at the best price."""
        return next(iter(self._queues[side, abs(self._ranks[side][0])])) if self._ranks[side] else None

    def first_at_worst_price(self, side: Side) -> int | None:
        return next(iter(self._queues[side, abs(self._ranks[side][-1])])) if self._ranks[side] else None

    def meets(self, side: Side, price: int) -> bool:
        """Whether a new order would lock or cross the other side."""
        others = self._ranks[1 - side]
        return bool(others) and others[0] <= -rank(side, price)

    def at(self, side: Side, price: int) -> Iterator[tuple[int, Resting]]:
        """Earliest first."""
        return iter(self._queues.get((side, price), {}).items())

    def reaching(self, side: Side, price: int) -> Iterator[int]:
        """The orders at this price or a better one, best first."""
        for each in self._ranks[side]:
            if each > rank(side, price):
                return
            yield from self._queues[side, abs(each)]
