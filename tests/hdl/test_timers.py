"""The route-timer unit against a dictionary of deadlines, on a clock that never wraps."""

from random import Random

import pytest

from subpenny.hdl.route_timer.timers import TimerLimits, TimerOp, Timers
from subpenny.prices import DAY, MAX_TIMER, MIN_TIMER

from .naive import initialize, simulate

SLOT, SYMBOL = 4, 2


@pytest.mark.parametrize("length", [MIN_TIMER, MAX_TIMER])
def test_timers(length):
    unit, dice = Timers(TimerLimits(SLOT, SYMBOL)), Random(length)
    turn = 1 << len(unit.length)  # of the unit's clock

    async def ask(ctx, op, **request):
        ctx.set(unit.requests.payload, {"op": op, **request})
        ctx.set(unit.requests.valid, 1)
        await ctx.tick().until(unit.requests.ready)
        ctx.set(unit.requests.valid, 0)
        ctx.set(unit.requests.payload, {})

    async def wait(ctx, nanoseconds):
        """The slot, the symbol and the side of each timer that ends."""
        ended = []
        await ask(ctx, TimerOp.WAIT, nanoseconds=nanoseconds)
        while True:
            if not ctx.get(unit.ending):
                return ended
            ended.append(tuple(map(ctx.get, (unit.first.index, unit.first_symbol, unit.first_side))))
            assert len(ended) <= 1 << SLOT
            await ask(ctx, TimerOp.WAIT_ON)

    async def testbench(ctx):
        ctx.set(unit.length, length)
        await initialize(ctx, unit.init, SLOT)
        now, timers, ends, across_a_wrap = 0, {}, 0, 0
        for _ in range(1200):
            slot, symbol, side = dice.getrandbits(SLOT), dice.getrandbits(SYMBOL), dice.getrandbits(1)
            roll = dice.random()
            if roll < 0.5:
                await ask(ctx, TimerOp.START, slot=slot, symbol=symbol, side=side)
                timers.setdefault(slot, (now + length, symbol, side))
            elif roll < 0.7:
                await ask(ctx, TimerOp.DROP, slot=slot)
                timers.pop(slot, None)
            elif roll < 0.75:
                await ask(ctx, TimerOp.PURGE, symbol=symbol, side=side)
                timers = {slot: timer for slot, timer in timers.items() if timer[1] != symbol}
            else:
                soonest = min((end for end, *_ in timers.values()), default=now + 1) - now
                nearly_a_wrap = (-now - length // 2) % turn
                step = dice.choice([0, 1, soonest - 1, soonest, length // 5, length // 5, nearly_a_wrap, turn, DAY])
                now += step
                due = [slot for slot, (end, *_) in timers.items() if end <= now]  # a dictionary keeps starting order
                assert await wait(ctx, step) == [(slot, *timers[slot][1:]) for slot in due]
                ends += len(due)
                across_a_wrap += sum(timers.pop(slot)[0] % turn < length for slot in due)
        assert ends > 200 and across_a_wrap > 20

    simulate(unit, testbench)
