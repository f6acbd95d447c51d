"""The price-level comparator equals rules 2.5, 2.6, 3.2, 4.2, 4.4 and 7.3, for any candidates, at full width."""

import pytest
from amaranth import Cat, Mux, Signal
from amaranth.lib import data

from subpenny.commands import Kind, Side
from subpenny.hdl.comparator.comparator import Comparator
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import KEY, STAMP
from subpenny.prices import DOLLAR, MAX_PRICE
from subpenny.rulebooks import RULEBOOKS, Market

from .prices import Quote
from .prover import Proof

SLOT = 13
QUICK = "byx-2024", Side.SELL
STICKS = "arca-2013", Side.SELL  # the incremental solver takes seconds for the others, and over ten minutes for this
ORDER = data.StructLayout({"price": KEY, "kind": 2, "time": STAMP, "slot": SLOT, "head": 1, "enhanced": 1})
ORDINARY = [Kind.DISPLAYED], [Kind.HIDDEN], [Kind.PASSIVE]
ONWARD_IN_2024 = [Kind.DISPLAYED], [Kind.HIDDEN, Kind.RPI], [Kind.PASSIVE]


def tier(order, tiers):
    """Its number, or one more than any if the order is in none."""
    number = len(tiers)
    for at, kinds in enumerate(tiers):
        number = Mux(order.kind.matches(*kinds), at, number)
    return number


def trade_price(quote, order):
    return Mux(quote.far != 0, quote.lower(order.price, quote.cap), order.price)


def claim_described(proof, quote, told, order):
    """What the unit tells of an order, but for `whole_level`."""
    price = trade_price(quote, order)
    proof.claim(told.price == quote.key(price))
    proof.claim((told.slot == order.slot) & (told.enhanced == order.enhanced))
    proof.claim(told.displayed == (order.kind == Kind.DISPLAYED))
    proof.claim(told.within_away == ((quote.away == 0) | quote.at_or_above(price, quote.away)))
    proof.claim(told.at_mid == (quote.usable & quote.at_or_above(price, quote.their_mid)))
    proof.claim(told.at_inside == quote.at_or_above(price, quote.their_inside), when=quote.usable)


def comparator_proof(rulebook, side):
    proof = Proof()
    m, quote = proof.m, Quote(proof, rulebook, side)
    unit = proof.add(Comparator(rulebook, SLOT))

    offered, offer, clear = proof.free(ORDER), proof.free(1), proof.free(1)
    offer &= (offered.price >= 1) & (offered.price <= MAX_PRICE)
    in_flight = history(m, offer, Comparator.LATENCY - 1)
    valid, order = in_flight[-1], delayed(m, offered, len(in_flight))
    clear &= ~offer & ~in_flight.any()
    m.d.comb += [unit.market.eq(quote.market()), unit.clear.eq(clear), unit.stamp.eq(delayed(m, offered.time, 2))]
    m.d.comb += [unit.candidate.valid.eq(offer), unit.candidate.key.eq(quote.key(offered.price))]
    m.d.comb += [unit.candidate[name].eq(offered[name]) for name in ("kind", "slot", "head", "enhanced")]

    price = trade_price(quote, order)
    in_program = (price >= DOLLAR) | (rulebook.name not in ("bx", "byx-2024"))
    improves = quote.usable & quote.at_or_above(price, quote.floor) & in_program

    tested = delayed(m, unit.tested)
    with m.If(valid):
        proof.claim((tested.key == quote.key(order.price)) & (tested.head == order.head))
        claim_described(proof, quote, tested.order, order)

    views = [("ordinary", ORDINARY, valid), ("program", rulebook.retail_tiers, valid & improves)]
    if rulebook.name == "byx-2024":
        views.append(("onward", ONWARD_IN_2024, valid & (in_program | (order.kind != Kind.RPI))))
    else:
        proof.claim((unit.onward == unit.ordinary) & (tested.counts.onward == tested.counts.ordinary))
    for name, tiers, eligible in views:
        counts = eligible & (tier(order, tiers) < len(tiers))
        proof.claim(tested.counts[name] == counts)
        present, best, alone = Signal(), Signal(ORDER), Signal()
        same_price, same_tier = order.price == best.price, tier(order, tiers) == tier(best, tiers)
        ahead = quote.above(order.price, best.price) | same_price & (tier(order, tiers) < tier(best, tiers))
        with m.If(clear):
            m.d.sync += present.eq(0)
        with m.Elif(counts):
            with m.If(~present | ahead):
                m.d.sync += [present.eq(1), best.eq(order), alone.eq(1)]
            with m.Elif(same_price & same_tier):
                m.d.sync += [best.eq(Mux(order.time < best.time, order, best)), alone.eq(0)]

        winner = getattr(unit, name)
        proof.claim(winner.present == present)
        with m.If(present):
            claim_described(proof, quote, winner, best)
            proof.claim(winner.whole_level == (best.head & alone))
            if name == "ordinary":
                proof.claim(unit.ordinary_stamp == best.time)
            # What the induction needs: the unit remembers the same order.
            kept = proof.inside(unit, name)
            proof.claim(kept.rank == Cat((len(tiers) - 1 - tier(best, tiers))[:2], quote.key(best.price)))
            proof.claim((kept.stamp == best.time) & (kept.self.tied == ~alone))
            proof.claim(kept.order.whole_level == best.head)
            proof.claim(tier(best, tiers) < len(tiers))
        proof.cover(present & ~alone & (best.time >> 32 != 0) & (trade_price(quote, best) != best.price))
        proof.cover(present & valid & ahead & winner.at_mid)

    improving = Signal()
    with_this_order = improving | valid & improves & (order.kind == Kind.RPI)
    m.d.sync += improving.eq(~clear & with_this_order)
    proof.claim(unit.improving == with_this_order)  # it comes a cycle before the other outputs
    proof.cover(improving)
    return proof


@pytest.mark.parametrize(
    ("name", "side"),
    [
        pytest.param(name, side, id=f"{name}-{side.name.lower()}s", marks=[pytest.mark.long] * ((name, side) != QUICK))
        for name, rulebook in RULEBOOKS.items()
        if rulebook.market is Market.EQUITY  # the others have no comparator
        for side in Side
    ],
)
def test_comparator(name, side):
    proof = comparator_proof(RULEBOOKS[name], side)
    proof.by_induction(Comparator.LATENCY + 1, incremental=(name, side) != STICKS)
    proof.covers_within(12)
