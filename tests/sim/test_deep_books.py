"""Books that have every level in use, in the shapes that cost the trees the most nodes and the most time."""

from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Side
from subpenny.prices import CENT, DOLLAR, MAX_QUANTITY
from subpenny.sim import script

CAPACITY, MIDDLE = Capacity(), 100 * DOLLAR
MARKETS = ["plain", "byx", "bx-options"]


def resting(id, side, rank, quantity=100, **terms):
    return c.Order(side, id, quantity, MIDDLE + (1 if side is Side.SELL else -1) * (rank + 1) * CENT, **terms)


@pytest.mark.parametrize("symbols", [1, CAPACITY.symbols])
@pytest.mark.parametrize("name", MARKETS)
def test_half_full_nodes_hold_a_full_book(play, name, symbols):
    """Levels that come in price order leave every node that they split half full."""
    forms = [{}, {"quantity": 1}, {"kind": Kind.HIDDEN}] if name == "byx" else [{}]
    lanes = [(f"S{number}", side, form) for number in range(symbols) for side in Side for form in forms]
    book = []
    for id in range(CAPACITY.levels):
        symbol, side, form = lanes[id % len(lanes)]
        rank = id // len(lanes) * len(forms) + forms.index(form)
        book.append(resting(id, side, CAPACITY.levels - rank if side is Side.BUY else rank, symbol=symbol, **form))
    sweeps = [
        c.Order(Side(1 - side), 9999, MAX_QUANTITY, None, symbol=symbol, ioc=True)
        for symbol, side, _ in lanes[:: len(forms)]
    ]
    answers = play(name, [*book, *sweeps] * 2)
    assert sum(isinstance(answer.report, r.Fill) for answer in answers) == 2 * CAPACITY.levels


@pytest.mark.parametrize("name", MARKETS)
def test_far_levels_come_and_go_in_a_few_cycles(play, engine, name):
    dice, levels, renewals = Random(1), 2000, 2000

    def level(id):
        return resting(id, Side(id % 2), id // 2)

    churn = []
    for count in range(renewals):
        id = dice.randrange(levels)
        churn += [c.Cancel(id), level(id)]
        if count % 10 == 0:
            churn.append(c.Order(Side(dice.randrange(2)), 9999, 1, None, ioc=True))
    answers = play(name, [*map(level, dice.sample(range(levels), levels)), script.drain(), *churn])
    taken = sorted({answer.cycle - answer.latency for answer in answers if answer.index >= levels})
    holds = [later - earlier for earlier, later in zip(taken, taken[1:], strict=False)]
    assert len(taken) == len(churn) and sum(holds) <= 12 * len(churn) and max(holds) <= 200
