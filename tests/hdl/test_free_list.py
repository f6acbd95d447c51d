"""The free list against a set."""

from random import Random

import pytest

from subpenny.hdl.lib.free_list import FreeList

from .naive import initialize, simulate


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_each_address_is_free_or_in_use(count):
    unit, dice = FreeList(count), Random(count)

    async def testbench(ctx):
        await initialize(ctx, unit.init, 5)
        used, sizes, given_in, take = set(), set(), {}, False
        for cycle in range(1200):
            offered, free, filling = ctx.get(unit.allocate.valid), ctx.get(unit.allocate.payload), cycle // 100 % 2 == 0
            assert ctx.get(unit.exhausted) == (len(used) == count)
            assert not offered or free in set(range(count)) - used
            assert offered or take or all(given_in.get(address, -3) > cycle - 3 for address in set(range(count)) - used)
            take = offered and not take and dice.random() < (0.9 if filling else 0.2)
            give = bool(used) and not take and dice.random() < (0.2 if filling else 0.9)
            address = dice.choice(sorted(used)) if give else dice.randrange(count)
            ctx.set(unit.allocate.ready, take)
            ctx.set(unit.release.valid, give)
            ctx.set(unit.release.payload, address)
            await ctx.tick()
            if take:
                used.add(free)
            if give:
                used.remove(address)
                given_in[address] = cycle
            sizes.add(len(used))
        assert sizes == set(range(count + 1))

    simulate(unit, testbench)
