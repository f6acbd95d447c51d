"""The events of an ITCH or Databento feed, as commands that keep the engine's book equal to the feed's.

An execution becomes an IOC order, and the engine decides what that fills. Where it could only fill another order than
the feed's, the shares are taken off with a `reduce` instead, so the executions behind it are not spoilt.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count

from subpenny.capacity import Capacity
from subpenny.commands import Cancel, Command, Halt, Order, Reduce, Replace, Resume, Side
from subpenny.importers.book import Book, can_rest
from subpenny.importers.source import CROSSED, NOT_RESTING, OUT_OF_TURN, OVERSIZED, Entry
from subpenny.reports import Fill
from subpenny.scenario import MAX_SYMBOLS

_OFF_BOOK = "kept as `reduce`: an execution in an auction, or not at the order's price"
_UNFIT = "skipped: an order whose price is outside $0.0001 to $199,999.99, or whose size is outside 1 to 999,999"
_STALE = "stale, and cancelled: a resting order that a new one crosses, after a gap in the feed"


class TooManySymbols(Exception):
    """The message says what to do."""


def spelt(symbol: str) -> str:
    """As a scenario can have it. Nasdaq marks warrants, units and the like with signs, as in `ACEL+`."""
    return re.sub("[^A-Z0-9._-]", lambda sign: f"_{ord(sign[0]):02X}", symbol) or "_"


@dataclass(slots=True)
class Open:
    """An order that is open by the feed."""

    reference: int | str
    symbol: str
    side: Side
    price: int
    shares: int
    id: int = 0
    """Its number in the scenario. It is 0 while the order does not rest in the engine."""
    ticket: int = 0
    """Its key among the orders that are kept back."""


@dataclass(slots=True)
class _Symbol:
    resting: Book = field(default_factory=Book)
    """The engine's book, by id."""
    crossing: Book = field(default_factory=Book)
    """Orders that are kept back because they would trade, by ticket. A feed shows such orders before an auction."""
    in_halt: dict[int, Open] = field(default_factory=dict)
    """Orders that are kept back because the engine takes none in a halt, by ticket."""
    halted: bool = False


class Replay:
    """`place` gives the number of the message or record that is being read."""

    def __init__(self, notes: Counter[str], place: Callable[[], int], most_symbols: int) -> None:
        self.has_gaps = False
        """Set it once the feed has lost events. A crossed book then shows that an order is gone."""
        self._notes, self._place, self._most_symbols = notes, place, most_symbols
        self._symbols: defaultdict[str, _Symbol] = defaultdict(_Symbol)
        self._ids, self._tickets = count(1), count(1)
        self._resting: dict[int, Open] = {}  # by id
        self._crossing: dict[int, Open] = {}  # by ticket
        self._levels = self._most_orders = self._most_levels = 0

    @property
    def has_orders(self) -> bool:
        """Whether any order has rested."""
        return self._most_orders > 0

    def wants(self, capacity: Capacity) -> dict[str, int]:
        """Sizes that would hold the book so far, for those that were too small. A feed cannot be read again."""
        held = {"orders": self._most_orders, "levels": self._most_levels}
        short = {name: most for name, most in held.items() if most > getattr(capacity, name)}
        return {name: 1 << most.bit_length() for name, most in (short or held).items()}

    def set_halted(self, name: str, halted: bool) -> Iterator[Entry]:
        if halted != (name in self._symbols and self._symbols[name].halted):
            self._symbol(name).halted = halted
            yield self._entry(Halt(name) if halted else Resume(name))

    def add(self, order: Open) -> Iterator[Entry]:
        symbol = self._symbol(order.symbol)
        if not can_rest(order.price, order.shares):
            self._notes[_UNFIT] += 1
        elif symbol.halted:
            order.ticket = next(self._tickets)
            symbol.in_halt[order.ticket] = order
        else:
            if symbol.in_halt:
                yield from self._end_halt(symbol)
            yield from self._offer(symbol, order)

    def cancel(self, order: Open) -> Iterator[Entry]:
        return self._take_off(order, order.shares, Cancel(order.id))

    def reduce(self, order: Open, shares: int) -> Iterator[Entry]:
        shares = min(shares, order.shares)
        return self._take_off(order, shares, Reduce(order.id, shares))

    def replace(self, order: Open, price: int, shares: int) -> Iterator[Entry]:
        """The order loses its place. It may have no shares left, as when a reserve is about to refill it."""
        symbol = self._symbol(order.symbol)
        if order.id and can_rest(price, shares) and not symbol.halted and not symbol.resting.meets(order.side, price):
            self._lift(symbol, order, order.shares)
            order.price, order.shares = price, shares
            self._rest(symbol, order)
            yield self._entry(Replace(order.id, shares, price))
            yield from self._uncrossed(symbol)
        else:
            yield from self.cancel(order)
            order.price, order.shares = price, shares
            yield from self.add(order)

    def execute_off_book(self, order: Open, shares: int) -> Iterator[Entry]:
        """`plain` has no auction, and trades only at the resting order's price."""
        self._notes[_OFF_BOOK] += 1
        return self.reduce(order, shares)

    def execute(self, order: Open, shares: int) -> Iterator[Entry]:
        symbol = self._symbol(order.symbol)
        yield from self._end_halt(symbol)
        shown = min(shares, order.shares)
        if not shares:
            return
        if symbol.halted:
            yield from self.execute_off_book(order, shares)
        elif symbol.crossing.orders or not order.id:
            self._notes[CROSSED if symbol.crossing.orders else NOT_RESTING] += 1
            yield from self.reduce(order, shares)
        elif symbol.resting.first(order.side) != order.id:
            self._notes[OUT_OF_TURN] += 1
            yield from self._take_off(order, shown, Reduce(order.id, shown), "executed out of turn")
        else:
            if shown < shares:
                self._notes[OVERSIZED] += 1
            taker = Order(Side(1 - order.side), next(self._ids), shown, order.price, order.symbol, ioc=True)
            yield from self._take_off(order, shown, taker, fill=Fill(taker.id, order.id, shares, order.price))

    def finish(self) -> Iterator[Entry]:
        for symbol in self._symbols.values():
            yield from self._end_halt(symbol)
            if symbol.in_halt:
                self._notes["skipped: an order entered in a halt that lasts to the end of the file"] += len(
                    symbol.in_halt
                )
        if self._crossing:
            self._notes["skipped: an order that still crosses the book at the end of the file"] += len(self._crossing)

    def _entry(self, command: Command, comment: str = "", fill: Fill | None = None) -> Entry:
        return Entry(command, self._place(), comment, fill)

    def _symbol(self, name: str) -> _Symbol:
        if name not in self._symbols and len(self._symbols) >= self._most_symbols:
            limit, more = (
                f"the limit of {self._most_symbols}",
                ", or give --symbols" * (self._most_symbols < MAX_SYMBOLS),
            )
            raise TooManySymbols(
                f"the file has orders in more symbols than {limit}; name those to replay with --symbol{more}"
            )
        return self._symbols[name]

    def _end_halt(self, symbol: _Symbol) -> Iterator[Entry]:
        """Enters what a halt kept back. That waits for the next order or execution: the auction may come first."""
        if symbol.in_halt and not symbol.halted:
            orders, symbol.in_halt = symbol.in_halt.values(), {}
            for order in orders:
                self._notes["delayed: an order entered in a halt, until trading resumed"] += 1
                yield from self._offer(symbol, order)

    def _offer(self, symbol: _Symbol, order: Open) -> Iterator[Entry]:
        if self.has_gaps:
            for id in list(symbol.resting.reaching(Side(1 - order.side), order.price)):
                self._notes[_STALE] += 1
                stale = self._resting[id]
                self._lift(symbol, stale, stale.shares)
                stale.id = 0
                yield self._entry(Cancel(id), "stale")
        if symbol.resting.meets(order.side, order.price):
            self._notes["kept back: an order that crosses the book, as before an auction, while it does"] += 1
            order.ticket = next(self._tickets)
            self._crossing[order.ticket] = order
            symbol.crossing.add(order.ticket, order.side, order.price, order.shares)
        else:
            yield self._enter(symbol, order)

    def _uncrossed(self, symbol: _Symbol) -> Iterator[Entry]:
        """Enters the orders that no longer cross. Those at the worst prices are the first that can."""
        for side in Side if symbol.crossing.orders and not symbol.halted else ():
            while (ticket := symbol.crossing.first_at_worst_price(side)) is not None:
                if symbol.resting.meets(side, self._crossing[ticket].price):
                    break
                symbol.crossing.take(ticket)
                yield self._enter(symbol, self._crossing.pop(ticket))

    def _enter(self, symbol: _Symbol, order: Open) -> Entry:
        order.id = next(self._ids)
        self._rest(symbol, order)
        command = Order(order.side, order.id, order.shares, order.price, order.symbol)
        return self._entry(command, f"reference {order.reference}")

    def _rest(self, symbol: _Symbol, order: Open) -> None:
        self._resting[order.id] = order
        self._levels += symbol.resting.add(order.id, order.side, order.price, order.shares)
        self._most_orders = max(self._most_orders, len(self._resting))
        self._most_levels = max(self._most_levels, self._levels)

    def _lift(self, symbol: _Symbol, order: Open, shares: int) -> None:
        self._levels -= symbol.resting.take(order.id, shares)
        if shares == order.shares:
            del self._resting[order.id]

    def _take_off(
        self, order: Open, shares: int, command: Command, comment: str = "", fill: Fill | None = None
    ) -> Iterator[Entry]:
        """`command` does the same in the engine, if the order rests there."""
        if not shares:
            return
        symbol = self._symbol(order.symbol)
        if order.id:
            self._lift(symbol, order, shares)
            yield self._entry(command, comment, fill)
        else:
            symbol.crossing.take(order.ticket, shares)
        order.shares -= shares
        if not order.shares:
            self._crossing.pop(order.ticket, None)
            symbol.in_halt.pop(order.ticket, None)
            order.id = 0
        if symbol.crossing.orders:
            yield from self._uncrossed(symbol)
