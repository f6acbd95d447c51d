"""Finds the best of many orders in a pipelined tree, which takes a new set of orders in every cycle."""

from collections.abc import Sequence
from typing import Annotated

from amaranth import Cat, Module, Value

from subpenny.hdl.lib.declarations import Flag, Record
from subpenny.hdl.lib.logic import one_hot_mux
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import Key, Place, Slot
from subpenny.prices import CENT

GROUP = 4
"""The orders that meet in one round. All their pairs are compared at once, so a round takes one comparison."""

StepUpResidue = Annotated[Value, lambda parameters: range(CENT) if parameters.rulebook.step_up else 0]
"""How far a key is above a whole cent. Only the step-up evaluator needs it."""


class Contender(Record):
    """A pegged or enhanced order in a tournament."""

    valid: Flag
    key: Key
    """What it ranks by: its ranked price, or its reach."""
    above_cent: StepUpResidue
    slot: Slot
    place: Place
    enhanced: Flag


def first_best(contenders: Sequence[Contender]) -> list[Value]:
    """A flag for each: it is the valid one with the highest key, and the first among equals."""

    def holds_off(mine: int, other: int) -> Value:
        first, second = sorted((mine, other))
        second_wins = contenders[second].key > contenders[first].key
        return ~contenders[other].valid | (second_wins if mine == second else ~second_wins)

    numbers = range(len(contenders))
    return [
        contenders[mine].valid & Cat(holds_off(mine, other) for other in numbers if other != mine).all()
        for mine in numbers
    ]


def best_of(contenders: Sequence[Contender]) -> Contender:
    """The valid one with the highest key, the first among equals. With none, it is all 0."""
    return one_hot_mux(zip(first_best(contenders), contenders, strict=True))


def play_round(m: Module, contenders: Sequence[Contender], name: str) -> list[Contender]:
    """The best of each group, a cycle later. They stay in their order, so the earlier still wins a tie."""
    groups = [contenders[at : at + GROUP] for at in range(0, len(contenders), GROUP)]
    return [delayed(m, best_of(group), name=f"{name}_{number}") for number, group in enumerate(groups)]
