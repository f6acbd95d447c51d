"""The rows of a LOBSTER message file, as it is published or as a program has saved it again."""

import re
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from subpenny.commands import Side
from subpenny.errors import BadFile
from subpenny.importers.ids import Id, read_id
from subpenny.importers.numbers import plain_number
from subpenny.importers.sheet import NULLS, SPACES, find_row, is_comment, is_labelled_total, read_sheet, rows
from subpenny.importers.times import in_new_york, read_stamp, since_epoch
from subpenny.prices import DOLLAR
from subpenny.text import literals
from subpenny.text.kinds import FileKind
from subpenny.text.literals import BadWord, quoted


class Event(IntEnum):
    NEW = 1
    PARTIAL_CANCEL = 2
    DELETE = 3
    EXECUTION = 4
    HIDDEN_EXECUTION = 5
    CROSS = 6
    HALT = 7


class Message(NamedTuple):
    line: int
    time: int
    event: Event
    id: Id | None = None
    size: int = 0
    price: int = 0
    side: Side = Side.BUY


_EVENTS = {str(event.value): event for event in Event}
_PUBLISHED = re.compile("[0-9.]+ [1-4] [0-9]{1,20} [0-9]{1,9} [0-9]{1,9} -?1")
"""The fast path: the cells of an event on an order, as LOBSTER writes them."""
_SIDES = {"1": Side.BUY, "-1": Side.SELL}
# The columns in LOBSTER's order, each with words that a header may have for it. A heading means the first that it fits.
_COLUMNS = {
    "time": "time|sec",
    "type": "type|event",
    "id": "id$|^id|order$|ref",
    "size": "size|share|qty|quant|vol",
    "price": "price|px",
    "side": "side|dir",
}
_UNNAMED = list("012345")
"""The header that pandas gives columns with no names."""
_LOG_WORDS = {"buy", "sell", "bid", "ask", "b", "s", "limit", "market", "add", "new"}
_LEAST = len(_COLUMNS) - 1
"""Columns, where the ids have been left out."""


def _is_record(cells: list[str]) -> bool:
    if cells[-len(_COLUMNS) :] == _UNNAMED or len(cells) < _LEAST or _LOG_WORDS.intersection(map(str.lower, cells)):
        return False
    return sum(bool(re.match(r"[-+]?[0-9]", cell)) for cell in cells) >= 4


def _is_spaced_record(cells: list[str]) -> bool:
    return len(cells) == len(_COLUMNS) and _code(cells[1]) in _EVENTS and _is_record(cells)


def _code(cell: str) -> str:
    """A table of floating-point numbers saves -1 as -1.0, or as -1.000000000000000000e+00."""
    return re.sub(r"[.,]0+([eE]\+00)?$", "", cell).replace("\N{MINUS SIGN}", "-").removeprefix("+")


def _usual_order(cells: list[str]) -> dict[str, int]:
    """Empty columns, or an index, may come first."""
    margins = range(len(cells) - _LEAST)
    fits = (at for at in margins if cells[at] and _code(cells[at + 1]) in _EVENTS and _code(cells[at + 5]) in _SIDES)
    margin = next(fits, max(0, min(next(at for at, cell in enumerate(cells) if cell), len(cells) - len(_COLUMNS))))
    return {name: margin + at for at, name in enumerate(_COLUMNS)}


def _header_order(cells: list[str], usual: dict[str, int]) -> dict[str, int]:
    """Where each column is. A row that names only some of them must agree with the `usual` order, or be a title."""
    meanings = [
        next((name for name, words in _COLUMNS.items() if re.search(words, cell.lower())), None) for cell in cells
    ]
    named = {name: meanings.index(name) for name in _COLUMNS if name in meanings}
    others = [cell for cell, meaning in zip(cells, meanings, strict=True) if cell and not meaning]
    if len(named) == len(_COLUMNS) or _COLUMNS.keys() - named.keys() == {"id"} and not others:
        return named
    is_header = len(named) >= 2 and sum(map(bool, cells)) >= len(_COLUMNS)
    if is_header and any(named.get(name, at) != at for name, at in usual.items()):
        missing = " or ".join(name for name in _COLUMNS if name not in named)
        raise BadWord(f"the header is not in LOBSTER's order, and names no {missing}; use {', '.join(_COLUMNS)}")
    return usual


class Messages:
    def __init__(self, path: Path | str, sheet: str | None = None) -> None:
        self.text = read_sheet(path, _is_record, sheet)
        with self.text.taken_for(FileKind.MESSAGES):
            if (first := find_row(self.text, _is_record) or find_row(self.text, _is_spaced_record, SPACES)) is None:
                cause = f"no LOBSTER message found: a row of numbers for {', '.join(_COLUMNS)}"
                raise BadFile(self.text.name, None, cause)
        self._separator, self._first_line, cells = first
        self._order = _usual_order(cells)
        self._header: list[str] = []
        self.passed_over = 0
        """Rows of totals, comments and repeated headers."""
        with self.text.taken_for(FileKind.MESSAGES, FileKind.TABLE):
            self._read_heading()

    def _read_heading(self) -> None:
        """What is above the first message: a title, a header, or a damaged message, which must be refused."""
        for line, cells in rows(self.text, self._separator):
            if line >= self._first_line:
                return
            if re.fullmatch("[0-9.,]{2,}", cells[0]) and len(cells) > 1 and cells[1].isdigit():
                self._first_line = line
                return
            try:
                self._order, self._header = _header_order(cells, self._order), cells
            except BadWord as error:
                raise BadFile(self.text.name, line, str(error)) from None

    def __iter__(self) -> Iterator[Message]:
        latest, width = 0, max(self._order.values()) + 1
        places = [self._order.get(name) for name in _COLUMNS]
        self.passed_over = 0
        with self.text.taken_for(FileKind.MESSAGES, FileKind.TABLE):
            for line, cells in rows(self.text, self._separator):
                if line < self._first_line:
                    continue
                if not cells[0][:1].isdigit() and (
                    is_labelled_total(cells) or is_comment(cells) or cells == self._header
                ):
                    self.passed_over += 1
                    continue
                try:
                    if len(cells) < width:
                        raise BadWord(f"{len(cells)} columns, where a message has six: {', '.join(_COLUMNS)}")
                    message = _parse(line, *["" if at is None else cells[at] for at in places])
                    if message.time < latest:
                        raise BadWord(f"time {quoted(cells[self._order['time']])} is before that of the row above")
                except BadWord as error:
                    raise BadFile(self.text.name, line, str(error)) from None
                latest = message.time
                yield message


def _time(cell: str, decimal_comma: bool) -> int:
    date, nanoseconds, offset = read_stamp(cell, None, decimal_comma)
    if date is None or offset is None:
        return nanoseconds
    return in_new_york(since_epoch(literals.date(date), nanoseconds, offset))[1]


def _parse(line: int, time: str, type: str, id: str, size: str, price: str, side: str) -> Message:
    if _PUBLISHED.fullmatch(f"{time} {type} {id} {size} {price} {side}"):
        return Message(line, _time(time, False), _EVENTS[type], int(id), int(size), int(price), _SIDES[side])
    decimal_comma = time.rfind(",") > time.rfind(".")

    def number(what: str, cell: str) -> int:
        return literals.whole(what, plain_number(cell, decimal_comma))

    when = _time(time, decimal_comma)
    if not (event := _EVENTS.get(type) or _EVENTS.get(_code(type))):
        raise BadWord(f"type {quoted(type)} is not one of LOBSTER's, which are 1 to 7")
    if event is Event.HALT:
        return Message(line, when, event, price=literals.choice("halt code", _code(price), {"-1": -1, "0": 0, "1": 1}))
    if event is Event.CROSS:
        return Message(line, when, event)
    if event is Event.HIDDEN_EXECUTION:  # it is skipped, so it need not be good; but its price tells of the book
        try:
            return Message(line, when, event, price=number("price", price))
        except BadWord:
            return Message(line, when, event)
    if not price.isdigit() and _in_dollars(price, plain_number(price, decimal_comma), size):
        raise BadWord(f"price {quoted(price)} looks like dollars; LOBSTER's are whole numbers of $0.0001")
    known = None if not id or id.lower() in NULLS else read_id(id, decimal_comma)
    resting = literals.choice("side", side if side in _SIDES else _code(side), _SIDES)
    return Message(line, when, event, known, number("size", size), number("price", price), resting)


def _in_dollars(cell: str, number: str, size: str) -> bool:
    """It has a fraction; or it is small and has a point, in a row where not every number has one."""
    if not (parts := re.fullmatch(r"([0-9,]{1,20})(?:\.([0-9]*))?", number)):
        return False
    has_point, small = parts[2] is not None, int(parts[1].replace(",", "") or 0) < DOLLAR
    return "$" in cell or has_point and (bool(parts[2].strip("0")) or small and size.isdigit())
