"""An order log's rows, with each cell under the name of its column."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from subpenny.errors import BadFile
from subpenny.importers import sheet
from subpenny.importers.numbers import has_decimal_comma
from subpenny.importers.orderlog import words
from subpenny.importers.orderlog.columns import Column, Naming, meaning_of, places, squashed
from subpenny.text import statements
from subpenny.text.kinds import FileKind, kind_of_text
from subpenny.text.literals import BadWord, quoted

PRICES = ("price", "bid", "ask", "step", "offset", "stop")
SHARES = ("qty", "filled", "unfilled", "bid_size", "ask_size", "min_qty", "display_qty")
TERM_NUMBER = re.compile(r"(?<==)\$?[0-9.,]*[0-9]")

_TELLING = {"action", "side", "is_buy", "type", "bid", "ask"}
"""The columns from which a row's action can be told."""
_FIX_HEADINGS = {"clordid", "origclordid", "ordtype", "transacttime", "orderqty"}
_TICKERS = {"NA", "NAN", "NAT"}
_SKIP = "skip"


class Value(NamedTuple):
    """The user's word for a cell."""

    column: str
    cell: str
    word: str


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    """Those that are not empty."""
    words: tuple[tuple[str, str], ...]
    """Those of `words.COLUMNS`, which are not among the others."""
    price: str
    """As the file has it, before any `Value`."""


@lru_cache(maxsize=1024)
def _key(cell: str) -> str:
    return re.sub("[^a-z0-9+./-]+", "_", words.code(cell)) if cell.isascii() else cell.lower()


class Table:
    def __init__(self, path: Path | str, naming: Naming, values: Iterable[Value], sheet_name: str | None) -> None:
        self._naming, values = naming, list(values)
        self.text = sheet.read_sheet(path, self._is_header, sheet_name)
        self.skipped: Counter[str] = Counter()
        # Databento's fills are followed by cancels of the same shares, so `take` would take them off twice.
        is_databento = kind_of_text(next(self.text.pieces(), "")) is FileKind.DATABENTO
        if is_databento and not any((_key(cell), word) == ("f", _SKIP) for _, cell, word in values):
            raise BadFile(self.text.name, None, FileKind.DATABENTO.advice)
        with self.text.taken_for(FileKind.TABLE):
            self._separator, self._header_line, self._headings = self._find_header()
        with self.text.taken_for(FileKind.TABLE), self.at(self._header_line or 1):
            self.columns = naming.columns(self._headings)
            if _TELLING.isdisjoint(column.name for column in self.columns):
                raise BadWord("the header has no `action` or `side` column")
            self._find_time_in_index()
            self._words = self._translations(values)
        self.decimal_comma = self._has_decimal_commas()

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except BadWord as error:
            raise BadFile(self.text.name, line, str(error)) from None

    def _names(self, cells: list[str]) -> set[str]:
        """What a row would name as a header. Columns that the user has named by number tell nothing."""
        named = {heading: name for heading, name in self._naming.named.items() if not heading.isdigit()}
        return set(filter(None, Naming(named).meanings(cells))) - {"note", "index"}

    def _is_header(self, cells: list[str]) -> bool:
        return len(names := self._names(cells)) >= 2 and not _TELLING.isdisjoint(names) and _numbers(cells) < 2

    def _is_record(self, cells: list[str]) -> bool:
        """Where all the columns are named by number."""
        said = ((name, cells[int(at) - 1]) for at, name in self._naming.named.items() if name in words.COLUMNS)
        return _numbers(cells) > 1 or any(words.is_understood(name, cell) for name, cell in said)

    def _find_header(self) -> sheet.Found:
        text, named = self.text, self._naming.named
        if named and all(re.fullmatch("[0-9]{1,4}", heading) for heading in named):
            width = max(2, *map(int, named))
            first = sheet.find_row(text, lambda cells: len(cells) >= width)
            if first and self._is_record(first.cells):
                return sheet.Found(first.separator, first.line - 1, [""] * len(first.cells))
        if header := (
            sheet.find_row(text, self._is_header)
            or sheet.find_row(text, lambda cells: len(self._names(cells)) >= 2 and _numbers(cells) < 2)
            or sheet.find_row(text, lambda cells: self._is_header(cells) and len(self._names(cells)) > 2, sheet.SPACES)
            or sheet.find_row(text, lambda cells: len(cells) > 2 and all(cells[1:]) and not _numbers(cells))
        ):
            return header
        cause = "no header found: a row that names columns, as `action,id,qty,price`"
        raise BadFile(self.text.name, None, f"{cause}. Without one, name them by number, as in --column 1=side")

    def _find_time_in_index(self) -> None:
        """pandas gives no heading to an index of times either."""
        below = (cells for line, cells in sheet.rows(self.text, self._separator) if line > self._header_line)
        if self.columns[0] == Column("", "index") and all(column.name != "time" for column in self.columns):
            if re.search("[0-9]:[0-9]{2}", next(below, [""])[0]):
                self.columns[0] = Column("", "time")

    def _translations(self, values: list[Value]) -> dict[int, dict[str, str]]:
        """For each column that has any, the words that stand for its cells."""
        found: dict[int, dict[str, str]] = {}
        for heading, cell, word in values:
            same = [at for at, each in enumerate(self.columns) if each.name == meaning_of(heading)]
            if not (named := {*places(heading, self._headings), *same}):
                raise BadWord(f"--value names the column {quoted(heading)}, which the file does not have")
            for at in named:
                found.setdefault(at, {})[_key(cell)] = word
        is_fix = not _FIX_HEADINGS.isdisjoint(map(squashed, self._headings))
        has_action = any(column.name == "action" for column in self.columns)
        for at, column in enumerate(self.columns):
            known = dict(words.FIX.get(column.name, {})) if is_fix else {}
            if column.name == "action" and squashed(column.heading) != "msgtype":
                known = {}
            if column.name == "type" and (has_action or squashed(column.heading) != "type"):
                known["m"] = "market"  # elsewhere it may be `modify`
            if column.name == "side" and found.get(at, {}).get("0") == "buy":
                known["1"] = "sell"
            if known:
                found[at] = known | found.get(at, {})
        return found

    def rows(self) -> Iterator[Row]:
        self.skipped = Counter()
        shares, held = Decimal(0), None
        for line, cells in sheet.rows(self.text, self._separator):
            if line <= self._header_line:
                continue
            if reason := self._reason_to_skip(cells):
                self.skipped[f"skipped: {reason}"] += 1
                continue
            try:
                row = self._by_column(line, cells)
            except BadWord as error:
                raise BadFile(self.text.name, line, str(error)) from None
            if row is None or not (row.cells or row.words):
                continue
            if held:
                yield held
            quantity, held = _rough_number(row.cells.get("qty", "")), None
            if not row.words and quantity == shares > 0 and row.cells.keys() <= {"qty", "price", "id"}:
                held = row  # totals with no label, if it is the last
            else:
                shares += quantity
                yield row
        if held:
            self.skipped["skipped: a row of totals"] += 1

    def _reason_to_skip(self, cells: list[str]) -> str | None:
        if cells == self._headings:
            return "the header again"
        is_comment = sheet.is_comment(cells)
        if not is_comment and not sheet.is_labelled_total(cells):
            return None
        for column, cell in zip(self.columns, cells, strict=False):  # SUM is a symbol too
            if cell and column.name in words.COLUMNS and words.is_understood(column.name, cell):
                return None
        return "a comment" if is_comment else "a row of totals"

    def _by_column(self, line: int, cells: list[str]) -> Row | None:
        row, said, price = {}, [], ""
        for at, (column, cell) in enumerate(zip_longest(self.columns, cells)):
            name, cell = column.name if column else "", cell or ""
            if cell.lower() in sheet.NULLS and not (name == "symbol" and cell in _TICKERS):
                cell = ""
            price = cell if name == "price" else price
            if at in self._words:
                before, cell = cell, self._words[at].get(_key(cell), cell)
                if cell == _SKIP and _key(before) in self._words[at]:
                    self.skipped[f"skipped: {quoted(before)} under {quoted(column.heading)}, as --value asks"] += 1
                    return None
            if not cell or name == "note":
                continue
            if name in words.COLUMNS:
                said.append((name, cell))
            elif name and name != "index":
                row[name] = cell
            elif not name or not column.heading and not re.fullmatch(r"[0-9]{1,8}([.,]0)?", cell):
                advice = f"--column {at + 1}=NAME says what it holds, and --ignore {at + 1} leaves it out"
                advice = advice if column else "put a cell that holds a comma in quotation marks"
                raise BadWord(f"{quoted(cell)} is in column {at + 1}, which has no heading; {advice}")
        if self._separator == sheet.SPACES and len(cells) != len(self.columns):
            raise BadWord(f"{len(cells)} cells under {len(self.columns)} headings: spaces cannot show an empty cell")
        if self._separator == "," and len(cells) > len(self.columns):
            _check_commas(self.columns, cells)
        return Row(line, row, tuple(said), price)

    def _has_decimal_commas(self) -> bool:
        """By a price that can be read only one way, as `10,02` can; failing that, by a term, or by its semicolons."""
        in_terms, commas = None, False
        for _, row, *_ in self.rows():
            for price in (row[name] for name in PRICES if name in row):
                if (shown := has_decimal_comma(price)) is not None:
                    return shown
                commas |= "," in price
            for number in TERM_NUMBER.findall(" ".join(statements.split(row.get("terms", "")))):
                in_terms = has_decimal_comma(number) if in_terms is None else in_terms
                commas |= "," in number
            commas |= bool(re.fullmatch("[0-9]+,([0-9]{1,2}|[0-9]{4,})", row.get("time", "")))
        return commas and self._separator == ";" if in_terms is None else in_terms


def _numbers(cells: Sequence[str]) -> int:
    """A record has some, though its words, such as `limit` and `bid`, may also be headings."""
    return sum(bool(re.fullmatch(r"[-+$]?[0-9][0-9.,:]*", cell)) for cell in cells)


def _rough_number(cell: str) -> Decimal:
    """Good enough to tell a sum by."""
    with suppress(ArithmeticError):
        return Decimal(re.sub(r"[.,]0{1,2}$|[^0-9]", "", cell[:30]))
    return Decimal(0)


def _check_commas(columns: list[Column], cells: list[str]) -> None:
    """A comma in a bare number pushes the row along, which shows only in its length if the last cell is empty."""
    for (_, name, _), pair in zip(columns, map(",".join, pairwise(cells)), strict=False):
        digits = r"\$?[0-9]+,[0-9.]+" if name in PRICES else "[0-9]{1,3},[0-9]{3}"
        if name in PRICES + SHARES and re.fullmatch(digits, pair):
            cause = f"{name} {quoted(pair)} may be one number, since the row is longer than the header"
            raise BadWord(f"{cause}; put a cell that holds a comma in quotation marks")
