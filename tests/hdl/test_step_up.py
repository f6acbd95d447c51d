"""The step-up evaluator against rule 5, with valid prices found by counting."""

from collections import Counter
from itertools import count
from random import Random

from subpenny.hdl.step_up.evaluator import StepUp
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL

from .naive import Quote, sides, simulate


def first_valid(quote, start, way):
    prices = count(start, way * quote.sign)
    return next(price for price in prices if price < DOLLAR or price % CENT == 0 or price == quote.mid)


@sides
def test_step_up(side):
    unit, dice, seen = StepUp(slot=3), Random(side), Counter()

    def near(quote):
        edge = dice.choice([quote.near, quote.far, quote.mid, quote.near - 3 * CENT * quote.sign])
        return min(max(edge + dice.choice([0, 1, -1, dice.randint(-CENT, CENT)]), 1), MAX_PRICE)

    async def testbench(ctx):
        for _ in range(250):
            quote = Quote.at_random(dice, side, byx=True)
            p, present, enhanced = near(quote), dice.random() < 0.9, dice.random() < 0.1
            ctx.set(unit.market, quote.market())
            ctx.set(unit.p, {"present": present, "enhanced": enhanced, "price": quote.key(p)})
            ctx.set(unit.clear, 1)
            await ctx.tick()
            ctx.set(unit.clear, 0)
            orders = []
            for time, slot in enumerate(dice.sample(range(8), dice.randint(0, 4))):
                price, step = near(quote), dice.choice([MILL, CENT, MILL * dice.randint(1, 30), MAX_PRICE])
                ctx.set(unit.order, {"valid": 1, "key": quote.key(price), "step": step, "slot": slot})
                await ctx.tick()
                reach = first_valid(quote, quote.lower(price + quote.sign * step, quote.far), -1)
                orders.append((-quote.sign * reach, time, slot, reach))
            ctx.set(unit.order.valid, 0)
            await ctx.tick().repeat(StepUp.LATENCY - 1)

            *_, slot, reach = min(orders, default=(None, None))
            if orders:
                assert (ctx.get(unit.slot), quote.key(ctx.get(unit.reach))) == (slot, reach), (quote, orders)
            for name, least, allowed in (
                ("over", p + quote.sign, present and not enhanced),
                ("floor", quote.floor, True),
                ("mid_floor", quote.higher(quote.floor, quote.their_mid), True),
                ("inside_floor", quote.higher(quote.floor, quote.their_mid, quote.their_inside), True),
            ):
                target, got = first_valid(quote, least, +1), ctx.get(getattr(unit, name))
                reached = bool(orders) and allowed and quote.reaches(reach, target)
                assert (quote.key(got.price), got.reached) == (target, reached), (name, quote, p, orders)
                seen[name, reached, target == quote.mid] += 1

    simulate(unit, testbench)
    assert len(seen) == 16
