"""The step-up evaluator equals rule 5, for any stream of enhanced orders, at full width.

The rule speaks of "the highest valid price" and "the enhanced buy with the highest reach". So the solver picks a price
and an order, and the claims say that neither is ever a better answer than the unit's.
"""

from unittest.mock import patch

import pytest
from amaranth import Cat, Const, Mux, Signal, signed
from amaranth.lib import data

from subpenny.commands import Side
from subpenny.hdl import remainder
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import KEY, TOP_KEY
from subpenny.hdl.step_up import evaluator
from subpenny.hdl.step_up.evaluator import ROUNDING, StepUp
from subpenny.prices import CENT, DOLLAR, MAX_PRICE
from subpenny.rulebooks import RULEBOOKS

from .prices import Quote
from .prover import Proof

SLOT = 13
ORDER = data.StructLayout({"price": KEY, "step": KEY, "slot": SLOT})


class Cents:
    """Stands in for `above_tick`, which test_remainder.py proves to be the remainder.

    Here it may be any function with two things that are true of the remainder: it is less than a cent, and whole
    cents, $1.00 among them, are a cent or more apart.
    """

    def __init__(self, proof):
        self._proof, self._known = proof, [Const(DOLLAR)]

    def is_whole(self, fixed_price):
        excess = self._proof.fixed(range(CENT))
        self._known.append(self._whole(fixed_price - excess, excess))
        return excess == 0

    def above_tick(self, m, key, side, tick):
        assert tick == CENT
        excess = self._proof.free(range(CENT))
        self._whole(Mux(side, TOP_KEY - (key - excess), key - excess), excess)
        return delayed(m, excess, remainder.LATENCY + 1)

    def _whole(self, price, excess):
        whole = Signal(signed(KEY + 3))
        self._proof.m.d.comb += whole.eq(price)
        self._proof.assume(excess < CENT)
        for other in self._known:
            self._proof.assume((whole == other) | (whole >= other + CENT) | (whole + CENT <= other))
        return whole


class Evaluator:
    """The unit in a usable market, and `any_price`, which may be `valid`."""

    def __init__(self, side):
        self.proof = proof = Proof()
        self.quote = quote = Quote(proof, RULEBOOKS["byx"], side)
        cents, self.any_price = Cents(proof), proof.fixed(KEY)
        self.valid = (self.any_price < DOLLAR) | cents.is_whole(self.any_price) | (self.any_price == quote.mid)
        proof.assume(quote.usable & ((quote.far < DOLLAR) | cents.is_whole(quote.far)))
        with patch.object(evaluator, "above_tick", cents.above_tick):
            self.unit = proof.add(StepUp(SLOT))
        self.s = proof.inside(self.unit, "s")
        proof.m.d.comb += self.unit.market.eq(quote.market())


sides = pytest.mark.parametrize("side", Side, ids=["buys", "sells"])


@pytest.mark.long
@sides
def test_s_is_the_earliest_order_with_the_highest_reach(side):
    it = Evaluator(side)
    proof, m, quote, unit, price = it.proof, it.proof.m, it.quote, it.unit, it.any_price
    watched, other, offer, clear = proof.fixed(ORDER), proof.free(ORDER), proof.free(1), proof.free(1)
    its_turn, offered = other.slot == watched.slot, Signal()
    order = data.View(ORDER, Mux(its_turn, watched, other))
    # The unit only carries a slot along, so its top bit can mark the orders that come later than the watched one.
    proof.assume(~watched.slot[-1] & (its_turn | (other.slot[-1] == offered)))
    proof.assume((order.price >= 1) & (order.price <= MAX_PRICE) & (order.step <= MAX_PRICE))
    in_flight = history(m, offer, StepUp.LATENCY - 2)
    clear &= ~offer & ~in_flight.any()
    m.d.comb += [unit.clear.eq(clear), unit.order.valid.eq(offer), unit.order.key.eq(quote.key(order.price))]
    m.d.comb += [unit.order.step.eq(order.step), unit.order.slot.eq(order.slot)]

    present, counted = Signal(), Signal()
    m.d.sync += present.eq(~clear & (present | in_flight[-1]))
    on_its_way = history(m, offer & its_turn, len(in_flight))
    m.d.sync += counted.eq(~clear & (counted | on_its_way[-1]))
    m.d.comb += offered.eq(counted | on_its_way.any())
    reach, later = quote.key(unit.reach), unit.slot[-1]

    def within_its_range(price):
        return quote.at_or_above(quote.plus(watched.price, watched.step), price) & quote.at_or_above(quote.far, price)

    # The order's own reach, as it goes in to be compared.
    with m.If(unit.reaching.valid & (unit.reaching.slot == watched.slot)):
        its_reach = quote.key(unit.reaching.reach)
        proof.claim(within_its_range(its_reach))
        proof.claim(it.valid, when=price == its_reach)
        proof.claim(quote.at_or_above(its_reach, price), when=it.valid & within_its_range(price))

    proof.claim(it.s.self.present == present)
    proof.claim(present, when=counted)
    proof.claim(counted, when=present & later)  # what the induction needs
    proof.claim(it.s.stamp == 0)
    with m.If(present & (unit.slot == watched.slot)):
        proof.claim(counted)
        proof.claim(within_its_range(reach))
        proof.claim(it.valid, when=price == reach)
    with m.If(counted & it.valid & within_its_range(price)):
        proof.claim(quote.above(reach, price) | (reach == price) & ~later)
        proof.cover((unit.slot != watched.slot) & (reach == price) & (price == quote.mid) & (price > DOLLAR))
        proof.cover((unit.slot == watched.slot) & (reach == quote.far) & (reach < DOLLAR))
    proof.by_induction(StepUp.LATENCY - 1)
    proof.covers_within(StepUp.LATENCY + 3)


@pytest.mark.long
@sides
@pytest.mark.parametrize("name", ["over", "floor", "mid_floor", "inside_floor"])
def test_a_target_is_the_lowest_valid_price_that_will_do(side, name):
    it = Evaluator(side)
    proof, m, quote, unit, price = it.proof, it.proof.m, it.quote, it.unit, it.any_price
    p, p_present, p_enhanced, still = quote.any_price(), proof.fixed(1), proof.fixed(1), proof.free(1)
    m.d.comb += [unit.clear.eq(proof.free(1)), unit.order.eq(proof.free(unit.order.shape()))]
    with m.If(still):
        m.d.comb += [unit.p.present.eq(p_present), unit.p.enhanced.eq(p_enhanced), unit.p.price.eq(quote.key(p))]
    with m.Else():
        m.d.comb += unit.p.eq(proof.free(unit.p.shape()))
    proof.assume(p != 0)

    def will_do(price):
        if name == "over":
            return quote.above(price, p)
        floors = {"floor": [], "mid_floor": [quote.their_mid], "inside_floor": [quote.their_mid, quote.their_inside]}
        return Cat(quote.at_or_above(price, floor) for floor in (quote.floor, *floors[name])).all()

    target, reached = quote.key(getattr(unit, name).price), getattr(unit, name).reached
    allowed = p_present & ~p_enhanced if name == "over" else 1
    in_reach = delayed(m, allowed & it.s.self.present & quote.at_or_above(quote.key(unit.reach), target))
    proof.claim(reached == in_reach, when=history(m, still, 1))
    wait = ROUNDING + (1 if name in ("over", "floor") else 2)
    with m.If(history(m, still, wait).all()):
        proof.claim(will_do(target))
        proof.claim(it.valid, when=price == target)
        proof.claim(quote.at_or_above(price, target), when=it.valid & will_do(price))
        proof.cover(reached & (target == quote.mid) & (target > DOLLAR))
        proof.cover(reached & (target != quote.mid) & (target > DOLLAR))
    proof.by_induction(wait + 1)
    proof.covers_within(StepUp.LATENCY + 3)
