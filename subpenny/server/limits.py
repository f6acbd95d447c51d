"""Each member's limits, and the part of every capacity that is kept back for the others."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

from subpenny.commands import Order, Routing
from subpenny.prices import format_price
from subpenny.protocols.ledger import Open
from subpenny.server.market import Market
from subpenny.server.members import UNLIMITED
from subpenny.server.reasons import Refusal

_KEPT_BACK = 4
"""One part in this many of each capacity is shared out equally, and the rest goes to whoever comes first."""
_SECOND = 10**9

Place = tuple[Any, ...]
"""A level: a symbol, a side, a kind and a price. For a pegged or enhanced order it is the symbol and side alone."""


def _kept(capacity: int) -> int:
    return capacity // _KEPT_BACK or 1


def _is_pegged(terms: Order) -> bool:
    return bool(terms.peg) or terms.step is not None


def _place(terms: Order, limit: int | None) -> Place:
    if terms.stop is not None:
        return terms.symbol, terms.side, "stop", terms.stop
    return (terms.symbol, terms.side) if _is_pegged(terms) else (terms.symbol, terms.side, terms.kind, limit)


def _can_rest(order: Order) -> bool:
    if order.stop is not None:
        return True
    return not order.ioc and (order.limit is not None or order.routing in (Routing.SEEK, Routing.SRCH))


class _Holdings:
    """The resting orders of one member, or of all, counted by their places."""

    def __init__(self) -> None:
        self.orders = 0
        self.levels: dict[Place, int] = {}
        self.pegs: dict[Place, int] = {}

    def change(self, place: Place, by: int) -> None:
        self.orders += by
        counts = self.pegs if len(place) == 2 else self.levels
        if count := counts.get(place, 0) + by:
            counts[place] = count
        else:
            del counts[place]


class Limits:
    def __init__(self, market: Market, log: Callable[[str], None]) -> None:
        self.members = 1
        """How many are listed or have logged in."""
        self._market, self._log = market, log
        self._given: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._plenty = min(size - _kept(size) for size in (market.capacity.orders, market.capacity.levels))
        """With fewer orders than this in the book, neither orders nor levels are short."""
        self._all = _Holdings()
        self._own: defaultdict[int, _Holdings] = defaultdict(_Holdings)
        self._places: dict[int, tuple[_Holdings, Place]] = {}
        self._times: defaultdict[int, deque[int]] = defaultdict(deque)
        self._logged: set[tuple[int, Refusal]] = set()

    def begin(self, given: dict[int, dict[str, int]]) -> None:
        """With the members file's limits, by member, and the orders that are already in the book."""
        self._given.update(given)
        self._market.ledger.watcher = self
        for order in self._market.ledger.orders.values():
            self.rests(order)

    # The ledger's side

    def rests(self, order: Open) -> None:
        terms = order.terms
        self.leaves(terms.id)
        own, place = self._places[terms.id] = self._own[terms.member], _place(terms, order.limit)
        own.change(place, 1)
        self._all.change(place, 1)

    def leaves(self, id: int) -> None:
        if found := self._places.pop(id, None):
            own, place = found
            own.change(place, -1)
            self._all.change(place, -1)

    # The gateway's side. Each check gives the limit that a request would pass, or None.

    def check_rate(self, member: int) -> Refusal | None:
        """Counts a request, unless the member has had all that it may within the last second."""
        if (rate := self._given[member].get("rate", UNLIMITED)) != UNLIMITED:
            times, now = self._times[member], self._market.clock
            while times and times[0] <= now - _SECOND:
                times.popleft()
            if len(times) >= rate:
                return Refusal.OVER_RATE
            times.append(now)
        return None

    def check_size(self, member: int, shares: int, limit: int | None) -> Refusal | None:
        """A market order may be worth anything."""
        if given := self._given[member]:
            if shares > given.get("shares", UNLIMITED):
                return Refusal.OVER_SHARES
            if (UNLIMITED if limit is None else shares * limit) > given.get("value", UNLIMITED):
                return Refusal.OVER_VALUE
        return None

    def check_room(self, order: Order, unanswered: int = 0) -> Refusal | None:
        """For a new order, or the successor of the resting order with its id.

        It supposes the worst of the `unanswered` commands: that each adds an order of this member at a new place.
        """
        member = order.member
        if self.members == 1 and not self._given[member] or not _can_rest(order):
            return None
        if self._all.orders + unanswered < self._plenty and not self._given[member] and not _is_pegged(order):
            return None
        own, place, capacity = self._own[member], _place(order, order.limit), self._market.capacity
        old = self._places[order.id][1] if order.id in self._places else None
        if not old and not self._allows(member, "orders", own.orders, self._all.orders, capacity.orders, unanswered):
            return Refusal.OVER_ORDERS
        if place == old:
            return None
        if _is_pegged(order):
            counts = own.pegs.get(place, 0), self._all.pegs.get(place, 0)
            return None if self._allows(member, "pegs", *counts, capacity.pegged, unanswered) else Refusal.OVER_PEGS
        frees_one = old is not None and own.levels.get(old) == 1
        if frees_one or place in own.levels and not unanswered:
            return None
        counts = len(own.levels), len(self._all.levels)
        return None if self._allows(member, "levels", *counts, capacity.levels, unanswered) else Refusal.OVER_LEVELS

    def check_listing(self, member: int) -> Refusal | None:
        """For an order in a stock that is not yet listed."""
        listers = list(self._market.symbols.values())
        allowed = self._allows(member, "symbols", listers.count(member), len(listers), self._market.capacity.symbols)
        return None if allowed else Refusal.OVER_SYMBOLS

    def _allows(self, member: int, name: str, own: int, total: int, capacity: int, unanswered: int = 0) -> bool:
        """Whether a member that has `own` of a capacity, of which all have `total`, may have one more."""
        if name in self._given[member]:
            return own + unanswered < self._given[member][name]
        kept = _kept(capacity)
        share = kept // self.members or 1
        return self.members == 1 or own + unanswered < share or total + unanswered < capacity - kept

    def log_once(self, member: int, refusal: Refusal) -> None:
        """If this refusal is that of a limit, and the member's first for it."""
        if refusal.word.startswith("over_") and (member, refusal) not in self._logged:
            self._logged.add((member, refusal))
            name = refusal.word.removeprefix("over_")
            if (limit := self._given[member].get(name)) is None:
                cause = "what is left is kept for the other members"
            else:
                cause = f"the members file allows {'$' + format_price(limit) if name == 'value' else f'{limit:,}'}"
            self._log(f"member {member} is at its limit on {name}: {cause}. Further rejections for it are not logged")
