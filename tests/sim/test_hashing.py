"""Ordinary ids and prices all cost the same, in a nearly full book and in a small one."""

from itertools import count, product
from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.benchmark.hard_flows import ID_SCHEMES
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Side
from subpenny.flow import random_flow
from subpenny.flow.ids import colliding_ids
from subpenny.prices import CENT, DOLLAR
from subpenny.sim import script

FULL = Capacity()
QUICKEST = 4  # cycles to a report that needs the order's record


def ids_of(scheme, dice):
    counters = [count(1) for _ in range(64)]
    for total in count(1):
        session = dice.randrange(64)
        yield ID_SCHEMES[scheme](session, next(counters[session]), total)


def slow_share(answers, kind):
    latencies = [answer.latency for answer in answers if isinstance(answer.report, kind)]
    return sum(latency > min(latencies) for latency in latencies) / len(latencies)


@pytest.mark.parametrize("scheme", ID_SCHEMES)
@pytest.mark.parametrize("capacity", [FULL, Capacity(32, 32, 1, 4)], ids=["full", "small"])
def test_few_cancels_search_whatever_the_ids(play, capacity, scheme):
    dice = Random(0)
    fresh = ids_of(scheme, dice)
    resting = [next(fresh) for _ in range(capacity.orders)]
    commands = [c.Order(Side.BUY, id, 100, DOLLAR) for id in resting]
    for _ in range(4000):
        at = dice.randrange(len(resting))
        commands.append(c.Cancel(resting[at]))
        resting[at] = next(fresh)
        commands.append(c.Order(Side.BUY, resting[at], 100, DOLLAR))
    answers = play("plain", commands, capacity=capacity, gap=0)
    assert min(answer.latency for answer in answers if isinstance(answer.report, r.Cancelled)) == QUICKEST
    assert slow_share(answers, r.Cancelled) < 0.005


@pytest.mark.parametrize(
    ("name", "tick", "symbols", "kinds"),
    [
        *(("plain", tick, symbols, 1) for tick, symbols in product((1, CENT, 1024, 25 * CENT), (1, 16))),
        ("byx", CENT, 1, 2),
        ("byx", 5 * CENT, 16, 2),
    ],
)
def test_few_levels_need_a_search_whatever_the_prices(play, name, tick, symbols, kinds):
    """In a book full of levels, an order joins each. That takes as long as for as many orders to join one of them."""
    lanes = list(product(range(symbols), Side, (Kind.DISPLAYED, Kind.HIDDEN)[:kinds]))
    levels = [
        (side, 1000 * DOLLAR + (ticks if side else -ticks) * tick, f"S{symbol}", kind)
        for (symbol, side, kind), ticks in product(lanes, range(1, FULL.levels // len(lanes) + 1))
    ]

    def cycles_to_join(joined):
        orders = [c.Order(side, id, 100, *terms) for id, (side, *terms) in enumerate(levels + joined)]
        answers = play(name, [*orders[: len(levels)], script.drain(), *orders[len(levels) :]])
        accepted = [answer.cycle for answer in answers if isinstance(answer.report, r.Accepted)]
        return accepted[-1] - accepted[len(levels)]

    deepest = len(levels) // len(lanes)
    one_in_each_lane = [levels[at // deepest * deepest + 2] for at in range(len(levels))]
    assert cycles_to_join(levels) <= 1.02 * cycles_to_join(one_in_each_lane)


def test_a_crowd_that_has_gone_costs_one_more_search(play):
    *crowd, stranger = colliding_ids(FULL, 200)
    commands = [*(c.Order(Side.BUY, id, 100, DOLLAR) for id in crowd), *map(c.Cancel, crowd)]
    answers = play("plain", [*commands, c.Cancel(stranger), c.Cancel(stranger), c.Cancel(1)], gap=0)
    first, second, other = (answer.latency for answer in answers if isinstance(answer.report, r.Rejected))
    assert first > second == other


def test_the_random_flow_overflows_the_buckets_of_ids(play):
    flow = random_flow("plain", 1, 8000)
    answers = play("plain", flow.commands(), flow.settings, gap=0)
    cancels = [each for each in answers if isinstance(each.report, r.Cancelled) and each.report.reason == r.Reason.USER]
    assert sum(answer.latency >= QUICKEST + 6 for answer in cancels) > 50
