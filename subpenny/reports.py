"""What an engine answers."""

from dataclasses import dataclass
from enum import IntEnum


# The values of these enumerations are their codes in the core's report word.
class Reason(IntEnum):
    """Why a command was rejected, in the order of the checks, or why shares were cancelled."""

    UNSUPPORTED = 1
    DUPLICATE_ID = 2
    UNKNOWN_ORDER = 3
    HALTED = 4
    BAD_QUANTITY = 5
    BAD_PRICE = 6
    NOT_RMO = 7
    NOT_ASSIGNED = 8
    USER = 9
    IOC = 10
    WOULD_LOCK = 11
    WOULD_TAKE = 12
    FULL = 13
    SELF_TRADE = 14


class Interest(IntEnum):
    """The sides on which the Retail Liquidity Identifier is on."""

    NONE = 0
    BUY = 1
    SELL = 2
    BOTH = 3


@dataclass(slots=True)
class Accepted:
    id: int


@dataclass(slots=True)
class Replaced:
    id: int


@dataclass(slots=True)
class Triggered:
    """A stop order has stopped waiting, and enters."""

    id: int


@dataclass(slots=True)
class Rejected:
    """`id` is None for a command that names no order."""

    id: int | None
    reason: Reason


@dataclass(slots=True)
class Fill:
    taker: int
    maker: int
    quantity: int
    price: int


@dataclass(slots=True)
class Cancelled:
    id: int
    quantity: int
    reason: Reason


@dataclass(slots=True)
class Exposed:
    id: int
    quantity: int
    price: int


@dataclass(slots=True)
class Routed:
    id: int
    quantity: int
    price: int


@dataclass(slots=True)
class Returned:
    id: int
    filled: int
    unfilled: int


@dataclass(slots=True)
class Bbo:
    """The exchange's own quote. A missing side has no price and a size of 0."""

    symbol: str
    bid: int | None
    bid_size: int
    ask: int | None
    ask_size: int


@dataclass(slots=True)
class Identifier:
    symbol: str
    interest: Interest


Report = Accepted | Replaced | Triggered | Rejected | Fill | Cancelled | Exposed | Routed | Returned | Bbo | Identifier
