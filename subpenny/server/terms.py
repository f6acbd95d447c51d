"""OUCH's fields as the terms of an `Order`: one table for each version.

A row turns a field's value into keywords of `Order`, or refuses it. To carry a new term, change its row. Only what no
command can say, or no engine takes, is refused here: which terms go together is for the engine to judge.
"""

import re
from collections.abc import Callable
from typing import Any

from subpenny.commands import Kind, Order, Peg, Routing, SelfTrade, Side
from subpenny.prices import MAX_PRICE, MAX_QUANTITY
from subpenny.protocols import ouch, ouch5
from subpenny.rulebooks import Market, Rulebook
from subpenny.server.reasons import Refusal, Refused

Entry = ouch.Enter | ouch5.Enter
Terms = dict[str, Any]
Row = Callable[[Any, Entry, Rulebook], Terms]
"""Is given a field's value, and the order that has it."""

SIDES = {b"B": Side.BUY, b"S": Side.SELL, b"T": Side.SELL, b"E": Side.SELL}
NAMED = b"A"
"""The display of an order that is shown with its firm."""
STOCK = re.compile(rb"[A-Z0-9._-]+ *")
FIRM = re.compile(rb"[A-Z0-9]+ *")
_TOKEN = re.compile(rb"[ -~]*")


def _choice(refusal: Refusal, meanings: dict[bytes, Terms]) -> Row:
    def row(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
        if value not in meanings:
            raise Refused(refusal)
        return meanings[value]

    return row


def _only(refusal: Refusal, *values: bytes) -> Row:
    """A field that may have only values which ask nothing of the engine."""
    return _choice(refusal, {value: {} for value in values})


def _anything(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
    """A field that does not bear on matching."""
    return {}


def _minimum(shares: int, entry: Entry, rulebook: Rulebook) -> Terms:
    """Only an order that never rests can have one (rule 9.1)."""
    if shares <= 1:
        return {}
    immediate = entry.time_in_force in (ouch.IMMEDIATE, ouch5.IMMEDIATE)
    immediate |= isinstance(entry, ouch5.Enter) and entry.price in ouch5.MARKET_PRICES
    if not (rulebook.general_terms and immediate and shares <= entry.shares):
        raise Refused(Refusal.MINIMUM)
    return {"minimum": shares}


def _general_amount(term: str, most: int, refusal: Refusal, out_of_range: Refusal) -> Row:
    """A number of shares or a price that only `general` takes. 0 is none."""

    def row(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
        amount = int.from_bytes(value)
        if amount and not rulebook.general_terms:
            raise Refused(refusal)
        if amount > most:
            raise Refused(out_of_range)
        return {term: amount} if amount else {}

    return row


_SELF_MATCH = {b"W": SelfTrade.NEWEST, b"O": SelfTrade.OLDEST, b"D": SelfTrade.DECREMENT, b"Y": SelfTrade.DECREMENT}


def _self_match(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
    """The engine tells members apart, and not the groups within one."""
    if value in (b"N", b" "):
        return {}
    grouped = isinstance(entry, ouch5.Enter) and entry.tags.get(ouch5.SELF_MATCH_GROUP, b"").strip(b" \0")
    if not rulebook.general_terms or value not in _SELF_MATCH or grouped:
        raise Refused(Refusal.OTHER)
    return {"stp": _SELF_MATCH[value]}


def _sweep(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
    """A sweep may trade through the away quote, which the engine never does on request. `plain` has no such quote."""
    if value != b"N" and (value not in b"Yy" or rulebook.market is not Market.PLAIN):
        raise Refused(Refusal.SWEEP)
    return {}


def _improvement(term: str, refusal: Refusal) -> Row:
    """A signed amount that is added to the price, so that a sell's is negative. 0 is none."""

    def row(value: bytes, entry: Entry, rulebook: Rulebook) -> Terms:
        amount = int.from_bytes(value, signed=True) * (1 if entry.side == b"B" else -1)
        if amount < 0:
            raise Refused(refusal)
        return {term: amount} if amount else {}

    return row


_DISPLAYS: dict[bytes, Terms] = {b"Y": {}, NAMED: {}, b"N": {"kind": Kind.HIDDEN}}
_RETAIL_PROGRAM: dict[bytes, Terms] = {
    b"Q": {"kind": Kind.RPI},
    b"O": {"kind": Kind.RETAIL_1},
    b"T": {"kind": Kind.RETAIL_2},
}

DISPLAYS_42: dict[bytes, Terms] = {
    **_DISPLAYS,
    **_RETAIL_PROGRAM,
    b"M": {"kind": Kind.HIDDEN, "peg": Peg.MID},
    b"P": {"post_only": True},
}
FIELDS_42: dict[str, Row] = {
    "display": _choice(Refusal.DISPLAY, DISPLAYS_42),
    "cross": _only(Refusal.CROSS, b"N", b"R"),
    "minimum": _minimum,
    "sweep": _sweep,
}

FIELDS_50: dict[str, Row] = {
    "display": _choice(Refusal.DISPLAY, _DISPLAYS),
    "cross": _only(Refusal.CROSS, b"N", b"R"),
    "sweep": _sweep,
    "time_in_force": _only(Refusal.OTHER, ouch5.DAY, ouch5.IMMEDIATE, ouch5.EXTENDED_HOURS, ouch5.UNTIL_A_TIME),
}
# These come after the fields, so a kind in the handling instruction takes the place of the display's.
TAGS_50: dict[int, Row] = {
    ouch5.HANDLING: _choice(
        Refusal.OTHER, {b" ": {}, **_RETAIL_PROGRAM, b"3": {"kind": Kind.RETAIL_3}, b"L": {"kind": Kind.PASSIVE}}
    ),
    ouch5.PRICE_TYPE: _choice(
        Refusal.PEG_TYPE,
        {
            b"L": {},
            b"M": {"peg": Peg.MID},
            b"m": {"peg": Peg.MID},
            b"i": {"peg": Peg.MID_INSIDE},
            b"R": {"peg": Peg.OFFSET},
        },
    ),
    ouch5.PEG_OFFSET: _improvement("offset", Refusal.PEGGING),
    ouch5.DISCRETION_OFFSET: _improvement("step", Refusal.PRICE),
    ouch5.ROUTE: _choice(
        Refusal.ROUTING,
        {
            b"    ": {},
            b"ROUT": {"routing": Routing.ROUTE},
            b"SEEK": {"routing": Routing.SEEK},
            b"SRCH": {"routing": Routing.SRCH},
            b"DNR ": {"routing": Routing.DNR},
        },
    ),
    ouch5.POST_ONLY: _choice(Refusal.OTHER, {b"N": {}, b"P": {"post_only": True}}),
    ouch5.MINIMUM: lambda value, entry, rulebook: _minimum(int.from_bytes(value), entry, rulebook),
    ouch5.SHOWN_SIZE: _general_amount("show", MAX_QUANTITY, Refusal.SHOWN_SIZE, Refusal.SHOWN_SIZE),
    ouch5.RANDOM_RESERVES: _only(Refusal.SHOWN_SIZE, bytes(4)),
    ouch5.SELF_MATCH: _self_match,
    ouch5.SELF_MATCH_GROUP: _anything,
    ouch5.STOP_PRICE: _general_amount("stop", MAX_PRICE, Refusal.OTHER, Refusal.PRICE),
    ouch5.DISCRETION_PRICE: _only(Refusal.OTHER, bytes(8)),
    ouch5.DISCRETION_TYPE: _only(Refusal.OTHER, b"L"),
    ouch5.CUSTOMER_TYPE: _only(Refusal.OTHER, b"R", b"N", b" "),
    ouch5.TRADE_NOW: _only(Refusal.OTHER, b"Y", b"N", b" "),
    **dict.fromkeys((ouch5.FIRM, ouch5.SECONDS_TO_LIVE, ouch5.GROUP, ouch5.CHANNEL), _anything),  # the gateway's own
    **dict.fromkeys((ouch5.SHARES_LOCATED, ouch5.LOCATE_BROKER), _anything),
}

RETAIL_CODES = (b"O", b"T", b"3")
"""As a display of 4.2, or a handling instruction of 5.0."""


def order_42(entry: ouch.Enter, id: int, member: int, rulebook: Rulebook) -> Order:
    """Raises `Refused`."""
    if not _TOKEN.fullmatch(entry.token):
        raise Refused(Refusal.OTHER)
    terms = _terms(FIELDS_42, entry, rulebook)
    return _order(entry, id, entry.price, ioc=entry.time_in_force == ouch.IMMEDIATE, member=member, **terms)


def order_50(entry: ouch5.Enter, id: int, member: int, rulebook: Rulebook) -> Order:
    """Raises `Refused`."""
    terms = _terms(FIELDS_50, entry, rulebook)
    for tag, value in entry.tags.items():
        if tag not in TAGS_50:
            raise Refused(Refusal.OTHER)
        terms |= TAGS_50[tag](value, entry, rulebook)
    # Each of these three pairs says nothing unless both of its parts are there.
    handling = entry.tags.get(ouch5.HANDLING)
    if handling != b"L" and (entry.cross == b"R") != (handling in (b"Q", *RETAIL_CODES)):
        raise Refused(Refusal.CROSS)
    if "offset" in terms and terms.get("peg") != Peg.OFFSET:
        raise Refused(Refusal.PEGGING)
    if (entry.time_in_force == ouch5.UNTIL_A_TIME) != any(entry.tags.get(ouch5.SECONDS_TO_LIVE, b"")):
        raise Refused(Refusal.OTHER)
    if len(terms.keys() & {"minimum", "show", "stop"}) > 1:  # no statement of a journal could say it
        raise Refused(Refusal.COMBINATION)
    limit = None if entry.price in ouch5.MARKET_PRICES else entry.price
    return _order(entry, id, limit, ioc=entry.time_in_force == ouch5.IMMEDIATE, member=member, **terms)


def _terms(table: dict[str, Row], entry: Entry, rulebook: Rulebook) -> Terms:
    if entry.side not in SIDES:
        raise Refused(Refusal.SIDE)
    if not STOCK.fullmatch(entry.stock):
        raise Refused(Refusal.STOCK)
    terms: Terms = {}
    for field, row in table.items():
        terms |= row(getattr(entry, field), entry, rulebook)
    return terms


def _order(entry: Entry, id: int, limit: int | None, **terms: Any) -> Order:
    if not FIRM.fullmatch(entry.firm):
        raise Refused(Refusal.FIRM)
    if not 1 <= entry.shares <= MAX_QUANTITY:
        raise Refused(Refusal.SHARES)
    if limit is not None and not 1 <= limit <= MAX_PRICE:
        raise Refused(Refusal.PRICE)
    return Order(SIDES[entry.side], id, entry.shares, limit, entry.stock.decode().rstrip(), **terms)
