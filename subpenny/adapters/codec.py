"""Commands to the core's command words, and its report words to reports. A word is its bytes, lowest first.

The layouts are those of `subpenny.hdl.words`. They are spelt out again here, for `struct`, because that is some hundred
times quicker than going through Amaranth; the tests hold the two together.
"""

import struct
from collections.abc import Callable
from typing import Any

from subpenny import commands as c
from subpenny import reports as r
from subpenny.errors import BadUsage, RunFailure
from subpenny.prices import DAY, MAX_TIMER, MEMBERS, MIN_TIMER, MPVS

_COMMAND = struct.Struct("<IB5I")  # the op, the terms and the symbol; the tag; the body
_REPORT = struct.Struct("<4B2IB2IB")  # the header; the body, cut where a `bbo` has its fields
COMMAND_BYTES, REPORT_BYTES = _COMMAND.size, _REPORT.size
COMMAND_TAG, REPORT_TAG = 4, 3
"""Which byte of a word is its tag."""

_ORDER, _CANCEL, _REDUCE, _REPLACE, _RETURN, _QUOTE, _HALT, _RESUME, _RMO, _RLP, _WAIT, _SETTINGS = range(1, 13)
_ACCEPTED, _REPLACED, _REJECTED, _FILL, _CANCELLED, _EXPOSED, _ROUTED, _RETURNED, _BBO, _IDENTIFIER = range(1, 11)
_TRIGGERED = 11
_MARKET, _STEPPED, _IOC, _POST_ONLY, _ON = (1 << bit for bit in range(13, 18))
_OFFSET = c.Peg.OFFSET
_QUANTITY = (1 << 20) - 1

_MEMBER = {member: member << 18 for member in range(MEMBERS)}
_TERMS = {
    (side, kind, peg, routing): _ORDER | side << 4 | kind << 5 | peg << 8 | routing << 10
    for side in c.Side
    for kind in c.Kind
    for peg in c.Peg
    for routing in c.Routing
}
_REASONS = {reason.value: reason for reason in r.Reason}
_INTERESTS = tuple(r.Interest)
_pack, _unpack = _COMMAND.pack, _REPORT.unpack


def encode_settings(settings: c.Settings, tag: int = 0) -> bytes:
    """The word that comes first after a reset."""
    if not MIN_TIMER <= settings.timer <= MAX_TIMER or settings.mpv not in MPVS:
        raise BadUsage(f"{settings} is out of range: the timer is 1 us to 1 s, and the mpv $0.01, $0.05 or $0.10")
    return _pack(_SETTINGS, tag, settings.timer, settings.mpv, 0, 0, 0)


class _Symbols(dict[str, int]):
    """Each symbol's number, in its place in a command word. Symbols are numbered as they are first met."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.names: list[str] = []

    def __missing__(self, name: str) -> int:
        if len(self) == self.capacity:
            raise BadUsage(f"symbol {name} is one more than the {self.capacity} that the engine holds")
        self[name] = len(self.names) << 24
        self.names.append(name)
        return self[name]


class Codec:
    """For one run of a core that holds this many symbols."""

    def __init__(self, symbols: int) -> None:
        self._symbols = _Symbols(symbols)
        self._encoders: dict[type, Callable[[Any, int], bytes]] = {
            c.Order: self._order,
            c.Cancel: lambda x, tag: _pack(_CANCEL, tag, x.id, 0, 0, 0, 0),
            c.Reduce: lambda x, tag: _pack(_REDUCE, tag, x.id, x.quantity, 0, 0, 0),
            c.Replace: lambda x, tag: _pack(_REPLACE, tag, x.id, x.quantity, x.limit, 0, 0),
            c.Return: lambda x, tag: _pack(_RETURN, tag, x.id, x.filled, x.unfilled, 0, 0),
            c.Quote: self._quote,
            c.Halt: lambda x, tag: _bodiless(_HALT | self._symbols[x.symbol], tag),
            c.Resume: lambda x, tag: _bodiless(_RESUME | self._symbols[x.symbol], tag),
            c.Rmo: lambda x, tag: _bodiless(_RMO | _status(x), tag),
            c.Rlp: lambda x, tag: _bodiless(_RLP | _status(x) | self._symbols[x.symbol], tag),
            c.Wait: _wait,
        }

    def encode(self, command: c.Command, tag: int = 0) -> bytes:
        try:
            return self._encoders[type(command)](command, tag)
        except (struct.error, KeyError):
            raise BadUsage(f"{command!r} does not fit a command word") from None

    def _order(self, order: c.Order, tag: int) -> bytes:
        peg, limit, step = order.peg, order.limit, order.step
        head = _TERMS[order.side, order.kind, peg, order.routing] | _MEMBER[order.member] | self._symbols[order.symbol]
        if order.ioc:
            head |= _IOC
        if order.post_only:
            head |= _POST_ONLY
        if limit is None:
            head |= _MARKET
            limit = 0
        if step is None:
            step = 0
        else:
            head |= _STEPPED
        if order.has_general_terms:
            return _pack(head | _ON, tag, order.id, order.quantity, limit, *_general_terms(order))
        return _pack(head, tag, order.id, order.quantity, limit, order.offset if peg == _OFFSET else 0, step)

    def _quote(self, quote: c.Quote, tag: int) -> bytes:
        head = _QUOTE | self._symbols[quote.symbol]
        sides = (quote.bid is not None) | (quote.ask is not None) << 1
        return _pack(head, tag, sides, quote.bid_size, quote.bid or 0, quote.ask or 0, quote.ask_size)

    def decode(self, word: bytes) -> r.Report:
        head, flags, symbol, _, id, quantity, bid_size_high, price, maker, ask_size_high = _unpack(word)
        event = head & 15
        try:
            if event == _ACCEPTED:
                return r.Accepted(id)
            if event == _BBO:
                name = self._symbols.names[symbol]
                return r.Bbo(
                    name, id or None, quantity | bid_size_high << 32, price or None, maker | ask_size_high << 32
                )
            if event == _CANCELLED:
                return r.Cancelled(id, quantity & _QUANTITY, _REASONS[head >> 4])
            if event == _FILL:
                return r.Fill(id, maker, quantity & _QUANTITY, price)
            if event == _REPLACED:
                return r.Replaced(id)
            if event == _REJECTED:
                return r.Rejected(id if flags & 4 else None, _REASONS[head >> 4])
            if event == _IDENTIFIER:
                return r.Identifier(self._symbols.names[symbol], _INTERESTS[flags & 3])
            if event == _EXPOSED:
                return r.Exposed(id, quantity & _QUANTITY, price)
            if event == _ROUTED:
                return r.Routed(id, quantity & _QUANTITY, price)
            if event == _TRIGGERED:
                return r.Triggered(id)
            if event == _RETURNED:
                return r.Returned(id, quantity & _QUANTITY, price & _QUANTITY)
        except LookupError:
            pass
        raise RunFailure(f"the core sent a word with an unknown event, reason or symbol: 0x{word[::-1].hex()}")


def _general_terms(order: c.Order) -> tuple[int, int]:
    """The last two numbers of the body: the amount, and the flags. They take the place of an offset and a step, which
    no rulebook supports together with these terms.
    """
    flags = (order.minimum is not None) | order.fok << 1 | (order.show is not None) << 2 | (order.stop is not None) << 3
    return order.minimum or order.show or order.stop or 0, flags | c.SelfTrade(order.stp) << 4


def _bodiless(head: int, tag: int) -> bytes:
    return _pack(head, tag, 0, 0, 0, 0, 0)


def _status(command: c.Rmo | c.Rlp) -> int:
    return _MEMBER[command.member] | (_ON if command.on else 0)


def _wait(wait: c.Wait, tag: int) -> bytes:
    if not 0 <= wait.nanoseconds <= DAY:
        raise BadUsage(f"{wait!r} does not fit a command word: a wait is 24 hours at most")
    return _pack(_WAIT, tag, wait.nanoseconds & 0xFFFF_FFFF, wait.nanoseconds >> 32, 0, 0, 0)
