"""OUCH 4.2, the exchange's end. Text fields are bytes, with their padding."""

from struct import Struct
from typing import NamedTuple

IMMEDIATE, MARKET_HOURS, SYSTEM_HOURS = 0, 99_998, 99_999
"""Times in force. Those between the first two are seconds."""


class Violation(Exception):
    """A client has sent what its protocol does not allow. The message says what."""


def no_such_message(version: str, message: bytes) -> Violation:
    kind = ascii(message[:1].decode("latin-1"))
    return Violation(f"OUCH {version} has no inward message of type {kind} and {len(message)} bytes")


class Enter(NamedTuple):
    token: bytes
    side: bytes
    shares: int
    stock: bytes
    price: int
    time_in_force: int
    firm: bytes
    display: bytes
    capacity: bytes
    sweep: bytes
    minimum: int
    cross: bytes


class Replace(NamedTuple):
    old_token: bytes
    token: bytes
    shares: int
    price: int
    time_in_force: int
    display: bytes
    sweep: bytes
    minimum: int


class Cancel(NamedTuple):
    token: bytes
    shares: int


class Modify(NamedTuple):
    token: bytes
    side: bytes
    shares: int


Inward = Enter | Replace | Cancel | Modify

_INWARD: dict[tuple[bytes, int], tuple[type[Inward], Struct]] = {
    (b"O", 48): (Enter, Struct(">x14scI8sII4scccIc")),
    (b"O", 49): (Enter, Struct(">x14scI8sII4scccIcx")),  # Nasdaq's customer type bears only on fees
    (b"U", 47): (Replace, Struct(">x14s14sIIIccI")),
    (b"X", 19): (Cancel, Struct(">x14sI")),
    (b"M", 20): (Modify, Struct(">x14scI")),
}
_TRADE_NOW = (b"N", 15)


def parse(message: bytes) -> Inward | None:
    """None is a Trade Now, which has nothing to do: the engine never leaves resting orders that could trade."""
    key = message[:1], len(message)
    if key == _TRADE_NOW:
        return None
    if key not in _INWARD:
        raise no_such_message("4.2", message)
    kind, layout = _INWARD[key]
    return kind._make(layout.unpack(message))


_SYSTEM_EVENT = Struct(">cQc")
_ORDER = Struct(">cQ14scI8sII4scQccIcc")
_CANCELED = Struct(">cQ14sIc")
_EXECUTED = Struct(">cQ14sIIcQ")
_REJECTED = Struct(">cQ14sc")
_MODIFIED = Struct(">cQ14scI")
_NO_BBO_WEIGHT = b" "


def system_event(time: int, code: bytes) -> bytes:
    return _SYSTEM_EVENT.pack(b"S", time, code)


def _live_order(kind: bytes, time: int, order: Enter, reference: int) -> bytes:
    return _ORDER.pack(kind, time, *order[:8], reference, *order[8:], b"L")


def accepted(time: int, order: Enter, reference: int) -> bytes:
    return _live_order(b"A", time, order, reference) + _NO_BBO_WEIGHT


def replaced(time: int, order: Enter, reference: int, old: Enter) -> bytes:
    return _live_order(b"U", time, order, reference) + old.token + _NO_BBO_WEIGHT


def canceled(time: int, order: Enter, shares: int, reason: bytes) -> bytes:
    return _CANCELED.pack(b"C", time, order.token, shares, reason)


def executed(time: int, order: Enter, shares: int, price: int, liquidity: bytes, match: int) -> bytes:
    return _EXECUTED.pack(b"E", time, order.token, shares, price, liquidity, match)


def rejected(time: int, request: Enter | Replace, reason: bytes) -> bytes:
    return _REJECTED.pack(b"J", time, request.token, reason)


def modified(time: int, order: Enter, shares: int) -> bytes:
    return _MODIFIED.pack(b"M", time, order.token, order.side, shares)
