"""LOBSTER's message files: Nasdaq's order flow in one symbol, an event a row.

A file holds only the events within its depth, so an order that is deleted further out is never heard of again. Left
in the book, it would trade. It is cancelled as soon as a row proves it gone.

Nasdaq also executes some orders out of the file's order. An IOC order would fill another one, and spoil the executions
behind it, so such shares are taken off with a `reduce`. The orders that it passed over keep their shares. Those that
never execute go to the back of their queue, or they would stand in the way of the next execution too.
"""

from collections import Counter
from collections.abc import Iterator
from heapq import heappop, heappush
from itertools import islice, takewhile
from pathlib import Path

from subpenny.commands import DEFAULT_SYMBOL, Cancel, Halt, Order, Reduce, Replace, Resume, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.book import Book, can_rest, rank
from subpenny.importers.ids import NUMBERED, Census, Id, Numbering, id_comment
from subpenny.importers.lobster.messages import Event, Message, Messages
from subpenny.importers.source import NOT_RESTING, OFF_PRICE, OUT_OF_TURN, OVERSIZED, Entry, Source
from subpenny.lines import format_time
from subpenny.prices import CENT, DOLLAR, MAX_PRICE
from subpenny.reports import Fill

STALE = "stale, and cancelled: a resting order that a later row proves gone, as when it left beyond the file's depth"
UNSEEN = "skipped: an event on an order that the file never entered, or that had ended"
_MOVED = "moved to the back of its queue: an order that an execution passed over, and that no later row executes"
_GUESSED = "taken for the earliest order of its side, price and size: an event with no id"
_OTHER_SIDE = "warning: an event whose side is not its order's. LOBSTER gives the side of the resting order"
_SKIPPED = {
    Event.HIDDEN_EXECUTION: "skipped: a hidden order executes (type 5), and the file never shows such orders",
    Event.CROSS: "skipped: an auction's cross trade (type 6)",
    Event.HALT: "skipped: quoting resumes (type 7), but the halt lasts until trading does",
}
_ON_AN_ORDER = (Event.PARTIAL_CANCEL, Event.DELETE, Event.EXECUTION)
_MOST_PASSED, _MOST_MOVES = 512, 8
"""How far down a queue orders are moved, and how often each. These keep a scenario in proportion to its file."""

_Place = tuple[int, int, int]
"""An order's place in the book, of which the least is first: the rank of its price, its line and its number."""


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
        self.last_executed: dict[Id, int] = {}
        """For each order that executes, the line on which it last does."""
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
                if event is Event.EXECUTION:
                    self.last_executed[id] = line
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
        """Those that rest in the engine. It lacks the stale ones, and those that it rejected."""
        self.entered: dict[int, int] = {}
        """The line of each of those."""
        self.moves: Counter[int] = Counter()
        """How often each has been moved to the back of its queue."""
        self.silent: tuple[list[_Place], list[_Place]] = [], []
        """By side, a heap of those that no later row names. It may also hold some that have gone since."""
        self.ids: dict[int, Id] = {}
        """The file's ids, of the orders that are open by it."""
        self.clock, self.halted = file.start or 0, False

    def of(self, message: Message) -> Iterator[Entry]:
        number = self._number(message)
        for stale in self._proved_gone(message, number):
            self.notes[STALE] += 1
            self._take(stale)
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
            if entries := [self._new(message, number)] if message.event is Event.NEW else self._change(message, number):
                yield from self._wait(message)
                yield from entries
            self._note_if_silent(message, number)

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
        if message.event is Event.EXECUTION and number in ours.orders:
            order = ours.orders[number]
            return self._silent_ahead(order.side, order.price, self.entered[number])
        if message.event in (Event.EXECUTION, Event.HIDDEN_EXECUTION):  # its place in the queue is not known
            return self._silent_ahead(side, price, 0) + self._silent_ahead(other, price, 0)
        return []

    def _note_if_silent(self, message: Message, number: int) -> None:
        """An order that a later row names is not gone if an execution passes it: Nasdaq ranked it otherwise."""
        order = self.ours.orders.get(number)
        if order and (number not in self.ids or self.file.last_heard.get(self.ids[number]) == message.line):
            heappush(self.silent[order.side], (rank(order.side, order.price), self.entered[number], number))

    def _silent_ahead(self, side: Side, price: int, line: int) -> list[int]:
        """Those at a better price, or entered at this one before this line."""
        heap, found = self.silent[side], dict[int, None]()
        while heap and heap[0][:2] < (rank(side, price), line):
            _, entered, number = heappop(heap)
            if self.entered.get(number) == entered:
                found[number] = None
        return list(found)

    def _take(self, number: int, shares: int | None = None) -> None:
        self.ours.take(number, shares)
        if number not in self.ours.orders:
            self.entered.pop(number, None)
            self.moves.pop(number, None)

    def _is_good(self, message: Message) -> bool:
        """Whether the engine takes an order with these terms."""
        return not self.halted and can_rest(message.price, message.size)

    def _new(self, message: Message, number: int) -> Entry:
        line, _, _, id, size, price, side = message
        self.theirs.take(number)
        self.theirs.add(number, side, price, size)
        if id is not None:
            self.ids[number] = id
        if self._is_good(message) and number not in self.ours.orders:
            self.ours.add(number, side, price, size)
            self.entered[number] = line
        self.notes[NUMBERED] += id != number
        return Entry(Order(side, number, size, price, self.file.symbol), line, id_comment(id, number, line))

    def _change(self, message: Message, number: int) -> list[Entry]:
        line, _, event, id, size, _, side = message
        shares = None if event is Event.DELETE else size
        self.notes[_OTHER_SIDE] += side != self.theirs.orders[number].side
        self.theirs.take(number, shares)
        if number not in self.theirs.orders and number in self.ids:
            self.numbering.forget(self.ids.pop(number))
        if event is Event.EXECUTION:
            entries = self._execution(message, number)
        else:
            command = Cancel(number) if shares is None else Reduce(number, size)
            entries = [Entry(command, line, id_comment(id, number, line))]
        self._take(number, shares)
        return entries

    def _execution(self, message: Message, number: int) -> list[Entry]:
        line, _, _, id, size, price, _ = message
        if not (order := self.ours.orders.get(number)):
            self.notes[NOT_RESTING] += 1
            return []
        shares, comment = min(size, order.shares), id_comment(id, number, line)
        if self.halted or price != order.price:
            self.notes[OFF_PRICE] += 1
            return [Entry(Reduce(number, shares), line, comment)]
        if self.ours.first(order.side) != number:
            self.notes[OUT_OF_TURN] += 1
            comment = f"{comment}, executed out of turn".removeprefix(", ")
            return [Entry(Reduce(number, shares), line, comment), *self._move_back(number, line)]
        self.notes[OVERSIZED] += shares < size
        taker = Order(Side(1 - order.side), self.numbering.fresh(), shares, price, self.file.symbol, ioc=True)
        return [Entry(taker, line, fill=Fill(taker.id, number, size, price))]

    def _move_back(self, executed: int, line: int) -> Iterator[Entry]:
        """In a shallow file, most such orders were deleted beyond its depth, though a later row may say so."""
        side, price = self.ours.orders[executed].side, self.ours.orders[executed].price
        passed = takewhile(lambda each: each[0] != executed, self.ours.at(side, price))
        for number, order in list(islice(passed, _MOST_PASSED)):
            if self.file.last_executed.get(self.ids.get(number, ""), 0) < line and self.moves[number] < _MOST_MOVES:
                shares = order.shares
                self.ours.take(number)
                self.ours.add(number, side, price, shares)
                self.entered[number] = line
                self.moves[number] += 1
                self.notes[_MOVED] += 1
                yield Entry(Replace(number, shares, price), line, f"passed over on line {line}")
