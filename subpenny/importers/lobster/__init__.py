"""LOBSTER's message files: Nasdaq's order flow in one symbol, an event a row.

A file holds only the events within its depth, so an order that is deleted further out is never heard of again. Left
in the book, it would trade. It is cancelled as soon as a row proves it gone.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile
from pathlib import Path

from subpenny.commands import DEFAULT_SYMBOL, Cancel, Halt, Order, Reduce, Resume, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.ids import NUMBERED, Census, Id, Numbering, id_comment
from subpenny.importers.lobster.book import Book
from subpenny.importers.lobster.messages import Event, Message, Messages
from subpenny.importers.source import Entry, Source
from subpenny.lines import format_time
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY
from subpenny.reports import Fill

STALE = "stale, and cancelled: a resting order that a later row proves gone, as when it left beyond the file's depth"
UNSEEN = "skipped: an event on an order that the file never entered, or that had ended"
_GUESSED = "taken for the earliest order of its side, price and size: an event with no id"
_OTHER_SIDE = "warning: an event whose side is not its order's. LOBSTER gives the side of the resting order"
_SKIPPED = {
    Event.HIDDEN_EXECUTION: "skipped: a hidden order executes (type 5), and the file never shows such orders",
    Event.CROSS: "skipped: an auction's cross trade (type 6)",
    Event.HALT: "skipped: quoting resumes (type 7), but the halt lasts until trading does",
}
_ON_AN_ORDER = (Event.PARTIAL_CANCEL, Event.DELETE, Event.EXECUTION)


class Lobster(Source):
    """The file is checked whole as it is opened."""

    def __init__(self, path: Path | str, symbol: str = DEFAULT_SYMBOL, sheet: str | None = None) -> None:
        self.messages, self.symbol = Messages(path, sheet), symbol
        self.name, self.notes = self.messages.text.name, Counter()
        self.start: int | None = None
        """In nanoseconds after midnight."""
        self.census = Census()
        self.last_heard: dict[Id, int] = {}
        """For each order that the file never ends, the line of its last event."""
        self.warning: tuple[str, int] | None = None
        self._survey()

    def _survey(self) -> None:
        shares: dict[Id, int] = {}
        orders = small = sub_penny = 0
        for line, time, event, id, size, price, _ in self.messages:
            self.start = time if self.start is None else self.start
            if event is Event.NEW:
                orders, small = orders + 1, small + (price < DOLLAR)
                sub_penny += price > DOLLAR and price % CENT != 0
            if event is Event.NEW or event in _ON_AN_ORDER:
                self.census.add(id)
            if id is not None and (event is Event.NEW or id in shares):
                shares[id] = size if event is Event.NEW else 0 if event is Event.DELETE else shares[id] - size
                self.last_heard[id] = line
                if shares[id] <= 0:
                    del shares[id], self.last_heard[id]
        if self.start is None:
            raise BadFile(self.name, None, "no LOBSTER message found")
        unit = "Prices were read in LOBSTER's unit, $0.0001, and are wrong if these are dollars or cents"
        if small == orders > 0:
            self.warning = f"warning: an order below $1.00, as all are. {unit}", orders
        elif 2 * sub_penny > orders:
            self.warning = f"warning: an order above $1.00 that is not at a whole cent. {unit}", sub_penny

    def heading(self) -> list[str]:
        return [f"# The first event is at {format_time(self.start or 0)}.\n"]

    def entries(self) -> Iterator[Entry]:
        replay = _Replay(self)
        for message in self.messages:
            yield from replay.of(message)
        replay.notes["skipped: a row of totals, a comment or a repeated header"] = self.messages.passed_over
        self.notes = +replay.notes + Counter(dict([self.warning] if self.warning else []))


class _Replay:
    def __init__(self, file: Lobster) -> None:
        self.file, self.notes = file, Counter[str]()
        self.numbering = Numbering(file.census)
        self.theirs = Book()
        """The orders that are open, by the file."""
        self.ours = Book()
        """Those that rest in the engine. Where Nasdaq did not fill by price and time, the two differ."""
        self.ids: dict[int, Id] = {}
        """The file's ids, of the orders that are open by it."""
        self.clock, self.halted = file.start or 0, False

    def of(self, message: Message) -> Iterator[Entry]:
        number = self._number(message)
        for stale in self._proved_gone(message, number):
            self.notes[STALE] += 1
            self.ours.take(stale)
            if stale not in self.ids:  # or a later event with no id would be taken for it
                self.theirs.take(stale)
            yield from self._wait(message)
            yield Entry(Cancel(stale), message.line, f"stale: line {message.line} proves it gone")
        if message.event is Event.HALT and message.price:
            self.halted = message.price == -1
            yield from self._wait(message)
            yield Entry((Halt if self.halted else Resume)(self.file.symbol), message.line)
        elif number is None:
            self.notes[_SKIPPED.get(message.event, UNSEEN)] += 1
        else:
            yield from self._wait(message)
            yield self._new(message, number) if message.event is Event.NEW else self._change(message, number)

    def _wait(self, message: Message) -> Iterator[Entry]:
        if message.time > self.clock:
            yield Entry(Wait(message.time - self.clock), message.line)
            self.clock = message.time

    def _number(self, message: Message) -> int | None:
        """Of the order that the row enters or acts on, if the file has shown it."""
        if message.event is Event.NEW:
            return self.numbering.fresh() if message.id is None else self.numbering.number(message.id)
        if message.event not in _ON_AN_ORDER:
            return None
        if message.id is not None:
            number = self.numbering.known(message.id)
            return number if number in self.theirs.orders else None
        for number, order in self.theirs.at(message.side, message.price):
            spare = order.shares - message.size
            if {Event.DELETE: spare == 0, Event.PARTIAL_CANCEL: spare > 0, Event.EXECUTION: spare >= 0}[message.event]:
                self.notes[_GUESSED] += 1
                return number
        return None

    def _proved_gone(self, message: Message, number: int | None) -> list[int]:
        side, other, price, ours = message.side, Side(1 - message.side), message.price, self.ours
        if self.halted or not 0 < price <= MAX_PRICE:
            return []
        if message.event is Event.NEW:  # Nasdaq shows only what rests, so it cannot have crossed
            return list(ours.reaching(other, price)) if self._is_good(message) else []
        passed: Iterable[int]
        if message.event is Event.EXECUTION and number in ours.orders:
            passed = takewhile(lambda id: id != number, ours.reaching(side, price))
        elif message.event in (Event.EXECUTION, Event.HIDDEN_EXECUTION):  # its place in the queue is not known
            passed = [*ours.reaching(side, price, strictly=True), *ours.reaching(other, price, strictly=True)]
        else:
            return []
        return [id for id in passed if not self._heard_of_after(id, message.line)]

    def _heard_of_after(self, number: int, line: int) -> bool:
        """Then it was not gone: Nasdaq ranked it otherwise than by its row, or this was an auction."""
        return number in self.ids and self.file.last_heard.get(self.ids[number], math.inf) > line

    def _is_good(self, message: Message) -> bool:
        """Whether the engine takes an order with these terms."""
        return not self.halted and 0 < message.size <= MAX_QUANTITY and 0 < message.price <= MAX_PRICE

    def _new(self, message: Message, number: int) -> Entry:
        line, _, _, id, size, price, side = message
        self.theirs.take(number)
        self.theirs.add(number, side, price, size)
        if id is not None:
            self.ids[number] = id
        if self._is_good(message) and number not in self.ours.orders:
            self.ours.add(number, side, price, size)
        self.notes[NUMBERED] += id != number
        return Entry(Order(side, number, size, price, self.file.symbol), line, id_comment(id, number, line))

    def _change(self, message: Message, number: int) -> Entry:
        line, _, event, id, size, price, side = message
        shares = None if event is Event.DELETE else size
        self.notes[_OTHER_SIDE] += side != self.theirs.orders[number].side
        self.theirs.take(number, shares)
        if number not in self.theirs.orders and number in self.ids:
            self.numbering.forget(self.ids.pop(number))
        if event is not Event.EXECUTION:
            self.ours.take(number, shares)
            return Entry(Cancel(number) if shares is None else Reduce(number, size), line, id_comment(id, number, line))
        if self._is_good(message):
            self.ours.sweep(side, price, size)
        taker = Order(Side(1 - side), self.numbering.fresh(), size, price, self.file.symbol, ioc=True)
        return Entry(taker, line, fill=Fill(taker.id, number, size, price))
