"""Prices as the core holds them.

Inside the core a price is a *key*: itself for a buy, and its complement for a sell. A higher key is then the better
price on either side, so the logic is written once, for buys. `~key` is the same price as the other side sees it. No
legal price has the key 0, which stands for a missing price.

A side is one bit: 0 for buys, 1 for sells.
"""

from typing import TypeVar

from amaranth import Mux, Value

from subpenny.hdl.lib.declarations import Vector
from subpenny.hdl.lib.logic import at_least, mux
from subpenny.prices import DOLLAR, MAX_PRICE

T = TypeVar("T")

KEY_BITS = MAX_PRICE.bit_length()
HIGHEST_KEY = (1 << KEY_BITS) - 1
MARKET_KEY = HIGHEST_KEY - 1
"""A market order's limit is beyond every price, but short of a missing one as the other side sees that."""


def key_of(price: Value, side: Value) -> Value:
    return price[:KEY_BITS] ^ side.replicate(KEY_BITS)


def price_of(key: Value, side: Value) -> Value:
    return key_of(key, side)


def below_a_dollar(key: Value, side: Value | int) -> Value:
    return Mux(side, at_least(key, HIGHEST_KEY - DOLLAR + 1), ~at_least(key, DOLLAR))


def finely_ticked_above(key: Value, side: Value | int) -> Value:
    """Whether the next better price is $0.0001 away on every tick. For a sell at $1.00, that is $0.9999."""
    return Mux(side, at_least(key, HIGHEST_KEY - DOLLAR), ~at_least(key, DOLLAR))


def same_side(pair: Vector[T] | list[T], side: Value) -> T:
    """Of two things, one for buys and one for sells, that for `side`."""
    return mux(side, pair[1], pair[0])


def other_side(pair: Vector[T] | list[T], side: Value) -> T:
    """Of two things, one for buys and one for sells, that for the side which an order on `side` trades with."""
    return mux(side, pair[0], pair[1])
