"""No allocator hands out a place that is in use, and none loses a place."""

import pytest
from amaranth import Array, Mux, Signal

from subpenny.capacity import Capacity
from subpenny.hdl.allocator import Allocator
from subpenny.hdl.pegs import Pegs
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import Shapes, index_width
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof


@pytest.mark.parametrize("count", [3, pytest.param(4, marks=pytest.mark.long)])
def test_slots_and_levels(count):
    proof, width = Proof(), index_width(count)
    m, (wipe, awake) = proof.m, proof.wipe(width)
    unit, used = proof.add(Allocator(count, wipe)), Signal(count)
    free, take, give, place = unit.free, Signal(), Signal(), proof.free(width)
    fresh = awake & ~history(m, take, 2).any()
    m.d.comb += [take.eq(proof.free(1) & fresh & free.valid), give.eq(proof.free(1) & used.bit_select(place, 1))]
    m.d.comb += [unit.take.eq(take), unit.give.valid.eq(give), unit.give.index.eq(place)]
    m.d.sync += used.eq((used | take << free.index) & ~(give << place))

    proof.claim((free.index < count) & ~used.bit_select(free.index, 1), when=fresh & free.valid)
    proof.claim(free.valid == ~used.all(), when=fresh & ~history(m, give, 3).any())

    # What the induction needs: the ring holds each free place once. A place that is given is written a cycle later.
    state, written = proof.inside(unit), history(m, give, 1)
    written_at, written_place = delayed(m, state.given[:width]), delayed(m, place)
    ring = Array(
        Mux(written & (written_at == at), written_place, word) for at, word in enumerate(proof.words(unit, "ring"))
    )
    spare = (state.given - state.taken)[: width + 1]
    proof.claim(spare == count - sum(used))
    proof.claim((used == 0) & (state.taken == 0), when=~awake)
    queue = [ring[(state.taken + at)[:width]] for at in range(count)]
    for at, entry in enumerate(queue):
        with m.If(awake & (at < spare)):
            proof.claim((entry < count) & ~used.bit_select(entry, 1))
            for earlier in queue[:at]:
                proof.claim(entry != earlier)

    proof.cover(used.all())
    proof.cover(take & give & state.taken[-1])  # a place is taken for the second time
    proof.by_induction((1 << width) + 6)
    proof.covers_within(48)


@pytest.mark.long
def test_seats_of_pegged_orders():
    """The rows of one symbol, with 32 seats each. The row holds still, and seats are taken and left at any pace that
    the unit's contract allows."""
    proof, shapes = Proof(), Shapes(RULEBOOKS["byx"], Capacity(symbols=1))
    m, (wipe, awake) = proof.m, proof.wipe(2)
    unit, used = proof.add(Pegs(shapes, wipe)), Signal(shapes.capacity.pegged)
    add, remove, seat = Signal(), Signal(), proof.free(shapes.seat)
    fresh = awake & ~history(m, add, 3).any() & ~history(m, remove, 5).any()
    m.d.comb += [
        add.eq(proof.free(1) & fresh & unit.free.valid),
        remove.eq(proof.free(1) & fresh & ~add & used.bit_select(seat, 1)),
        unit.side.eq(proof.fixed(1)),
        unit.add.eq(add),
        unit.remove.valid.eq(remove),
        unit.remove.index.eq(seat),
    ]
    m.d.sync += used.eq((used | add << unit.free.index) & ~(remove << seat))
    with m.If(fresh):
        proof.claim(unit.free.valid == ~used.all())
        proof.claim(~used.bit_select(unit.free.index, 1), when=unit.free.valid)
        proof.claim(proof.inside(unit).taken.data == used)  # what the induction needs
    proof.claim((used == 0) & ~history(m, add | remove, 5).any(), when=~awake)
    proof.cover(add & (used == 0b10))
    proof.by_induction(16)
    proof.covers_within(28)
