"""OUCH's codes for why a request was rejected or an order cancelled, and BX's liquidity flags."""

from enum import Enum

from subpenny.commands import Kind, Order, Peg, Routing
from subpenny.protocols.ledger import Ledger, Traded
from subpenny.reports import Reason
from subpenny.rulebooks import Rulebook

RETAIL = frozenset({Kind.RETAIL_1, Kind.RETAIL_2, Kind.RETAIL_3})


class Refusal(Enum):
    """Why a request is rejected. Each is its word in a journal, its letter in OUCH 4.2 and its code in 5.0."""

    HALTED = "halted", b"H", 0x07
    STOCK = "stock", b"S", 0x17
    SIDE = "side", b"O", 0x09
    SHARES = "shares", b"Z", 0x13
    PRICE = "price", b"X", 0x1D
    DISPLAY = "display", b"D", 0x03
    SHOWN_SIZE = "shown_size", b"D", 0x04
    PEG_TYPE = "peg_type", b"D", 0x05
    PEGGING = "pegging", b"D", 0x11
    ROUTING = "routing", b"D", 0x16
    NO_SUCH_RETAIL = "no_such_retail", b"D", 0x1A
    COMBINATION = "combination", b"D", 0x0F
    NOT_RETAIL_MEMBER = "not_retail_member", b"L", 0x1A
    FIRM = "firm", b"L", 0x0C
    MINIMUM = "minimum", b"N", 0x0D
    CROSS = "cross", b"R", 0x14
    SWEEP = "sweep", b"O", 0x08
    REPLACE = "replace", b"O", 0x15
    OTHER = "other", b"O", 0x0F
    # A member's limits
    OVER_ORDERS = "over_orders", b"O", 0x0F
    OVER_LEVELS = "over_levels", b"O", 0x0F
    OVER_PEGS = "over_pegs", b"O", 0x11
    OVER_SYMBOLS = "over_symbols", b"S", 0x17
    OVER_SHARES = "over_shares", b"m", 0x1E
    OVER_VALUE = "over_value", b"n", 0x1F
    OVER_RATE = "over_rate", b"O", 0x29

    def __init__(self, word: str, letter: bytes, code: int) -> None:
        self.word, self.letter, self.code = word, letter, code


class Refused(Exception):
    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


_REFUSALS = {
    Reason.HALTED: Refusal.HALTED,
    Reason.BAD_QUANTITY: Refusal.SHARES,
    Reason.BAD_PRICE: Refusal.PRICE,
    Reason.NOT_RMO: Refusal.NOT_RETAIL_MEMBER,
    Reason.NOT_ASSIGNED: Refusal.NOT_RETAIL_MEMBER,
}


def refusal_of(reason: Reason, order: Order, rulebook: Rulebook) -> Refusal:
    """For an order that the engine rejects. Where that says only `unsupported`, this finds the term at fault."""
    if reason != Reason.UNSUPPORTED:
        return _REFUSALS.get(reason, Refusal.OTHER)
    forms = [form for form in rulebook.forms if form.kind == order.kind]
    if not forms:
        return Refusal.NO_SUCH_RETAIL if order.kind in (*RETAIL, Kind.RPI) else Refusal.DISPLAY
    if order.peg != Peg.NONE and all(form.peg != order.peg for form in forms):
        return Refusal.PEGGING
    if order.routing != Routing.NONE and all(form.routing != order.routing for form in forms):
        return Refusal.ROUTING
    return Refusal.COMBINATION


# Canceled has the same letters in both versions. The engine's `user` is one of these four, by who asked for it.
BY_USER, BY_OPERATOR, EXPIRED, DISCONNECTED = b"U", b"S", b"T", b"Z"
CANCELLATIONS = {
    Reason.IOC: b"I",
    Reason.WOULD_LOCK: b"D",
    Reason.WOULD_TAKE: b"G",
    Reason.FULL: b"Z",
    Reason.HALTED: b"H",
    Reason.SELF_TRADE: b"Q",
}

ROUTED = b"X"
"""The liquidity flag of a fill on another market."""


def liquidity(trade: Traded, ledger: Ledger) -> tuple[bytes, bytes]:
    """The taker's flag and the maker's, for the ledger's latest trade."""
    maker = trade.maker.terms
    if maker.kind == Kind.DISPLAYED:
        return b"R", b"A"
    if maker.kind == Kind.RPI:
        return b"r", b"j"
    retail = trade.taker.terms.kind in RETAIL
    if maker.peg not in (Peg.NONE, Peg.OFFSET):
        return b"q" if retail else b"m", b"k"
    return (b"t" if retail else b"p") if ledger.improves(trade) else b"R", b"J"
