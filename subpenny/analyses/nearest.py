"""Orders in the nearest form that a rulebook has.

A rulebook rejects an order whole if it lacks one of its terms. Its sender would have entered something else, so a
comparison that leaves the order out credits the other rulebook with all that the order did.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

from subpenny.commands import Command, Kind, Order, Peg, Routing, Side
from subpenny.lines import format_terms
from subpenny.prices import DOLLAR, MILL
from subpenny.rulebooks import RULEBOOKS, Form, Rulebook
from subpenny.scenario import Scenario

# What may stand for a term, nearest first. A midpoint peg is nearer to another peg than the order's limit is.
_PEGS = {Peg.MID_INSIDE: (Peg.MID, Peg.NONE), Peg.OFFSET: (Peg.MID, Peg.NONE), Peg.MID: (Peg.NONE,)}
_KINDS = {
    (Kind.PASSIVE, Routing.NONE): (Kind.HIDDEN, Routing.NONE),
    (Kind.RETAIL_3, Routing.NONE): (Kind.RETAIL_2, Routing.ROUTE),
    (Kind.RETAIL_2, Routing.ROUTE): (Kind.RETAIL_3, Routing.NONE),
    **{(Kind.DISPLAYED, each): (Kind.DISPLAYED, Routing.NONE) for each in (Routing.SEEK, Routing.SRCH, Routing.DNR)},
}
_EVERY_FORM = {form for rulebook in RULEBOOKS.values() for form in rulebook.forms}


class Change(NamedTuple):
    sent: str
    """An order's terms as it was sent."""
    run: str
    """Its terms in the nearest form."""
    offset_rounded: bool


def _form(order: Order) -> Form:
    return Form(order.kind, order.peg, order.routing, order.step is not None, order.post_only)


@cache
def _nearest_form(form: Form, name: str) -> Form:
    """One that no rulebook has is a mistake, and stays. So does one with nothing near it, as `rpi` under `plain`."""
    own = form.kind, form.routing
    choices = product((own, _KINDS.get(own, own)), (form.peg, *_PEGS.get(form.peg, ())), (form.stepped, False))
    forms = (Form(kind, peg, routing, stepped, form.post_only) for (kind, routing), peg, stepped in choices)
    return next((each for each in forms if each in RULEBOOKS[name].forms), form) if form in _EVERY_FORM else form


def nearest(order: Order, rulebook: Rulebook) -> Order:
    """The order itself, if it needs no change."""
    if (form := _nearest_form(_form(order), rulebook.name)) != _form(order):
        step, offset = order.step if form.stepped else None, order.offset if form.peg == Peg.OFFSET else 0
        order = replace(order, kind=form.kind, peg=form.peg, routing=form.routing, step=step, offset=offset)
    if order.kind == Kind.RPI and order.peg == Peg.OFFSET and rulebook.rpi_offsets_in_mills:
        # Rule 1.5: only `byx` has an offset of 0, and below $1.00 one that is finer than $0.001.
        if not order.offset or order.offset % MILL and order.limit is not None and order.limit < DOLLAR:
            order = replace(order, offset=(order.offset // MILL + 1) * MILL)
    return order


def in_nearest_form(scenario: Scenario, rulebook: Rulebook) -> Scenario:
    return scenario.edited(lambda command: nearest(command, rulebook) if type(command) is Order else command)


def changes(commands: Iterable[Command], rulebooks: Iterable[Rulebook]) -> dict[str, Counter[Change]]:
    """For each rulebook that needs any, how many orders are changed in each way."""
    found = {rulebook: Counter[Change]() for rulebook in rulebooks}
    for order in commands:
        if type(order) is Order and _form(order) != Form():
            for rulebook, counts in found.items():
                if (changed := nearest(order, rulebook)) is not order:
                    counts[Change(_terms(_form(order)), _terms(_form(changed)), changed.offset > order.offset)] += 1
    return {rulebook.name: counts for rulebook, counts in found.items() if counts}


@cache
def _terms(form: Form) -> str:
    """Without their amounts, as in `rpi offset= step=`."""
    order = Order(
        Side.BUY, 0, 0, 0, kind=form.kind, peg=form.peg, step=0 if form.stepped else None, routing=form.routing
    )
    return " ".join(format_terms(order)).replace("=0.00", "=") or "displayed"


def describe(found: dict[str, Counter[Change]]) -> list[str]:
    return [
        f"{name}: {count:,} order{'s' * (count > 1)} changed from `{sent}` to `{run}`"
        + ", with the offset rounded up to a multiple of $0.001" * rounded
        for name, counts in found.items()
        for (sent, run, rounded), count in counts.most_common()
    ]
