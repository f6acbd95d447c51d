"""Rule 2's quote in real prices, as one side sees it. The names are for buys."""

from amaranth import Const, Mux, Signal, signed

from subpenny.commands import Side
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL


class Quote:
    """Any protected quote and away bid. A missing price is 0."""

    def __init__(self, proof, rulebook, side):
        self._proof, self.side, self._sell = proof, side, side is Side.SELL
        self.near, self.far, self.away = near, far, away = self.any_price(), self.any_price(), self.any_price()
        self.halted = proof.fixed(1)
        proof.assume((away == 0) | (near != 0) & self.at_or_above(near, away))
        self.usable = (near != 0) & ((far == 0) | self.above(far, near)) & ~self.halted
        self.has_mid = self.usable & (far != 0)
        self.cap = Mux((near != 0) & self.above(near, far), near, far)  # counts only if there is a `far`
        self.highest_reach = Mux(far != 0, far, 1 if self._sell else MAX_PRICE)
        down, up = ((near + far) >> 1)[:KEY_BITS], ((near + far + 1) >> 1)[:KEY_BITS]
        self.mid, self.their_mid = (up, down) if self._sell else (down, up)
        self.floor = self.plus(near, Mux(near < DOLLAR, 1, MILL) if rulebook.name == "byx" else MILL)
        bid, ask = (far, near) if self._sell else (near, far)
        inside = bid + Mux(bid < DOLLAR, 1, CENT), ask - Mux(ask <= DOLLAR, 1, CENT)
        self.inside, self.their_inside = inside[::-1] if self._sell else inside

    def any_price(self):
        price = self._proof.fixed(KEY_BITS)
        self._proof.assume(price <= MAX_PRICE)
        return price

    def fields(self):
        """Each field of the `ProtectedQuote`: its value, and when the other units may rely on it."""
        near, far = self.near, self.far
        fine_bid = Const(0) if self._sell else near < DOLLAR
        return {
            "side": (self.side, 1),
            "usable": (self.usable, 1),
            "has_mid": (self.has_mid, 1),
            "away": (self.key_or_0(self.away), 1),
            "near": (self.key_or_0(near), 1),
            "near_above_cent": (Mux(fine_bid, near[: DOLLAR.bit_length()] % CENT, 0), self.usable),
            "near_above_mill": (Mux(fine_bid, near[: DOLLAR.bit_length()] % MILL, 0), self.usable),
            "far": (self.key(self.highest_reach), self.usable),
            "cap": (Mux(far == 0, HIGHEST_KEY, self.key(self.cap)), 1),
            "mid": (Mux(far == 0, 0, self.key(self.mid)), self.usable),
            "their_mid": (self.key(self.their_mid), self.has_mid),
            "inside": (self.wide_key(self.inside), self.usable),
            "their_inside": (self.key(self.their_inside), self.has_mid),
            "floor": (self.wide_key(self.floor), self.usable),
        }

    def in_keys(self):
        """As the units take it. A field on which they may not rely is anything at all."""
        quote, anything = Signal(ProtectedQuote.layout()), self._proof.fixed(ProtectedQuote.layout())
        for name, (value, reliable) in self.fields().items():
            self._proof.m.d.comb += quote[name].eq(Mux(reliable, value, anything[name]))
        return quote

    def key(self, price):
        """Also the price of a key."""
        return ~price[:KEY_BITS] if self._sell else price[:KEY_BITS]

    def key_or_0(self, price):
        return Mux(price == 0, 0, self.key(price))

    def wide_key(self, price):
        """Of a price that may be past the end of the range."""
        return HIGHEST_KEY - price if self._sell else price

    def trade_price(self, ranked):
        return Mux(self.far != 0, self.lower(ranked, self.cap), ranked)

    def plus(self, price, amount):
        return price - amount if self._sell else price + amount

    def minus(self, price, amount):
        return price + amount if self._sell else price - amount

    def above(self, one, other):
        return one < other if self._sell else one > other

    def at_or_above(self, one, other):
        return ~self.above(other, one)

    def lower(self, one, other):
        return Mux(self.above(one, other), other, one)


class Cents:
    """Stands in for the remainder by a cent, which a solver cannot work out. test_remainder.py proves the real one.

    Here it may be any function with what is true of the remainder: it is less than a cent; whole cents, $1.00 among
    them, are a cent or more apart; and a cent away from one of them is another.
    """

    def __init__(self, proof, quote):
        self._proof, self._quote, self._known = proof, quote, [Const(DOLLAR)]

    def excess(self, price):
        """How far the price is above a whole cent."""
        excess = self._proof.fixed(range(CENT))
        self._proof.assume(excess < CENT)
        self.note_whole(self._quote.minus(price, excess))
        return excess

    def note_whole(self, price, when=1):
        """The price is a whole cent, if `when`."""
        whole = Signal(signed(KEY_BITS + 3))
        self._proof.m.d.comb += whole.eq(Mux(when, price, DOLLAR))
        for other in self._known:
            self._proof.assume((whole == other) | (whole >= other + CENT) | (other >= whole + CENT))
        self._known.append(whole)
