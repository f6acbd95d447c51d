"""The price-level comparator equals rules 2.5, 2.6, 3.2, 4.2, 4.4 and 7.3, for any orders, at full width.

A solver is slow to sort many wide numbers, so there are three proofs, each with a few orders:

- `lanes` has every lane and one peg;
- `pegs` has four pegs, which are placed so that two meet in each of the three rounds;
- `finalists` has the two pegs of the last round and a lane of their tier.

The first shows that a peg's eligibility is right, so in the others it is anything. tests/hdl/test_comparator.py fills
every place.
"""

from itertools import combinations, pairwise
from types import SimpleNamespace

import pytest
from amaranth import Cat, Const, Mux, Signal

from subpenny.capacity import Capacity
from subpenny.commands import Kind, Side
from subpenny.hdl.comparator.comparator import Comparator
from subpenny.hdl.comparator.eligibility import ORDINARY, PROGRAM, eligibility, rule_count
from subpenny.hdl.comparator.tournament import GROUP
from subpenny.hdl.parameters import Parameters
from subpenny.prices import DOLLAR
from subpenny.rulebooks import RULEBOOKS, Market

from .pipeline import PipelineProof
from .prices import Quote

PLACES = 0, 1, GROUP, GROUP * GROUP
CAPACITY = Capacity(orders=16, pegged=PLACES[-1] + 1)
ORDINARY_TIERS = [Kind.DISPLAYED], [Kind.HIDDEN], [Kind.PASSIVE]
ONWARD_TIERS_IN_2024 = [Kind.DISPLAYED], [Kind.HIDDEN, Kind.RPI], [Kind.PASSIVE]


def tier_of(kind, tiers):
    """Its number, or one more than any if the kind is in none."""
    number = len(tiers)
    for at, kinds in enumerate(tiers):
        number = Mux(kind.matches(*kinds), at, number)
    return number


def give_orders(proof, unit, quote, rule, lanes, places):
    """Any orders, of which a missing one has the price 0. A slot doubles as the time: the unit only carries it."""
    parameters, keys, orders = unit.parameters, quote.in_keys(), []
    proof.give(unit.quote, keys)

    def any_order(kind, place=None, enhanced=0):
        slot = proof.fixed(parameters.slot_bits)
        orders.append(SimpleNamespace(price=quote.any_price(), kind=kind, slot=slot, place=place, enhanced=enhanced))
        return orders[-1]

    for lane in lanes:
        order = any_order(Const(parameters.lanes[lane].kind, 2))
        proof.give(unit.lanes[lane], Cat(quote.key_or_0(order.price), order.slot))
    for place in places:
        order = any_order(Mux(proof.fixed(1), Kind.RPI, Kind.HIDDEN), place, proof.fixed(1))
        peg, key = Signal(unit.pegs[place].shape()), quote.key(order.price)
        proof.m.d.comb += [peg.key.eq(key), peg.slot.eq(order.slot), peg.enhanced.eq(order.enhanced)]
        flags = eligibility(parameters.rulebook, keys, key, order.kind, order.price != 0)
        if len(places) > 1:
            flags = order.given = proof.fixed(peg.eligibility.shape())
            proof.assume((order.price != 0) & (order.kind == (Kind.RPI if rule == PROGRAM else Kind.HIDDEN)))
        proof.m.d.comb += peg.eligibility.eq(flags)
        proof.give(unit.pegs[place], peg)
    proof.assume(Cat(one.slot != other.slot for one, other in combinations(orders, 2)).all())
    proof.assume(Cat(one.slot < other.slot for one, other in pairwise(orders[len(lanes) :])).all())
    return orders


def break_ties(proof, unit, rule):
    """As the tie breaker does. With no tie, its answer is anything."""
    leaders, slots = unit.ties.leaders[rule], [*unit.ties.heads, unit.ties.pegs[rule]]
    earliest = Cat(
        leaders[mine] & Cat(~leaders[other] | (slots[mine] <= slots[other]) for other in range(len(slots))).all()
        for mine in range(len(slots))
    )
    proof.give(unit.earliest[rule], earliest, when=unit.ties.any)


def comparator_proof(rulebook, side, rule, many):
    proof = PipelineProof(Comparator.LATENCY)
    quote, unit = Quote(proof, rulebook, side), proof.add(Comparator(Parameters(rulebook, CAPACITY)))
    kinds = [lane.kind for lane in unit.parameters.lanes]
    rival_lane = kinds.index(Kind.RPI if rule == PROGRAM else Kind.HIDDEN)
    lanes, places = {
        "lanes": (range(len(kinds)), PLACES[-1:]),
        "pegs": ([], PLACES),
        "finalists": ([rival_lane], PLACES[-2:]),
    }[many]
    orders, winner = give_orders(proof, unit, quote, rule, lanes, places), unit.winners[rule]
    break_ties(proof, unit, rule)

    tiers = [ORDINARY_TIERS, rulebook.retail_tiers, ONWARD_TIERS_IN_2024][rule]
    for order in orders:
        price, rpi = quote.trade_price(order.price), order.kind == Kind.RPI
        in_program = (price >= DOLLAR) | (rulebook.name not in ("bx", "byx-2024"))
        improves = quote.usable & quote.at_or_above(price, quote.floor) & in_program
        order.tier, order.counts = Signal(2), Signal()
        allowed = [1, improves, in_program | ~rpi][rule]
        proof.m.d.comb += order.tier.eq(tier_of(order.kind, tiers))
        proof.m.d.comb += order.counts.eq((order.price != 0) & (order.tier < len(tiers)) & allowed)
        order.shows_interest = (order.price != 0) & rpi & improves
        if hasattr(order, "given"):
            order.counts, order.shows_interest = order.given.rules[rule], order.given.shows_interest

    with proof.outputs():
        proof.claim(winner.present == Cat(order.counts for order in orders).any())
        proof.claim(Cat(order.slot == winner.maker.slot for order in orders).any(), when=winner.present)
        for order in orders:
            with proof.m.If(winner.present & (order.slot == winner.maker.slot)):
                claim_winner(proof, quote, unit, rule, order, [other for other in orders if other is not order])
        if rule == PROGRAM:
            proof.claim(unit.interest == Cat(order.shows_interest for order in orders).any())
            proof.claim(unit.p.valid == winner.present, when=rulebook.step_up)
        if rule == ORDINARY:
            rivals = [Mux(o.counts & (o.kind != Kind.DISPLAYED), quote.key(o.price), 0) for o in orders]
            proof.claim(Cat(unit.rival >= key for key in rivals).all() & Cat(unit.rival == key for key in rivals).any())
        last_peg = winner.present & winner.maker.pegged & (winner.maker.place == PLACES[-1])
        tied = unit.ties.leaders[rule][:-1].any() if lanes else 1
        proof.cover(last_peg & tied & Cat(peg.counts for peg in orders[len(lanes) :]).all())
        proof.cover(winner.present & ~last_peg & winner.at_mid & orders[-1].counts)
    return proof


def claim_winner(proof, quote, unit, rule, order, others):
    """The order outranks the others, and the unit tells the truth about it."""
    winner, price, equals = unit.winners[rule], quote.trade_price(order.price), []
    proof.claim(order.counts)
    for other in others:
        same_price = order.price == other.price
        equals.append(other.counts & same_price & (order.tier == other.tier))
        ahead = quote.above(order.price, other.price) | same_price & (order.tier < other.tier)
        proof.claim(ahead | equals[-1] & (order.slot < other.slot), when=other.counts)
    proof.claim(winner.price == quote.key(price))
    if order.place is None:
        proof.claim(~winner.maker.pegged & (winner.whole_level == ~Cat(equals).any()))
    else:
        proof.claim(winner.maker.pegged & (winner.maker.place == order.place) & ~winner.whole_level)
    proof.claim(winner.displayed == (order.kind == Kind.DISPLAYED))
    proof.claim(winner.within_away == ((quote.away == 0) | quote.at_or_above(price, quote.away)))
    proof.claim(winner.at_mid == (quote.has_mid & quote.at_or_above(price, quote.their_mid)))
    proof.claim(winner.at_inside == quote.at_or_above(price, quote.their_inside), when=quote.has_mid)
    if rule == PROGRAM and unit.parameters.rulebook.step_up:
        proof.claim((unit.p.key == quote.key(order.price)) & (unit.p.enhanced == order.enhanced))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "side", "rule"),
    [
        pytest.param(name, side, rule, id=f"{name}-{side.name.lower()}s-{('ordinary', 'program', 'onward')[rule]}")
        for name, rulebook in RULEBOOKS.items()
        if rulebook.market is Market.EQUITY  # the others have no comparator
        for side in Side
        for rule in range(ORDINARY, rule_count(rulebook))
    ],
)
@pytest.mark.parametrize("many", ["lanes", "pegs", "finalists"])
def test_comparator(name, side, rule, many):
    # The incremental solver gets nowhere in ten minutes with the lanes of `byx-2024`.
    comparator_proof(RULEBOOKS[name], side, rule, many).run(incremental=many != "lanes")
