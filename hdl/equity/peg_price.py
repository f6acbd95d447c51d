"""A pegged order's ranked price (rule 2.4)."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.comparator.tournament import StepUpResidue
from subpenny.hdl.equity.peg_terms import PegTerms
from subpenny.hdl.keys import HIGHEST_KEY, below_a_dollar
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import CoreUnit, Key
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.hdl.remainder import add_remainders
from subpenny.prices import CENT, MILL


class RankedPrice(Record):
    valid: Flag
    """The order has a price. A pegged one has none while the quote gives it nothing to follow."""
    key: Key
    at_mid: Flag
    """That is the midpoint, and `above_cent` is left 0."""
    above_cent: StepUpResidue
    """Below $1.00 it is right only for an enhanced buy, since no other order steps from there to a whole cent."""


class PegPrice(CoreUnit):
    """Prices a pegged order: the lower of its limit and the price that it follows. Any other order keeps its limit.

    Ports
    -----
    quote : in
        The protected quote, as the order's side sees it.
    terms : in
        The order.
    ranked : out
        Its ranked price.

    Timing
    ------
    `ranked` follows the inputs by LATENCY cycles. They may change in every cycle.
    """

    quote: In[ProtectedQuote]
    terms: In[PegTerms]
    ranked: Out[RankedPrice]

    LATENCY = 2

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, quote, terms = self.parameters, self.quote, self.terms
        by_offset = (terms.peg == Peg.OFFSET) & bool(parameters.offset_kinds)
        inside_mid = (terms.peg == Peg.MID_INSIDE) & (quote.inside <= quote.mid) & parameters.mid_inside
        unpegged = terms.peg == Peg.NONE

        # The first cycle finds the price that the order follows, and how far that is off the order's tick.
        followed = Mux(by_offset, quote.near + terms.offset, Mux(inside_mid, quote.inside, quote.mid))
        unrounded = delayed(m, Mux(unpegged, HIGHEST_KEY, followed))
        follows_mid = delayed(m, ~unpegged & ~by_offset & ~inside_mid)
        has_price = delayed(m, unpegged | Mux(by_offset, quote.usable, quote.has_mid))
        above_mill = add_remainders(quote.near_above_mill, terms.offset_above_mill, MILL)
        above_cent = add_remainders(quote.near_above_cent, terms.offset_above_cent, CENT)
        cent_tick = (terms.kind == Kind.HIDDEN) & (Kind.HIDDEN in parameters.offset_kinds)
        off_tick = delayed(m, Mux(by_offset, Mux(cent_tick, above_cent, above_mill), 0))
        unrounded_above_cent = delayed(m, Mux(by_offset, above_cent, 0))
        side = delayed(m, quote.side)
        limit = delayed(m, terms.key)
        limit_above_cent = delayed(m, terms.key_above_cent)

        # The limit is on the order's tick, so it may be compared before the rounding. Below $1.00 there is none.
        ranked = register(RankedPrice.layout(parameters))
        m.d.sync += ranked.valid.eq(has_price)
        with m.If(limit <= unrounded):
            m.d.sync += [ranked.key.eq(limit), ranked.at_mid.eq(0), ranked.above_cent.eq(limit_above_cent)]
        with m.Else():
            exact = below_a_dollar(unrounded, side)
            m.d.sync += [ranked.key.eq(Mux(exact, unrounded, unrounded - off_tick)), ranked.at_mid.eq(follows_mid)]
            m.d.sync += ranked.above_cent.eq(Mux(exact, unrounded_above_cent, unrounded_above_cent - off_tick))
        m.d.comb += self.ranked.eq(ranked)
        return m
