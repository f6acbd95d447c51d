"""What the unit tests share: a simulator, and rule 2's market in real prices. The names are for buys."""

from dataclasses import dataclass
from itertools import count
from random import Random

import pytest
from amaranth.sim import Simulator

from subpenny.commands import Side
from subpenny.hdl.keys import HIGHEST_KEY
from subpenny.hdl.lib.invariants import checked_invariants
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL

from .garbage import dirty_memories

sides = pytest.mark.parametrize("side", Side, ids=["buys", "sells"])


def simulate(unit, testbench):
    with dirty_memories(Random(0)), checked_invariants():
        simulator = Simulator(unit)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()


async def initialize(ctx, init, address_bits):
    """What a core does after a reset, up to the cycle in which its first command may reach a memory."""
    for address in range(1 << address_bits):
        ctx.set(init, {"valid": 1, "address": address})
        await ctx.tick()
    ctx.set(init, {})
    await ctx.tick().repeat(2)


def _next_on_the_tick(price, way):
    return next(each for each in count(price + way, way) if each < DOLLAR or each % CENT == 0)


@dataclass
class Quote:
    """The protected bid and ask, and the away bid. Any may be None."""

    side: Side
    near: int | None
    far: int | None
    away: int | None = None
    halted: bool = False
    byx: bool = False

    @classmethod
    def at_random(cls, dice, side, **more):
        """A usable quote, often at $1.00 or at an end of the range."""
        centre = dice.choice([DOLLAR, DOLLAR, 40, DOLLAR // 2, MAX_PRICE - CENT, dice.randrange(MAX_PRICE)])
        while True:
            prices = (min(max(centre + dice.randint(-400, 400), 1), MAX_PRICE) for _ in range(2))
            bid, ask = sorted(price - price % CENT * (price >= DOLLAR) for price in prices)
            if bid < ask:
                return cls(side, *((ask, bid) if side else (bid, ask)), **more)

    @property
    def sign(self):
        """Times a price, it is higher where the price is better."""
        return -1 if self.side else 1

    @property
    def usable(self):
        return bool(self.near and self.far) and self.sign * self.near < self.sign * self.far and not self.halted

    @property
    def mid(self):
        return (self.near + self.far + self.side) // 2

    @property
    def their_mid(self):
        return (self.near + self.far + 1 - self.side) // 2

    @property
    def floor(self):
        return self.near + self.sign * (1 if self.byx and self.near < DOLLAR else MILL)

    @property
    def inside(self):
        return _next_on_the_tick(self.near, self.sign)

    @property
    def their_inside(self):
        return _next_on_the_tick(self.far, -self.sign)

    def reaches(self, price, other):
        return self.sign * price >= self.sign * other

    def lower(self, *prices):
        return min(prices, key=lambda price: self.sign * price)

    def higher(self, *prices):
        return max(prices, key=lambda price: self.sign * price)

    def trade_price(self, ranked):
        return self.lower(ranked, self.higher(self.far, self.near or self.far)) if self.far else ranked

    def key(self, price):
        """Also the price of a key."""
        return HIGHEST_KEY - price if self.side else price

    def market(self):
        """As the units take it."""
        prices = {"away": self.away, "near": self.near, "far": self.far}
        if self.far:
            prices["cap"] = self.higher(self.far, self.near or self.far)
        if self.usable:
            prices |= {name: getattr(self, name) for name in ("mid", "their_mid", "inside", "their_inside", "floor")}
        keys = {name: self.key(price) for name, price in prices.items() if price is not None}
        return {"side": self.side, "usable": self.usable, "far": HIGHEST_KEY, "cap": HIGHEST_KEY} | keys
