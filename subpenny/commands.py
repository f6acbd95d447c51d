"""What an engine can be told. Numbers are as given, not yet checked: that is the engine's work."""

from dataclasses import dataclass
from enum import IntEnum

from subpenny.prices import CENT, MAX_QUANTITY, MAX_TIMER

DEFAULT_SYMBOL = "ABC"


# The values of these enumerations are their codes in the core's command word.
class Side(IntEnum):
    BUY = 0
    SELL = 1


class Kind(IntEnum):
    DISPLAYED = 0
    HIDDEN = 1
    PASSIVE = 2
    RPI = 3
    RETAIL_1 = 4
    RETAIL_2 = 5
    RETAIL_3 = 6


class Peg(IntEnum):
    NONE = 0
    MID = 1
    OFFSET = 2
    MID_INSIDE = 3


class Routing(IntEnum):
    NONE = 0
    ROUTE = 1
    SEEK = 2
    SRCH = 3
    DNR = 4


class SelfTrade(IntEnum):
    """What is cancelled when an entering order would fill an order of its own member (rule 9.3)."""

    NONE = 0
    NEWEST = 1
    OLDEST = 2
    DECREMENT = 3


@dataclass(slots=True)
class Order:
    """A new order. A `limit` of None is a market order; `offset` counts only with `Peg.OFFSET`.

    The fields from `minimum` on are the terms of the `general` rulebook (rule 9).
    """

    side: Side
    id: int
    quantity: int
    limit: int | None
    symbol: str = DEFAULT_SYMBOL
    kind: Kind = Kind.DISPLAYED
    peg: Peg = Peg.NONE
    offset: int = 0
    step: int | None = None
    routing: Routing = Routing.NONE
    ioc: bool = False
    post_only: bool = False
    member: int = 0
    minimum: int | None = None
    fok: bool = False
    show: int | None = None
    stop: int | None = None
    stp: SelfTrade = SelfTrade.NONE

    @property
    def has_general_terms(self) -> bool:
        return self.minimum is not None or self.fok or self.show is not None or self.stop is not None or bool(self.stp)


@dataclass(slots=True)
class Cancel:
    id: int


@dataclass(slots=True)
class Reduce:
    id: int
    quantity: int


@dataclass(slots=True)
class Replace:
    id: int
    quantity: int
    limit: int


@dataclass(slots=True)
class Return:
    id: int
    filled: int
    unfilled: int


@dataclass(slots=True)
class Quote:
    """The best bid and ask of the other markets; None is a missing side."""

    bid: int | None
    ask: int | None
    symbol: str = DEFAULT_SYMBOL
    bid_size: int = MAX_QUANTITY
    ask_size: int = MAX_QUANTITY


@dataclass(slots=True)
class Halt:
    symbol: str = DEFAULT_SYMBOL


@dataclass(slots=True)
class Resume:
    symbol: str = DEFAULT_SYMBOL


@dataclass(slots=True)
class Rmo:
    member: int
    on: bool


@dataclass(slots=True)
class Rlp:
    member: int
    on: bool
    symbol: str = DEFAULT_SYMBOL


@dataclass(slots=True)
class Wait:
    nanoseconds: int


Command = Order | Cancel | Reduce | Replace | Return | Quote | Halt | Resume | Rmo | Rlp | Wait


@dataclass(frozen=True)
class Settings:
    """What is fixed before the first command: the route timer, in nanoseconds, and the options tick."""

    timer: int = MAX_TIMER
    mpv: int = CENT
