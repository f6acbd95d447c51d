"""The remainder logic against Python's `%`, and a pegged order's price against rule 2.4."""

from random import Random

import pytest
from amaranth import Cat, Module, Signal

from subpenny.commands import Kind, Peg
from subpenny.hdl import remainder
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.shapes import TOP_KEY
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL, MPVS

from .naive import Quote, sides, simulate


def numbers():
    """Every digit in every place, those that weigh the most together, and some at random."""
    dice = Random(0)
    digits = [digit << shift for shift in range(0, 32, 4) for digit in range(16)]
    return [*digits, *(2**32 - 1 - each for each in digits), *(dice.getrandbits(32) for _ in range(300))]


def pipe(m, source, result, inputs, latency):
    """The result for each input, given one a cycle."""
    results = []

    async def testbench(ctx):
        for value in [*inputs, *[0] * latency]:
            ctx.set(source, value)
            results.append(ctx.get(result))
            await ctx.tick()

    simulate(m, testbench)
    return results[latency:]


@pytest.mark.parametrize("ticks", [(MILL, CENT), MPVS])
def test_multiples(ticks):
    m, number = Module(), Signal(32)
    off = remainder.off_ticks(m, number, ticks)
    inputs = [*numbers(), *(each - each % tick for each in numbers()[::3] for tick in ticks)]
    due = [sum((each % tick != 0) << at for at, tick in enumerate(ticks)) for each in inputs]
    flags = Signal(len(ticks))
    m.d.sync += flags.eq(Cat(off.values()))
    assert pipe(m, number, flags, inputs, remainder.LATENCY) == due


@sides
@pytest.mark.parametrize("tick", [MILL, CENT])
def test_the_way_to_a_tick(side, tick):
    """A buy's price is rounded down, and a sell's up."""
    m, key = Module(), Signal(32)
    excess = remainder.above_tick(m, key, Signal(init=side), tick)
    due = [-(TOP_KEY - each) % tick if side else each % tick for each in numbers()]
    assert pipe(m, key, excess, numbers(), remainder.LATENCY + 1) == due


def ranked_price(quote, limit, kind, peg, offset):
    if peg is Peg.NONE:
        return limit
    if peg is Peg.MID:
        return quote.lower(limit, quote.mid)
    if peg is Peg.MID_INSIDE:
        return quote.lower(limit, quote.mid, quote.inside)
    price = quote.near + quote.sign * offset
    tick = 1 if price < DOLLAR else MILL if kind is Kind.RPI else CENT
    while price % tick:
        price -= quote.sign
    return quote.lower(limit, price)


@sides
@pytest.mark.parametrize(
    ("kinds", "mid_inside"),
    [([], False), ([Kind.RPI], False), ([Kind.RPI], True), ([Kind.HIDDEN, Kind.RPI], False)],
    ids=["arca", "amex", "byx", "bx"],
)
def test_peg_price(side, kinds, mid_inside):
    unit, dice = PegPrice(kinds, mid_inside), Random(side)
    forms = [(Kind.RPI, Peg.NONE), (Kind.HIDDEN, Peg.MID), *((kind, Peg.OFFSET) for kind in kinds * 2)]
    forms += [(Kind.HIDDEN, Peg.MID_INSIDE)] * mid_inside

    async def testbench(ctx):
        for _ in range(40):
            quote, due, got = Quote.at_random(dice, side), [], []
            ctx.set(unit.side, side)
            for name in "near", "mid", "inside":
                ctx.set(getattr(unit, name), quote.key(getattr(quote, name)))
            for _ in range(10 + unit.latency):
                (kind, peg), offset = dice.choice(forms), dice.choice([0, dice.randrange(400), 123, MAX_PRICE])
                limit = dice.choice([1, MAX_PRICE, quote.far, quote.far, quote.mid])
                for port, value in (unit.limit, quote.key(limit)), (unit.kind, kind), (unit.peg, peg):
                    ctx.set(port, value)
                ctx.set(unit.offset, offset)
                due.append(ranked_price(quote, limit, kind, peg, offset))
                got.append(quote.key(ctx.get(unit.ranked)))
                await ctx.tick()
            assert got[unit.latency :] == due[: -unit.latency], quote

    simulate(unit, testbench)
