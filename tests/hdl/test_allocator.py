"""The allocator against a set."""

from random import Random

import pytest

from subpenny.hdl.stores.allocator import Allocator

from .naive import simulate, wipe_all, wipe_signal


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_each_place_is_free_or_in_use(count):
    wipe, dice = wipe_signal(5), Random(count)
    unit = Allocator(count, wipe)

    async def testbench(ctx):
        await wipe_all(ctx, wipe)
        used, sizes, given_in, take = set(), set(), {}, False
        for cycle in range(1200):
            free, filling = ctx.get(unit.free), cycle // 100 % 2 == 0
            assert ctx.get(unit.exhausted) == (len(used) == count)
            assert not free.valid or free.index in set(range(count)) - used
            assert free.valid or take or all(given_in.get(place, -3) > cycle - 3 for place in set(range(count)) - used)
            take = free.valid and not take and dice.random() < (0.9 if filling else 0.2)
            give = bool(used) and not take and dice.random() < (0.2 if filling else 0.9)
            place = dice.choice(sorted(used)) if give else dice.randrange(count)
            ctx.set(unit.take, take)
            ctx.set(unit.give, {"valid": give, "index": place})
            await ctx.tick()
            if take:
                used.add(free.index)
            if give:
                used.remove(place)
                given_in[place] = cycle
            sizes.add(len(used))
        assert sizes == set(range(count + 1))

    simulate(unit, testbench)
