"""To a bounded depth, the line-up gives the order with the highest key, and the earliest among equals."""

import pytest
from amaranth import Array, Signal

from subpenny.capacity import Capacity
from subpenny.hdl.equity.lineup import Lineup
from subpenny.hdl.registers import history
from subpenny.hdl.shapes import Shapes
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof


@pytest.mark.parametrize(("length", "depth"), [(3, 11), pytest.param(5, 15, marks=pytest.mark.long)])
def test_no_order_that_waits_outranks_the_first(length, depth):
    """An order's slot is its number in order of arrival. Keys have three bits: the two highest and the lowest."""
    proof = Proof()
    m, unit = proof.m, proof.add(Lineup(Shapes(RULEBOOKS["byx"], Capacity(orders=8, pegged=length))))
    runner, first = unit.runner, unit.first
    added, waiting, dropped = Signal(range(length + 1)), Signal(length), Signal()
    runners = Array(Signal.like(runner) for _ in range(length))

    counted = ~history(m, unit.add, Lineup.LATENCY - 1).any()
    proof.loosen(runner.key[-2:], runner.key[0], runner.enhanced)
    m.d.comb += [
        runner.slot.eq(added),
        unit.add.eq(proof.free(1) & ~dropped & (added < length)),
        unit.drop.eq(proof.free(1) & counted & ~unit.add & waiting.any()),
        unit.clear.eq(proof.free(1) & counted & ~unit.add),
    ]
    with m.If(unit.add):
        m.d.sync += [runners[added].eq(runner), added.eq(added + 1), waiting.eq(waiting | 1 << added)]
    with m.If(unit.drop):
        m.d.sync += [waiting.eq(waiting & ~(1 << first.slot)), dropped.eq(1)]
    with m.If(unit.clear):
        m.d.sync += [added.eq(0), waiting.eq(0), dropped.eq(0)]

    proof.claim(unit.any == waiting.any(), when=counted & ~history(m, unit.clear, 1))
    used_before = history(m, unit.clear & dropped, Lineup.LATENCY + 1).any()
    with m.If(counted & waiting.any()):
        proof.claim(waiting.bit_select(first.slot, 1) & (first.as_value() == runners[first.slot].as_value()))
        for slot, other in enumerate(runners):
            proof.claim((first.key > other.key) | (first.key == other.key) & (first.slot <= slot), when=waiting[slot])
        proof.cover(waiting.all() & (first.slot == 1) & (runners[2].key == first.key))
        proof.cover((added == length) & (waiting == 1))  # the earliest leaves last
        proof.cover(used_before)
    proof.to_depth(depth)
    proof.covers_within(depth)
