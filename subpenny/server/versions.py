"""All that differs between OUCH 4.2 and 5.0, so that one gateway serves both."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from subpenny.commands import Order
from subpenny.protocols import ouch, ouch5
from subpenny.rulebooks import Rulebook
from subpenny.server import terms
from subpenny.server.reasons import Refusal
from subpenny.server.terms import Entry


@dataclass(frozen=True, eq=False)
class Version:
    """Each function takes this version's own messages."""

    name: str
    option: str
    """The one that gives its port."""
    wire: ModuleType
    """It has `parse`, `accepted`, `replaced`, `canceled`, `executed`, `rejected` and `modified`."""
    as_accepted: Callable[[Any, bytes], Entry]
    """An Enter with the values that will hold, which are those that Accepted shows. It is given the default firm."""
    as_replaced: Callable[[Any, Any], Entry]
    """An Enter with the changes of a Replace."""
    order: Callable[[Any, int, int, Rulebook], Order]
    """An Enter as a command, given its id and member. Raises `Refused`."""
    seconds_to_live: Callable[[Any], int]
    """Of an Enter; 0 if it does not expire."""
    reason: Callable[[Refusal], bytes | int]
    modify_can_raise: bool
    """Whether a Modify can add shares."""


def _capacity(code: bytes) -> bytes:
    return code if code in b"APR" else b"O"


def _sweep(code: bytes) -> bytes:
    return b"N" if code == b" " else code


def _accepted_42(entry: ouch.Enter, default_firm: bytes) -> ouch.Enter:
    token, side, shares, stock, price, life, firm, display, capacity, sweep, minimum, cross = entry
    life = ouch.IMMEDIATE if display in b"OT" else min(life, ouch.SYSTEM_HOURS)  # retail orders never rest
    firm = firm if firm.strip() else default_firm
    return ouch.Enter(
        token, side, shares, stock, price, life, firm, display, _capacity(capacity), _sweep(sweep), minimum, cross
    )


def _accepted_50(entry: ouch5.Enter, default_firm: bytes) -> ouch5.Enter:
    token, side, shares, stock, price, life, display, capacity, sweep, cross, client_id, tags, firm = entry
    if handling := tags.get(ouch5.HANDLING):
        if handling in terms.RETAIL_CODES and life in (ouch5.DAY, ouch5.EXTENDED_HOURS):
            life = ouch5.IMMEDIATE
        if handling in b"QL" and display in b"YA":  # RPI and passive orders are never displayed
            display = b"N"
    if not firm.strip():
        firm = default_firm
        if ouch5.FIRM in tags:
            tags = tags | {ouch5.FIRM: firm}
    capacity, sweep = _capacity(capacity), _sweep(sweep)
    return ouch5.Enter(token, side, shares, stock, price, life, display, capacity, sweep, cross, client_id, tags, firm)


def _replaced_42(old: ouch.Enter, request: ouch.Replace) -> ouch.Enter:
    _, token, shares, price, life, display, sweep, minimum = request
    return ouch.Enter(
        token, old.side, shares, old.stock, price, life, old.firm, display, old.capacity, sweep, minimum, old.cross
    )


def _replaced_50(old: ouch5.Enter, request: ouch5.Replace) -> ouch5.Enter:
    """Tags that are left out keep their values, but the seconds to live end with their time in force."""
    _, token, shares, price, life, display, sweep, client_id, given = request
    tags = old.tags | given
    if life != ouch5.UNTIL_A_TIME and ouch5.SECONDS_TO_LIVE not in given:
        tags.pop(ouch5.SECONDS_TO_LIVE, None)
    side, stock, firm = old.side, old.stock, given.get(ouch5.FIRM, old.firm)
    return ouch5.Enter(
        token, side, shares, stock, price, life, display, old.capacity, sweep, old.cross, client_id, tags, firm
    )


OUCH_42 = Version(
    name="4.2",
    option="--ouch",
    wire=ouch,
    as_accepted=_accepted_42,
    as_replaced=_replaced_42,
    order=terms.order_42,
    seconds_to_live=lambda entry: entry.time_in_force if entry.time_in_force < ouch.MARKET_HOURS else 0,
    reason=lambda refusal: refusal.letter,
    modify_can_raise=True,
)
OUCH_50 = Version(
    name="5.0",
    option="--ouch5",
    wire=ouch5,
    as_accepted=_accepted_50,
    as_replaced=_replaced_50,
    order=terms.order_50,
    seconds_to_live=lambda entry: int.from_bytes(entry.tags.get(ouch5.SECONDS_TO_LIVE, b"")),
    reason=lambda refusal: refusal.code,
    modify_can_raise=False,
)


def parse(version: Version, message: bytes) -> ouch.Inward | ouch5.Inward | None:
    """Raises `Violation`, which says so if the message is one of the other version."""
    try:
        return version.wire.parse(message)
    except ouch.Violation as violation:
        other = OUCH_50 if version is OUCH_42 else OUCH_42
        try:
            other.wire.parse(message)
        except ouch.Violation:
            raise violation from None
        ports = f"this port is for OUCH {version.name}; OUCH {other.name} is served on the port of {other.option}"
        raise ouch.Violation(f"it speaks OUCH {other.name}, but {ports}") from None
