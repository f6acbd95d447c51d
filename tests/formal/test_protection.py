"""The quote that the other units are given is that of rules 2.2, 2.3, 2.6 and 4.1, with both sides, one or none."""

import pytest
from amaranth import Cat, Mux

from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.hdl.parameters import Parameters
from subpenny.hdl.protected_quote import Protection
from subpenny.rulebooks import RULEBOOKS

from .pipeline import PipelineProof
from .prices import Quote


@pytest.mark.long
@pytest.mark.parametrize("name", ["bx", "byx"])  # the other equity rulebooks have the unit of `bx`
@pytest.mark.parametrize("side", Side, ids=["buys", "sells"])
def test_protected_quote(name, side):
    proof = PipelineProof(Protection.LATENCY)
    quote, unit = Quote(proof, RULEBOOKS[name], side), proof.add(Protection(Parameters(RULEBOOKS[name], Capacity())))
    own_keys, away_keys = {}, {}
    for each, protected, away in (side, quote.near, quote.away), (1 - side, quote.far, quote.any_price()):
        own = quote.any_price()
        own_is_better = (own != 0) & ((away == 0) | (own < away if each else own > away))
        proof.assume(protected == Mux(own_is_better, own, away))
        own_keys[each], away_keys[each] = (Mux(price == 0, 0, ~price if each else price) for price in (own, away))

    # In the next cycle the quote may be held, while the own quote moves anywhere.
    first, holding = proof.in_cycle(0), proof.fixed(1)
    both = first | proof.in_cycle(1) & holding
    proof.give(unit.own, Cat(own_keys[0], own_keys[1]))
    proof.give(unit.away, Cat(away_keys[0], away_keys[1]), both)
    proof.give(unit.side, side, both)
    proof.give(unit.halted, quote.halted, both)
    proof.give(unit.hold, ~first, both)

    with proof.m.If(proof.in_cycle(unit.LATENCY) | proof.in_cycle(unit.LATENCY + 1) & holding):
        for field, (due, reliable) in quote.fields().items():
            proof.claim(unit.quote[field] == due, when=reliable)
    with proof.outputs():
        proof.cover(quote.has_mid & (quote.mid != quote.their_mid))
        proof.cover(quote.usable & ~quote.has_mid & holding)
        proof.cover((quote.near == 0) & (quote.far != 0))
        proof.cover((quote.far != 0) & (quote.cap != quote.far))
    proof.run(extra_cycles=1)
