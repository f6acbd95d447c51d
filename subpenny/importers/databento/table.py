"""Records out of Databento's CSV, as it is published or as a program has saved it again."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

from subpenny.errors import BadFile
from subpenny.importers import sheet
from subpenny.importers.databento.records import BILLIONTHS, MBO, NO_PRICE, Instrument, Record, no_orders, schema_of
from subpenny.importers.ids import read_id
from subpenny.importers.numbers import EITHER_WAY, has_decimal_comma, plain_number
from subpenny.importers.times import read_stamp, since_epoch
from subpenny.text import literals
from subpenny.text.kinds import FileKind, kind_of_bytes
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text, decode

_NEEDED = ("action", "side", "price", "size", "order_id")
_OPTIONAL = ("ts_event", "ts_recv", "rtype", "publisher_id", "instrument_id", "symbol", "flags")
_TELLING = {"ts_event", "ts_recv", "rtype", "publisher_id", "instrument_id", "order_id", "action"}
# Without `rtype`, another schema shows by a column of its own. The first that fits is taken.
_OTHER_SCHEMAS = {
    **{"bid_px_01": "mbp-10", "bid_pb_00": "cmbp-1, cbbo or tcbbo", "bid_px_00": "mbp-1, tbbo or bbo"},
    **{"depth": "trades", "open": "ohlcv", "stat_type": "statistics", "is_trading": "status"},
    **{"paired_qty": "imbalance", "min_price_increment": "definition"},
}
_STAMP = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2})\.([0-9]{9})(?:Z|\+00:00)")
"""The fast path: a time as Databento or pandas writes it."""
_NO_TIME = {"0", str((1 << 64) - 1)}
_MOST_DOLLARS = 10**6


def _names(cells: list[str]) -> list[str]:
    return [re.sub("[^a-z0-9]+", "_", re.sub(r"\(.*\)$", "", cell.lower())).strip("_") for cell in cells]


def _is_header(cells: list[str]) -> bool:
    return len(_TELLING.intersection(_names(cells))) >= 2


class _Stream:
    """Text that is gone through once, and not kept."""

    def __init__(self, name: str, pieces: Iterator[str]) -> None:
        self.name, self._pieces = name, pieces

    def lines(self) -> Iterator[str]:
        for piece in self._pieces:
            yield from io.StringIO(piece, newline="\n")


def read_table(
    name: str, head: bytes, rest: Iterator[bytes], notes: Counter[str], title: str | None
) -> Iterator[Record]:
    """`title` names the sheet of a workbook."""
    text: sheet.Lines
    if kind_of_bytes(head) is FileKind.WORKBOOK or title is not None:
        text = opening = sheet.sheet_of(name, chain([head], rest), _is_header, title)
    else:
        pieces = decode(name, chain([head], rest))
        first = next(pieces, "")
        opening, text = Text(name, [first.encode()]), _Stream(name, chain([first], pieces))
    if re.match(r'\s*\{.*"ts_event"', next(opening.pieces(), "")):
        raise BadFile(name, None, "this is Databento's JSON encoding; download the records as CSV or DBN")
    with opening.taken_for(FileKind.DATABENTO):
        if not (header := sheet.find_row(opening, _is_header) or sheet.find_row(opening, _is_header, sheet.SPACES)):
            cause = f"this is neither DBN nor CSV with Databento's header, which has ts_event, {', '.join(_NEEDED)}"
            raise BadFile(name, None, cause)
        columns = _Columns(name, header)
    for line, cells in sheet.rows(text, header.separator):
        if line <= header.line:
            continue
        if not cells[0][:1].isdigit() and (
            sheet.is_labelled_total(cells) or sheet.is_comment(cells) or _is_header(cells)
        ):
            if _is_header(cells) and not sheet.is_comment(cells):  # files have been joined
                columns = _Columns(name, sheet.Found(header.separator, line, cells))
            notes["skipped: a row of totals, a comment or a repeated header"] += 1
            continue
        try:
            yield columns.record(line, cells)
        except BadWord as error:
            raise BadFile(name, line, str(error)) from None


class _Columns:
    def __init__(self, name: str, header: sheet.Found) -> None:
        names = _names(header.cells)
        self._name, self._width = name, len(names)
        self._places = [names.index(each) if each in names else -1 for each in (*_NEEDED, *_OPTIONAL)]
        self._least = max(self._places) + 1
        self._has_orders = "order_id" in names
        self._in_dollars = False
        """How the latest price that could be read only one way was written."""
        self._decimal_comma = header.separator == ";"
        if twice := [each for each in (*_NEEDED, *_OPTIONAL) if names.count(each) > 1]:
            raise BadFile(name, header.line, f"the header has {twice[0]} twice")
        if not self._has_orders and "rtype" in names:
            return  # the first row names the schema
        if not self._has_orders and (other := next((s for each, s in _OTHER_SCHEMAS.items() if each in names), None)):
            raise BadFile(name, None, no_orders(other))
        missing = [each for each in _NEEDED if each not in names]
        if missing := missing + ["ts_event"] * ("ts_event" not in names and "ts_recv" not in names):
            raise BadFile(name, header.line, f"the header lacks {', '.join(missing)}, of Databento's schema mbo")

    def record(self, line: int, cells: list[str]) -> Record:
        if len(cells) < self._least or any(cells[self._width :]):
            raise BadWord(f"{len(cells)} columns, where the header has {self._width}")
        cells.append("")  # what an absent column reads, at -1
        action, side, price, size, order, event, received, rtype, publisher, id, symbol, flags = (
            cells[at] for at in self._places
        )
        if rtype not in ("160", "mbo") and not _is_null(rtype) and (kind := self._whole("rtype", rtype)) != MBO:
            raise BadFile(self._name, None, no_orders(schema_of(kind)))
        if not self._has_orders:
            raise BadWord("the header lacks order_id, of Databento's schema mbo")
        if action.upper() in ("A", "C", "M", "F") and (_is_null(size) or _is_null(order)):
            raise BadWord(f"the action {action} needs a size and an order_id")
        return Record(
            line,
            _time(event if not _is_null(event) and event not in _NO_TIME else received),
            _instrument(publisher, id, symbol),
            action.upper(),
            side.upper(),
            self._price(price),
            self._whole("size", size),
            0 if _is_null(order) else read_id(order, self._decimal_comma),
            self._whole("flags", flags),
        )

    def _whole(self, what: str, cell: str) -> int:
        if len(cell) < 10 and cell.isascii() and cell.isdigit():
            return int(cell)
        return 0 if _is_null(cell) else literals.whole(what, plain_number(cell, self._decimal_comma))

    def _price(self, cell: str) -> int:
        """Dollars or billionths. Once a spreadsheet has dropped the zeros, 100000 may be either."""
        if _is_null(cell):
            return NO_PRICE
        if (comma := has_decimal_comma(cell) if "," in cell or self._decimal_comma else None) is not None:
            self._decimal_comma = comma if "," in cell or "." in cell else self._decimal_comma
        number, in_dollars = _number(cell, self._decimal_comma)
        if in_dollars is not None:
            self._in_dollars = in_dollars
        return number if self._in_dollars else number // 10**9


def _is_null(cell: str) -> bool:
    return not cell or not cell[0].isdigit() and cell.lower() in sheet.NULLS


@lru_cache(maxsize=1 << 14)
def _number(cell: str, decimal_comma: bool) -> tuple[int, bool | None]:
    """A price times a billion, and whether it is in dollars, if that shows."""
    if "," in cell and not decimal_comma and EITHER_WAY.fullmatch(cell):
        raise BadWord(f"price {quoted(cell)} is ambiguous; write {cell.replace(',', '.')} or {cell.replace(',', '')}")
    text = plain_number(cell, decimal_comma)
    size = literals.scaled("price", text.removeprefix("-"), 9, "finer than a billionth", 10**29, "any price")
    whole = size // 10**9
    if size % 10**9 or re.search(r"\.[0-9]{9}$", text) or 0 < whole < _MOST_DOLLARS and whole % BILLIONTHS:
        in_dollars: bool | None = True
    else:
        in_dollars = False if whole >= _MOST_DOLLARS else None
    return -size if text.startswith("-") else size, in_dollars


@lru_cache(maxsize=1 << 14)
def _instrument(publisher: str, id: str, symbol: str) -> Instrument:
    if not symbol.isascii() or not symbol.isprintable():
        raise BadWord(f"symbol {quoted(symbol)} is not in plain ASCII, as Databento's are")
    symbol = "" if symbol == "nan" or symbol.upper() in ("NULL", "<NA>", "\\N", "-") else symbol  # NA is a ticker
    return Instrument(publisher.removesuffix(".0"), id.removesuffix(".0"), symbol.upper())


def _time(cell: str) -> int | None:
    """A time with no zone is in UTC, as all of Databento's are."""
    if stamp := _STAMP.fullmatch(cell):
        return _instant(stamp[1]) + int(stamp[2])
    if _is_null(cell) or cell in _NO_TIME:
        return None
    return int(cell) if len(cell) <= 20 and cell.isascii() and cell.isdigit() else _instant(cell)


@lru_cache(maxsize=64)
def _instant(cell: str) -> int:
    date, nanoseconds, offset = read_stamp(cell)
    if date is None:
        raise BadWord(f"time {quoted(cell)} has no date, as 2025-03-03T15:00:00.000000001Z has")
    return since_epoch(literals.date(date), nanoseconds, offset or 0)
