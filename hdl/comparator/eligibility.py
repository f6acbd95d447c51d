"""Under which rules a resting order may trade, and in which tier."""

from typing import Annotated

from amaranth import Cat, Const, Mux, Value

from subpenny.commands import Kind
from subpenny.hdl.keys import below_a_dollar
from subpenny.hdl.lib.declarations import Flag, Record
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.rulebooks import Rulebook

Tiers = tuple[tuple[Kind, ...], ...]

ORDINARY = 0
"""The number of the ranking for rule 3.2."""
PROGRAM = 1
"""The number of that for rule 4.2, among the orders that improve on the protected quote."""


def onward(rulebook: Rulebook) -> int:
    """The number of the ranking for rule 4.4, which in most rulebooks is the ordinary one."""
    return 2 if rulebook.rpi_in_type_2 else ORDINARY


def tiers_by_rule(rulebook: Rulebook) -> list[Tiers]:
    ordinary = (Kind.DISPLAYED,), (Kind.HIDDEN,), (Kind.PASSIVE,)
    with_rpi = (Kind.DISPLAYED,), (Kind.HIDDEN, Kind.RPI), (Kind.PASSIVE,)
    return [ordinary, rulebook.retail_tiers, *[with_rpi] * rulebook.rpi_in_type_2]


def rule_count(rulebook: Rulebook) -> int:
    return len(tiers_by_rule(rulebook))


def tier_of(kind: Kind, tiers: Tiers) -> int | None:
    """0 ranks first. A kind that takes no part has none."""
    return next((number for number, tier in enumerate(tiers) if kind in tier), None)


class Eligibility(Record):
    rules: Annotated[Value, lambda parameters: rule_count(parameters.rulebook)]
    """A flag for each ranking that the order takes part in."""
    shows_interest: Flag
    """It turns its side of the identifier on (7.3)."""


def eligibility(rulebook: Rulebook, quote: ProtectedQuote, key: Value, kind: Value, priced: Value) -> Value:
    """The bits of an `Eligibility`, for an order of this kind that is `priced` at the ranked price `key`.

    Its trade price is the lower of `key` and the quote's cap, so each test is made on both.
    """
    too_cheap = Const(0)
    if rulebook.from_a_dollar:
        cheap_key, cheap_cap = below_a_dollar(key, quote.side), below_a_dollar(quote.cap, quote.side)
        too_cheap = Mux(quote.side, cheap_key & cheap_cap, cheap_key | cheap_cap)
    improves = quote.usable & (key >= quote.floor) & (quote.cap >= quote.floor) & ~too_cheap
    rpi = kind == Kind.RPI
    conditions = Const(1), improves, ~(rpi & too_cheap)
    rules = (
        priced & condition & kind.matches(*(each for tier in tiers for each in tier))
        for condition, tiers in zip(conditions, tiers_by_rule(rulebook), strict=False)
    )
    return Cat(*rules, priced & rpi & improves)
