"""To a bounded depth, the ladder answers as a set of prices for each lane would, alone or behind the near levels."""

import pytest
from amaranth import Array, Cat, Mux, Signal

from subpenny.capacity import Capacity
from subpenny.hdl.registers import history
from subpenny.hdl.shapes import Shapes
from subpenny.hdl.stores import ladder
from subpenny.hdl.stores.ladder import ACTIONS, Ladder
from subpenny.hdl.stores.near_levels import NearLevels
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof

LEVELS, KEY, WIPE = 5, 3, 3


@pytest.fixture(autouse=True)
def short_keys(monkeypatch):
    monkeypatch.setattr(ladder, "KEY", KEY)


class Lanes:
    """Two lanes, in rows of two levels, to which the solver sends any requests that make sense."""

    def __init__(self, kind):
        shapes = Shapes(RULEBOOKS["plain"], Capacity(levels=LEVELS, symbols=1))
        shapes.near_levels = 2
        self.proof = proof = Proof()
        m, (wipe, self._awake) = proof.m, proof.wipe(WIPE)
        self.unit = unit = proof.add(kind(shapes, wipe))
        requests, answer = unit.requests, unit.answer
        self._free = asking, key, number = proof.free(1), proof.free(KEY), proof.free(3)
        side, action = proof.free(1), ACTIONS((1 << number)[: ACTIONS.size])  # or none

        def level(key):
            return key ^ side.replicate(len(key))

        self.lanes = Array(Signal(1 << KEY) for _ in range(2))
        lane, entering = self.lanes[side], action.insert | action.push
        room = sum(Cat(self.lanes)) < LEVELS
        sensible = Mux(entering, room & (key != 0) & ~lane.bit_select(key, 1), ~action.remove | lane.bit_select(key, 1))
        sensible &= (~action.push | (lane >> key == 0)) & (~action.find | (kind is Ladder))
        m.d.comb += [
            requests.valid.eq(asking & self._awake & sensible),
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
        self._taken = requests.valid & requests.ready
        with m.If(self._taken):
            m.d.sync += lane.eq((lane | entering << key) & ~(action.remove << key | action.pop << best))
            m.d.sync += [owed.eq(action.pop | action.find), due.key.eq(best), due.level.eq(level(best))]
        with m.Elif(answer.valid):
            m.d.sync += owed.eq(0)

        with m.If(answer.valid):
            proof.claim(owed & (answer.payload.key == due.key))
            proof.claim(answer.payload.level == due.level, when=due.key != 0)
        proof.claim(answer.valid, when=owed & requests.ready)
        self.finding = answer.valid & (due.key != 0)
        proof.cover(self.finding & (self.lanes[0] != 0) & (self.lanes[1] != 0))

    def prove(self, opening, depth):
        """The solver begins where these actions and keys leave one lane."""
        asking, key, number = self._free

        async def open_the_lane(ctx):
            await ctx.tick().until(self._awake)
            ctx.set(asking, 1)
            for action, each in opening:
                ctx.set(number, ACTIONS[action].offset)
                ctx.set(key, each)
                await ctx.tick().until(self._taken)
            ctx.set(asking, 0)
            await ctx.tick().until(~self.unit.busy)

        self.proof.begin_after(open_the_lane)
        self.proof.to_depth(depth)
        self.proof.covers_within(depth)


@pytest.mark.parametrize(
    ("keys", "depth"),
    [pytest.param([2, 5], 13, marks=pytest.mark.long, id="one_row"), pytest.param([2, 4, 6], 9, id="two_rows")],
)
def test_the_best_level_and_the_next_below_a_price(keys, depth):
    lanes = Lanes(Ladder)
    proof, unit = lanes.proof, lanes.unit
    proof.claim(~history(proof.m, ~unit.requests.ready, 7).all())
    proof.cover(lanes.finding & unit.deep)
    proof.cover(unit.deep & proof.inside(unit).action.insert)
    proof.cover(proof.inside(unit).free.give.valid)
    lanes.prove([("insert", key) for key in keys], depth)


@pytest.mark.parametrize("pushed", [[4], [4, 6]], ids=["room", "full"])
def test_the_best_level_is_near_or_in_the_ladder(pushed):
    lanes = Lanes(NearLevels)
    proof, inside = lanes.proof, lanes.proof.inside(lanes.unit)
    proof.cover(lanes.finding & inside.ladder.answer.valid)
    proof.cover(lanes.finding & inside.waiting.level.any())
    proof.cover(inside.waiting.w_en & inside.near)
    lanes.prove([("insert", 2), *(("push", key) for key in pushed)], depth=9)
