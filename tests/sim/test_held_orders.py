"""In options, held orders keep their time priority however many others have been held, and their stamps renewed."""

from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.prices import CENT, DOLLAR
from subpenny.sim.verify import TINY

TEN = 10 * DOLLAR
CROSSED, GONE = c.Quote(TEN + CENT, TEN), c.Quote(None, None)


def held(side, id, quantity=100):
    return c.Order(side, id, quantity, TEN + CENT if side is Side.BUY else TEN)


def passing(count):
    return [held(Side.BUY, 0), c.Cancel(0)] * count


def makers(answers):
    return [answer.report.maker for answer in answers if isinstance(answer.report, r.Fill)]


@pytest.mark.parametrize("jitter", [None, 1])
def test_any_number_may_pass_between_them(play, jitter):
    dice, commands = Random(0), []
    for _ in range(60):
        ids = range(1, dice.randrange(3, TINY.orders))
        commands.append(CROSSED)
        for id in ids:
            commands += [held(dice.choice(list(Side)), id), *passing(dice.choice([0, 0, 1, dice.randrange(150)]))]
            if dice.randrange(8) == 0:  # all are held anew, in one go
                commands += [c.Quote(TEN + 2 * CENT, TEN - CENT), CROSSED]
        commands += [GONE, *map(c.Cancel, ids)]
    assert len(makers(play("bx-options", commands, capacity=TINY, jitter=jitter))) > 200


def test_in_a_book_of_full_size(play):
    commands, orders = [], Capacity().orders
    for first, second in (Side.BUY, Side.SELL), (Side.SELL, Side.BUY):
        commands += [CROSSED, *passing(orders), held(first, 1), *passing(orders + 9), held(second, 2), GONE]
    assert makers(play("bx-options", commands)) == [1, 1]
