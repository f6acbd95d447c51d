"""Rule 2's market in real prices, as one side sees it. The names are for buys."""

from amaranth import Mux, Signal

from subpenny.commands import Side
from subpenny.hdl.equity.protection import MARKET
from subpenny.hdl.shapes import KEY, TOP_KEY
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL


class Quote:
    """Any protected and away quotes, which stand still. A missing price is 0."""

    def __init__(self, proof, rulebook, side):
        self._proof, self.side, self._sell = proof, side, side is Side.SELL
        self.near, self.far, self.away, self.halted = (
            self.any_price(),
            self.any_price(),
            self.any_price(),
            proof.fixed(1),
        )
        near, far = self.near, self.far
        self.usable = (near != 0) & (far != 0) & self.above(far, near) & ~self.halted
        self.cap = Mux((near != 0) & self.above(near, far), near, far)  # counts only if there is a `far`
        down, up = ((near + far) >> 1)[:KEY], ((near + far + 1) >> 1)[:KEY]
        self.mid, self.their_mid = (up, down) if self._sell else (down, up)
        self.floor = self.plus(near, Mux(near < DOLLAR, 1, MILL) if rulebook.name == "byx" else MILL)
        bid, ask = (far, near) if self._sell else (near, far)
        inside = bid + Mux(bid < DOLLAR, 1, CENT), ask - Mux(ask <= DOLLAR, 1, CENT)
        self.inside, self.their_inside = inside[::-1] if self._sell else inside

    def any_price(self):
        price = self._proof.fixed(KEY)
        self._proof.assume(price <= MAX_PRICE)
        return price

    def market(self):
        """The same in keys, as the units take it. What only a usable quote has is otherwise anything at all."""
        market, anything = Signal(MARKET), self._proof.fixed(MARKET)
        floor = TOP_KEY - self.floor if self._sell else self.floor  # a sell's may be below 0
        self._proof.m.d.comb += [
            market.side.eq(self.side),
            market.usable.eq(self.usable),
            market.away.eq(Mux(self.away == 0, 0, self.key(self.away))),
            market.near.eq(Mux(self.near == 0, 0, self.key(self.near))),
            market.far.eq(Mux(self.far == 0, TOP_KEY, self.key(self.far))),
            market.cap.eq(Mux(self.far == 0, TOP_KEY, self.key(self.cap))),
            market.mid.eq(Mux(self.usable, self.key(self.mid), anything.mid)),
            market.their_mid.eq(Mux(self.usable, self.key(self.their_mid), anything.their_mid)),
            market.floor.eq(Mux(self.usable, floor, anything.floor)),
            market.inside.eq(Mux(self.usable, self.key(self.inside), anything.inside)),
            market.their_inside.eq(Mux(self.usable, self.key(self.their_inside), anything.their_inside)),
        ]
        return market

    def key(self, price):
        return ~price[:KEY] if self._sell else price[:KEY]

    def plus(self, price, amount):
        return price - amount if self._sell else price + amount

    def above(self, one, other):
        return one < other if self._sell else one > other

    def at_or_above(self, one, other):
        return ~self.above(other, one)

    def lower(self, one, other):
        return Mux(self.above(one, other), other, one)

    def higher(self, one, other):
        return Mux(self.above(one, other), one, other)
