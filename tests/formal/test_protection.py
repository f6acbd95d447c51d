"""The market that the comparator and the step-up evaluator are given is that of rules 2.2, 2.3, 2.6 and 4.1."""

import pytest
from amaranth import Mux

from subpenny.commands import Side
from subpenny.hdl.equity.protection import Protection
from subpenny.hdl.registers import history
from subpenny.rulebooks import RULEBOOKS

from .prices import Quote
from .prover import Proof


@pytest.mark.long
@pytest.mark.parametrize("name", ["bx", "byx"])  # the other equity rulebooks have the unit of `bx`
@pytest.mark.parametrize("side", Side, ids=["buys", "sells"])
def test_market(name, side):
    proof = Proof()
    m, quote, unit = proof.m, Quote(proof, RULEBOOKS[name], side), proof.add(Protection(RULEBOOKS[name]))
    m.d.comb += [unit.side.eq(side), unit.halted.eq(quote.halted)]
    for each, protected, away in (side, quote.near, quote.away), (1 - side, quote.far, quote.any_price()):
        own = quote.any_price()
        own_is_better = (own != 0) & ((away == 0) | (own < away if each else own > away))
        proof.assume(protected == Mux(own_is_better, own, away))
        for port, price in (unit.own, own), (unit.away, away):
            m.d.comb += port[each].eq(Mux(price == 0, 0, ~price if each else price))

    due = quote.market()
    with m.If(history(m, 1, 3)[-1]):
        for field in "side", "usable", "away", "near", "far", "cap":
            proof.claim(unit.market[field] == due[field])
        for field in "mid", "their_mid", "inside", "their_inside", "floor":
            proof.claim(unit.market[field] == due[field], when=quote.usable)
        proof.cover(quote.usable & (due.mid != due.their_mid))
        proof.cover(due.cap != due.far)
    proof.to_depth(4)  # the unit is a pipeline three deep, with no other state
    proof.covers_within(4)
