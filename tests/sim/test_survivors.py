"""A test for each kind of injected fault that the other tests let through (see tests/mutation)."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import islice, product
from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg, Routing, Side
from subpenny.flow import random_flow
from subpenny.flow.ids import colliding_ids, most_crowded
from subpenny.hashing import hashes_of, level_table_size
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MILL
from subpenny.sim import script

FULL = Capacity()
CYCLES = {"plain": 33_129, "byx": 44_853, "bx-options": 40_068}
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


@cache
def colliding_prices(name):
    """Whole cents whose levels of buys have one home in bank 0. Those that also share one in bank 1 come together."""
    key_bits = 38 if name == "byx" else 36  # a price, a side and a symbol; in equity, a kind too
    first, second = hashes_of(level_table_size(FULL), key_bits)
    at_one_home = (price for price in range(CENT, MAX_PRICE, CENT) if first.bucket(price) == 0)
    return most_crowded(islice(at_one_home, 4000), second)


@markets
def test_keys_far_from_their_bucket_are_found_past_a_gap(play, name):
    """In both hash tables. Without a gap nearer to the bucket, a search would go on however short its reach."""
    prices, ids = colliding_prices(name)[:1100], colliding_ids(FULL, 2200)
    orders = [c.Order(Side.BUY, id, 100, price) for id, price in zip(ids, prices + prices[:20:-1], strict=False)]
    commands, near = [], orders[12]
    for number, order in enumerate(orders):
        commands.append(order)
        if number % 16 == 15:
            joining = c.Order(Side.BUY, 2**31 + number, 100, order.limit)
            commands += [c.Cancel(near.id), c.Reduce(order.id, 1), joining, near]
    answers = play(name, [*commands, *(c.Order(Side.SELL, 1, 150, None) for _ in prices)])
    assert answers[-1].cycle > len(ids) ** 2 // 8, "they do not collide"


@pytest.mark.parametrize(("name", "cycles"), [("plain", 69_186), ("byx", 69_124), ("bx-options", 71_867)])
def test_to_the_cycle_keys_overflow_into_the_homes_of_others(play, name, cycles):
    """A crowd that has the table to itself never meets an entry of another home, and takes as long with any hash."""
    dice = Random(0)
    prices = colliding_prices(name)[:200] + dice.sample(range(CENT, MAX_PRICE, CENT), FULL.levels - 200)
    ids = colliding_ids(FULL, 200)[:200] + dice.sample(range(2**32), FULL.orders // 2)
    orders = [c.Order(Side.BUY, id, 100, prices[number % len(prices)]) for number, id in enumerate(ids)]
    crowd = orders[:200] + orders[len(prices) :][:200] + orders[2 * len(prices) :]
    symbols = {price: f"S{number % FULL.symbols}" for number, price in enumerate(prices[200:])}
    others = [replace(order, symbol=symbols[order.limit]) for order in orders if order not in crowd]
    crowd = [replace(order, symbol="S0") for order in crowd]
    commands = list(others)
    for count in (len(crowd), 20, 100):  # a smaller crowd finds the bounds that a larger one has left
        some = dice.sample(crowd, count)
        commands += [*some, *(c.Cancel(order.id) for order in dice.sample(some, count))]
    assert play(name, [*commands, *(c.Cancel(order.id) for order in others)])[-1].cycle == cycles


@markets
def test_every_way_of_a_bucket_changes_hands_at_once(play, name):
    dice, commands = Random(0), []
    prices, ids = colliding_prices(name)[:12], colliding_ids(FULL, 24)
    for _ in range(12_000):
        id, price = dice.choice(ids), dice.choice(prices)
        leaving = c.Cancel(id), c.Reduce(id, 100), c.Replace(id, 100, price), c.Order(Side.SELL, 1, 100, None)
        commands.append(dice.choice([*leaving, *[c.Order(Side.BUY, id, 100, price)] * 3]))
    assert sum(isinstance(answer.report, r.Fill) for answer in play(name, commands)) > 1000


@markets
def test_every_side_of_every_symbol_is_deep_at_once(play, name):
    dice, sides = Random(0), list(product(Side, (f"S{number}" for number in range(FULL.symbols))))
    places = dice.sample(list(product(sides, range(FULL.levels // len(sides)))), FULL.levels)
    orders = [
        c.Order(side, id, 100, (2 + side) * DOLLAR + cents * CENT, symbol)
        for id, ((side, symbol), cents) in enumerate(places)
    ]
    takers = [c.Order(Side(1 - order.side), 5000, 100, None, order.symbol) for order in orders]
    assert sum(isinstance(answer.report, r.Fill) for answer in play(name, orders + takers)) == FULL.levels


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


def any_cent(dice):
    """From $1.00 up, and as likely to have few digits as many."""
    return dice.randrange(100, min(256 << dice.randrange(18), MAX_PRICE // CENT - 100)) * CENT


def test_a_pegged_taker_at_any_price(play):
    dice, commands = Random(3), [c.Rmo(0, True)]
    for side in [*Side] * 600:
        bid, cents = any_cent(dice), dice.randrange(1, 6)
        ask, peg = bid + cents * CENT, dice.choice([Peg.MID, Peg.MID_INSIDE])
        commands += [
            c.Quote(bid, ask),
            c.Order(side, 1, 100, dice.randrange(bid, ask, MILL), kind=Kind.RPI),
            c.Order(Side(1 - side), 2, 100, ask if side else bid, kind=Kind.RETAIL_1, peg=peg),
            c.Cancel(1),
        ]
    assert 100 < sum(isinstance(answer.report, r.Fill) for answer in play("byx", commands)) < 1100


def test_to_the_cycle_a_full_list_of_pegs_at_any_price(play):
    """Their limits are close or equal, so that one wrong bit of a key changes their order."""
    dice, commands = Random(4), [c.Rmo(0, True)]
    for side, (kind, tick, taker) in [
        *product(Side, [(Kind.HIDDEN, CENT, Kind.DISPLAYED), (Kind.RPI, MILL, Kind.RETAIL_1)])
    ] * 50:
        bid = any_cent(dice)
        commands.append(c.Quote(bid, bid + 40 * CENT))
        for id in range(FULL.pegged):
            inside = dice.randrange(1, 12) * tick
            limit = bid + (40 * CENT - inside if side else inside)
            terms = {"peg": Peg.OFFSET, "offset": 15 * CENT} if kind is Kind.RPI else {"peg": Peg.MID}
            commands.append(c.Order(side, id, 100, limit, kind=kind, **terms))
        commands += [script.drain()] * dice.randrange(2)  # until both sides are ranked
        commands.append(c.Order(Side(1 - side), 99, 100 * FULL.pegged, None, kind=taker))
    answers = play("byx", commands)
    assert sum(isinstance(answer.report, r.Fill) for answer in answers) == 200 * FULL.pegged
    assert answers[-1].cycle == 110_713


def test_a_quiet_symbol_is_read_again_whichever_it_is(play):
    dice, commands = Random(5), [c.Rmo(0, True)]
    for number, turn in product(range(FULL.symbols), range(20)):
        symbol, id, bid = f"S{number}", 100 * number + turn, DOLLAR + turn * CENT
        limit = bid + dice.randrange(2) * CENT
        commands += [
            c.Order(Side.BUY, id, 1000, bid, symbol),
            c.Order(Side.SELL, 5000, 100, limit, symbol, kind=Kind.RETAIL_2),
        ]
    assert sum(isinstance(answer.report, r.Fill) for answer in play("byx", commands)) > 100


@pytest.mark.parametrize("name", ["byx", "bx-options"])
def test_every_digit_of_a_price_counts_towards_its_tick(play, name):
    dice, commands = Random(6), []
    for off in [0, MILL] * 500:
        bid, ask = sorted(dice.sample(range(DOLLAR, MAX_PRICE, CENT), 2))
        commands += [c.Quote(bid + off, ask), c.Quote(bid, ask + off)]
    assert sum(isinstance(answer.report, r.Rejected) for answer in play(name, commands)) == 1000


def either_side_of(limit, tick):
    """For each bit, the multiple of `tick` nearest to `limit` that agrees with it above that bit and differs in it."""
    for bit in range(tick.bit_length(), 32):
        flipped = (limit >> bit ^ 1) << bit
        yield flipped + -flipped % tick if flipped > limit else (flipped + (1 << bit) - 1) // tick * tick


@markets
def test_every_bit_of_a_number_counts_towards_its_limit(play, name):
    prices, sizes = list(either_side_of(MAX_PRICE, CENT)), list(either_side_of(MAX_QUANTITY, 1))
    terms = [*((100, price) for price in prices), *((size, DOLLAR) for size in sizes)]
    commands = [c.Order(Side.BUY, id, size, price, ioc=True) for id, (size, price) in enumerate(terms)]
    if name != "plain":
        commands += [c.Quote(price, None, bid_size=size) for size, price in terms]
        commands += [c.Quote(None, price, ask_size=size) for size, price in terms]
    refused = {answer.index for answer in play(name, commands) if isinstance(answer.report, r.Rejected)}
    too_large = [size > MAX_QUANTITY or price > MAX_PRICE for size, price in terms]
    assert refused == {index for index in range(len(commands)) if too_large[index % len(terms)]}


def test_every_bit_of_a_return_counts_towards_its_limit(play):
    sizes, commands = list(either_side_of(MAX_QUANTITY, 1)), [c.Quote(None, DOLLAR)]
    for id, parts in enumerate([*((size, 0) for size in sizes), *((0, size) for size in sizes)]):
        order = c.Order(Side.BUY, id, MAX_QUANTITY, DOLLAR, routing=Routing.SEEK)
        commands += [order, c.Wait(MAX_TIMER), c.Return(id, *parts), c.Cancel(id)]
    returned = sum(isinstance(answer.report, r.Returned) for answer in play("bx-options", commands))
    assert returned == 2 * sum(size <= MAX_QUANTITY for size in sizes) > 0


@pytest.mark.parametrize("side", Side)
def test_every_bit_of_the_held_size_is_quoted(play, side):
    quote = c.Quote(DOLLAR, None) if side else c.Quote(None, DOLLAR)
    orders = [c.Order(side, id, MAX_QUANTITY, DOLLAR) for id in range(FULL.orders)]
    last = play("bx-options", [quote, *orders])[-1].report
    assert (last.ask_size if side else last.bid_size) == FULL.orders * MAX_QUANTITY
