"""The free list hands out no address that is in use, and loses none."""

import pytest
from amaranth import Array, Signal

from subpenny.hdl.lib.free_list import FreeList
from subpenny.hdl.lib.logic import index_width

from .prover import Proof


@pytest.mark.parametrize("count", [3, pytest.param(4, marks=pytest.mark.long)])
def test_each_address_is_free_or_in_use(count):
    proof, width = Proof(), index_width(count)
    m, unit, used = proof.m, proof.add(FreeList(count)), Signal(count)
    awake = proof.initialize(unit.init, width)
    free, take, give, address = unit.allocate, Signal(), Signal(), proof.free(width)
    m.d.comb += take.eq(proof.free(1) & awake & free.valid & ~proof.history(take, 1))
    m.d.comb += give.eq(proof.free(1) & ~take & used.bit_select(address, 1))
    m.d.comb += [free.ready.eq(take), unit.release.valid.eq(give), unit.release.payload.eq(address)]
    m.d.sync += used.eq((used | take << free.payload) & ~(give << address))

    proof.claim((free.payload < count) & ~used.bit_select(free.payload, 1), when=free.valid)
    proof.claim(free.valid == ~used.all(), when=awake & ~proof.history(give, 3).any() & ~proof.history(take, 1))
    proof.claim(unit.exhausted == used.all())

    # What the induction needs: `allocate` and the FIFO hold each free address once.
    state = unit.exposed
    fifo = Array(proof.words(state.fifo))
    spare = (state.write_pointer - state.read_pointer)[: width + 1]
    proof.claim(spare + free.valid == count - sum(used))
    proof.claim(state.in_use.exposed.count == sum(used))
    proof.claim(used == 0, when=~awake)
    proof.claim((state.read_pointer == 0) & ~free.valid & ~state.readable, when=unit.init.valid)
    queue = [fifo[(state.read_pointer + at)[:width]] for at in range(count)]
    for at, entry in enumerate(queue):
        with m.If(~unit.init.valid & (at < spare)):
            proof.claim((entry < count) & ~used.bit_select(entry, 1))
            proof.claim(entry != free.payload, when=free.valid)
            for earlier in queue[:at]:
                proof.claim(entry != earlier)

    proof.cover(used.all())
    proof.cover(take & (state.read_pointer > 1 << width))  # an address is taken for the second time
    proof.by_induction((1 << width) + 6)
    proof.covers_within(24)
