"""The top of the book against a dictionary, and a queue of the changes that the level stage has yet to finish."""

from collections import Counter, defaultdict, deque
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.match.top_of_book import TopOfBookTable
from subpenny.hdl.parameters import Parameters
from subpenny.rulebooks import RULEBOOKS

from .naive import initialize, simulate


@pytest.mark.parametrize(("name", "levels", "symbols"), [("plain", 2, 1), ("plain", 64, 1), ("byx", 64, 3)])
def test_top_of_book(name, levels, symbols):
    parameters = Parameters(RULEBOOKS[name], Capacity(orders=16, levels=levels, symbols=symbols))
    dice, seen = Random(symbols), Counter()
    unit, bests = TopOfBookTable(parameters), defaultdict(lambda: (0, 0))
    unfinished = deque()  # for each change, its side, and the order that rested, or None
    rested_keys = defaultdict(set)

    def check(top, opposite, symbol, side):
        """`side` is the one that the taker faces."""
        assert top.exact == (not unfinished)
        for each, levels in (*enumerate(top.sides), (side, opposite.lanes)):
            lanes = range(len(parameters.lanes))
            assert [(levels[n].key, levels[n].head) for n in lanes] == [bests[symbol, each, n] for n in lanes]
        alone = all(each != side for each, _ in unfinished)
        assert opposite.exact == (top.exact if parameters.lean else alone)
        seen["other side at work"] += alone and not top.exact
        keys = [each["key"] for _, each in unfinished if each and (each["symbol"], each["side"]) == (symbol, side)]
        if keys and not parameters.lean:
            assert (
                opposite.pending
                and max(keys) <= opposite.pending_key
                and opposite.pending_key in rested_keys[symbol, side]
            )
            seen["pending", min(len(keys), 2)] += 1
            seen["tight" if opposite.pending_key == max(keys) else "loose"] += 1
        else:
            assert not (opposite.pending and top.exact)
            seen["needlessly pending" if opposite.pending else "not pending", bool(unfinished)] += 1

    async def testbench(ctx):
        await initialize(ctx, unit.init, 2)
        taker, settled, sending, sent_side = {"symbol": 0, "side": 0, "key": 1}, False, False, 0
        for cycle in range(1500):
            check(ctx.get(unit.top), ctx.get(unit.opposite), taker["symbol"], 1 - taker["side"])
            begun = len(unfinished) > sending  # none is done in the cycle after it is sent
            sending = dice.random() < (0.3, 0.7)[cycle // 100 % 2] and len(unfinished) < parameters.backlog
            done, moved = begun and dice.random() < 0.5, bool(unfinished) and dice.random() < 0.5
            working_side = unfinished[0][0] if unfinished else 0
            rested = sending and settled and dice.random() < 0.7
            ctx.set(unit.resting, {"valid": rested, **taker})
            if sending:
                sent_side = taker["side"] if rested else dice.getrandbits(1)
                unfinished.append((sent_side, taker if rested else None))
            if rested:
                rested_keys[taker["symbol"], taker["side"]].add(taker["key"])
            if done:
                unfinished.popleft()

            lane = dice.randrange(symbols), working_side, dice.randrange(len(parameters.lanes))
            key, head = dice.getrandbits(KEY_BITS), dice.getrandbits(parameters.slot_bits)
            named = dict(zip(("symbol", "side", "number"), lane, strict=True))
            ctx.set(unit.best_update, {"valid": moved, "lane": named, "key": key, "head": head})
            if moved:
                bests[lane] = key, head

            settled = not rested and dice.random() < 0.7
            if not settled:
                symbol = dice.choice([taker["symbol"], dice.randrange(symbols)])
                taker = {"symbol": symbol, "side": dice.getrandbits(1), "key": dice.getrandbits(KEY_BITS)}
            inputs = {
                "next_symbol": taker["symbol"],
                "next_side": taker["side"],
                "change_sent": sending,
                "change_done": done,
            }
            for port, value in inputs.items():
                ctx.set(getattr(unit, port), value)
            await ctx.tick()
            ctx.set(unit.change_side, sent_side)
            seen["backlog full"] += len(unfinished) == parameters.backlog

    simulate(unit, testbench)
    assert seen["backlog full"] and seen["not pending", False] and seen["other side at work"]
    if not parameters.lean:  # which keeps no bound
        assert seen["pending", 1] and seen["pending", 2] and seen["tight"] > seen["loose"] / 2
        assert seen["needlessly pending", True] < seen["not pending", True] / 2  # only when the count wraps
