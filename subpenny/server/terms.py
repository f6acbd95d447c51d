"""OUCH's codes, as the engine's terms and reasons, and BX's liquidity flags."""

import re
from typing import Any

from subpenny.commands import Kind, Order, Peg, Side
from subpenny.prices import MAX_PRICE, MAX_QUANTITY
from subpenny.protocols import ouch
from subpenny.protocols.ledger import Traded
from subpenny.reports import Reason
from subpenny.rulebooks import Market, Rulebook

SIDES = {b"B": Side.BUY, b"S": Side.SELL, b"T": Side.SELL, b"E": Side.SELL}
NAMED = b"A"
"""The display of an order that is shown with its firm."""
_DISPLAYS: dict[bytes, dict[str, Any]] = {
    b"Y": {},
    NAMED: {},
    b"N": {"kind": Kind.HIDDEN},
    b"M": {"kind": Kind.HIDDEN, "peg": Peg.MID},
    b"P": {"post_only": True},
    b"Q": {"kind": Kind.RPI},
    b"O": {"kind": Kind.RETAIL_1},
    b"T": {"kind": Kind.RETAIL_2},
}
_RETAIL = (Kind.RETAIL_1, Kind.RETAIL_2, Kind.RETAIL_3)

OTHER, BAD_STOCK = b"O", b"S"
REJECTIONS = {
    Reason.UNSUPPORTED: b"D",
    Reason.HALTED: b"H",
    Reason.BAD_QUANTITY: b"Z",
    Reason.BAD_PRICE: b"X",
    Reason.NOT_RMO: b"L",
    Reason.NOT_ASSIGNED: b"L",
}
BY_USER, BY_OPERATOR, EXPIRED = b"U", b"S", b"T"
CANCELLATIONS = {Reason.IOC: b"I", Reason.WOULD_LOCK: b"D", Reason.WOULD_TAKE: b"G", Reason.FULL: b"Z"}

_TOKEN = re.compile(rb"[ -~]*")
_STOCK = re.compile(rb"[A-Z0-9._-]+ *")
_FIRM = re.compile(rb"[A-Z0-9]+ *")


def as_accepted(entry: ouch.Enter, default_firm: bytes) -> ouch.Enter:
    """With the values that will hold, which are those that Accepted shows."""
    retail = _DISPLAYS.get(entry.display, {}).get("kind") in _RETAIL
    return entry._replace(
        time_in_force=ouch.IMMEDIATE if retail else min(entry.time_in_force, ouch.SYSTEM_HOURS),
        firm=entry.firm if entry.firm.strip() else default_firm,
        capacity=entry.capacity if entry.capacity in b"APR" else b"O",
        sweep=b"N" if entry.sweep == b" " else entry.sweep,
    )


def refusal(entry: ouch.Enter, rulebook: Rulebook) -> bytes | None:
    """The reason to reject what no command can say, or no engine takes. All else is for the engine to judge."""
    if entry.side not in SIDES or not _TOKEN.fullmatch(entry.token):
        return OTHER
    if not _STOCK.fullmatch(entry.stock):
        return BAD_STOCK
    if entry.display not in _DISPLAYS:
        return REJECTIONS[Reason.UNSUPPORTED]
    if entry.cross not in b"NR":
        return b"R"
    if entry.minimum > 1:
        return b"N"
    # A sweep may trade through the away quote, which the engine never does on request. `plain` has no such quote.
    if entry.sweep not in (b"NYy" if rulebook.market is Market.PLAIN else b"N"):
        return OTHER
    if not _FIRM.fullmatch(entry.firm):
        return b"L"
    if not 1 <= entry.shares <= MAX_QUANTITY:
        return REJECTIONS[Reason.BAD_QUANTITY]
    if not 1 <= entry.price <= MAX_PRICE:
        return REJECTIONS[Reason.BAD_PRICE]
    return None


def symbol(entry: ouch.Enter) -> str:
    return entry.stock.decode().rstrip()


def order(entry: ouch.Enter, id: int, member: int) -> Order:
    terms, ioc = _DISPLAYS[entry.display], entry.time_in_force == ouch.IMMEDIATE
    return Order(SIDES[entry.side], id, entry.shares, entry.price, symbol(entry), ioc=ioc, member=member, **terms)


def liquidity(trade: Traded, improves: bool) -> tuple[bytes, bytes]:
    """The taker's flag and the maker's."""
    maker, retail = trade.maker.terms, trade.taker.terms.kind in _RETAIL
    if maker.kind == Kind.DISPLAYED:
        return b"R", b"A"
    if maker.kind == Kind.RPI:
        return b"r", b"j"
    if maker.peg not in (Peg.NONE, Peg.OFFSET):
        return b"q" if retail else b"m", b"k"
    return (b"t" if retail else b"p") if improves else b"R", b"J"
