"""The price-level comparator against a sort by rule 2.5."""

from collections import Counter
from random import Random
from typing import NamedTuple

import pytest

from subpenny.commands import Kind
from subpenny.hdl.comparator.comparator import Comparator
from subpenny.hdl.shapes import STAMP
from subpenny.prices import DOLLAR, MAX_PRICE
from subpenny.rulebooks import RULEBOOKS

from .naive import Quote, sides, simulate

D, H, P, R = Kind.DISPLAYED, Kind.HIDDEN, Kind.PASSIVE, Kind.RPI
ORDINARY = [{D}, {H}, {P}]
PROGRAM = {  # the table of rule 4.2
    "bx": [{H, R}],
    "amex": [{R}],
    "arca": [{D, H, R}, {P}],
    "arca-2013": [{D}, {H, R}, {P}],
    "byx": [{D}, {H, R}],
    "byx-2024": [{D}, {H, R}],
}
FROM_A_DOLLAR = "bx", "byx-2024"
ONWARD_IN_2024 = [{D}, {H, R}, {P}]  # rule 4.4


class Order(NamedTuple):
    price: int
    kind: Kind
    time: int
    slot: int
    head: bool
    enhanced: bool


def winner(orders, tiers, quote):
    ranks = {o: (-quote.sign * o.price, at) for o in orders for at, tier in enumerate(tiers) if o.kind in tier}
    if not ranks:
        return {"present": 0}
    best = min(ranks, key=lambda order: (ranks[order], order.time))
    price = quote.trade_price(best.price)
    return {
        "present": 1,
        "price": quote.key(price),
        "slot": best.slot,
        "whole_level": best.head and list(ranks.values()).count(ranks[best]) == 1,
        "displayed": best.kind is D,
        "enhanced": best.enhanced,
        "within_away": not quote.away or quote.reaches(price, quote.away),
        "at_mid": quote.usable and quote.reaches(price, quote.their_mid),
        **({"at_inside": quote.reaches(price, quote.their_inside)} if quote.usable else {}),
    }


def case(dice, side, name):
    quote = Quote.at_random(dice, side, byx=name == "byx", halted=dice.random() < 0.05)
    edges = [quote.near, quote.far, quote.floor, quote.their_mid, quote.their_inside, DOLLAR]
    prices = [min(max(dice.choice(edges) + dice.randint(-1, 1), 1), MAX_PRICE) for _ in range(3)]
    quote.away = dice.choice([None, quote.near, prices[0]])
    if dice.random() < 0.2:
        quote.near, quote.far = dice.choice([(quote.far, quote.near), (None, quote.far), (quote.near, None)])
    times = dice.sample([1 << bit for bit in range(STAMP)], dice.randint(0, 6))
    flip = lambda: dice.random() < 0.5  # noqa: E731
    return quote, [
        Order(dice.choice(prices), dice.choice([D, H, P, R]), t, n, flip(), flip()) for n, t in enumerate(times)
    ]


@sides
@pytest.mark.parametrize("name", PROGRAM)
def test_comparator(name, side):
    unit, dice, seen = Comparator(RULEBOOKS[name], slot=3), Random(side), Counter()

    async def present(ctx, quote, orders):
        ctx.set(unit.market, quote.market())
        ctx.set(unit.clear, 1)
        await ctx.tick()
        ctx.set(unit.clear, 0)
        stream = [*(each for order in orders for each in [None] * dice.choice([0, 0, 1, 2]) + [order])]
        stream += [None] * (Comparator.LATENCY - 1)
        for order, stamped in zip(stream, [None, None, *stream], strict=False):
            terms = order and {
                "key": quote.key(order.price),
                **{f: getattr(order, f) for f in ("kind", "slot", "head", "enhanced")},
            }
            ctx.set(unit.candidate, {"valid": 1, **terms} if order else {"key": -1})
            ctx.set(unit.stamp, stamped.time if stamped else 0)
            await ctx.tick()

    async def testbench(ctx):
        for _ in range(150):
            quote, orders = case(dice, side, name)
            await present(ctx, quote, orders)
            allowed = [o for o in orders if name not in FROM_A_DOLLAR or quote.trade_price(o.price) >= DOLLAR]
            improving = [o for o in allowed if quote.usable and quote.reaches(quote.trade_price(o.price), quote.floor)]
            views = {
                "ordinary": (orders, ORDINARY),
                "program": (improving, PROGRAM[name]),
                "onward": (orders, ORDINARY),
            }
            if name == "byx-2024":
                views["onward"] = [o for o in orders if o.kind is not R or o in allowed], ONWARD_IN_2024
            assert ctx.get(unit.improving) == any(order.kind is R for order in improving)
            for view, (eligible, tiers) in views.items():
                due, got = winner(eligible, tiers, quote), ctx.get(getattr(unit, view))
                assert {field: got[field] for field in due} == due, (view, quote, orders)
                seen[view, due["present"]] += 1
            if ctx.get(unit.ordinary.present):
                assert ctx.get(unit.ordinary_stamp) == orders[ctx.get(unit.ordinary.slot)].time

    simulate(unit, testbench)
    assert len(seen) == 6 and min(seen.values()) > 10
