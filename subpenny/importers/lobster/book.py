"""The orders that a replay leaves resting, so that those which Nasdaq no longer had can be found."""

from bisect import bisect_left, insort
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from subpenny.commands import Side


@dataclass(slots=True)
class Resting:
    side: Side
    price: int
    shares: int


def _rank(side: Side, price: int) -> int:
    """Lower is better."""
    return price if side else -price


class Book:
    def __init__(self) -> None:
        self.orders: dict[int, Resting] = {}
        self._ranks: tuple[list[int], list[int]] = [], []
        self._queues: dict[tuple[Side, int], OrderedDict[int, Resting]] = {}

    def add(self, id: int, side: Side, price: int, shares: int) -> None:
        if (side, price) not in self._queues:
            self._queues[side, price] = OrderedDict()
            insort(self._ranks[side], _rank(side, price))
        self.orders[id] = self._queues[side, price][id] = Resting(side, price, shares)

    def take(self, id: int, shares: int | None = None) -> None:
        """So many shares, or all, off an order, if it rests."""
        if not (order := self.orders.get(id)):
            return
        order.shares -= order.shares if shares is None else shares
        if order.shares <= 0:
            queue, ranks = self._queues[order.side, order.price], self._ranks[order.side]
            del self.orders[id], queue[id]
            if not queue:
                del self._queues[order.side, order.price], ranks[bisect_left(ranks, _rank(order.side, order.price))]

    def at(self, side: Side, price: int) -> Iterator[tuple[int, Resting]]:
        """Earliest first."""
        return iter(self._queues.get((side, price), {}).items())

    def reaching(self, side: Side, price: int, strictly: bool = False) -> Iterator[int]:
        """The orders at this price or a better one, best first."""
        bound = _rank(side, price) - strictly
        for rank in self._ranks[side]:
            if rank > bound:
                return
            yield from self._queues[side, abs(rank)]

    def sweep(self, side: Side, price: int, shares: int) -> None:
        """What an order from the other side does, by price and then time."""
        while shares and (id := next(self.reaching(side, price), None)) is not None:
            traded = min(shares, self.orders[id].shares)
            self.take(id, traded)
            shares -= traded
