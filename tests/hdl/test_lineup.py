"""The line-up of a run against a stable sort."""

from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.equity.lineup import Lineup
from subpenny.hdl.shapes import KEY, Shapes
from subpenny.rulebooks import RULEBOOKS

from .naive import simulate


@pytest.mark.parametrize("length", [1, 2, 5, 8, 20])
def test_the_best_leave_first_and_the_earlier_among_equals(length):
    unit, dice = Lineup(Shapes(RULEBOOKS["byx"], Capacity(orders=32, pegged=length))), Random(length)

    async def pulse(ctx, port):
        ctx.set(port, 1)
        await ctx.tick()
        ctx.set(port, 0)

    async def testbench(ctx):
        filled = emptied = 0
        for _ in range(80):
            await pulse(ctx, unit.clear)
            base = dice.getrandbits(KEY)
            keys = [base, *(base ^ 1 << dice.randrange(KEY) for _ in range(3)), 0, (1 << KEY) - 1]
            runners = [
                {"key": dice.choice(keys), "slot": slot, "enhanced": dice.getrandbits(1)}
                for slot in dice.sample(range(32), dice.choice([length, dice.randint(0, length)]))
            ]
            for runner in runners:
                for _ in range(dice.choice([0, 0, 0, 1, 2])):
                    ctx.set(unit.runner, {"key": dice.choice(keys)})
                    await ctx.tick()
                ctx.set(unit.runner, runner)
                await pulse(ctx, unit.add)
            filled += len(runners) == length
            await ctx.tick().repeat(Lineup.LATENCY - 1)

            due = sorted(runners, key=lambda runner: -runner["key"])
            for runner in [*due, None][: dice.choice([None, None, 2])]:  # `clear` has to remove any that are left
                assert ctx.get(unit.any) == (runner is not None)
                if runner:
                    assert {name: ctx.get(unit.first[name]) for name in runner} == runner
                    await pulse(ctx, unit.drop)
                emptied += not runner
        assert filled > 10 and emptied > 10

    simulate(unit, testbench)
