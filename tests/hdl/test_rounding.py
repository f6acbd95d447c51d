"""The remainder logic against Python's `%`."""

from random import Random

import pytest
from amaranth import Cat, Module, Signal

from subpenny.hdl import remainder
from subpenny.hdl.keys import HIGHEST_KEY
from subpenny.prices import CENT, MILL, MPVS

from .naive import sides, simulate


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
    assert pipe(m, number, flags, inputs, 1) == due


@sides
@pytest.mark.parametrize("tick", [MILL, CENT])
def test_the_way_to_a_tick(side, tick):
    """A buy's price is rounded down, and a sell's up."""
    m, key = Module(), Signal(32)
    excess = remainder.above_tick(m, key, Signal(init=side), tick)
    due = [-(HIGHEST_KEY - each) % tick if side else each % tick for each in numbers()]
    assert pipe(m, key, excess, numbers(), remainder.ABOVE_TICK_LATENCY) == due
