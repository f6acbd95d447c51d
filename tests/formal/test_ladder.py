"""To a bounded depth, the ladder answers as a set of prices for each lane would."""

import pytest
from amaranth import Array, Cat, Mux, Signal

from subpenny.capacity import Capacity
from subpenny.hdl.registers import history
from subpenny.hdl.shapes import Shapes
from subpenny.hdl.stores import ladder
from subpenny.hdl.stores.ladder import ACTIONS, Ladder
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof

LEVELS, KEY, WIPE, DEPTH = 5, 3, 3, 9
OPENINGS = {"one_row": [2, 5], "two_rows": [2, 4, 6]}


@pytest.mark.parametrize("opening", [pytest.param("one_row", marks=pytest.mark.long), "two_rows"])
def test_the_best_level_and_the_next_below_a_price(opening, monkeypatch):
    """Two lanes, in rows of two levels. The solver begins with some levels in one of them."""
    monkeypatch.setattr(ladder, "KEY", KEY)
    proof, shapes = Proof(), Shapes(RULEBOOKS["plain"], Capacity(levels=LEVELS, symbols=1))
    m, (wipe, awake) = proof.m, proof.wipe(WIPE)
    unit = proof.add(Ladder(shapes, wipe))
    requests, answer = unit.requests, unit.answer
    asking, side, key, number = proof.free(1), proof.free(1), proof.free(KEY), proof.free(3)
    action = ACTIONS((1 << number)[: ACTIONS.size])  # or none

    def level(key):
        return key ^ side.replicate(len(key))

    lanes = Array(Signal(1 << KEY) for _ in range(2))
    lane, entering = lanes[side], action.insert | action.push
    room = sum(Cat(lanes)) < LEVELS
    sensible = Mux(entering, room & (key != 0) & ~lane.bit_select(key, 1), ~action.remove | lane.bit_select(key, 1))
    m.d.comb += [
        requests.valid.eq(asking & awake & sensible & (~action.push | (lane >> key == 0))),
        requests.payload.action.eq(action),
        requests.payload.queue.side.eq(side),
        requests.payload.item.key.eq(key),
        requests.payload.item.level.eq(level(key)),
        requests.payload.displaced.eq(requests.payload.item),
    ]

    best, owed, due = Signal.like(key), Signal(), Signal.like(answer.payload)
    for each in range(1 << KEY):
        with m.If(lane[each] & (action.pop | (each < key))):
            m.d.comb += best.eq(each)
    taken = requests.valid & requests.ready
    with m.If(taken):
        m.d.sync += lane.eq((lane | entering << key) & ~(action.remove << key | action.pop << best))
        m.d.sync += [owed.eq(action.pop | action.find), due.key.eq(best), due.level.eq(level(best))]
    with m.Elif(answer.valid):
        m.d.sync += owed.eq(0)

    with m.If(answer.valid):
        proof.claim(owed & (answer.payload.key == due.key))
        proof.claim(answer.payload.level == due.level, when=due.key != 0)
    proof.claim(answer.valid, when=owed & requests.ready)
    proof.claim(~history(m, ~requests.ready, 7).all())

    proof.cover(answer.valid & unit.deep & (due.key != 0))
    proof.cover(answer.valid & (due.key != 0) & (lanes[0] != 0) & (lanes[1] != 0))
    proof.cover(unit.deep & proof.inside(unit).action.insert)
    proof.cover(proof.inside(unit).free.give.valid)

    async def open_the_lane(ctx):
        await ctx.tick().until(awake)
        ctx.set(asking, 1)
        for each in OPENINGS[opening]:
            ctx.set(key, each)
            await ctx.tick().until(taken)
        ctx.set(asking, 0)
        await ctx.tick().until(~unit.busy)

    proof.begin_after(open_the_lane)
    proof.to_depth(DEPTH)
    proof.covers_within(DEPTH)
