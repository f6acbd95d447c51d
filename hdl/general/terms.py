"""The terms of rule 9 that the current order has."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.orders import Order
from subpenny.hdl.keys import key_of
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import CoreUnit, Key, Member, SelfTradeCode, Shares


class Terms(Record):
    member: Member
    stp: SelfTradeCode
    ioc: Flag
    """What is left after trading is cancelled. A waiting order keeps this for when it is triggered."""
    has_minimum: Flag
    """It has `min=` or `fok`."""
    minimum: Shares
    sliced: Flag
    """It is a reserve order."""
    show: Shares
    waiting: Flag
    """It has a stop, and has not been triggered."""
    stop_key: Key
    """Its stop, as the other side sees that price. So the stop that falls due first has the highest key."""


class TermsRegister(CoreUnit):
    """Holds the current order's terms. They come from a new order's command, or from the record of one that re-enters.

    Ports
    -----
    look_ahead : in
        The next command, whose terms are taken as it advances.
    order, recalling : in
        With `recalling`, the order on the book's read port becomes the current order.
    triggering : in
        With `recalling`: that order has been triggered, so it waits no longer.
    terms : out
        The current order's terms.

    Timing
    ------
    `terms` changes at the same clock edge as the match stage's current command.
    """

    look_ahead: In[LookAhead]
    order: In[Order]
    recalling: In[Flag]
    triggering: In[Flag]
    terms: Out[Terms]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        order = self.order
        terms = register(Terms.layout(self.parameters))
        m.d.comb += self.terms.eq(terms)
        with m.If(self.recalling):
            m.d.sync += [
                terms.member.eq(order.member),
                terms.stp.eq(order.stp),
                terms.ioc.eq(order.waiting & order.stop.ioc),
                terms.has_minimum.eq(0),  # an order with a minimum never rests
                terms.sliced.eq(order.sliced),
                terms.show.eq(order.reserve.show),
                terms.waiting.eq(order.waiting & ~self.triggering),
                terms.stop_key.eq(order.stop.key),
            ]
        with m.Elif(self.look_ahead.advance):
            self._load(m, terms, self.look_ahead.command)
        return m

    def _load(self, m: Module, terms: Terms, command: Command) -> None:
        given = command.general
        m.d.sync += [
            terms.member.eq(command.member),
            terms.stp.eq(given.stp),
            terms.ioc.eq(command.ioc | given.fok),
            terms.has_minimum.eq(given.has_minimum | given.fok),
            terms.minimum.eq(Mux(given.fok, command.order.quantity, given.amount)),
            terms.sliced.eq(given.has_show),
            terms.show.eq(given.amount),
            terms.waiting.eq(given.has_stop),
            terms.stop_key.eq(key_of(given.amount, ~command.side)),
        ]
