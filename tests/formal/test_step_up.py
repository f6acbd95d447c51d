"""The midpoint's cent, an order's reach and the step-up evaluator equal rule 5, at full width.

The rule speaks of "the highest valid price" and "the lowest valid price". So the solver picks a price, and the claims
say that it is never a better answer than the unit's.
"""

from unittest.mock import patch

import pytest
from amaranth import Cat, Mux, Signal

from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.hdl.comparator.tournament import GROUP
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.parameters import Parameters
from subpenny.hdl.remainder import ABOVE_TICK_LATENCY
from subpenny.hdl.step_up import valid_prices
from subpenny.hdl.step_up.evaluator import StepUp
from subpenny.hdl.step_up.reach import Reach
from subpenny.hdl.step_up.valid_prices import MidpointCent, MidpointRounding
from subpenny.prices import CENT, DOLLAR
from subpenny.rulebooks import RULEBOOKS

from .pipeline import PipelineProof
from .prices import Cents, Quote

BYX = RULEBOOKS["byx"]
PLACES = 0, 1, GROUP, GROUP * GROUP
"""Two orders meet in each of the three rounds."""
PARAMETERS = Parameters(BYX, Capacity(orders=16, pegged=PLACES[-1] + 1))

pytestmark = [pytest.mark.long, pytest.mark.parametrize("side", Side, ids=["buys", "sells"])]


class Market:
    """A usable quote with or without an ask, the cent of its midpoint, and any `price`, which may be `valid`."""

    def __init__(self, proof, side):
        self.quote = quote = Quote(proof, BYX, side)
        self.cents = cents = Cents(proof, quote)
        proof.assume(quote.usable)
        self.price = price = proof.fixed(KEY_BITS)
        self.whole = cents.excess(price) == 0
        self.valid = (price < DOLLAR) | self.whole | quote.has_mid & (price == quote.mid)

        # With no midpoint, these are of the key 0.
        self.mid = mid = Mux(quote.has_mid, quote.key(quote.mid), 0)
        self.mid_excess = excess = cents.excess(quote.mid)
        self.midpoint = Signal(MidpointCent.layout())
        proof.m.d.comb += [self.midpoint.start.eq(mid - excess), self.midpoint.end.eq(mid + CENT - excess)]
        proof.m.d.comb += self.midpoint.mid_above_cent.eq(excess)
        cents.note_whole(quote.plus(quote.minus(quote.mid, excess), CENT))

    def trusted_excess(self, proof, ranked, excess):
        """That of a sell below $1.00 may be anything."""
        return Mux((ranked < DOLLAR) & self.quote.side, proof.fixed(len(excess)), excess)


def test_the_midpoint_lies_between_its_two_cents(side):
    proof = PipelineProof(MidpointRounding.LATENCY)
    market = Market(proof, side)
    quote, price = market.quote, market.price
    market.cents.note_whole(0)

    def above_tick(m, key, its_side, tick):
        assert tick == CENT
        excess = Mux((key == market.mid) & (its_side == side), market.mid_excess, proof.free(range(CENT)))
        return proof.delayed(excess, ABOVE_TICK_LATENCY)

    with patch.object(valid_prices, "above_tick", above_tick):
        unit = proof.add(MidpointRounding())
    proof.give(unit.side, side)
    proof.give(unit.mid, market.mid)
    start, end = quote.key(unit.cent.start), quote.wide_key(unit.cent.end)
    with proof.outputs():
        proof.claim(unit.cent == market.midpoint)  # which the other proofs give to their units
        with proof.m.If(quote.has_mid):
            proof.claim(quote.at_or_above(quote.mid, start) & quote.above(end, quote.mid))
            proof.claim(market.whole, when=(price == start) | (price == end))
            proof.claim(quote.at_or_above(start, price) | quote.at_or_above(price, end), when=market.whole)
            proof.cover((start != quote.mid) & (price == end) & (price > DOLLAR))
    proof.run()


def test_a_reach_is_the_highest_valid_price_in_range(side):
    proof = PipelineProof(1)
    market, unit = Market(proof, side), proof.add(Reach())
    quote, price, cents = market.quote, market.price, market.cents
    ranked, step = quote.any_price(), quote.any_price()
    stepped = quote.plus(ranked, step)
    ranked_excess, step_excess = proof.fixed(range(CENT)), proof.fixed(range(CENT))
    proof.assume((ranked != 0) & (ranked_excess < CENT) & (step_excess < CENT))
    proof.assume(cents.excess(stepped) == (ranked_excess + step_excess) % CENT)
    cents.note_whole(quote.highest_reach, when=quote.highest_reach >= DOLLAR)
    proof.give(unit.key, quote.key(ranked))
    proof.give(unit.key_above_cent, market.trusted_excess(proof, ranked, ranked_excess))
    proof.give(unit.step, step)
    proof.give(unit.step_above_cent, step_excess)
    proof.give(unit.quote, quote.in_keys(), proof.in_cycle(1))
    proof.give(unit.midpoint, market.midpoint, proof.in_cycle(1))

    def in_range(price):
        return quote.at_or_above(stepped, price) & quote.at_or_above(quote.highest_reach, price)

    reach = quote.key(unit.reach)
    with proof.outputs():
        proof.claim(in_range(reach))
        proof.claim(market.valid, when=price == reach)
        proof.claim(quote.at_or_above(reach, price), when=market.valid & in_range(price))
        proof.cover(quote.has_mid & (reach == quote.mid) & (reach > DOLLAR) & (reach != stepped) & (price == reach))
        proof.cover(~quote.has_mid & (reach == quote.highest_reach) & (reach != stepped))
    proof.run()


def test_s_is_the_earliest_order_with_the_highest_reach(side):
    proof = PipelineProof(StepUp.LATENCY)
    quote, unit = Quote(proof, BYX, side), proof.add(StepUp(PARAMETERS))
    orders = {place: (proof.fixed(1), quote.any_price(), proof.fixed(PARAMETERS.slot_bits)) for place in PLACES}
    for place, (valid, reach, slot) in orders.items():
        proof.give(unit.orders[place], Cat(valid, quote.key(reach), slot))
    s, highest = unit.offer.s, quote.key(unit.offer.reach)
    with proof.outputs():
        chosen = [valid & (s.place == place) for place, (valid, _, _) in orders.items()]
        for (place, (valid, reach, slot)), is_s in zip(orders.items(), chosen, strict=True):
            proof.claim(Cat(chosen).any() & s.pegged, when=valid)
            proof.claim((s.slot == slot) & (highest == reach), when=is_s)
            proof.claim(quote.above(highest, reach) | (highest == reach) & (s.place <= place), when=valid)
        proof.cover(Cat(valid for valid, _, _ in orders.values()).all() & chosen[-1])
        proof.cover(chosen[1] & orders[PLACES[-1]][0] & (orders[PLACES[-1]][1] == highest))
    proof.run()


@pytest.mark.parametrize("name", ["over", "floor", "mid_floor", "inside_floor"])
def test_a_target_is_the_lowest_valid_price_that_will_do(side, name):
    proof = PipelineProof(StepUp.LATENCY)
    market, unit = Market(proof, side), proof.add(StepUp(PARAMETERS))
    quote, price, cents = market.quote, market.price, market.cents
    has_s, reach = proof.fixed(1), quote.any_price()
    proof.assume((reach != 0) & quote.at_or_above(quote.highest_reach, reach))
    proof.give(unit.quote, quote.in_keys())
    proof.give(unit.midpoint, market.midpoint)
    proof.give(unit.orders[0], Cat(has_s, quote.key(reach)))
    target, reached = quote.key(unit.offer[name].price), unit.offer[name].reached

    if name == "over":
        ranked, p = quote.any_price(), Signal(unit.p.shape())
        excess, has_p, enhanced = cents.excess(ranked), proof.fixed(1), proof.fixed(1)
        cents.note_whole(quote.plus(quote.minus(ranked, excess), CENT))
        proof.assume(ranked != 0)
        proof.m.d.comb += [p.valid.eq(has_p), p.key.eq(quote.key(ranked)), p.enhanced.eq(enhanced)]
        proof.m.d.comb += p.above_cent.eq(market.trusted_excess(proof, ranked, excess))
        proof.give(unit.p, p, proof.in_cycle(StepUp.LATENCY))
        applies, matters = has_p & ~enhanced, reached
    else:
        proof.loosen(unit.p)
        for quoted in quote.near, quote.inside, *[quote.their_inside] * (name == "inside_floor"):
            cents.note_whole(quoted, when=(quoted >= DOLLAR) & (quote.has_mid | (quoted is not quote.their_inside)))
        cents.note_whole(quote.far, when=quote.far >= DOLLAR)
        applies = matters = quote.has_mid | (name == "floor")

    def will_do(price):
        if name == "over":
            return quote.above(price, quote.trade_price(ranked))
        floors = {"floor": [], "mid_floor": [quote.their_mid], "inside_floor": [quote.their_mid, quote.their_inside]}
        return Cat(quote.at_or_above(price, floor) for floor in (quote.floor, *floors[name])).all()

    # A reach is valid, so it is at or above the lowest valid price that will do just if it will do itself.
    gets_there = will_do(reach) if name == "over" else quote.at_or_above(reach, target)
    with proof.outputs():
        proof.claim(reached == has_s & applies & gets_there)
        with proof.m.If(matters):
            proof.claim(will_do(target))
            proof.claim(market.valid, when=price == target)
            proof.claim(quote.at_or_above(price, target), when=market.valid & will_do(price))
        proof.cover(reached & quote.has_mid & (target == quote.mid) & (target > DOLLAR))
        proof.cover(reached & (target != quote.mid) & (target > DOLLAR))
    proof.run()
