"""To a bounded depth, the directory says of one name, whichever the solver picks, what a naive map would."""

import pytest
from amaranth import Mux, Signal

from subpenny.hdl.registers import delayed, history
from subpenny.hdl.stores.directory import Directory

from .prover import Proof

NAME, VALUE = 4, 1


@pytest.mark.parametrize(("place", "way", "cycles"), [(2, 0, 12), pytest.param(3, 1, 14, marks=pytest.mark.long)])
def test_a_name_is_found_just_while_it_is_there(place, way, cycles):
    proof, bucket = Proof(), place - way
    m, (wipe, awake) = proof.m, proof.wipe(bucket)
    unit = proof.add(Directory(NAME, VALUE, place, way, wipe))
    found, remove = unit.found, unit.remove
    proof.loosen(unit.next, unit.name, unit.value, remove.index)

    # The user does anything that the contract allows. `current` is the name that `found` is `known` to be about.
    current, known, searching, used = Signal(NAME), Signal(), Signal(), Signal(1 << place)
    may_write = awake & ~unit.search & ~searching
    may_adopt = may_write & ~history(m, unit.searched, 2).any()
    room, again = sum(used) < 1 << place - 1, history(m, unit.again, 1)
    settled = found.certain & found.placed
    m.d.comb += [
        unit.search.eq(proof.free(1) & known & ~settled & ~searching & ~again & ~history(m, unit.searched, 2).any()),
        unit.adopt.eq(proof.free(1) & may_adopt),
        unit.again.eq(proof.free(1) & may_adopt),
        unit.insert.eq(proof.free(1) & may_write & known & settled & ~found.hit & room),
        remove.valid.eq(proof.free(1) & may_write & ~unit.insert & used.bit_select(remove.index, 1)),
    ]
    m.d.sync += searching.eq((searching | unit.search) & ~unit.searched)
    m.d.sync += used.eq((used | unit.insert << found.place) & ~(remove.valid << remove.index))
    looked_up = delayed(m, Mux(unit.again, unit.name, unit.next))
    with m.If(unit.adopt | again):
        m.d.sync += [current.eq(looked_up), known.eq(1)]
    with m.Elif(unit.insert):
        m.d.sync += known.eq(0)

    watched, there, its_place, its_value = proof.fixed(NAME), Signal(), Signal(place), Signal(VALUE)
    with m.If(unit.insert & (current == watched)):
        m.d.sync += [there.eq(1), its_place.eq(found.place), its_value.eq(unit.value)]
    with m.If(remove.valid & (remove.index == its_place)):
        m.d.sync += there.eq(0)

    asked, searched = known & (current == watched), history(m, unit.searched, 1)
    proof.claim(found.hit == there, when=asked & found.certain)
    proof.claim(there & settled & (found.place == its_place) & (found.value == its_value), when=asked & found.hit)
    proof.claim(~used.bit_select(found.place, 1), when=known & found.placed & ~found.hit)
    proof.claim(found.certain & (found.placed | ~room), when=searched)
    proof.claim(~history(m, searching, (1 << bucket) // 2 + 5).all())

    proof.cover(asked & found.hit & history(m, unit.insert, 1))  # a write that no read could have seen
    proof.cover(asked & found.hit & ~proof.inside(unit).distance.matches(0))  # outside its own bucket
    proof.cover(asked & ~there & history(m, there, 1))
    proof.cover(asked & searched & ~found.hit)
    depth = (1 << bucket) + 4 + cycles
    proof.to_depth(depth)
    proof.covers_within(depth)
