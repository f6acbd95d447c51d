"""Nasdaq's TotalView-ITCH 5.0. A day is far too large to keep, so a file is read once, and checked as it is."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count

from subpenny.capacity import Capacity
from subpenny.commands import Cancel, Command, Halt, Order, Reduce, Resume, Side, Wait
from subpenny.errors import BadFile
from subpenny.importers.source import Entry, Source
from subpenny.lines import format_time
from subpenny.prices import DAY
from subpenny.protocols import itch
from subpenny.protocols.capture import CutOff, Damaged
from subpenny.protocols.playback import Playback
from subpenny.reports import Fill
from subpenny.scenario import MAX_SYMBOLS
from subpenny.text.kinds import FileKind
from subpenny.text.packing import CutShort, display_name, read_blocks
from subpenny.text.textfile import kind_of

_NO_LIMIT = 1 << 62
_SIDES = {b"B": Side.BUY, b"S": Side.SELL}
_STOCK_AT = {"R": 11, "H": 11, "A": 24, "F": 24, "P": 24, "Q": 19}
_SKIPPED = {
    "P": "skipped: a hidden order executes (P), and the feed never shows such orders",
    "Q": "skipped: an auction's cross trade (Q)",
    "B": "skipped: a broken trade (B), which leaves the book as it is",
}


@dataclass(slots=True)
class _Open:
    reference: int
    symbol: str
    side: Side
    price: int
    shares: int
    id: int = 0
    """0 while it waits for the end of a halt."""
    out_of_turn: bool = False
    """It has executed while an earlier order at its price was open, so the replay has filled that one instead."""


def _spelt(stock: str) -> str:
    """As a scenario can have it. Nasdaq marks warrants, units and the like with signs, as in `ACEL+`."""
    return re.sub("[^A-Z0-9.-]", lambda sign: "_" if sign[0] == "_" else f"_{ord(sign[0]):02X}", stock) or "_"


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
        self._path, self._wanted, self._most_symbols = path, set(symbols), most_symbols
        self._on_progress = on_progress
        self._start: int | None = None
        self._playback = Playback(self._blocks(), self.notes, session, partial)
        self._names: dict[bytes, str | None] = {}  # by stock; None if it is not wanted
        self._locates: set[int] = set()  # of the wanted
        self._used: set[str] = set()
        self._ids = count(1)
        self._orders: dict[int, _Open] = {}  # by reference
        self._levels: defaultdict[tuple[str, Side, int], dict[int, None]] = defaultdict(dict)  # ids, earliest first
        self._most_orders = self._most_levels = 0
        self._halted: set[str] = set()
        self._waiting: dict[str, dict[int, _Open]] = {}

    def entries(self) -> Iterator[Entry]:
        clock = 0
        try:
            for message in self._playback.messages():
                for entry in self._entries(message):
                    time = min(itch.time_of(message), DAY - 1)
                    if self._start is None:
                        self._start = clock = time
                    if time > clock:
                        yield self._entry(Wait(time - clock))
                        clock = time
                    yield entry
        except Damaged as error:
            raise BadFile(self.name, None, str(error)) from None
        for symbol, waiting in list(self._waiting.items()):
            yield from self._release(symbol)
            if waiting and symbol in self._halted:
                self.notes["skipped: an order entered in a halt that lasts to the end of the file"] += len(waiting)
        self._check_found()

    def heading(self) -> list[str]:
        return [] if self._start is None else [f"time {format_time(self._start)}\n"]

    def wants(self, capacity: Capacity) -> dict[str, int]:
        """Sizes that would hold the book so far, for those that were too small. The file cannot be read again."""
        held = {"orders": self._most_orders, "levels": self._most_levels}
        short = {name: most for name, most in held.items() if most > getattr(capacity, name)}
        return {name: 1 << most.bit_length() for name, most in (short or held).items()}

    def _entry(self, command: Command, comment: str = "", fill: Fill | None = None) -> Entry:
        return Entry(command, self._playback.count, comment, fill)

    def _blocks(self) -> Iterator[bytes]:
        def tell(part: float | None) -> None:
            self._on_progress(self._playback.count, part)

        try:
            with closing(read_blocks(self._path, _NO_LIMIT, tell)) as blocks:
                head = next(blocks, b"")
                if (kind := kind_of(head)) and kind is not FileKind.ITCH:
                    raise Damaged(kind.advice)
                yield head
                yield from blocks
        except CutShort:
            raise CutOff("the compressed file is cut off") from None

    def _check_found(self) -> None:
        absent = sorted(name for name in self._wanted if _spelt(name) not in self._names.values())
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
                yield from self._add(_Open(reference, symbol, _SIDES[side], price, shares))
            elif kind == "H":
                yield from self._state(symbol, halted=message[19:20] != b"T")
            elif kind in _SKIPPED:
                self.notes[_SKIPPED[kind]] += 1
        elif kind in "DEXUC":
            reference, *fields = itch.BODIES[kind].unpack_from(message, itch.HEAD_BYTES)
            if order := self._orders.get(reference):
                yield from self._change(order, kind, fields)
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
            self._names[stock] = _spelt(name) if name in self._wanted or not self._wanted else None
        symbol = self._names[stock]
        if symbol is not None:
            self._locates.add(locate)
        self._playback.unwanted[locate] = locate != 0 and locate not in self._locates
        return symbol

    def _use(self, symbol: str) -> None:
        self._used.add(symbol)
        if len(self._used) > self._most_symbols:
            limit = f"the limit of {self._most_symbols}"
            raise Damaged(f"the file has orders in more symbols than {limit}; name those to replay with --symbol")

    def _state(self, symbol: str, halted: bool) -> Iterator[Entry]:
        if halted != (symbol in self._halted):
            self._use(symbol)
            self._halted ^= {symbol}
            yield self._entry(Halt(symbol) if halted else Resume(symbol))

    def _add(self, order: _Open) -> Iterator[Entry]:
        if order.reference in self._orders:
            raise Damaged(f"the file is damaged, or has two days in it: order {order.reference} is added twice")
        self._use(order.symbol)
        self._orders[order.reference] = order
        if order.symbol in self._halted:  # Nasdaq takes orders in a halt, and the engine does not
            self._waiting.setdefault(order.symbol, {})[order.reference] = order
        else:
            yield from self._release(order.symbol)
            yield self._enter(order)

    def _release(self, symbol: str) -> Iterator[Entry]:
        """Enters what a halt held back. That waits for the next order or execution: the auction may come first."""
        if symbol in self._waiting and symbol not in self._halted:
            for order in self._waiting.pop(symbol).values():
                self.notes["delayed: an order entered in a halt, until trading resumed"] += 1
                yield self._enter(order)

    def _enter(self, order: _Open) -> Entry:
        order.id = next(self._ids)
        self._levels[order.symbol, order.side, order.price][order.id] = None
        self._most_orders = max(self._most_orders, len(self._orders))
        self._most_levels = max(self._most_levels, len(self._levels))
        command = Order(order.side, order.id, order.shares, order.price, order.symbol)
        return self._entry(command, f"reference {order.reference}")

    def _change(self, order: _Open, kind: str, fields: list[int]) -> Iterator[Entry]:
        shares = order.shares if kind in "DU" else min(fields[0], order.shares)
        if kind == "E":
            yield from self._release(order.symbol)
        if order.id and shares:
            yield self._take_off(order, kind, shares)
        order.shares -= shares
        if not order.shares:
            self._remove(order)
            if order.out_of_turn and kind not in "DU":  # or it would stay in the book, and trade again
                self.notes["added: a `cancel` of an order that Nasdaq had filled ahead of an earlier one"] += 1
                yield self._entry(Cancel(order.id))
        if kind == "U":
            reference, shares, price = fields
            yield from self._add(_Open(reference, order.symbol, order.side, price, shares))

    def _take_off(self, order: _Open, kind: str, shares: int) -> Entry:
        if kind in "DU":
            return self._entry(Cancel(order.id))
        if kind != "E" or order.symbol in self._halted:
            if kind != "X":
                self.notes["kept as `reduce`: an execution in an auction, or not at the order's price (C)"] += 1
            return self._entry(Reduce(order.id, shares))
        order.out_of_turn |= next(iter(self._levels[order.symbol, order.side, order.price])) != order.id
        taker = Order(Side(1 - order.side), next(self._ids), shares, order.price, order.symbol, ioc=True)
        return self._entry(taker, fill=Fill(taker.id, order.id, shares, order.price))

    def _remove(self, order: _Open) -> None:
        del self._orders[order.reference]
        if not order.id:
            del self._waiting[order.symbol][order.reference]
            return
        key = order.symbol, order.side, order.price
        del self._levels[key][order.id]
        if not self._levels[key]:
            del self._levels[key]
