"""LOBSTER's message files: Nasdaq's order flow in one symbol, an event a row."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from subpenny.commands import DEFAULT_SYMBOL, Cancel, Command, Halt, Order, Reduce, Resume, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.sheet import find_row, plain_number, rows
from subpenny.prices import DAY
from subpenny.reports import Fill
from subpenny.text import literals
from subpenny.text.literals import MAX_NUMBER, BadWord, quoted
from subpenny.text.textfile import Text

_NEW, _PARTIAL_CANCEL, _DELETE, _EXECUTION, _HIDDEN_EXECUTION, _CROSS, _HALT = range(1, 8)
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


class _Row(NamedTuple):
    time: int
    type: int
    id: int = 0
    size: int = 0
    price: int = 0
    side: Side = Side.BUY


def _is_record(cells: list[str]) -> bool:
    if cells[-len(_COLUMNS) :] == list("012345"):  # the header that pandas gives columns with no names
        return False
    return len(cells) >= len(_COLUMNS) and sum(bool(re.match(r"[-+]?[0-9]", cell)) for cell in cells) >= 4


def _whole(cell: str) -> str:
    """A table of floating-point numbers saves -1 as -1.0."""
    return re.sub("[.,]0+$", "", cell).replace("\N{MINUS SIGN}", "-").removeprefix("+")


def _header_order(cells: list[str], usual: list[int]) -> list[int]:
    """Where each column is. A row that names only some of them must agree with the `usual` order, or be a title."""
    meanings = [next((name for name, words in _COLUMNS.items() if re.search(words, cell)), None) for cell in cells]
    named = {name: meanings.index(name) for name in _COLUMNS if name in meanings}
    if len(named) == len(_COLUMNS):
        return list(named.values())
    is_header = len(named) >= 2 and sum(map(bool, cells)) >= len(_COLUMNS)
    if is_header and any(named.get(name, at) != at for name, at in zip(_COLUMNS, usual, strict=True)):
        missing = " or ".join(name for name in _COLUMNS if name not in named)
        raise BadWord(f"the header is not in LOBSTER's order, and names no {missing}; use {', '.join(_COLUMNS)}")
    return usual


class Lobster:
    """The file is checked whole as it is opened."""

    def __init__(self, path: Path | str, symbol: str = DEFAULT_SYMBOL) -> None:
        self.text, self.symbol = Text.read(path), symbol
        self.notes: Counter[str] = Counter()
        first = find_row(self.text, _is_record)
        if first is None:
            raise BadFile(self.text.name, None, f"no LOBSTER message found: a row of numbers for {', '.join(_COLUMNS)}")
        self._separator, self._first_line, cells = first
        margin = min(next(at for at, cell in enumerate(cells) if cell), len(cells) - len(_COLUMNS))
        self._order = list(range(margin, margin + len(_COLUMNS)))
        self._read_heading()
        self.start = next(self._rows()).time
        """In nanoseconds after midnight."""
        self._highest_id = max(row.id for row in self._rows())

    def _read_heading(self) -> None:
        """What is above the first message: a title, a header, or a damaged message, which `_rows` must refuse."""
        for line, cells in rows(self.text, self._separator):
            if line >= self._first_line:
                return
            if re.fullmatch("[0-9.,]{2,}", cells[0]) and len(cells) > 1 and cells[1].isdigit():
                self._first_line = line
            try:
                self._order = _header_order(cells, self._order)
            except BadWord as error:
                raise BadFile(self.text.name, line, str(error)) from None

    def _rows(self) -> Iterator[_Row]:
        latest = 0
        for line, cells in rows(self.text, self._separator):
            if line < self._first_line:
                continue
            try:
                if len(cells) <= max(self._order):
                    raise BadWord(f"{len(cells)} columns, where a message has six: {', '.join(_COLUMNS)}")
                row = self._parse(*(cells[at] for at in self._order))
                if row.time < latest:
                    raise BadWord(f"time {quoted(cells[self._order[0]])} is before that of the row above")
            except BadWord as error:
                raise BadFile(self.text.name, line, str(error)) from None
            latest = row.time
            yield row

    def _parse(self, time: str, type: str, id: str, size: str, price: str, side: str) -> _Row:
        decimal_comma = time.rfind(",") > time.rfind(".")

        def number(what: str, cell: str) -> int:
            return literals.whole(what, cell if cell.isdigit() else plain_number(cell, decimal_comma))

        # LOBSTER's own files have a few times with digits past the nanosecond, left by floating point.
        seconds = re.sub(r"(\.[0-9]{9})[0-9]+$", r"\1", plain_number(time, decimal_comma))
        row = _Row(literals.scaled("time", seconds, 9, "too fine", DAY, "86,400 seconds"), number("type", type))
        if not _NEW <= row.type <= _HALT:
            raise BadWord(f"type {quoted(type)} is not one of LOBSTER's, which are 1 to 7")
        if row.type == _HALT:
            return row._replace(price=literals.choice("halt code", _whole(price), {"-1": -1, "0": 0, "1": 1}))
        if row.type in (_HIDDEN_EXECUTION, _CROSS):
            return row
        if re.fullmatch(r"\$?[0-9]+[.,]([0-9]{1,2}|[0-9]{4})", price) and not re.search("[.,]0$", price):
            raise BadWord(f"price {quoted(price)} looks like dollars; LOBSTER's are whole numbers of $0.0001")
        numbers = number("order id", id), number("size", size), number("price", price)
        return _Row(row.time, row.type, *numbers, literals.choice("side", _whole(side), _SIDES))

    def events(self) -> Iterator[tuple[Command, Fill | None]]:
        """Each command, and with the order that stands for an execution, the fill that Nasdaq made."""
        notes = self.notes = Counter()
        shares: dict[int, int] = {}  # of the orders open at Nasdaq
        clock, fresh_id, halted = self.start, self._highest_id, False
        for row in self._rows():
            if reason := _reason_to_skip(row, shares):
                notes[f"skipped: {reason}"] += 1
                continue
            if row.time > clock:
                yield Wait(row.time - clock), None
                clock = row.time
            if halted and row.type in (_NEW, _EXECUTION):
                notes["kept, but will be rejected: an order in a halt"] += 1

            if row.type == _HALT:
                halted = row.price == -1
                yield Halt(self.symbol) if halted else Resume(self.symbol), None
            elif row.type == _NEW:
                shares[row.id] = row.size
                yield Order(row.side, row.id, row.size, row.price, self.symbol), None
            elif row.type == _EXECUTION:
                while (fresh_id := (fresh_id + 1) & MAX_NUMBER) in shares:  # only after the ids have wrapped
                    pass
                taker = Order(Side(1 - row.side), fresh_id, row.size, row.price, self.symbol, ioc=True)
                yield taker, Fill(fresh_id, row.id, row.size, row.price)
            else:
                yield Cancel(row.id) if row.type == _DELETE else Reduce(row.id, row.size), None

            if row.type in (_PARTIAL_CANCEL, _DELETE, _EXECUTION):
                shares[row.id] -= row.size
                if row.type == _DELETE or shares[row.id] <= 0:
                    del shares[row.id]

    def commands(self) -> Iterator[Command]:
        return (command for command, _ in self.events())


def _reason_to_skip(row: _Row, shares: dict[int, int]) -> str | None:
    if row.type == _HIDDEN_EXECUTION:
        return "a hidden order executes (type 5), and the file never shows such orders"
    if row.type == _CROSS:
        return "an auction's cross trade (type 6)"
    if row.type == _HALT:
        return "quoting resumes (type 7), but the halt lasts until trading does" if row.price == 0 else None
    if row.type != _NEW and row.id not in shares:
        return "an event on an order that the file never entered, or that had ended"
    return None
