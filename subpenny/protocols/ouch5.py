"""OUCH 5.0, the exchange's end. Text fields are bytes, with their padding.

A request is named by a number, which rises within a channel. Here the two are one `token` of 5 bytes, the channel and
then the number, so that Cancel and Modify are the same as in 4.2.
"""

from struct import Struct
from typing import NamedTuple

from subpenny.protocols.ouch import Cancel, Modify, Violation, no_such_message

MARKET_PRICES = (200_000_0000, 0x7FFFFFFF)
DAY, IMMEDIATE, EXTENDED_HOURS, UNTIL_A_TIME = b"0", b"3", b"5", b"6"
"""Times in force. The last takes its seconds from a tag."""

Tags = dict[int, bytes]
"""An appendage: each element's value, by its tag."""

FIRM, MINIMUM, CUSTOMER_TYPE, SHOWN_SIZE, PRICE_TYPE, PEG_OFFSET = range(2, 8)
DISCRETION_PRICE, DISCRETION_TYPE, DISCRETION_OFFSET, POST_ONLY, RANDOM_RESERVES, ROUTE = range(9, 15)
SECONDS_TO_LIVE, TRADE_NOW, HANDLING = range(15, 18)
GROUP, SHARES_LOCATED, LOCATE_BROKER, SIDE, CHANNEL, SELF_MATCH, SELF_MATCH_GROUP = range(24, 31)
SLICE_REFERENCE, SLICE_SHARES = 1, 22
STOP_PRICE = 128
"""Ours: OUCH has no stop orders."""
MALFORMED = -1
"""Stands among the tags for an element that is cut short, repeated, of the wrong size or of no inward tag."""

_TAG_BYTES = {
    **dict.fromkeys((CUSTOMER_TYPE, PRICE_TYPE, DISCRETION_TYPE, POST_ONLY, TRADE_NOW, HANDLING), 1),
    **dict.fromkeys((SHARES_LOCATED, SIDE, CHANNEL, SELF_MATCH), 1),
    **dict.fromkeys((GROUP, SELF_MATCH_GROUP), 2),
    **dict.fromkeys((FIRM, MINIMUM, SHOWN_SIZE, PEG_OFFSET, DISCRETION_OFFSET, RANDOM_RESERVES, ROUTE), 4),
    **dict.fromkeys((SECONDS_TO_LIVE, LOCATE_BROKER), 4),
    **dict.fromkeys((DISCRETION_PRICE, STOP_PRICE), 8),
}
_SHORTEST_ELEMENT = 3
NO_FIRM = b" " * 4


class Enter(NamedTuple):
    token: bytes
    side: bytes
    shares: int
    stock: bytes
    price: int
    time_in_force: bytes
    display: bytes
    capacity: bytes
    sweep: bytes
    cross: bytes
    client_id: bytes
    tags: Tags
    firm: bytes
    """That of its tag, or spaces."""


class Replace(NamedTuple):
    old_token: bytes
    token: bytes
    shares: int
    price: int
    time_in_force: bytes
    display: bytes
    sweep: bytes
    client_id: bytes
    tags: Tags


class MassCancel(NamedTuple):
    token: bytes
    firm: bytes
    stock: bytes
    tags: Tags


class Switch(NamedTuple):
    """Enable Order Entry, or Disable."""

    token: bytes
    firm: bytes
    on: bool
    tags: Tags


class Query(NamedTuple):
    channel: int
    tags: Tags


Inward = Enter | Replace | Cancel | Modify | MassCancel | Switch | Query

# The fields before the appendage's length, which the types in `_BARE` may leave out.
_INWARD = {
    b"O": Struct(">x4scI8sQccccc14s"),
    b"U": Struct(">x4s4sIQccc14s"),
    b"X": Struct(">x4sI"),
    b"M": Struct(">x4scI"),
    b"C": Struct(">x4s4s8s"),
    b"D": Struct(">x4s4s"),
    b"E": Struct(">x4s4s"),
    b"Q": Struct(">x"),
}
_BARE = (b"X", b"M", b"Q")
_OF_MODIFY = {SHARES_LOCATED, LOCATE_BROKER, CHANNEL}


def parse(message: bytes) -> Inward | None:
    """None is a Modify with a tag that no Modify has. Like any invalid Modify, it gets no answer."""
    kind = message[:1]
    layout = _INWARD.get(kind)
    if not layout or len(message) < layout.size + 2 and (len(message) != layout.size or kind not in _BARE):
        raise no_such_message("5.0", message)
    fields, appendage = layout.unpack_from(message), message[layout.size + 2 :]
    stated = int.from_bytes(message[layout.size : layout.size + 2])
    if stated != len(appendage):
        sizes = f"states an appendage of {stated} bytes, and has {len(appendage)}"
        raise Violation(f"its OUCH 5.0 message of type {kind.decode()!a} {sizes}")
    if 0 < stated < _SHORTEST_ELEMENT:  # as does an Enter of 4.2 with a small minimum
        raise no_such_message("5.0", message)
    tags = _tags(appendage) if appendage else {}
    channel = tags.get(CHANNEL, b"\0")
    if kind == b"Q":
        return Query(channel[0], tags)
    token = channel + fields[0]
    match kind:
        case b"O":
            return Enter._make((token, *fields[1:], tags, tags.get(FIRM, NO_FIRM)))
        case b"U":
            return Replace._make((token, channel + fields[1], *fields[2:], tags))
        case b"X":
            return Cancel(token, fields[1])
        case b"M":
            return Modify(token, *fields[1:]) if tags.keys() <= _OF_MODIFY else None
        case b"C":
            return MassCancel(token, fields[1], fields[2], tags)
    return Switch(token, fields[1], kind == b"E", tags)


def _tags(appendage: bytes) -> Tags:
    tags, at = {}, 0
    while at < len(appendage):
        length, element = appendage[at], appendage[at + 1 : at + 1 + appendage[at]]
        if 0 < length == len(element) and _TAG_BYTES.get(element[0]) == length - 1 and element[0] not in tags:
            tags[element[0]] = element[1:]
        else:
            tags[MALFORMED] = b""
        at += 1 + length
    return tags


def number(token: bytes) -> int:
    return int.from_bytes(token[1:])


_ORDER = Struct(">4scI8sQccQcccc14s")
_HEAD = Struct(">cQ")
_CANCELED = Struct(">cQ4sIc")
_EXECUTED = Struct(">cQ4sIQcQ")
_REJECTED = Struct(">cQ4sH14s")
_MODIFIED = Struct(">cQ4scI")
_NO_APPENDAGE = bytes(2)


def _appendage(tags: Tags) -> bytes:
    """With its length."""
    if not tags:
        return _NO_APPENDAGE
    elements = b"".join(bytes((1 + len(value), tag)) + value for tag, value in tags.items())
    return len(elements).to_bytes(2) + elements


def _channel(tags: Tags) -> bytes:
    """The appendage of an answer that has one only if its request named a channel."""
    return _appendage({CHANNEL: tags[CHANNEL]}) if CHANNEL in tags else b""


def _live_order(order: Enter, reference: int) -> bytes:
    fields = _ORDER.pack(order.token[1:], *order[1:7], reference, *order[7:10], b"L", order.client_id)
    return fields + _appendage(order.tags)


def accepted(time: int, order: Enter, reference: int) -> bytes:
    return _HEAD.pack(b"A", time) + _live_order(order, reference)


def replaced(time: int, order: Enter, reference: int, old: Enter) -> bytes:
    return _HEAD.pack(b"U", time) + old.token[1:] + _live_order(order, reference)


def canceled(time: int, order: Enter, shares: int, reason: bytes) -> bytes:
    return _CANCELED.pack(b"C", time, order.token[1:], shares, reason) + _channel(order.tags)


def executed(time: int, order: Enter, shares: int, price: int, liquidity: bytes, match: int) -> bytes:
    fields = _EXECUTED.pack(b"E", time, order.token[1:], shares, price, liquidity, match)
    return fields + (_channel(order.tags) or _NO_APPENDAGE)


def rejected(time: int, request: Enter | Replace | MassCancel | Switch, reason: int) -> bytes:
    client_id = getattr(request, "client_id", b" " * 14)
    return _REJECTED.pack(b"J", time, request.token[1:], reason, client_id) + _channel(request.tags)


def modified(time: int, order: Enter, shares: int) -> bytes:
    return _MODIFIED.pack(b"M", time, order.token[1:], order.side, shares) + _channel(order.tags)


def restated(time: int, order: Enter, shares: int, reference: int) -> bytes:
    """A reserve order shows a new slice."""
    tags = {SLICE_SHARES: shares.to_bytes(4), SLICE_REFERENCE: reference.to_bytes(8)}
    tags |= {tag: value for tag, value in order.tags.items() if tag == CHANNEL}
    return _HEAD.pack(b"R", time) + order.token[1:] + b"R" + _appendage(tags)


def mass_cancel_response(time: int, request: MassCancel) -> bytes:
    return _HEAD.pack(b"X", time) + request.token[1:] + request.firm + request.stock + _appendage(request.tags)


def switched(time: int, request: Switch) -> bytes:
    return _HEAD.pack(b"K" if request.on else b"G", time) + request.token[1:] + request.firm + _appendage(request.tags)


def query_response(time: int, request: Query, next_number: int) -> bytes:
    return _HEAD.pack(b"Q", time) + min(next_number, 0xFFFF_FFFF).to_bytes(4) + _channel(request.tags)
