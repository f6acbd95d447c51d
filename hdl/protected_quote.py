"""The protected quote (rule 2), as one side sees it."""

from typing import Annotated

from amaranth import Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS, below_a_dollar
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, Record
from subpenny.hdl.lib.logic import at_least, maximum
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import CoreUnit, Key, SideBit
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL

WideKey = Annotated[Value, KEY_BITS + 1]


class ProtectedQuote(Record):
    """All prices are keys of `side`. They are described here for buys."""

    side: SideBit
    usable: Flag
    """It has a bid, that is below its ask if it has one, and the symbol is not halted."""
    has_mid: Flag
    """It is usable and has an ask, so there is a midpoint."""
    away: Key
    """The away bid."""
    near: Key
    """The protected bid."""
    far: Key
    """The protected ask, or the highest legal price if there is none."""
    cap: Key
    """No buy trades above this (2.6)."""
    mid: Key
    """The buys' midpoint, or 0 if a side is missing."""
    their_mid: Key
    """The sells' midpoint."""
    inside: WideKey
    """The next price on the tick above the protected bid."""
    their_inside: Key
    """The next price on the tick below the protected ask."""
    floor: WideKey
    """The protected bid plus the least improvement (4.1)."""


def _tick_above(key: Value, side: Value) -> Value:
    """The next better price on the tick of an order that is not `rpi`. For a sell at $1.00, that is $0.9999."""
    fine = Mux(side, at_least(key, HIGHEST_KEY - DOLLAR), ~at_least(key, DOLLAR))
    return key + Mux(fine, 1, CENT)


class Protection(CoreUnit):
    """Works out the protected quote, and the prices that follow from it.

    Ports
    -----
    side : in
        The side from which to see it.
    halted : in
        The symbol is halted.
    own, away : in
        The exchange's own bid and ask, and those of the other markets.
    quote : out
        The result.

    Timing
    ------
    `quote` follows `own` and `away` by three cycles, and `side` by two.
    """

    side: In[SideBit]
    halted: In[Flag]
    own: In[Pair[Key]]
    away: In[Pair[Key]]
    quote: Out[ProtectedQuote]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bid = delayed(m, maximum(self.own[0], self.away[0]))
        ask = delayed(m, maximum(self.own[1], self.away[1]))
        side = delayed(m, self.side)
        near = delayed(m, Mux(self.side, ask, bid))
        far = delayed(m, ~Mux(self.side, bid, ask))
        least = Value.cast(MILL)
        if self.parameters.rulebook.fine_improvement:
            fine = delayed(m, Mux(self.side, below_a_dollar(ask, 1), below_a_dollar(bid, 0)))
            least = Mux(fine, 1, MILL)
        two_sided = delayed(m, (bid != 0) & (ask != 0))
        usable = delayed(m, (Mux(self.side, ask, bid) != 0) & ~self.halted, name="has_near") & (near < far)

        quote = self.quote
        for field, name, value in (
            (quote.side, "side", side),
            (quote.usable, "usable", usable),
            (quote.has_mid, "has_mid", usable & two_sided),
            (quote.away, "away", Mux(side, self.away[1], self.away[0])),
            (quote.near, "near", near),
            (quote.far, "far", Mux(two_sided, far, Mux(side, HIGHEST_KEY - 1, MAX_PRICE))),
            (quote.cap, "cap", maximum(near, far)),
            (quote.mid, "mid", Mux(two_sided, (near + far) >> 1, 0)),
            (quote.their_mid, "their_mid", ~((~near + ~far)[1:])),
            (quote.inside, "inside", _tick_above(near, side)),
            (quote.their_inside, "their_inside", ~_tick_above(~far, ~side)[:KEY_BITS]),
            (quote.floor, "floor", near + least),
        ):
            m.d.comb += field.eq(delayed(m, value, name=f"quote_{name}"))
        return m
