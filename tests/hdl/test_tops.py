"""The top of the book against a dictionary, and a queue of the changes that the rest stage has yet to finish."""

from collections import Counter, defaultdict, deque
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.shapes import KEY, Shapes
from subpenny.hdl.stores.tops import Tops
from subpenny.rulebooks import RULEBOOKS

from .naive import simulate, wipe_all, wipe_signal


@pytest.mark.parametrize(("name", "levels", "symbols"), [("plain", 2, 1), ("plain", 64, 1), ("byx", 64, 3)])
def test_tops(name, levels, symbols):
    shapes = Shapes(RULEBOOKS[name], Capacity(orders=16, levels=levels, symbols=symbols))
    wipe, dice, seen = wipe_signal(2), Random(symbols), Counter()
    unit, bests = Tops(shapes, wipe), defaultdict(lambda: (0, 0))
    unfinished = deque()  # for each change, its side, and the order that rested, or None
    rested_keys = defaultdict(set)

    def check(tops, symbol, side):
        """`side` is the one that the taker faces."""
        assert tops.exact == (not unfinished)
        for each, view in (*enumerate(tops.sides), (side, tops.faced)):
            lanes = range(len(shapes.lanes))
            assert [(view.lanes[n].key, view.lanes[n].head) for n in lanes] == [bests[symbol, each, n] for n in lanes]
        alone = all(each != side for each, _ in unfinished)
        assert tops.faced_exact == (tops.exact if shapes.lean else alone)
        seen["other side at work"] += alone and not tops.exact
        keys = [each["key"] for _, each in unfinished if each and (each["symbol"], each["side"]) == (symbol, side)]
        if keys and not shapes.lean:
            assert tops.promised and max(keys) <= tops.ceiling and tops.ceiling in rested_keys[symbol, side]
            seen["promised", min(len(keys), 2)] += 1
            seen["tight" if tops.ceiling == max(keys) else "loose"] += 1
        else:
            assert not (tops.promised and tops.exact)
            seen["needless promise" if tops.promised else "no promise", bool(unfinished)] += 1

    async def testbench(ctx):
        await wipe_all(ctx, wipe)
        taker, settled, sending, sent_side = {"symbol": 0, "side": 0, "key": 1}, False, False, 0
        for cycle in range(1500):
            check(ctx.get(unit.tops), taker["symbol"], 1 - taker["side"])
            begun = len(unfinished) > sending  # none is done in the cycle after it is sent
            sending = dice.random() < (0.3, 0.7)[cycle // 100 % 2] and len(unfinished) < shapes.backlog
            done, moved = begun and dice.random() < 0.5, bool(unfinished) and dice.random() < 0.5
            working_side = unfinished[0][0] if unfinished else 0
            rested = sending and settled and dice.random() < 0.7
            ctx.set(unit.rested, {"valid": rested, **taker})
            if sending:
                sent_side = taker["side"] if rested else dice.getrandbits(1)
                unfinished.append((sent_side, taker if rested else None))
            if rested:
                rested_keys[taker["symbol"], taker["side"]].add(taker["key"])
            if done:
                unfinished.popleft()

            queue = dice.randrange(symbols), working_side, dice.randrange(len(shapes.lanes))
            key, head = dice.getrandbits(KEY), dice.getrandbits(shapes.slot)
            named = dict(zip(("symbol", "side", "lane"), queue, strict=True))
            ctx.set(unit.top, {"valid": moved, "queue": named, "key": key, "head": head})
            if moved:
                bests[queue] = key, head

            settled = not rested and dice.random() < 0.7
            if not settled:
                symbol = dice.choice([taker["symbol"], dice.randrange(symbols)])
                taker = {"symbol": symbol, "side": dice.getrandbits(1), "key": dice.getrandbits(KEY)}
            inputs = {"symbol": taker["symbol"], "side": taker["side"], "sent": sending, "done": done}
            for port, value in inputs.items():
                ctx.set(getattr(unit, port), value)
            await ctx.tick()
            ctx.set(unit.sent_side, sent_side)
            seen["backlog full"] += len(unfinished) == shapes.backlog

    simulate(unit, testbench)
    assert seen["backlog full"] and seen["no promise", False] and seen["other side at work"]
    if not shapes.lean:  # which makes no promises
        assert seen["promised", 1] and seen["promised", 2] and seen["tight"] > seen["loose"] / 2
        assert seen["needless promise", True] < seen["no promise", True] / 2  # only when the count wraps
