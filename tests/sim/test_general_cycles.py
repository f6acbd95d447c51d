"""The cycle counts that docs/performance.md gives for the terms of the `general` rulebook."""

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.commands import SelfTrade, Side
from subpenny.sim import script

from .test_cycles import TEN, buys, cycles_of, sell


def stops(count, stop=lambda number: TEN):
    return [c.Order(Side.SELL, 1000 + number, 1, None, stop=stop(number)) for number in range(count)]


# The book with n of something followed by the command, and its cycles.
SLOW_PATHS = {
    "a minimum, by the orders in its level": (lambda n: [*buys(n), sell(fok=True)], lambda n: 17),
    "slices": (lambda n: [*buys(1, n, show=1), sell(n)], lambda n: 8 * n - 1),
    "a reduce of a reserve order": (lambda n: [*buys(n, show=10), c.Reduce(0, 1)], lambda n: 10),
    "makers checked": (lambda n: [*buys(n, member=1), sell(100 * n, stp=SelfTrade.NEWEST)], lambda n: 7 * n + 2),
    "oldest": (lambda n: [*buys(n), sell(stp=SelfTrade.OLDEST)], lambda n: 8 * n + 5),
    "decrement": (lambda n: [*buys(n), sell(100 * n, stp=SelfTrade.DECREMENT)], lambda n: 8 * n + 4),
    "a new stop": (stops, lambda n: 13),
    "stops triggered": (lambda n: [*buys(1, 1000), *stops(n), sell(1)], lambda n: 14 * n + 7),
}


@pytest.mark.parametrize("path", SLOW_PATHS)
def test_a_slow_path_keeps_to_its_formula(play, path):
    commands, formula = SLOW_PATHS[path]
    for n in 8, 96:
        *book, command = commands(n)
        assert cycles_of(play, "general", book, [command]) == formula(n)


@pytest.mark.parametrize(("levels", "cycles"), [(8, 73), (96, 1305), (2000, 35_929)])
def test_a_minimum_costs_18_cycles_a_level_at_most(play, levels, cycles):
    assert cycles_of(play, "general", buys(levels, limit=lambda k: TEN + k), [sell(fok=True)]) == cycles


def test_waiting_stops_cost_nothing(play):
    book, waiting = buys(1, 1000), stops(2000, lambda number: 1 + number)
    commands = [sell(1), c.Order(Side.BUY, 7, 1, TEN - 1), c.Cancel(7), sell(1)]
    assert cycles_of(play, "general", [*book, *waiting], commands) == cycles_of(play, "general", book, commands)


@pytest.mark.parametrize(("terms", "latency"), [({}, 4), ({"stp": SelfTrade.OLDEST}, 6), ({"fok": True}, 9)])
def test_the_first_fill_on_an_idle_core(play, terms, latency):
    answers = play("general", [*buys(1, member=1, show=10), *stops(1, lambda _: 1), script.drain(), sell(5, **terms)])
    assert [answer.latency for answer in answers if isinstance(answer.report, r.Fill)] == [latency]
