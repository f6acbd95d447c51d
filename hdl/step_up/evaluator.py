"""The step-up evaluator: rule 5, which is BYX Rule 11.24(g)(2)."""

from amaranth import Const, Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.comparator.comparator import ByPlace, Maker
from subpenny.hdl.comparator.tournament import Contender, best_of, play_round
from subpenny.hdl.keys import KEY_BITS, below_a_dollar, finely_ticked_above
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.logic import maximum
from subpenny.hdl.lib.registers import delayed, signal
from subpenny.hdl.parameters import CoreUnit, Key, Slot
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.hdl.step_up.valid_prices import MidpointCent
from subpenny.prices import CENT


class Enhanced(Record):
    valid: Flag
    """This place has an enhanced order, and the quote is usable."""
    reach: Key
    slot: Slot


class Target(Record):
    """A price to which S would step up."""

    price: Key
    reached: Flag
    """S can step up to it."""


class StepUpOffer(Record):
    """With no P, the target is the higher of the retail order's limit, which is valid, and one of the three floors."""

    s: Maker
    """The enhanced order with the highest reach, the earliest among equals."""
    reach: Key
    over: Target
    """The lowest valid price above P. It is never reached if there is no P, or if P is enhanced (5.2)."""
    floor: Target
    """The lowest valid price that improves enough on the protected bid."""
    mid_floor: Target
    """The same, for a retail order that is pegged to the midpoint."""
    inside_floor: Target
    """The same, for one that is also pegged inside the quote."""


class StepUp(CoreUnit):
    """Finds S, the enhanced order with the highest reach, and each target that it may have to reach.

    Ports
    -----
    quote, midpoint : in
        The protected quote as this side sees it, and the cent of its midpoint.
    orders : in
        The side's enhanced orders with their reaches, earliest first.
    p : in
        P, the best-ranked order that improves on the quote. It comes with the outputs, as the comparator gives it.
    offer : out
        S and the targets.

    Timing
    ------
    It takes a side in every cycle, and never stalls. `offer` follows the first three inputs by LATENCY cycles, and `p`
    at once::

        cycle                    0   1   2   3   4
        quote, midpoint, orders  A   B   .   .   .
        p                        .   .   .   A   B
        offer                    .   .   .   A   B
    """

    quote: In[ProtectedQuote]
    midpoint: In[MidpointCent]
    orders: In[ByPlace[Enhanced]]
    p: In[Contender]
    offer: Out[StepUpOffer]

    LATENCY = 3

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        offer, p = self.offer, self.p
        quote = delayed(m, self.quote, self.LATENCY)
        s = self._find_s(m)
        m.d.comb += [offer.s.slot.eq(s.slot), offer.s.pegged.eq(1), offer.s.place.eq(s.place), offer.reach.eq(s.key)]

        # A reach is valid, so it gets to the lowest valid price above P if it is above P at all.
        cent_start = delayed(m, self.midpoint.start, self.LATENCY)
        with m.If(finely_ticked_above(p.key, quote.side)):
            m.d.comb += offer.over.price.eq(p.key + 1)
        with m.Elif((p.key >= cent_start) & (p.key < quote.mid)):
            m.d.comb += offer.over.price.eq(quote.mid)
        with m.Else():
            m.d.comb += offer.over.price.eq(p.key + (CENT - p.above_cent)[: len(p.above_cent)])
        m.d.comb += offer.over.reached.eq(p.valid & ~p.enhanced & (s.key > p.key))

        targets = (offer.floor, Const(1)), (offer.mid_floor, quote.has_mid), (offer.inside_floor, quote.has_mid)
        for (target, applies), price in zip(targets, self._floors(m), strict=True):
            m.d.comb += [target.price.eq(price), target.reached.eq(s.valid & applies & (s.key >= price))]
        return m

    def _find_s(self, m: Module) -> Contender:
        contenders = []
        for place, order in enumerate(self.orders):
            contender = signal(Contender.layout(self.parameters), name=f"order{place}")
            m.d.comb += [contender.valid.eq(order.valid), contender.key.eq(order.reach)]
            m.d.comb += [contender.slot.eq(order.slot), contender.place.eq(place)]
            contenders.append(contender)
        return delayed(m, best_of(play_round(m, play_round(m, contenders, "first_round"), "second_round")), name="s")

    def _floors(self, m: Module) -> tuple[Value, Value, Value]:
        """The prices of `floor`, `mid_floor` and `inside_floor`, LATENCY cycles later."""
        quote, side = self.quote, self.quote.side
        # From $1.00 the bid is a whole cent, so the next valid price is the next cent, or a midpoint before it.
        floor_is_valid = below_a_dollar(quote.near, side) | below_a_dollar(quote.floor, side)
        next_valid = Mux(quote.has_mid & (quote.mid < quote.inside), quote.mid, quote.inside)
        above_bid = delayed(m, Mux(floor_is_valid, quote.floor, next_valid)[:KEY_BITS])
        their_mid_is_valid = (quote.their_mid[0] == quote.mid[0]) | finely_ticked_above(quote.mid, side)
        at_their_mid = delayed(m, Mux(their_mid_is_valid, quote.their_mid, self.midpoint.end)[:KEY_BITS])
        at_both = delayed(m, maximum(above_bid, at_their_mid))
        their_inside = delayed(m, quote.their_inside, 2)
        return (
            delayed(m, above_bid, 2, name="floor"),
            delayed(m, at_both, name="mid_floor"),
            delayed(m, maximum(at_both, their_inside), name="inside_floor"),
        )
