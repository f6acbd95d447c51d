"""The hard corners, at full capacity. `play` holds each report to the model's; the asserts show that it got there."""

import itertools
from dataclasses import replace
from random import Random

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.adapters.codec import Codec
from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg, Routing, Side
from subpenny.flow import random_flow
from subpenny.flow.ids import colliding_ids
from subpenny.prices import CENT, DAY, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MILL, MIN_TIMER
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim import script

FULL = Capacity()
TEN = 10 * DOLLAR
markets = pytest.mark.parametrize("name", ["plain", "byx", "bx-options"])
sides = pytest.mark.parametrize("side", Side, ids=["buys", "sells"])


def buy(id, quantity=100, limit=TEN, **terms):
    return c.Order(Side.BUY, id, quantity, limit, **terms)


def sell(id, quantity=100, limit=TEN, **terms):
    return c.Order(Side.SELL, id, quantity, limit, **terms)


def sweep(side, id=2**32 - 1):
    """Takes all that rests on this side, up to the largest order."""
    return c.Order(Side(1 - side), id, MAX_QUANTITY, None)


def of_kind(answers, kind):
    return [answer.report for answer in answers if isinstance(answer.report, kind)]


def refused(answers):
    return [report.id for report in of_kind(answers, r.Cancelled) if report.reason == r.Reason.FULL]


def three_times_over(orders, extra, emptiers):
    """Full, one past full, and emptied, in each of these ways; then full and one past once more."""
    for empty in emptiers:
        yield from (*orders, extra, *empty)
    yield from (*orders, extra)


def ways_to_empty(orders):
    shuffled = Random(0).sample(orders, len(orders))
    cancels = [c.Cancel(order.id) if order.id % 2 else c.Reduce(order.id, MAX_QUANTITY) for order in shuffled]
    return [cancels, [replace(sweep(orders[0].side), symbol=symbol) for symbol in sorted({o.symbol for o in orders})]]


@markets
def test_orders_to_capacity(play, name):
    random = Random(1)
    ids = random.sample(range(1, 2**32 - 1), FULL.orders)
    orders = [buy(id, 100, TEN - random.randrange(40) * CENT, symbol=f"S{id % FULL.symbols}") for id in ids]
    answers = play(name, three_times_over(orders, buy(0, symbol="S0"), ways_to_empty(orders)))
    assert refused(answers) == [0, 0, 0]
    assert len(of_kind(answers, r.Fill)) == FULL.orders


@markets
def test_a_full_book_still_trades_and_replaces(play, name):
    orders = [buy(id, 100, TEN - id % 8 * CENT) for id in range(1, FULL.orders + 1)]
    last = [
        c.Replace(1, 100, TEN + CENT),
        sell(0, 50),
        sell(0, 100, TEN + 2 * CENT),
        sell(0, 150, TEN + CENT),
        buy(1, 1, CENT),
    ]
    assert refused(play(name, [*orders, *last])) == [0, 1]


@markets
@sides
def test_levels_to_capacity_over_the_whole_range(play, name, side):
    random = Random(2)
    prices = {CENT, MAX_PRICE}
    while len(prices) < FULL.levels + 1:  # as many small prices as large ones
        prices.add(random.randrange(1, min(2 << random.randrange(25), MAX_PRICE // CENT)) * CENT)
    *orders, extra = [
        c.Order(side, id, 100, price) for id, price in enumerate(random.sample(sorted(prices), len(prices)))
    ]
    joiner = replace(orders[0], id=FULL.levels + 1)  # it needs no new level
    answers = play(name, three_times_over([*orders, joiner], extra, ways_to_empty([*orders, joiner])))
    assert refused(answers) == [extra.id] * 3
    assert len({fill.price for fill in of_kind(answers, r.Fill)}) == FULL.levels


@markets
@pytest.mark.parametrize("step", [CENT, -CENT], ids=["rising", "falling"])
def test_levels_to_capacity_in_order(play, name, step):
    *orders, extra = [buy(id, 100, 100 * DOLLAR + id * step) for id in range(FULL.levels + 1)]
    in_order = [c.Cancel(order.id) for order in orders]
    assert refused(play(name, three_times_over(orders, extra, [in_order, in_order[::-1]]))) == [extra.id] * 3


@pytest.mark.parametrize("name", ["bx", "amex", "arca", "byx"])
def test_pegged_orders_to_capacity_in_every_symbol(play, name):
    symbols, ids = [f"S{number}" for number in range(FULL.symbols)], itertools.count(1)
    quotes = [c.Quote(TEN, TEN + 10 * CENT, symbol) for symbol in symbols]
    forms = [form for form in RULEBOOKS[name].forms if form.kind <= Kind.RPI and (form.peg or form.stepped)]

    def pegged(side, symbol):
        form, limit = forms[(id := next(ids)) % len(forms)], TEN + (9 - id % 3 if side else 1 + id % 3) * CENT
        offset, step = MILL * (form.peg == Peg.OFFSET), MILL if form.stepped else None
        return c.Order(side, id, 100, limit, symbol, form.kind, form.peg, offset, step)

    orders, extras = (
        [pegged(side, symbol) for _ in range(count) for symbol in symbols for side in Side]
        for count in (FULL.pegged, 1)
    )
    cancels = [c.Cancel(order.id) for order in Random(3).sample(orders, len(orders))]
    retail = [replace(sweep(side), symbol=symbol, kind=Kind.RETAIL_2) for symbol in symbols for side in Side]
    answers = play(
        name, [c.Rmo(0, True), *quotes, *orders, *extras, *cancels, *orders, *extras, *retail, *orders, *extras]
    )
    assert refused(answers) == [order.id for order in extras] * 3
    assert len(of_kind(answers, r.Fill)) == len(orders)


@pytest.mark.parametrize("count", [1024, pytest.param(FULL.orders, marks=pytest.mark.long)])
def test_ids_that_all_collide(play, count):
    """They overflow into the buckets that follow, which a search reads at four ids a cycle."""
    orders = [buy(id, 100, TEN - number % 8 * CENT) for number, id in enumerate(colliding_ids(FULL, count)[::-1])]
    at_home, furthest = orders[0], orders[-2]  # the very last is still in the table's forwarding register
    some = [c.Cancel(order.id) for order in Random(4).sample(orders, 200)]
    answers = play("plain", [*orders, script.drain(), at_home, furthest, *some, sweep(Side.BUY), *some])
    quick, slow, *_ = (answer for answer in answers if isinstance(answer.report, r.Rejected))
    assert slow.latency > count // 8 > quick.latency, "these ids no longer collide"
    assert refused(answers) == [] and len(of_kind(answers, r.Fill)) == count - len(some)


@pytest.mark.parametrize("stride", [1, 1 << 16, 1 << 19, 0x10001])
def test_ids_in_a_pattern(play, stride):
    orders = [buy(number * stride, 100, TEN - number % 8 * CENT) for number in range(FULL.orders)]
    cancels = [c.Cancel(order.id) for order in Random(4).sample(orders, len(orders))]
    answers = play("plain", [*orders, *orders[::64], *cancels, *cancels[::64]])
    assert refused(answers) == []
    reasons = [report.reason for report in of_kind(answers, r.Rejected)]
    assert reasons == [r.Reason.DUPLICATE_ID] * 128 + [r.Reason.UNKNOWN_ORDER] * 128


@markets
@sides
def test_a_level_of_more_than_2_to_the_32_shares(play, name, side):
    orders = [c.Order(side, id, MAX_QUANTITY, TEN) for id in range(FULL.orders)]
    better = c.Order(side, 0, 100, TEN + (-CENT if side else CENT))
    answers = play(name, [*orders, c.Cancel(0), better, c.Cancel(0), *[sweep(side)] * (FULL.orders - 1)])
    sizes = [bbo.bid_size + bbo.ask_size for bbo in of_kind(answers, r.Bbo)]
    assert (max(sizes), sizes[-1]) == (FULL.orders * MAX_QUANTITY, 0) and max(sizes) > 2**32


@pytest.mark.parametrize("name", RULEBOOKS)
def test_one_order_sweeps_the_whole_book(play, name):
    orders = [sell(id, 1 + id % 120, TEN + id * 7 % FULL.levels * CENT) for id in range(FULL.orders)]
    assert len(of_kind(play(name, [*orders, sweep(Side.SELL)], jitter=5), r.Fill)) == FULL.orders


@pytest.mark.parametrize("name", ["bx", "amex", "arca", "arca-2013", "byx", "byx-2024"])
def test_one_retail_order_sweeps_a_whole_book_of_rpi_orders(play, name):
    orders = [
        buy(id, 1 + id % 120, TEN + (1 + id * 7 % FULL.levels) * MILL, kind=Kind.RPI) for id in range(FULL.orders)
    ]
    retail = replace(sweep(Side.BUY), kind=Kind.RETAIL_1)
    assert len(of_kind(play(name, [c.Rmo(0, True), c.Quote(TEN, 2 * TEN), *orders, retail]), r.Fill)) == FULL.orders


@markets
def test_neighbours_at_every_spacing(play, name):
    """Each pair of commands on one order, level or id slot, from back to back to further apart than the pipeline."""
    book = [buy(1), buy(2, limit=TEN - CENT), sell(3, limit=TEN + 2 * CENT)]
    twin = 1 + (1 << 16)
    moves = [
        *(buy(4), buy(4, limit=TEN + CENT), buy(4, limit=TEN - 2 * CENT), buy(1), buy(twin, limit=TEN - CENT)),
        *(sell(5, 40), sell(5), sell(5, 150), sell(5, 250, TEN - CENT), sell(1, limit=TEN + CENT)),
        *(c.Cancel(1), c.Cancel(2), c.Cancel(4), c.Cancel(5), c.Cancel(twin), c.Reduce(1, 60), c.Reduce(4, 60)),
        *(c.Replace(1, 100, TEN - CENT), c.Replace(2, 100, TEN + CENT), c.Replace(4, 150, TEN + 2 * CENT)),
    ]
    tidy = [c.Cancel(id) for id in (1, 2, 3, 4, 5, twin)]
    items = []
    for spacing, first, second in itertools.product(range(20), moves, moves):
        items += [*book, script.pause(40), first, script.pause(spacing), second, *tidy]
    assert of_kind(play(name, items), r.Fill)


def test_timers_across_every_carry_of_the_clock(play):
    """The clock passes 2**64 ns, so that it wraps, whatever its width."""
    commands, clock = [c.Quote(None, TEN)], 0
    for id, bit in enumerate(range(11, 65)):
        days, rest = divmod(2**bit - MIN_TIMER // 2 - clock, DAY)
        commands += [
            *[c.Wait(DAY)] * days,
            c.Wait(rest),
            buy(id, routing=Routing.SEEK),
            c.Wait(MIN_TIMER - 1),
            c.Wait(1),
        ]
        clock = 2**bit + MIN_TIMER // 2
    answers = play("bx-options", commands, c.Settings(timer=MIN_TIMER))
    assert [commands[answer.index] for answer in answers if isinstance(answer.report, r.Routed)] == [c.Wait(1)] * 54


@pytest.mark.parametrize("apart", [0, 100_000], ids=["together", "one_by_one"])
def test_every_order_has_a_timer_and_the_reports_stall(play, apart):
    ids = Random(5).sample(range(2**32), FULL.orders)
    items = [c.Quote(TEN - CENT, TEN, f"S{number}") for number in range(FULL.symbols)]
    for id in ids:
        routing = Routing.SEEK if id % 2 else Routing.SRCH
        items += [buy(id, 5, routing=routing, symbol=f"S{id % 13}"), c.Wait(apart)]
    items += [script.drain(), c.Wait(MAX_TIMER), script.pause(300), script.stall(20_000)]
    assert [report.id for report in of_kind(play("bx-options", items, jitter=6), r.Routed)] == ids


@markets
def test_a_long_stall_loses_nothing(play, name):
    flow = random_flow(name, 6, 1000)
    commands = list(flow.commands())
    answers = play(name, [*commands[:500], script.stall(100_000), *commands[500:]], flow.settings)
    assert max(later.cycle - earlier.cycle for earlier, later in itertools.pairwise(answers)) > 100_000


@pytest.mark.parametrize("name", RULEBOOKS)
@pytest.mark.parametrize("stalled", [False, True], ids=["flowing", "stalled"])
def test_a_reset_in_mid_sweep_leaves_an_empty_book(engine, play, name, stalled):
    """The flow that follows is the flow that came before, so each stale id, level and timer would be met again."""
    core, flow = engine("fast", name, check=False), random_flow(name, 8, 400)
    commands = list(flow.commands())
    book = [buy(1000 + id, 100, TEN - id % 20 * 10 * CENT, symbol="SWEPT") for id in range(200)]
    taker = replace(sweep(Side.BUY), symbol="SWEPT")
    for cycles in (1, 2, 3, 5, 8, 13, 21, 34, 55):
        codec = Codec(FULL.symbols)
        steps = [core.opening(flow.settings), script.offer(map(codec.encode, [*commands, *book])), script.drain()]
        steps += [script.offer([codec.encode(taker)]), script.pause(cycles)]
        steps += [script.stall(1000), script.pause(50)] * stalled + [script.reset()]
        cut_short = [answer for answer in core.play(steps, codec) if answer.index == len(commands) + len(book)]
        assert len(cut_short) < len(book)
        answers = play(name, [*commands, taker, c.Cancel(1199)], flow.settings)
        assert answers[-1].report == r.Rejected(1199, r.Reason.UNKNOWN_ORDER)


@pytest.mark.parametrize("symbols", [["ABC"], ["ABC", "LAST"]], ids=["the first symbol", "another"])
def test_what_was_on_offer_before_a_reset_is_gone(play, symbols):
    """The last symbol's memories still hold its orders as the reset ends, and ranking goes on in every cycle."""
    opening = [c.Rmo(0, True), *(c.Rlp(1, False, symbol) for symbol in symbols)]
    retail = sell(2, kind=Kind.RETAIL_2, symbol=symbols[-1])
    play("byx", [*opening, buy(1, symbol=symbols[-1])])
    assert play("byx", [*opening, retail])[-1].report == r.Cancelled(2, 100, r.Reason.IOC)
