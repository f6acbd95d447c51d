"""TotalView-ITCH 5.0. A message is a head, `HEAD_BYTES` long, and a body.

Files and MoldUDP64 both put a 2-byte length before each message. With that, it is called a block.
"""

from struct import Struct

STOCK_BYTES = 8
HEAD_BYTES = 11

LENGTHS = {
    **{"S": 12, "R": 39, "H": 25, "Y": 20, "L": 26, "V": 35, "W": 12, "K": 28, "J": 35, "h": 21, "A": 36, "F": 40},
    **{"E": 31, "C": 36, "X": 23, "D": 19, "U": 35, "P": 44, "Q": 40, "B": 19, "I": 50, "N": 20, "O": 48},
}

BODIES = {
    "S": Struct(">c"),  # the event
    "R": Struct(">8s20s"),  # stock, and what is known of it
    "H": Struct(">8sc5s"),  # stock, state, reason
    "A": Struct(">QcI8sI"),  # reference, side, shares, stock, price
    "F": Struct(">QcI8sI4s"),  # the same, and the firm
    "E": Struct(">QIQ"),  # reference, shares, match
    "C": Struct(">QIQcI"),  # the same, whether it counts as volume, and the price
    "X": Struct(">QI"),  # reference, shares
    "D": Struct(">Q"),  # reference
    "U": Struct(">QQII"),  # old reference, new reference, shares, price
    "P": Struct(">QcI8sIQ"),  # 0, `B`, shares, stock, price, match
    "N": Struct(">8sc"),  # stock, interest
}

_HEAD = Struct(">HBHQ")  # length, type and locate; then a tracking number of 0 and 6 bytes of time, as one number


def block(kind: str, locate: int, time: int, *fields: int | bytes) -> bytes:
    return _HEAD.pack(LENGTHS[kind], ord(kind), locate, time) + BODIES[kind].pack(*fields)


def stock(symbol: str) -> bytes:
    return symbol.encode().ljust(STOCK_BYTES)


def time_of(message: bytes) -> int:
    return int.from_bytes(message[5:HEAD_BYTES])


def begins_feed(head: bytes) -> bool:
    """Whether a file starts with a block, and then ends or has another."""
    length = int.from_bytes(head[:2])
    blocks = head[:3], head[2 + length : 5 + length] or head[:3]
    return all(LENGTHS.get(each[2:].decode("latin-1")) == int.from_bytes(each[:2]) for each in blocks)
