"""The allocator against a set."""

from random import Random

import pytest
from amaranth import Signal

from subpenny.hdl.allocator import Allocator
from subpenny.hdl.shapes import link

from .naive import simulate


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_each_place_is_free_or_in_use(count):
    wipe, dice = Signal(link(5)), Random(count)
    unit = Allocator(count, wipe)

    async def testbench(ctx):
        for index in range(1 << 5):
            ctx.set(wipe, {"valid": 1, "index": index})
            await ctx.tick()
        ctx.set(wipe.valid, 0)
        await ctx.tick().repeat(4)
        used, sizes = set(), set()
        for turn in range(400):
            free, filling = ctx.get(unit.free), turn // 50 % 2 == 0
            assert free.valid == (len(used) < count)
            assert not free.valid or free.index in set(range(count)) - used
            take = free.valid and dice.random() < (0.9 if filling else 0.2)
            given = dice.choice(sorted(used)) if used and dice.random() < (0.2 if filling else 0.9) else None
            ctx.set(unit.take, take)
            ctx.set(unit.give, {"valid": given is not None, "index": given or 0})
            await ctx.tick()
            ctx.set(unit.take, 0)
            ctx.set(unit.give.valid, 0)
            await ctx.tick().repeat(2 if given is None else 3)
            used = (used | {free.index} if take else used) - {given}
            sizes.add(len(used))
        assert sizes == set(range(count + 1))

    simulate(unit, testbench)
