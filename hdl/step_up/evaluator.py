"""The step-up evaluator: rule 5, which is BYX Rule 11.24(g)(2)."""

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl import remainder
from subpenny.hdl.comparator.best import Best
from subpenny.hdl.equity.protection import MARKET
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.remainder import above_tick
from subpenny.hdl.shapes import KEY, assign, below_a_dollar, higher, lower
from subpenny.prices import CENT

ROUNDING = remainder.LATENCY + 3

TARGET = data.StructLayout({"price": KEY, "reached": 1})


def reaching_layout(slot: int) -> data.StructLayout:
    return data.StructLayout({"valid": 1, "reach": KEY, "slot": slot})


def _valid_at_or_below(m: Module, key: Value, side: Value, mid: Value) -> Value:
    """The highest valid price at or below `key`, ROUNDING cycles later."""
    wait = remainder.LATENCY + 1
    excess = Mux(delayed(m, below_a_dollar(key, side), wait), 0, above_tick(m, key, side, CENT))
    whole_cent = delayed(m, (delayed(m, key, wait) - excess)[: len(key)])
    mid_allowed = delayed(m, mid <= key, wait + 1)
    return delayed(m, Mux(mid_allowed & (mid > whole_cent), mid, whole_cent))


def _valid_at_or_above(m: Module, key: Value, side: Value, mid: Value) -> Value:
    """The same, as the other side sees it."""
    return ~_valid_at_or_below(m, Cat(~key[:KEY], Const(0)), ~side, ~mid)[:KEY]


class StepUp(wiring.Component):
    """Finds S, the enhanced order with the highest reach, and the targets that it may have to reach.

    `over` is the target above P. With no P, the target is the higher of the retail order's limit, which is valid, and
    `floor`, or `mid_floor` or `inside_floor` if that order is pegged. `reaching` is each order with its reach.

    An enhanced order every cycle, earliest first, no stall. The outputs are right LATENCY cycles after the last of
    them and the last change of `market`, which is usable, and P_LATENCY after that of `p`. `clear` forgets the orders;
    no target is reached two cycles later.
    """

    LATENCY = ROUNDING + 3 + Best.LATENCY
    P_LATENCY = ROUNDING + 2

    def __init__(self, slot: int) -> None:
        super().__init__(
            {
                "market": In(MARKET),
                "clear": In(1),
                "order": In(data.StructLayout({"valid": 1, "key": KEY, "step": KEY, "slot": slot})),
                "p": In(data.StructLayout({"present": 1, "enhanced": 1, "price": KEY})),
                "slot": Out(slot),
                "reach": Out(KEY),
                "over": Out(TARGET),
                "floor": Out(TARGET),
                "mid_floor": Out(TARGET),
                "inside_floor": Out(TARGET),
                "reaching": Out(reaching_layout(slot)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        market, order, p = self.market, self.order, self.p
        m.submodules.s = s = Best(KEY, len(order.slot))

        # The protected ask is itself valid, so it may be applied after the rounding.
        stretch = _valid_at_or_below(m, delayed(m, order.key + order.step), market.side, market.mid)
        wait = ROUNDING + 2
        m.d.comb += [
            s.clear.eq(self.clear),
            s.valid.eq(history(m, order.valid, wait)[-1]),
            s.rank.eq(delayed(m, lower(stretch, market.far)[:KEY])),
            s.order.eq(delayed(m, order.slot, wait)),
            self.slot.eq(s.best),
            self.reach.eq(Mux(s.present, s.best_rank, 0)),
            *assign(self.reaching, valid=s.valid, reach=s.rank, slot=s.order),
        ]

        mid_floor = delayed(m, higher(market.their_mid, market.floor))
        for target, least, allowed in (
            (self.over, p.price + 1, p.present & ~p.enhanced),  # 5.2: no order steps over an enhanced one
            (self.floor, market.floor, 1),
            (self.mid_floor, mid_floor, 1),
            (self.inside_floor, higher(mid_floor, market.their_inside), 1),
        ):
            price = _valid_at_or_above(m, delayed(m, least[:KEY]), market.side, market.mid)
            m.d.comb += [
                target.price.eq(price),
                target.reached.eq(delayed(m, s.present & allowed & (self.reach >= price))),
            ]
        return m
