"""The terms of the `general` rulebook, as order logs write them: in a row's words, and in columns of their own."""

import re
from collections import Counter

from subpenny.commands import Order
from subpenny.importers.orderlog import words
from subpenny.importers.orderlog.cells import NO_PRICE, Speller
from subpenny.rulebooks import Rulebook
from subpenny.text import literals
from subpenny.text.literals import BadWord, quoted

COLUMNS = ("stop", "min_qty", "display_qty", "stp")
_MODES = {
    phrase: mode
    for mode, phrases in {
        "": "none no off false 0",
        "newest": "newest cn cancelnewest cancelnew canceltaker expiretaker cancelaggressor cancelincoming",
        "oldest": "oldest co canceloldest cancelold cancelmaker expiremaker cancelresting cancelpassive",
        "decrement": "decrement dc decrementandcancel decrementcancel decrementboth",
    }.items()
    for phrase in phrases.split()
}
_ALL_SHOWN = "warning: a display quantity of 0 was taken to mean no reserve, and not a hidden order"
_RESTING_MINIMUM = "warning: a minimum quantity on an order that is not IOC, which the engine will reject"


class Conditions:
    def __init__(self, rulebook: Rulebook, speller: Speller, notes: Counter[str]) -> None:
        self._rulebook, self._speller, self._notes = rulebook, speller, notes

    def terms(self, cells: dict[str, str], facts: words.Facts, quantity: str | None) -> list[str]:
        """A column that every row has says "none" with a 0, or with a number that asks for nothing."""
        shares = literals.whole("quantity", quantity) if quantity else 0
        terms = ["fok"] * (facts.life == "fok")
        if "stop" in cells and not NO_PRICE.fullmatch(stop := self._speller.word("stop", cells["stop"])):
            terms.append(f"stop={stop}")
        minimum, shown = (self._shares(name, cells) for name in ("min_qty", "display_qty"))
        if minimum and minimum > 1 and not (facts.life == "fok" and minimum <= shares):
            terms.append(f"min={minimum}")
        if shown and (shown < shares or facts.reserve):
            terms.append(f"show={shown}")
        if "stp" in cells and (mode := _mode(cells["stp"])):
            terms.append(f"stp={mode}")
        return terms

    def _shares(self, name: str, cells: dict[str, str]) -> int | None:
        return literals.whole(name, self._speller.word(name, cells[name])) if name in cells else None

    def with_stop(self, cells: dict[str, str], facts: words.Facts) -> dict[str, str]:
        """A stop order has no limit, so a log may keep its stop in the column of prices."""
        has_stop = "stop" in cells and not NO_PRICE.fullmatch(self._speller.word("stop", cells["stop"]))
        if not facts.stop or facts.pricing == "limit" or "price" not in cells:
            return cells
        if has_stop and cells["price"] != cells["stop"] or cells["price"].isalpha():
            return cells
        return {name: cell for name, cell in cells.items() if name != "price"} | {"stop": cells["price"]}

    def check(self, order: Order, cells: dict[str, str], facts: words.Facts) -> None:
        """Refuses a new order that lacks what its type calls for, or whose terms the rulebook lacks."""
        if facts.stop and order.stop is None:
            raise BadWord("a stop order needs a value in the column 'stop'")
        if facts.reserve and order.show is None:
            raise BadWord("a reserve order needs a value in the column 'display_qty'")
        kinds = {
            "fill-or-kill orders": order.fok,
            "minimum quantities": order.minimum is not None,
            "reserve orders": order.show is not None,
            "stop orders": order.stop is not None,
            "self-trade prevention": bool(order.stp),
        }
        for kind, used in kinds.items():
            if used and not self._rulebook.general_terms:
                raise BadWord(words.only_general(self._rulebook.name, kind))
        self._notes[_ALL_SHOWN] += self._shares("display_qty", cells) == 0
        self._notes[_RESTING_MINIMUM] += order.minimum is not None and not order.ioc and order.limit is not None


def _mode(cell: str) -> str:
    phrase = re.sub("[ _/-]+", "", words.code(cell))
    if phrase not in _MODES:
        known = "the engine's modes are newest, oldest and decrement"
        raise BadWord(f"stp {quoted(cell)}: {known}; {words.advice('stp', cell, 'MODE')} says which it is")
    return _MODES[phrase]
