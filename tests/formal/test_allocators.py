"""The allocator hands out no place that is in use, and loses none."""

import pytest
from amaranth import Array, Signal

from subpenny.hdl.registers import history
from subpenny.hdl.shapes import index_width
from subpenny.hdl.stores.allocator import Allocator

from .prover import Proof


@pytest.mark.parametrize("count", [3, pytest.param(4, marks=pytest.mark.long)])
def test_slots_and_rows(count):
    proof, width = Proof(), index_width(count)
    m, (wipe, awake) = proof.m, proof.wipe(width)
    unit, used = proof.add(Allocator(count, wipe)), Signal(count)
    free, take, give, place = unit.free, Signal(), Signal(), proof.free(width)
    m.d.comb += take.eq(proof.free(1) & awake & free.valid & ~history(m, take, 1))
    m.d.comb += give.eq(proof.free(1) & ~take & used.bit_select(place, 1))
    m.d.comb += [unit.take.eq(take), unit.give.valid.eq(give), unit.give.index.eq(place)]
    m.d.sync += used.eq((used | take << free.index) & ~(give << place))

    proof.claim((free.index < count) & ~used.bit_select(free.index, 1), when=free.valid)
    proof.claim(free.valid == ~used.all(), when=awake & ~history(m, give, 3).any() & ~history(m, take, 1))
    proof.claim(unit.exhausted == used.all())

    # What the induction needs: `free` and the ring hold each free place once.
    state, ring = proof.inside(unit), Array(proof.words(unit, "ring"))
    spare = (state.given - state.fetched)[: width + 1]
    proof.claim(spare + free.valid == count - sum(used))
    proof.claim(proof.inside(unit, "tally").count == sum(used))
    proof.claim(used == 0, when=~awake)
    proof.claim((state.fetched == 0) & ~free.valid & ~state.readable, when=wipe.valid)
    queue = [ring[(state.fetched + at)[:width]] for at in range(count)]
    for at, entry in enumerate(queue):
        with m.If(~wipe.valid & (at < spare)):
            proof.claim((entry < count) & ~used.bit_select(entry, 1))
            proof.claim(entry != free.index, when=free.valid)
            for earlier in queue[:at]:
                proof.claim(entry != earlier)

    proof.cover(used.all())
    proof.cover(take & (state.fetched > 1 << width))  # a place is taken for the second time
    proof.by_induction((1 << width) + 6)
    proof.covers_within(24)
