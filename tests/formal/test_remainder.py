"""The logic that rounds to a tick gives the remainder of a division, for every number."""

import pytest
from amaranth import Mux, Signal

from subpenny.hdl import remainder
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.prices import CENT, MILL

from .prover import Proof


@pytest.mark.long
def test_each_step_of_the_key_adds_one_to_the_remainder():
    """With 0 at the price 0, that is the remainder, by induction on the key. A solver cannot check a division."""
    proof = Proof()
    m, key, sell = proof.m, proof.fixed(KEY_BITS + 1), proof.fixed(1)
    this, following = (remainder.above_tick(m, k, sell, CENT) for k in (key, (key + 1)[:-1]))
    with m.If(proof.history(1, remainder.ABOVE_TICK_LATENCY + 1)[-1]):
        proof.claim(this == 0, when=key == Mux(sell, HIGHEST_KEY, 0))
        proof.claim(following == Mux(this == CENT - 1, 0, this + 1), when=~key.all())
        proof.claim(this < CENT)
        proof.cover((this == CENT - 1) & sell & key[KEY_BITS - 1])
    proof.to_depth(remainder.ABOVE_TICK_LATENCY + 2)
    proof.covers_within(remainder.ABOVE_TICK_LATENCY + 2)


def test_small_remainders_and_their_sums():
    proof = Proof()
    for modulus in MILL, CENT:
        number, small = proof.fixed(16), Signal(8)
        proof.m.d.comb += small.eq(remainder.small_remainder(number, modulus))
        proof.claim(small == number % modulus)
        a, b = proof.fixed(range(modulus)), proof.fixed(range(modulus))
        proof.assume((a < modulus) & (b < modulus))
        proof.claim(remainder.add_remainders(a, b, modulus) == (a + b) % modulus)
        proof.cover(number[-1] & (small == modulus - 1) & (a + b == modulus))
    proof.to_depth(1)
    proof.covers_within(1)
