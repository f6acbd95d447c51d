"""TotalView-ITCH 5.0. A message is a head, `HEAD_BYTES` long, and a body.

Files and MoldUDP64 both put a 2-byte length before each message. With that, it is called a block.
"""

from struct import Struct

from subpenny.text.marks import ITCH_LENGTHS

STOCK_BYTES = 8
HEAD_BYTES = 11

LENGTHS = ITCH_LENGTHS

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
    "I": Struct(">QQc8sIIIcc"),  # paired shares, imbalance, side, stock, three prices, cross type, variation
}

_HEAD = Struct(">HBHQ")  # length, type and locate; then a tracking number of 0 and 6 bytes of time, as one number


def block(kind: str, locate: int, time: int, *fields: int | bytes) -> bytes:
    return _HEAD.pack(LENGTHS[kind], ord(kind), locate, time) + BODIES[kind].pack(*fields)


def stock(symbol: str) -> bytes:
    return symbol.encode().ljust(STOCK_BYTES)


def time_of(message: bytes) -> int:
    return int.from_bytes(message[5:HEAD_BYTES])
