"""The protected quote (rule 2), as one side sees it."""

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS, below_a_dollar, finely_ticked_above
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, Record
from subpenny.hdl.lib.logic import maximum
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import AboveCent, AboveMill, CoreUnit, Key, SideBit, WideKey
from subpenny.hdl.remainder import small_remainder
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MILL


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
    near_above_cent: AboveCent
    """It is given as 0 for sells, since no sell that is pegged to an ask below $1.00 is rounded."""
    near_above_mill: AboveMill
    """The same holds here."""
    far: Key
    """The protected ask, or the highest legal price if a side is missing."""
    cap: Key
    """No buy trades above this (2.6)."""
    mid: Key
    """The buys' midpoint, or 0 if a side is missing."""
    their_mid: Key
    """The sells' midpoint, which is the same or $0.0001 higher."""
    inside: WideKey
    """The next price on the tick above the protected bid."""
    their_inside: Key
    """The next price on the tick below the protected ask."""
    floor: WideKey
    """The protected bid plus the least improvement (4.1)."""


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
    hold : in
        While it is high, the protected bid and ask stay as they were in the cycle before it rose. An order trades under
        the quote that it met as it entered.
    quote : out
        The result.

    Timing
    ------
    `quote` follows the inputs by LATENCY cycles. They may change in every cycle.
    """

    side: In[SideBit]
    halted: In[Flag]
    own: In[Pair[Key]]
    away: In[Pair[Key]]
    hold: In[Flag]
    quote: Out[ProtectedQuote]

    LATENCY = 2

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bid = register(KEY_BITS)
        ask = register(KEY_BITS)
        with m.If(~self.hold):
            m.d.sync += [bid.eq(maximum(self.own[0], self.away[0])), ask.eq(maximum(self.own[1], self.away[1]))]
        side = delayed(m, self.side)
        halted = delayed(m, self.halted)
        away = delayed(m, Mux(self.side, self.away[1], self.away[0]))

        near, far = Mux(side, ask, bid), ~Mux(side, bid, ask)
        two_sided, uncrossed = bid.any() & ask.any(), bid < ~ask
        usable = near.any() & uncrossed & ~halted
        fine_improvement = (
            Mux(side, below_a_dollar(ask, 1), below_a_dollar(bid, 0)) & self.parameters.rulebook.fine_improvement
        )
        # From $1.00, every quoted price is a whole cent.
        fine_bid, low_bid = ~side & below_a_dollar(bid, 0), bid[: DOLLAR.bit_length()]

        quote = register(ProtectedQuote.layout())
        m.d.sync += [
            quote.side.eq(side),
            quote.usable.eq(usable),
            quote.has_mid.eq(usable & two_sided),
            quote.away.eq(away),
            quote.near.eq(near),
            quote.near_above_cent.eq(Mux(fine_bid, small_remainder(low_bid, CENT), 0)),
            quote.near_above_mill.eq(Mux(fine_bid, small_remainder(low_bid, MILL), 0)),
            quote.far.eq(Mux(two_sided, far, Mux(side, HIGHEST_KEY - 1, MAX_PRICE))),
            quote.cap.eq(Mux(uncrossed, far, near)),
            quote.floor.eq(Mux(fine_improvement, near + 1, near + MILL)),
            quote.inside.eq(_tick_above(near, side)),
            quote.their_inside.eq(~_tick_above(~far, ~side)[:KEY_BITS]),
        ]
        # Rounding down for a sell's key is rounding up for its price, so the two midpoints serve both sides.
        rounded_down, rounded_up = (bid + ~ask)[1:], (Cat(1, bid) + Cat(1, ~ask))[2:]
        m.d.sync += quote.mid.eq(Mux(two_sided, Mux(side, ~rounded_up, rounded_down), 0))
        m.d.sync += quote.their_mid.eq(Mux(side, ~rounded_down, rounded_up))
        m.d.comb += self.quote.eq(quote)
        return m


def _tick_above(key: Value, side: Value) -> Value:
    """The next better price on the tick of an order that is not `rpi`. Both sums are made while the tick is found."""
    return Mux(finely_ticked_above(key, side), key + 1, key + CENT)
