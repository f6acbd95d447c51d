"""Orders and quotes kept in a spreadsheet: a command a row, under a header that names the columns."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from subpenny import literals, statements
from subpenny.commands import DEFAULT_SYMBOL, Command, Wait
from subpenny.errors import BadFile
from subpenny.importers.sheet import find_row, plain_number, rows
from subpenny.lines import format_time
from subpenny.literals import BadWord, quoted
from subpenny.prices import DAY
from subpenny.scenario import MAX_SYMBOLS
from subpenny.textfile import Text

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
_NUMBERS = (*_PRICES, "id", "qty", "filled", "unfilled", "bid_size", "ask_size", "member")
_TERM_NUMBER = re.compile(r"(?<==)\$?[0-9.,]*[0-9]")


def _column(heading: str) -> str:
    name = re.sub(r"[ _-]+", "_", heading.lower().strip(" #*:"))
    return _ALIASES.get(name, name)


def _is_header(cells: list[str]) -> bool:
    return len({_column(cell) for cell in cells} & set(COLUMNS)) >= 2


class Spreadsheet:
    """The file is checked whole as it is opened."""

    def __init__(self, path: Path | str, ignore: Iterable[str] = ()) -> None:
        self.text = Text.read(path)
        self.notes: Counter[str] = Counter()
        self.date: datetime.date | None = None
        self.start: int | None = None
        """The first row's time, in nanoseconds after midnight."""
        header = find_row(self.text, _is_header)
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
        for name, count in Counter(self._columns).items():
            if name and name not in COLUMNS:
                cause = f"{literals.unknown('column', name, COLUMNS)} (--ignore leaves a column out)"
            elif name not in ("", "note") and count > 1:
                cause = f"{count} columns mean {name!r}"
            elif not {"action", "side", "bid", "ask"} & set(self._columns):
                cause = "the header has no `action` column"
            else:
                continue
            raise BadFile(self.text.name, self._header_line, cause)

    def _rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's cells that are not empty, by column."""
        for line, cells in rows(self.text, self._separator):
            if line <= self._header_line:
                continue
            row = {}
            for at, cell in enumerate(cells):
                name = self._columns[at] if at < len(self._columns) else ""
                if cell and not name:
                    cause = f"{quoted(cell)} is in column {at + 1}, which has no heading"
                    raise BadFile(self.text.name, line, f"{cause}; put a cell that holds a comma in quotation marks")
                if cell and name != "note":
                    row[name] = cell
            if row:
                yield line, row

    def _has_decimal_commas(self) -> bool:
        """By a price that can be read only one way, as `10,02` can. With none such, by its semicolons."""
        commas = False
        for _, row in self._rows():
            for number in [row.get(name, "") for name in _PRICES] + _TERM_NUMBER.findall(row.get("terms", "")):
                number = re.sub("[^0-9.,e]", "", number)
                marks = re.findall("[.,]", number)
                if re.fullmatch("[1-9][0-9]{0,2}[.,][0-9]{3}", number):
                    commas |= marks == [","]
                elif marks:
                    return marks.count(",") == 1 and marks[-1] == ","
        return commas and self._separator == ";"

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
        if name == "duration" and self._decimal_comma:
            return re.sub("^[0-9.,]+", lambda number: plain_number(number[0], True), cell)
        if name not in _NUMBERS:
            return cell
        if self._decimal_comma and re.fullmatch(r"\$?[1-9][0-9]{0,2}\.[0-9]{3}" if name in _PRICES else ".*,000", cell):
            raise BadWord(f"{name} {quoted(cell)} is ambiguous in a file with decimal commas; do not group thousands")
        return plain_number(cell, self._decimal_comma)

    def _terms(self, cell: str) -> str:
        if "#" in cell:
            raise BadWord(f"terms {quoted(cell)} hold a '#'; put remarks in the column 'note'")
        cell = _TERM_NUMBER.sub(lambda number: self._cell("price", number[0]), " ".join(statements.split(cell)))
        return re.sub(r"[,;](?![0-9])", " ", cell)
