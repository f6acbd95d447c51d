"""Orders and quotes kept in a spreadsheet: a command a row, under a header that names the columns."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise, zip_longest
from pathlib import Path

from subpenny.commands import DEFAULT_SYMBOL, Command, Wait
from subpenny.errors import BadFile
from subpenny.importers.sheet import find_row, plain_number, rows
from subpenny.lines import format_time
from subpenny.prices import DAY
from subpenny.scenario import MAX_SYMBOLS
from subpenny.text import literals, statements
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text

_ORDER = (("id", "qty", "price"), ("terms", "step", "offset", "member"))
# For each action, the columns that it needs, in the order of its statement's words, and those that it may have.
_ACTIONS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "buy": _ORDER,
    "sell": _ORDER,
    "cancel": (("id",), ()),
    "reduce": (("id", "qty"), ()),
    "replace": (("id", "qty", "price"), ()),
    "return": (("id", "filled", "unfilled"), ()),
    "quote": (("bid", "ask"), ("bid_size", "ask_size")),
    "halt": ((), ()),
    "resume": ((), ()),
    "rmo": (("member", "status"), ()),
    "rlp": (("member", "status"), ()),
    "wait": (("duration",), ()),
}
_ANY_ROW = ("action", "side", "symbol", "member", "date", "time", "note")
COLUMNS = tuple(dict.fromkeys([*_ANY_ROW, *(name for needs, may in _ACTIONS.values() for name in needs + may)]))
_ALIASES = {
    "command": "action",
    "ticker": "symbol",
    "order_id": "id",
    "orderid": "id",
    "quantity": "qty",
    "shares": "qty",
    "size": "qty",
    "limit": "price",
    "offer": "ask",
    "bidsize": "bid_size",
    "asksize": "ask_size",
    "notes": "note",
    "comment": "note",
    "comments": "note",
    "remark": "note",
    "remarks": "note",
}
_PRICES = ("price", "bid", "ask", "step", "offset")
_SHARES = ("qty", "filled", "unfilled", "bid_size", "ask_size")
_WHOLE = (*_SHARES, "id", "member")
_TELLING = {"action", "side", "bid", "ask"}
"""The columns from which a row's action can be told."""
_TERM_NUMBER = re.compile(r"(?<==)\$?[0-9.,]*[0-9]")
_OUR_UNIT = re.compile(r"[(\[](\$|usd|dollars|shares|contracts)[)\]]$")
_EITHER_WAY = re.compile(r"\$?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A number whose mark may be a decimal one, or may group thousands."""


def _column(heading: str) -> str:
    name = re.sub(r"[ _-]+", "_", _OUR_UNIT.sub("", heading.lower()).strip(" #*:"))
    return _ALIASES.get(name, name)


def _names_columns(cells: list[str]) -> bool:
    return len({_column(cell) for cell in cells} & set(COLUMNS)) >= 2


def _is_header(cells: list[str]) -> bool:
    return _names_columns(cells) and not _TELLING.isdisjoint(map(_column, cells))


def _has_decimal_comma(number: str) -> bool | None:
    """None if the number does not show."""
    number = re.sub("[^0-9.,e]", "", number)
    marks = re.findall("[.,]", number)
    return None if not marks or _EITHER_WAY.fullmatch(number) else marks.count(",") == 1 and marks[-1] == ","


class Spreadsheet:
    """The file is checked whole as it is opened."""

    def __init__(self, path: Path | str, ignore: Iterable[str] = ()) -> None:
        self.text = Text.read(path)
        self.notes: Counter[str] = Counter()
        self.date: datetime.date | None = None
        self.start: int | None = None
        """The first row's time, in nanoseconds after midnight."""
        header = find_row(self.text, _is_header) or find_row(self.text, _names_columns)
        if header is None:
            raise BadFile(self.text.name, None, "no header found: a row that names columns, as `action,id,qty,price`")
        self._separator, self._header_line, headings = header
        ignored = {_column(name) for name in ignore}
        self._columns = ["note" if name in ignored else name for name in map(_column, headings)]
        self._check_header()
        self._decimal_comma = self._has_decimal_commas()
        for _ in self.commands():
            pass

    def _check_header(self) -> None:
        def refuse(cause: str) -> BadFile:
            return BadFile(self.text.name, self._header_line, cause)

        for name, count in Counter(self._columns).items():
            if name and name not in COLUMNS:
                raise refuse(f"{literals.unknown('column', name, COLUMNS)} (--ignore leaves a column out)")
            if name not in ("", "note") and count > 1:
                raise refuse(f"{count} columns mean {name!r}")
        if _TELLING.isdisjoint(self._columns):
            raise refuse("the header has no `action` column")

    def _rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's cells that are not empty, by column."""
        for line, cells in rows(self.text, self._separator):
            if line <= self._header_line:
                continue
            try:
                row = self._by_column(cells)
            except BadWord as error:
                raise BadFile(
                    self.text.name, line, f"{error}; put a cell that holds a comma in quotation marks"
                ) from None
            if row:
                yield line, row

    def _by_column(self, cells: list[str]) -> dict[str, str]:
        row = {}
        for at, (name, cell) in enumerate(zip_longest(self._columns, cells, fillvalue=""), 1):
            if cell and not name:
                raise BadWord(f"{quoted(cell)} is in column {at}, which has no heading")
            if cell and name != "note":
                row[name] = cell
        # A comma in a bare number pushes the row along, which shows only in its length if the last cell is empty.
        if self._separator == "," and len(cells) > len(self._columns):
            for name, pair in zip(self._columns, map(",".join, pairwise(cells)), strict=False):
                digits = r"\$?[0-9]+,[0-9.]+" if name in _PRICES else "[0-9]{1,3},[0-9]{3}"
                if name in _PRICES + _SHARES and re.fullmatch(digits, pair):
                    raise BadWord(f"{name} {quoted(pair)} may be one number, since the row is longer than the header")
        return row

    def _has_decimal_commas(self) -> bool:
        """By a price that can be read only one way, as `10,02` can; failing that, by a term, or by its semicolons."""
        in_terms, commas = None, False
        for _, row in self._rows():
            for price in (row[name] for name in _PRICES if name in row):
                if (shown := _has_decimal_comma(price)) is not None:
                    return shown
                commas |= "," in price
            for number in _TERM_NUMBER.findall(" ".join(statements.split(row.get("terms", "")))):
                in_terms = _has_decimal_comma(number) if in_terms is None else in_terms
                commas |= "," in number
        return commas and self._separator == ";" if in_terms is None else in_terms

    def commands(self) -> Iterator[Command]:
        symbol, symbols, elapsed = DEFAULT_SYMBOL, set(), 0
        self.start = None
        for line, row in self._rows():
            try:
                time = self._when(row)
                if time is not None and self.start is None:
                    self.start = time - elapsed
                if time is not None and self.start is not None:
                    clock = self.start + elapsed
                    if self.start < 0 or time < clock:
                        raise BadWord(f"time {quoted(row['time'])} is before the clock, at {format_time(clock)}")
                    if time > clock:
                        elapsed += time - clock
                        yield Wait(time - clock)
                if "symbol" in row:
                    symbol = literals.symbol(row["symbol"])
                command = self._command(row, symbol)
                symbols.add(symbol)
                elapsed += command.nanoseconds if isinstance(command, Wait) else 0
                if len(symbols) > MAX_SYMBOLS:
                    raise BadWord(f"more symbols than the limit of {MAX_SYMBOLS}")
                if elapsed > DAY:
                    raise BadWord("the rows cover more than 24 hours, the most that a scenario does")
            except BadWord as error:
                raise BadFile(self.text.name, line, str(error)) from None
            yield command

    def _when(self, row: dict[str, str]) -> int | None:
        """The row's time of day. Its date, in either column, must be the file's."""
        date, time = row.get("date"), row.get("time")
        if time and (both := re.fullmatch("([0-9]+[-/.][0-9]+[-/.][0-9]+)[ t](.*)", time)):
            date, time = both.groups()
        if date:
            day = literals.date(re.sub("[ t]00:00(:00)?$", "", date))
            if day != (self.date or day):
                raise BadWord(f"date {day} is not {self.date}, as above; a file holds one day")
            self.date = day
        return literals.time_of_day(time) if time else None

    def _command(self, row: dict[str, str], symbol: str) -> Command:
        action, side = row.get("action"), row.get("side")
        if action in (None, "new", "order") and side:
            action = literals.choice("side", side, {"buy": "buy", "sell": "sell", "b": "buy", "s": "sell"})
        elif action in ("buy", "sell") and side and side not in (action, action[0]):
            raise BadWord(f"action {action!r} and side {quoted(side)} disagree")
        elif action is None and row.keys() & {"bid", "ask"}:
            action = "quote"
        elif action in (None, "new", "order"):
            raise BadWord("the row has no action, or no side")
        assert action
        needs, may = literals.choice("action", action, _ACTIONS)
        if action == "quote":
            row = {"bid": "-", "ask": "-", **row}
        for name in row:
            if name not in needs + may + _ANY_ROW:
                raise BadWord(f"{action} takes no {name}, but the row has {quoted(row[name])}")
        for name in needs:
            if name not in row:
                raise BadWord(f"{action} needs a value in the column {name!r}")

        words = [self._cell(name, row[name]) for name in needs]
        for name in may:
            if name == "terms" and name in row:
                words += statements.split(self._terms(row[name]))
            elif name in row:
                words.append(f"{name}={self._cell(name, row[name])}")
        return statements.parse_command(action, words, symbol)

    def _cell(self, name: str, cell: str) -> str:
        if name == "duration":
            return re.sub("^[0-9.,]+", lambda number: self._number_in_text(name, number[0]), cell)
        return self._number(name, cell) if name in _PRICES + _WHOLE else cell

    def _number(self, name: str, cell: str) -> str:
        doubtful = cell.endswith(",000") if name in _WHOLE else "." in cell and _EITHER_WAY.fullmatch(cell)
        if self._decimal_comma and doubtful:
            raise BadWord(f"{name} {quoted(cell)} is ambiguous in a file with decimal commas; do not group thousands")
        return plain_number(cell, self._decimal_comma)

    def _number_in_text(self, name: str, number: str) -> str:
        """A spreadsheet saves numbers with its own decimal mark but text as it was typed, so a point may stand here."""
        return number if _has_decimal_comma(number) is False else self._number(name, number)

    def _terms(self, cell: str) -> str:
        if "#" in cell:
            raise BadWord(f"terms {quoted(cell)} hold a '#'; put remarks in the column 'note'")
        cell = " ".join(statements.split(cell))
        cell = _TERM_NUMBER.sub(lambda number: self._number_in_text("price", number[0]), cell)
        return re.sub(r"[,;](?![0-9])", " ", cell)
