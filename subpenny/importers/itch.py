"""Nasdaq's TotalView-ITCH 5.0. A day is far too large to keep, so a file is read once, and checked as it is."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing

from subpenny.commands import Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.replay import Open, Replay, TooManySymbols, spelt
from subpenny.importers.source import Entry, Source
from subpenny.lines import format_time
from subpenny.prices import DAY
from subpenny.protocols import itch
from subpenny.protocols.capture import CutOff, Damaged
from subpenny.protocols.playback import Playback
from subpenny.scenario import MAX_SYMBOLS
from subpenny.text.kinds import FileKind
from subpenny.text.packing import FEED_EXPANSION, UNLIMITED, CutShort, display_name, read_blocks
from subpenny.text.textfile import kind_of

_SIDES = {b"B": Side.BUY, b"S": Side.SELL}
_STOCK_AT = {"R": 11, "H": 11, "A": 24, "F": 24, "P": 24, "Q": 19}
_SKIPPED = {
    "P": "skipped: a hidden order executes (P), and the feed never shows such orders",
    "Q": "skipped: an auction's cross trade (Q)",
    "B": "skipped: a broken trade (B), which leaves the book as it is",
}


class Itch(Source):
    """With no `symbols`, all are wanted, up to `most_symbols`. `on_progress` is told the messages read so far, and
    the part of the file, if that is known."""

    place = "message"

    def __init__(
        self,
        path: str | os.PathLike[str],
        symbols: Collection[str] = (),
        *,
        session: str | None = None,
        partial: bool = False,
        most_symbols: int = MAX_SYMBOLS,
        on_progress: Callable[[int, float | None], None] = lambda messages, part: None,
    ) -> None:
        self.name = display_name(path)
        self.notes = Counter()
        self._path, self._wanted = path, set(symbols)
        self._on_progress = on_progress
        self._start: int | None = None
        self._playback = Playback(self._blocks(), self.notes, session, partial)
        self._names: dict[bytes, str | None] = {}  # by stock; None if it is not wanted
        self._locates: set[int] = set()  # of the wanted
        self._orders: dict[int, Open] = {}  # by reference
        self.replay = Replay(self.notes, lambda: self._playback.count, most_symbols)

    def entries(self) -> Iterator[Entry]:
        clock = 0
        try:
            for message in self._playback.messages():
                for entry in self._entries(message):
                    time = min(itch.time_of(message), DAY - 1)
                    if self._start is None:
                        self._start = clock = time
                    if time > clock:
                        yield Entry(Wait(time - clock), entry.place)
                        clock = time
                    yield entry
        except (Damaged, TooManySymbols) as error:
            raise BadFile(self.name, None, str(error)) from None
        yield from self.replay.finish()
        self._check_found()

    def heading(self) -> list[str]:
        return [] if self._start is None else [f"time {format_time(self._start)}\n"]

    def _blocks(self) -> Iterator[bytes]:
        def tell(part: float | None) -> None:
            self._on_progress(self._playback.count, part)

        try:
            with closing(read_blocks(self._path, UNLIMITED, tell, FEED_EXPANSION)) as blocks:
                head = next(blocks, b"")
                if (kind := kind_of(head)) and kind is not FileKind.ITCH:
                    raise Damaged(kind.advice)
                yield head
                yield from blocks
        except CutShort:
            raise CutOff("the compressed file is cut off") from None

    def _check_found(self) -> None:
        absent = sorted(name for name in self._wanted if spelt(name) not in self._names.values())
        if absent and len(absent) == len(self._wanted):
            names = sorted(stock.decode(errors="replace").strip() for stock in self._names)
            has = f"; it has {', '.join(map(ascii, names))}" if 0 < len(names) <= 8 else ""
            raise BadFile(self.name, None, f"the file has no symbol {' or '.join(absent)}{has}")
        for symbol in absent:
            self.notes[f"warning: the file has no symbol {symbol}"] += 1

    def _entries(self, message: bytes) -> Iterator[Entry]:
        kind, locate = chr(message[0]), message[1] << 8 | message[2]
        if kind in _STOCK_AT:
            symbol = self._symbol(message[_STOCK_AT[kind] : _STOCK_AT[kind] + itch.STOCK_BYTES], locate)
            if symbol is None:
                return
            if kind in "AF":
                reference, side, shares, _, price = itch.BODIES["A"].unpack_from(message, itch.HEAD_BYTES)
                if side not in _SIDES:
                    raise Damaged(f"the file is damaged: order {reference} has the side {side.decode('latin-1')!a}")
                yield from self._add(reference, symbol, _SIDES[side], price, shares)
            elif kind == "H":
                yield from self.replay.set_halted(symbol, halted=message[19:20] != b"T")
            elif kind in _SKIPPED:
                self.notes[_SKIPPED[kind]] += 1
        elif kind in "DEXUC":
            reference, *fields = itch.BODIES[kind].unpack_from(message, itch.HEAD_BYTES)
            if order := self._orders.get(reference):
                yield from self._change(reference, order, kind, fields)
            elif not self._wanted or locate in self._locates:
                self.notes["skipped: a message about an order that the file never entered, or that had ended"] += 1
        elif kind == "B" and locate in self._locates:
            self.notes[_SKIPPED[kind]] += 1
        elif kind not in itch.LENGTHS:
            self.notes[f"skipped: a message of type {kind}, which ITCH 5.0 does not have"] += 1

    def _symbol(self, stock: bytes, locate: int) -> str | None:
        """A capture that begins in mid-day has no directory, so any message that names its stock explains a locate."""
        if stock not in self._names:
            name = stock.decode("latin-1").strip(" \0").upper()
            self._names[stock] = spelt(name) if name in self._wanted or not self._wanted else None
        symbol = self._names[stock]
        if symbol is not None:
            self._locates.add(locate)
        self._playback.unwanted[locate] = locate != 0 and locate not in self._locates
        return symbol

    def _add(self, reference: int, symbol: str, side: Side, price: int, shares: int) -> Iterator[Entry]:
        if reference in self._orders:
            raise Damaged(f"the file is damaged, or has two days in it: order {reference} is added twice")
        self._orders[reference] = order = Open(reference, symbol, side, price, shares)
        self.replay.has_gaps = self._playback.has_gaps
        return self.replay.add(order)

    def _change(self, reference: int, order: Open, kind: str, fields: list[int]) -> Iterator[Entry]:
        if kind in "DU":
            yield from self.replay.cancel(order)
        elif kind == "X":
            yield from self.replay.reduce(order, fields[0])
        elif kind == "E":
            yield from self.replay.execute(order, fields[0])
        else:
            yield from self.replay.execute_off_book(order, fields[0])
        if not order.shares:
            del self._orders[reference]
        if kind == "U":
            reference, shares, price = fields
            yield from self._add(reference, order.symbol, order.side, price, shares)
