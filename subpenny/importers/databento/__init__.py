"""Databento's market-by-order records, as CSV or DBN. A day is far too large to keep, so a file is read once.

A trade takes three records: `T` for the aggressor, `F` for each resting order, and then the `C` or `M` that takes the
filled shares off the book. The replay trades at the `F`, so it must not take those shares off again.
"""

import os
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from decimal import Decimal

from subpenny.commands import DEFAULT_SYMBOL, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.databento import records
from subpenny.importers.databento.records import BILLIONTHS, Instrument, Record
from subpenny.importers.databento.table import read_table
from subpenny.importers.replay import Open, Replay, TooManySymbols, spelt
from subpenny.importers.source import Entry, Source
from subpenny.importers.times import in_new_york
from subpenny.lines import format_time
from subpenny.prices import DAY
from subpenny.scenario import MAX_SYMBOLS
from subpenny.text.literals import MAX_SYMBOL_LENGTH, BadWord, choice, quoted
from subpenny.text.marks import is_dbn
from subpenny.text.packing import FEED_EXPANSION, UNLIMITED, CutShort, display_name, read_blocks

_SIDES = {"B": Side.BUY, "A": Side.SELL}
_UNSEEN = "skipped: a record about an order that the file never entered, or that had ended"
_HIDDEN = "skipped: a trade (T) that fills no order of the book, as with a hidden order or in an auction"
_LEVEL = "skipped: a record of a price level, and of no order (flag 16 or 64)"
_LONG = "warning: a command past the 24 hours that a scenario covers, after which its clock stands still"


@dataclass(slots=True)
class _Book:
    symbol: str = ""
    """In the scenario. It is chosen at the first order."""
    orders: dict[int | str, Open] = field(default_factory=dict)
    filled: dict[int | str, int] = field(default_factory=dict)
    """By order, the shares that an `F` has traded, and that no `C` or `M` has yet confirmed."""
    lone_trade: bool = False
    """No `F` has followed the latest `T`."""


class Databento(Source):
    """With no `symbols`, all are wanted, up to `most_symbols`. `on_progress` is told the records read so far, and
    the part of the file, if that is known. With `partial`, a file that is cut off is read up to there."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        symbols: Collection[str] = (),
        *,
        sheet: str | None = None,
        partial: bool = False,
        most_symbols: int = MAX_SYMBOLS,
        on_progress: Callable[[int, float | None], None] = lambda records, part: None,
    ) -> None:
        self.name, self.notes = display_name(path), Counter()
        self._path, self._sheet, self._partial, self._on_progress = path, sheet, partial, on_progress
        self._wanted = {_squeezed(symbol): symbol for symbol in symbols}
        self._found: set[str] = set()  # of the wanted
        self._books: dict[Instrument, _Book | None] = {}  # None if it is not wanted
        self._symbols: set[str] = set()
        self._count = self._at = 0
        self._heading: list[str] = []
        self._start: int | None = None
        self._clock = 0
        self.replay = Replay(self.notes, lambda: self._at, most_symbols)

    def heading(self) -> list[str]:
        return self._heading

    def entries(self) -> Iterator[Entry]:
        try:
            for record in self._records():
                self._count, self._at = self._count + 1, record.place
                if book := self._book(record.instrument):
                    for entry in self._entries(book, record):
                        # A snapshot's orders carry the times at which they were entered, perhaps days before.
                        if record.time is not None and not record.flags & records.SNAPSHOT:
                            yield from self._wait(record.time)
                        yield entry
        except TooManySymbols as error:
            raise BadFile(self.name, None, str(error)) from None
        except BadWord as error:
            if self.place == "line":
                raise BadFile(self.name, self._at, str(error)) from None
            raise BadFile(self.name, None, f"record {self._at:,}: {error}") from None
        except CutShort as error:
            if not self._partial or not self._count:
                raise BadFile(
                    self.name, None, error.cause + "; --partial reads what there is" * bool(self._count)
                ) from None
            self.notes[f"warning: {error.cause}"] += 1
        yield from self.replay.finish()
        self._finish()

    def _records(self) -> Iterator[Record]:
        def tell(part: float | None) -> None:
            self._on_progress(self._count, part)

        with closing(read_blocks(self._path, UNLIMITED, tell, FEED_EXPANSION)) as blocks:
            if is_dbn(head := next(blocks, b"")):
                from subpenny.importers.databento.dbn import read_dbn  # its library is not there on every Python

                self.place = "record"
                yield from read_dbn(self.name, head, blocks, self.notes)
            else:
                yield from read_table(self.name, head, blocks, self.notes, self._sheet)

    def _finish(self) -> None:
        if not self._count:
            raise BadFile(self.name, None, "the file holds no records")
        if self.notes[_LEVEL] and not self.replay.has_orders:
            cause = (
                "the records are price levels, and hold no orders (flag 16 or 64); download a dataset that has orders"
            )
            raise BadFile(self.name, None, cause)
        absent = [symbol for key, symbol in self._wanted.items() if key not in self._found]
        if absent and not self._found:
            names = sorted({each.symbol or each.id or DEFAULT_SYMBOL for each in self._books})
            has = f"; it has {', '.join(map(quoted, names[:8]))}" + ", ..." * (len(names) > 8)
            raise BadFile(self.name, None, f"the file has no symbol {' or '.join(absent)}{has}")
        self.notes.update(f"warning: the file has no symbol {symbol}" for symbol in absent)
        self.notes.update(_HIDDEN for book in self._books.values() if book and book.lone_trade)

    def _wait(self, time: int) -> Iterator[Entry]:
        """The clock never goes back, though the times of several instruments may."""
        if self._start is None:
            date, of_day = in_new_york(time)
            self._start = self._clock = time
            self._heading = [f"date {date}\n", f"time {format_time(of_day)}\n"]
        if time > self._start + DAY:
            self.notes[_LONG] += 1
        elif time > self._clock:
            yield Entry(Wait(time - self._clock), self._at)
            self._clock = time

    def _book(self, instrument: Instrument) -> _Book | None:
        if instrument not in self._books:
            name = _name(instrument)
            asked = self._wanted.keys() & {name, spelt(name), instrument.id}
            self._found |= asked
            self._books[instrument] = _Book() if asked or not self._wanted else None
        return self._books[instrument]

    def _own_symbol(self, instrument: Instrument) -> str:
        """Each venue has a book of its own, and so does each instrument that a symbol stands for."""
        symbol = first = spelt(_name(instrument))[:MAX_SYMBOL_LENGTH]
        number = 1
        while symbol in self._symbols:
            number += 1
            symbol = f"{first[: MAX_SYMBOL_LENGTH - len(str(number)) - 1]}-{number}"
        self._symbols.add(symbol)
        if symbol != first:
            which = f"publisher {quoted(instrument.publisher)} and instrument {quoted(instrument.id)}"
            self.notes[f"renamed {symbol}: a second book of {first}, that of {which}"] += 1
        return symbol

    def _entries(self, book: _Book, record: Record) -> Iterator[Entry]:
        action = record.action
        if record.flags & records.MAYBE_BAD_BOOK:
            self.notes["warning: a record that says that the book may be wrong, after a gap (flag 4)"] += 1
            self.replay.has_gaps = True
        if action == "R":
            yield from self._clear(book)
        elif action == "T":
            if book.lone_trade:
                self.notes[_HIDDEN] += 1
            book.lone_trade = True
        elif action == "N":
            pass
        elif action not in ("A", "C", "M", "F"):
            raise BadWord(f"unknown action {quoted(action)}; Databento's are A, C, M, R, T, F and N")
        elif record.flags & (records.TOP_OF_BOOK | records.PRICE_LEVEL):
            self.notes[_LEVEL] += 1
        else:
            yield from self._on_order(book, record)

    def _clear(self, book: _Book) -> Iterator[Entry]:
        # Those that are kept back go first, or they would enter as the book empties.
        for order in sorted(book.orders.values(), key=lambda order: order.id):
            if order.shares:
                self.notes["cancelled: an order that was open when its book was cleared (R)"] += 1
                yield from self.replay.cancel(order)
        book.orders.clear()
        book.filled.clear()

    def _on_order(self, book: _Book, record: Record) -> Iterator[Entry]:
        action, reference, size = record.action, record.order, record.size
        order = book.orders.get(reference)
        if action == "F":
            book.lone_trade = False
        if action in "AM":
            order = yield from self._set(book, order, record)
        elif order is None:
            self.notes[_UNSEEN] += 1
            return
        elif action == "F":
            book.filled[reference] = book.filled.get(reference, 0) + min(size, order.shares)
            at_its_price = record.price in (order.price * BILLIONTHS, records.NO_PRICE)
            yield from (self.replay.execute if at_its_price else self.replay.execute_off_book)(order, size)
            return
        else:
            cancelled = size - (filled := book.filled.pop(reference, 0))
            if cancelled < 0:
                book.filled[reference] = filled - size
            elif cancelled >= order.shares:
                yield from self.replay.cancel(order)
            else:
                yield from self.replay.reduce(order, cancelled)
        if not order.shares and not book.filled.get(reference):
            del book.orders[reference]

    def _set(self, book: _Book, order: Open | None, record: Record) -> Generator[Entry, None, Open]:
        """An `A` or an `M` gives an order's side, price and size. Only a smaller size keeps its place in the queue."""
        book.symbol = book.symbol or self._own_symbol(record.instrument)
        side, price = choice("side", record.side, _SIDES), _price(record, book.symbol)
        book.filled.pop(record.order, None)
        if order and order.shares and record.action == "A" and not record.flags & records.SNAPSHOT:
            self.notes["warning: an order that is added while it is still open. The later one is kept"] += 1
        if order is None or order.side != side or record.action == "A":
            if order:
                yield from self.replay.cancel(order)
            elif record.action == "M":
                self.notes["added: an order that the file first shows as it changes (M)"] += 1
            book.orders[record.order] = order = Open(_shown(record.order), book.symbol, side, price, record.size)
            if record.size or record.action == "A":
                yield from self.replay.add(order)
        elif not record.size:
            yield from self.replay.cancel(order)
        elif price == order.price and record.size <= order.shares:
            yield from self.replay.reduce(order, order.shares - record.size)
        else:
            yield from self.replay.replace(order, price, record.size)
        return order


def _squeezed(symbol: str) -> str:
    """An option's symbol is padded with spaces, as in `SPY   250321C00570000`."""
    return "".join(symbol.upper().split())


def _name(instrument: Instrument) -> str:
    return _squeezed(instrument.symbol) or _squeezed(instrument.id) or DEFAULT_SYMBOL


def _shown(reference: int | str) -> str:
    return str(reference) if str(reference).isprintable() else ascii(reference)


def _price(record: Record, symbol: str) -> int:
    """One that is out of range is left for the replay to count. One that is too fine is never rounded."""
    if record.price % BILLIONTHS and 0 < record.price < records.NO_PRICE:
        dollars = f"{Decimal(record.price).scaleb(-9).normalize():f}"
        raise BadWord(
            f"{symbol}'s price {dollars} is finer than the engine's $0.0001; name other symbols with --symbol"
        )
    return record.price // BILLIONTHS
