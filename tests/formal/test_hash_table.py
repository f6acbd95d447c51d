"""To a bounded depth, the hash table says of one key, whichever the solver picks, what a naive map would."""

import pytest
from amaranth import Mux, Signal

from subpenny.hashing import TableSize
from subpenny.hdl.lib.hash_table.fields import TableParameters
from subpenny.hdl.lib.hash_table.table import HashTable
from subpenny.hdl.lib.registers import delayed, history

from .prover import Proof

KEY_BITS, VALUE_BITS = 4, 1


@pytest.mark.parametrize(
    ("size", "cycles"),
    [
        pytest.param(TableSize(keys=2, banks=1, ways=1, buckets=2), 12, id="one bank", marks=pytest.mark.long),
        pytest.param(TableSize(keys=3, banks=2, ways=1, buckets=2), 13, id="two banks"),
    ],
)
def test_a_key_is_found_just_while_it_is_there(size, cycles):
    proof = Proof()
    unit = proof.add(HashTable(TableParameters(size, KEY_BITS, VALUE_BITS)))
    result, look_up, insert, remove = unit.result, unit.look_up, unit.insert, unit.remove
    m, awake = proof.m, proof.initialize(unit.init, size.bucket_bits)
    proof.loosen(unit.next_key, look_up.payload, insert.payload, remove.payload)

    # The user does anything that the contract allows. `current` is the key that `result` is `known` to be about.
    current, known, searching, used = Signal(KEY_BITS), Signal(), Signal(), Signal(1 << size.entry_bits)
    had_entry, was_unsettled = Signal(), Signal()
    looked_up = history(m, look_up.valid, 1)
    just_searched = history(m, unit.search_done, 2)
    may_write = awake & ~unit.search & ~searching
    may_advance = may_write & ~just_searched.any()
    room, unsettled = sum(used) < size.keys, ~(result.certain & result.has_entry)
    may_search = known & (unsettled | was_unsettled) & ~searching & ~looked_up & ~just_searched.any()
    m.d.comb += [
        unit.search.eq(proof.free(1) & may_search),
        unit.advance.eq(proof.free(1) & may_advance),
        look_up.valid.eq(proof.free(1) & may_write & ~just_searched[0]),
        insert.valid.eq(proof.free(1) & may_write & known & result.certain & had_entry & ~result.hit & room),
        remove.valid.eq(proof.free(1) & may_write & ~insert.valid & used.bit_select(remove.payload, 1)),
    ]
    m.d.sync += [
        searching.eq((searching | unit.search) & ~unit.search_done),
        used.eq((used | insert.valid << result.entry) & ~(remove.valid << remove.payload)),
        had_entry.eq(result.has_entry),
        was_unsettled.eq(unsettled),
    ]
    read_key = delayed(m, Mux(look_up.valid, look_up.payload, unit.next_key))
    with m.If(unit.advance | looked_up):
        m.d.sync += [current.eq(read_key), known.eq(1), had_entry.eq(0), was_unsettled.eq(0)]
    with m.Elif(insert.valid):
        m.d.sync += known.eq(0)

    watched, there, its_entry, its_value = proof.fixed(KEY_BITS), Signal(), Signal(size.entry_bits), Signal(VALUE_BITS)
    with m.If(insert.valid & (current == watched)):
        m.d.sync += [there.eq(1), its_entry.eq(result.entry), its_value.eq(insert.payload)]
    with m.If(remove.valid & (remove.payload == its_entry)):
        m.d.sync += there.eq(0)

    asked, searched = known & (current == watched), just_searched[0]
    right = there & ~unsettled & (result.entry == its_entry) & (result.value == its_value)
    proof.claim(result.hit == there, when=asked & result.certain)
    proof.claim(right, when=asked & result.hit)
    proof.claim(result.has_entry & ~used.bit_select(result.entry, 1), when=known & had_entry & ~result.hit)
    proof.claim(result.certain & (result.has_entry | ~room), when=searched)
    searching_since = history(m, searching, size.longest_probe + 2)
    proof.claim(~searching_since.all())

    just_inserted = history(m, insert.valid, 1)
    was_there = history(m, there, 1)
    proof.cover(asked & result.hit & just_inserted)  # a write that no read could have seen
    proof.cover(asked & result.hit & (unit.exposed.probe_length > 1))  # outside its home
    proof.cover(asked & ~there & was_there)
    proof.cover(asked & searched & ~result.hit)
    depth = size.buckets + 4 + cycles
    proof.to_depth(depth)
    proof.covers_within(depth)
