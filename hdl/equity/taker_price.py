"""Rule 3.1: the ranked price of an entering order that is pegged by an offset."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.equity.peg_terms import PegTerms
from subpenny.hdl.interfaces.command import LookAhead
from subpenny.hdl.interfaces.status import AwaySide
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import CoreUnit, Key, SideBit
from subpenny.hdl.protected_quote import Protection


class TakerPrice(CoreUnit):
    """Gives the taker's ranked price. Only a hidden order with an offset needs any work: all others have their limit.

    A peg to the midpoint is left to `Choice`, since each ranking says whether such a taker can trade with its winners.

    Ports
    -----
    terms, side : in
        The taker.
    look_ahead : in
        The next command, whose limit is taken as it becomes the taker.
    own, away : in
        The own quote as the taker met it, and the away quote.
    choosing : in
        The match stage asks for an offer.
    outdated : in
        `own` is not yet right, so the work starts again.
    key : out
        The ranked price, or 0 if the order has none.
    pending : out
        That is still being worked out.

    Timing
    ------
    For an order that needs it, `pending` falls after five cycles of `choosing` with none `outdated`.
    """

    terms: In[PegTerms]
    side: In[SideBit]
    look_ahead: In[LookAhead]
    own: In[Pair[Key]]
    away: In[Pair[AwaySide]]
    choosing: In[Flag]
    outdated: In[Flag]
    key: Out[Key]
    pending: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        terms, ending = self.terms, self.look_ahead.ending
        m.submodules.protection = protection = Protection(self.parameters)
        m.submodules.price = price = PegPrice(self.parameters)
        m.d.comb += [
            protection.side.eq(self.side),
            protection.halted.eq(0),  # no order enters in a halt
            protection.own.eq(self.own),
            protection.away.eq(Cat(side.key for side in self.away)),
            protection.hold.eq(0),
            price.quote.eq(protection.quote),
            price.terms.eq(terms),
            price.terms.kind.eq(Kind.HIDDEN),
            price.terms.peg.eq(Peg.OFFSET),
        ]
        by_offset = (terms.peg == Peg.OFFSET) & (terms.kind == Kind.HIDDEN)
        ranked = Mux(by_offset, Mux(price.ranked.valid, price.ranked.key, 0), terms.key)
        taker_key = delayed(m, Mux(ending, self.look_ahead.command.order.key, ranked))

        progress = Signal(Protection.LATENCY + PegPrice.LATENCY + 1)
        with m.If(ending | self.outdated & self.choosing):
            m.d.sync += progress.eq(0)
        with m.Elif(self.choosing):
            m.d.sync += progress.eq(Cat(1, progress))
        m.d.comb += [self.key.eq(taker_key), self.pending.eq(by_offset & ~progress[-1])]
        return m
