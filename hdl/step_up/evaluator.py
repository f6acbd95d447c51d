"""The step-up evaluator: rule 5, which is BYX Rule 11.24(g)(2)."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.comparator.best import Best
from subpenny.hdl.keys import KEY_BITS, below_a_dollar
from subpenny.hdl.lib.declarations import Flag, In, Out, Record, bits
from subpenny.hdl.lib.logic import maximum, minimum
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.parameters import CoreUnit, Key, Price, Slot
from subpenny.hdl.protected_quote import ProtectedQuote
from subpenny.hdl.remainder import ABOVE_TICK_LATENCY, above_tick
from subpenny.prices import CENT

ROUNDING = ABOVE_TICK_LATENCY + 2


class Enhanced(Record):
    valid: Flag
    key: Key
    step: Price
    slot: Slot


class BestRanked(Record):
    """P of rule 5.1, and its trade price."""

    present: Flag
    enhanced: Flag
    price: Key


class Target(Record):
    price: Key
    reached: Flag


class Targets(Record):
    """With no P, the target is the higher of the retail order's limit, which is valid, and one of the floors."""

    over: Target
    """Above P."""
    floor: Target
    mid_floor: Target
    """For a retail order that is pegged to the midpoint."""
    inside_floor: Target
    """For one that is also pegged inside the quote."""


class Reaching(Record):
    valid: Flag
    reach: Key
    slot: Slot


def _valid_at_or_below(m: Module, key: Value, side: Value, mid: Value) -> Value:
    """The highest valid price at or below `key`, ROUNDING cycles later."""
    fine = delayed(m, below_a_dollar(key, side), ABOVE_TICK_LATENCY)
    unrounded = delayed(m, key, ABOVE_TICK_LATENCY)
    whole_cent = delayed(m, (unrounded - Mux(fine, 0, above_tick(m, key, side, CENT)))[: len(key)])
    mid_allowed = delayed(m, mid <= key, ABOVE_TICK_LATENCY + 1)
    return delayed(m, Mux(mid_allowed & (mid > whole_cent), mid, whole_cent), name="valid_price")


def _valid_at_or_above(m: Module, key: Value, side: Value, mid: Value) -> Value:
    """The same, as the other side sees it."""
    return ~_valid_at_or_below(m, Cat(~key[:KEY_BITS], Const(0)), ~side, ~mid)[:KEY_BITS]


class StepUp(CoreUnit):
    """Finds S, the enhanced order with the highest reach, and the targets that it may have to reach.

    Ports
    -----
    quote : in
        The protected quote, which is usable.
    clear : in
        It forgets the orders. No target is reached two cycles later.
    order : in
        An enhanced order, at its ranked price. One may come in every cycle, earliest first.
    p : in
        The best-ranked order of the program.
    slot, reach : out
        S and its reach.
    targets : out
        Each target, and whether S reaches it.
    reaching : out
        Each order with its reach.

    Timing
    ------
    The outputs are right LATENCY cycles after the last order and the last change of `quote`, and P_LATENCY after that
    of `p`. It never stalls.
    """

    quote: In[ProtectedQuote]
    clear: In[Flag]
    order: In[Enhanced]
    p: In[BestRanked]
    slot: Out[Slot]
    reach: Out[Key]
    targets: Out[Targets]
    reaching: Out[Reaching]

    LATENCY = ROUNDING + 3 + Best.LATENCY
    P_LATENCY = ROUNDING + 2

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        quote, order, p, targets = self.quote, self.order, self.p, self.targets
        m.submodules.s = s = Best(KEY_BITS, bits(len(order.slot)))

        # The protected ask is itself valid, so it may be applied after the rounding.
        stepped = _valid_at_or_below(m, delayed(m, order.key + order.step, name="key_plus_step"), quote.side, quote.mid)
        wait = ROUNDING + 2
        m.d.comb += [
            s.clear.eq(self.clear),
            s.valid.eq(delayed_flag(m, order.valid, wait, name="reach_valid")),
            s.rank.eq(delayed(m, minimum(stepped, quote.far)[:KEY_BITS], name="order_reach")),
            s.order.eq(delayed(m, order.slot, wait, name="reach_slot")),
            self.slot.eq(s.best),
            self.reach.eq(Mux(s.present, s.best_rank, 0)),
            self.reaching.eq(Cat(s.valid, s.rank, s.order)),
        ]

        mid_floor = delayed(m, maximum(quote.their_mid, quote.floor))
        for target, least, allowed in (
            (targets.over, p.price + 1, p.present & ~p.enhanced),  # 5.2: no order steps over an enhanced one
            (targets.floor, quote.floor, 1),
            (targets.mid_floor, mid_floor, quote.has_mid),
            (targets.inside_floor, maximum(mid_floor, quote.their_inside), quote.has_mid),
        ):
            price = _valid_at_or_above(m, delayed(m, least[:KEY_BITS], name="least"), quote.side, quote.mid)
            reached = delayed(m, s.present & allowed & (self.reach >= price))
            m.d.comb += [target.price.eq(price), target.reached.eq(reached)]
        return m
