"""Real order flow from a LOBSTER file, alone or with what keeps a rulebook's own rules busy made up around it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import NamedTuple

from subpenny import commands as c
from subpenny.benchmark.workloads import LOT, TIMER
from subpenny.commands import Command, Kind, Peg, Routing, Settings, Side
from subpenny.flow.maker import SIDES
from subpenny.golden_model.book import signed
from subpenny.importers.lobster.messages import Event, Message
from subpenny.prices import CENT, MAX_PRICE, MILL
from subpenny.rulebooks import Form, Market, Rulebook

SETTINGS = Settings(timer=TIMER)
RETAIL_MEMBER = 1
RETAIL_EVERY, ROUTABLE_EVERY = 50, 100
"""In events of the file."""

# The first id of the orders that stand for executions, of those whose own id is not below that, and of made-up ones.
_TAKER_IDS, _RENUMBERED_IDS, _MADE_UP_IDS = 3_000_000_000, 3_500_000_000, 4_000_000_000

_RPI, _RPI_OFFSET, _RPI_MID = (Form(Kind.RPI, peg) for peg in (Peg.NONE, Peg.OFFSET, Peg.MID))
_HIDDEN, _HIDDEN_OFFSET, _HIDDEN_MID = (Form(Kind.HIDDEN, peg) for peg in (Peg.NONE, Peg.OFFSET, Peg.MID))
_ENHANCED, _ENHANCED_OFFSET = (form._replace(stepped=True) for form in (_RPI, _RPI_OFFSET))
_ARCA = [_RPI_MID] * 3 + [_RPI, _RPI, _HIDDEN_MID, Form(Kind.PASSIVE), _HIDDEN]
_AMEX = [_RPI_OFFSET] * 4 + [_RPI, _RPI, _HIDDEN_MID, _HIDDEN]
# The orders that stand on each side of the book.
_STANDING = {
    "bx": [_RPI_OFFSET] * 4 + [_RPI, _HIDDEN_MID, _HIDDEN_OFFSET, _HIDDEN],
    "amex": _AMEX,
    "arca": _ARCA,
    "arca-2013": _ARCA,
    "byx": [_ENHANCED_OFFSET] * 3 + [_ENHANCED, _RPI_OFFSET, _RPI, _HIDDEN_MID, _HIDDEN],
    "byx-2024": _AMEX,
}


class _Best(NamedTuple):
    """The file's best prices. Index it by side."""

    bid: int
    ask: int


@dataclass
class _Open:
    """An order that is open by the file."""

    id: int
    side: Side
    price: int
    shares: int


class _Depth:
    """The file's open shares at each price of one side. Prices are signed, so the best is the highest."""

    def __init__(self) -> None:
        self._shares: Counter[int] = Counter()
        self.best: int | None = None

    def change(self, price: int, shares: int) -> None:
        self._shares[price] += shares
        if self._shares[price]:
            self.best = price if self.best is None else max(self.best, price)
            return
        del self._shares[price]
        if price == self.best:
            self.best = max(self._shares, default=None)


def _events(messages: Iterable[Message], cents: int) -> Iterator[tuple[Command, _Best | None]]:
    """Each event on a displayed order as a command, with the best prices after it, if both sides have one."""
    orders: dict[object, _Open] = {}
    bids, asks = depths = _Depth(), _Depth()
    takers, renumbered = count(_TAKER_IDS), count(_RENUMBERED_IDS)
    for message in messages:
        command: Command
        if message.event is Event.NEW:
            side, price, change = message.side, message.price, message.size
            if cents > 1:
                price = _legal(signed(side, signed(side, price) // (cents * CENT)) * CENT)
            id = message.id if isinstance(message.id, int) and 0 <= message.id < _TAKER_IDS else next(renumbered)
            order = orders[message.id] = _Open(id, side, price, 0)
            command = c.Order(side, id, message.size, price)
        elif message.id is not None and message.id in orders:
            order = orders[message.id]
            change = -order.shares if message.event is Event.DELETE else -min(message.size, order.shares)
            taker = next(takers)  # one for each such event, though only an execution uses it
            if message.event is Event.EXECUTION:
                command = c.Order(SIDES[1 - order.side], taker, message.size, order.price, ioc=True)
            else:
                command = c.Cancel(order.id) if message.event is Event.DELETE else c.Reduce(order.id, message.size)
        else:
            continue
        order.shares += change
        if not order.shares:
            del orders[message.id]
        depths[order.side].change(signed(order.side, order.price), change)
        yield command, None if bids.best is None or asks.best is None else _Best(bids.best, -asks.best)


def _legal(price: int) -> int:
    """A made-up price may leave the range where the stock is worth a few cents."""
    return max(1, min(MAX_PRICE, price))


def _toward(side: Side, price: int, distance: int) -> int:
    """The price that is this much more eager, for an order on this side."""
    return _legal(price + signed(side, distance))


class _Additions:
    """What is made up around the events of the file."""

    def __init__(self, rulebook: Rulebook, seed: int) -> None:
        self._options, self._forms = rulebook.market is Market.OPTIONS, _STANDING.get(rulebook.name, [])
        self._random, self._ids = Random(seed), count(_MADE_UP_IDS)
        self._standing: dict[tuple[Side, int], int] = {}  # ids, by side and place in `_forms`
        self._quoted: _Best | None = None

    def after(self, number: int, best: _Best) -> Iterator[Command]:
        """`number` counts the events from 0."""
        random = self._random
        if best != self._quoted:
            self._quoted = best
            bid, ask = (_toward(side, best[side], -random.randint(0, 1) * CENT) for side in SIDES)
            yield c.Quote(bid, ask)
        side = random.choice(SIDES)
        if self._options:
            if number % ROUTABLE_EVERY == 0 and best.ask - best.bid > CENT:
                yield from self._route(side, best)
        elif not self._standing:
            for each in SIDES:
                for place in range(len(self._forms)):
                    yield from self._stand(each, place, best)
        elif number % RETAIL_EVERY == 0:
            yield from self._stand(side, random.randrange(len(self._forms)), best)
            id, quantity = next(self._ids), random.choice([10, 50, 100, 300])
            yield c.Order(SIDES[1 - side], id, quantity, best[side], kind=Kind.RETAIL_1, member=RETAIL_MEMBER)

    def _stand(self, side: Side, place: int, best: _Best) -> Iterator[Command]:
        """Enters one of the standing orders afresh."""
        random, form = self._random, self._forms[place]
        if (side, place) in self._standing:
            yield c.Cancel(self._standing[side, place])
        if form.peg:
            lead = 50 * CENT
        else:
            lead = random.randint(1, 9) * MILL if form.kind == Kind.RPI else -random.randint(0, 2) * CENT
        offset, step = random.randint(1, 9) * MILL, random.randint(1, 3) * CENT
        id = self._standing[side, place] = next(self._ids)
        order = c.Order(side, id, random.randint(2, 10) * LOT, _toward(side, best[side], lead))
        order.kind, order.peg, order.step = form.kind, form.peg, step if form.stepped else None
        if form.peg == Peg.OFFSET:
            order.offset = offset if form.kind == Kind.RPI else CENT
        yield order

    def _route(self, side: Side, best: _Best) -> Iterator[Command]:
        """The away market betters the book by a cent. An order meets that price, is routed, and is filled there."""
        price, id = _toward(side, best[1 - side], -CENT), next(self._ids)
        self._quoted = None
        yield c.Quote(price, best.ask) if side else c.Quote(best.bid, price)
        yield c.Order(side, id, 10, price, routing=self._random.choice([Routing.SEEK, Routing.SRCH]))
        yield c.Wait(TIMER)
        yield c.Return(id, 10, 0)


def opening(rulebook: Rulebook) -> list[Command]:
    """What comes before the first event, once for all symbols."""
    return [c.Rmo(RETAIL_MEMBER, True)] if rulebook.market is Market.EQUITY else []


def real_flow(messages: Iterable[Message], cents: int = 1) -> Iterator[Command]:
    """The file's orders, cancels and executions, with no time between them.

    `cents` merges that many cents of price into one, buys downward and sells upward: a tight spread, with long queues.
    """
    return (command for command, _ in _events(messages, cents))


def market_day(messages: Iterable[Message], rulebook: Rulebook, seed: int, cents: int = 1) -> Iterator[Command]:
    """The real flow, to follow `opening` under `SETTINGS`, with an away quote that keeps to the file's best prices.

    Equity gains pegged, hidden and RPI orders, and retail orders; options gain routable orders. `plain` gains nothing.
    """
    additions = _Additions(rulebook, seed) if rulebook.market is not Market.PLAIN else None
    for number, (command, best) in enumerate(_events(messages, cents)):
        yield command
        if additions and best:
            yield from additions.after(number, best)
