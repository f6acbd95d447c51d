"""A test for each kind of injected fault that the other tests let through (see tests/mutation)."""

from collections import Counter
from itertools import product
from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Routing, Side
from subpenny.flow import random_flow
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MILL
from subpenny.sim import script

FULL = Capacity()
CYCLES = {"plain": 156_163, "byx": 216_640, "bx-options": 302_781}
markets = pytest.mark.parametrize("name", CYCLES)


@markets
def test_places_are_used_again_while_others_stay_in_use(play, name):
    """A book that is only filled and emptied cannot tell which free place it was given."""
    dice, resting, commands = Random(0), [], []
    for id in range(2 * FULL.orders):
        commands.append(c.Order(Side.BUY, id, 100, dice.randrange(1, FULL.levels) * CENT))
        resting.append(id)
        if len(resting) > FULL.orders // 4:
            commands.append(c.Cancel(resting.pop(dice.randrange(len(resting)))))
    answers = play(name, [*commands, *map(c.Cancel, resting)])
    assert sum(isinstance(answer.report, r.Cancelled) for answer in answers) == 2 * FULL.orders


@markets
@pytest.mark.parametrize("what", ["orders", "levels"])
def test_full_at_every_turn_of_the_free_places(play, name, what):
    """The list of free places is a ring, and a book that is filled from empty is full at the same point of it.

    Places that came back in the order in which they left would find themselves there, whether written or not.
    """
    dice, count = Random(0), getattr(FULL, what)

    def order(id):
        return c.Order(Side.BUY, id, 100, (1 + id * (what == "levels")) * CENT)

    resting = list(range(count))
    commands = list(map(order, resting))
    for id in range(count, 2 * count + 1):
        commands += [order(id), c.Cancel(resting.pop(dice.randrange(count))), order(id)]
        resting.append(id)
    reasons = [answer.report.reason for answer in play(name, commands) if isinstance(answer.report, r.Cancelled)]
    assert reasons == [r.Reason.FULL, r.Reason.USER] * (count + 1)


@markets
def test_flow_in_the_highest_places(play, name):
    """Places are handed out in turn, so a short flow never sets the high bits of one."""
    flow = random_flow(name, 2, 4000)
    passing = c.Order(Side.BUY, 1, 100, DOLLAR), c.Reduce(1, 100)
    commands = [*passing * (FULL.orders - 500), *flow.commands()]
    assert sum(isinstance(answer.report, r.Fill) for answer in play(name, commands, flow.settings)) > 100


@markets
def test_to_the_cycle(play, name):
    """A fault in a guess or a stall costs time and nothing else. Change a count only with a change meant to."""
    dice, flow = Random(1), random_flow(name, 3, 1500)
    prices = [dice.randrange(1, min(2 << dice.randrange(25), MAX_PRICE // CENT)) * CENT for _ in range(FULL.levels)]
    orders = [c.Order(Side.BUY, dice.getrandbits(32), 100, price) for price in prices]
    deep = [*orders, *(c.Replace(order.id, 100, dice.choice(prices)) for order in orders)]
    assert play(name, deep)[-1].cycle + play(name, flow.commands(), flow.settings)[-1].cycle == CYCLES[name]


@markets
def test_to_the_cycle_no_command_is_taken_in_a_stall(play, name):
    """So a command that comes during a stall does not count that as its own latency."""
    orders = [c.Order(Side.BUY, id, 100, DOLLAR) for id in range(2)]
    answers = play(name, [script.stall(500), orders[0], script.pause(200), orders[1]])
    first, second = (answer for answer in answers if isinstance(answer.report, r.Accepted))
    assert second.latency < 100 < 400 < first.latency


@markets
def test_a_halt_holds_in_every_symbol(play, name):
    symbols = [f"S{number}" for number in range(FULL.symbols)]
    orders = [c.Order(Side.BUY, id, 100, DOLLAR, symbol) for id, symbol in enumerate(symbols)]
    commands = [c.Rlp(0, False, symbol) for symbol in symbols]
    for symbol in symbols:
        commands += [c.Halt(symbol), *(c.Rlp(0, False, each) for each in symbols), *orders]
        commands += [c.Resume(symbol), *(c.Cancel(order.id) for order in orders)]
    reasons = [answer.report.reason for answer in play(name, commands) if isinstance(answer.report, r.Rejected)]
    assert reasons == [r.Reason.HALTED, r.Reason.UNKNOWN_ORDER] * FULL.symbols


@pytest.mark.parametrize("name", ["byx", "bx-options"])
def test_every_bit_of_an_away_size_limits_a_route(play, name):
    terms = {"kind": Kind.RETAIL_2, "routing": Routing.ROUTE} if name == "byx" else {"routing": Routing.SEEK}
    sizes, commands = [1 << bit for bit in range(MAX_QUANTITY.bit_length())], [c.Rmo(0, True)]
    for id, (number, side, size) in enumerate(product(range(FULL.symbols), Side, sizes)):
        symbol, limit = f"S{number}", DOLLAR if side else 2 * DOLLAR
        commands += [
            c.Quote(DOLLAR, 2 * DOLLAR, symbol, size, size),
            c.Order(side, id, MAX_QUANTITY, limit, symbol, **terms),
        ]
        commands += [c.Wait(MAX_TIMER), c.Cancel(id)]
    routed = [answer.report.quantity for answer in play(name, commands) if isinstance(answer.report, r.Routed)]
    assert routed == sizes * 2 * FULL.symbols


def test_step_up_at_any_price(play):
    """Each digit of a price has its own part in the rounding to a cent."""
    dice, commands = Random(2), [c.Rmo(0, True)]
    for side in [*Side] * 600:
        bid = dice.randrange(100, MAX_PRICE // CENT - 20) * CENT

        def inside(mills, side=side, bid=bid):
            return bid + (200 - mills if side else mills) * MILL

        commands += [
            c.Quote(bid, bid + 20 * CENT),
            c.Order(side, 1, 100, inside(dice.randrange(20, 60)), kind=Kind.RPI),
            c.Order(side, 2, 100, inside(10), kind=Kind.RPI, step=dice.randrange(10, 80) * MILL),
            c.Order(Side(1 - side), 3, 100, None, kind=Kind.RETAIL_1),
            *map(c.Cancel, (1, 2)),
        ]
    makers = Counter(answer.report.maker for answer in play("byx", commands) if isinstance(answer.report, r.Fill))
    assert min(makers[1], makers[2]) > 300
