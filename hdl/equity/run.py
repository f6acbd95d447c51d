"""Lines up the pegs that an order is sweeping, so that they are surveyed once and not once a fill."""

from amaranth import Module, Mux
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.comparator.comparator import tested_layout
from subpenny.hdl.equity.choice import GROUNDS, pick_layout, suits_peg
from subpenny.hdl.equity.lineup import Lineup
from subpenny.hdl.match.market import view_layout
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import KEY, Shapes, assign, is_retail, lower
from subpenny.hdl.step_up.evaluator import reaching_layout
from subpenny.hdl.steps import Steps


class Run(wiring.Component):
    """The quote holds while an order trades, so the pegs keep their rank, and only the first survey need price them.

    A survey in mid-sweep lines its orders up by the rule that chose the last fill. If the next fill is with the first
    of them, by the same rule, the run is `on`, and `pick` is the one after, two cycles after each fill. It ends at the
    head of a lane, at the taker's price, or where an enhanced order may step in.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "limit": In(KEY),
                "peg": In(2),
                "routed": In(1),
                "cap": In(KEY),
                "reach": In(KEY),  # the highest
                "grounds": In(GROUNDS),  # of the fill being made,
                "price": In(KEY),  # and its price
                "surveying": In(1),  # the first cycle of a survey
                "tested": In(tested_layout(shapes.slot)),
                "reaching": In(reaching_layout(shapes.slot)),
                "surveyed": In(1),  # the last cycle of one in mid-sweep
                "on": Out(1),
                "pick": Out(pick_layout(shapes)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, tested, steps = self.view, self.tested, Steps(m, "off")
        m.submodules.lineup = lineup = Lineup(self._shapes)
        rule, last_price, first = register(GROUNDS, "rule"), register(KEY), lineup.first
        with m.If(view.filling):
            m.d.sync += [rule.eq(self.grounds), last_price.eq(self.price)]

        bar = register(KEY, "bar")  # the best of the orders for which the run cannot vouch
        m.d.comb += lineup.clear.eq(self.surveying)
        with m.If(rule.step_up):
            m.d.comb += lineup.add.eq(self.reaching.valid)
            m.d.comb += assign(lineup.runner, key=self.reaching.reach, slot=self.reaching.slot)
        with m.Else():
            order, counts = tested.order, tested.counts
            allowed = suits_peg(order, self.peg) & (order.within_away | self.routed | rule.program)
            others = Mux(is_retail(view.taker.kind), counts.onward, counts.ordinary)
            eligible, barred = Mux(rule.program, counts.program, others), tested.head | ~allowed
            m.d.comb += lineup.add.eq(eligible & ~barred)
            m.d.comb += assign(lineup.runner, key=tested.key, slot=order.slot, enhanced=order.enhanced)
            with m.If(eligible & barred & (tested.key > bar)):
                m.d.sync += bar.eq(tested.key)
        with m.If(self.surveying):
            m.d.sync += bar.eq(0)
        clear_of_bar = lineup.any & (first.key > bar)

        unopposed = ~rule.program | (self.reach <= first.key) | first.enhanced.any()
        in_range = Mux(rule.step_up, first.key >= last_price, (first.key >= self.limit) & unopposed)
        price = delayed(m, Mux(rule.step_up, last_price, lower(first.key, self.cap)))
        m.d.comb += assign(self.pick, valid=steps["pick"], slot=delayed(m, first.slot), price=price, grounds=rule)

        with steps.at("off"), steps.until(self.surveyed):
            steps.go("ready")
        for step in "ready", "pick":
            with steps.at(step):
                with m.If(view.filling & (self.grounds == rule)):
                    steps.go("filled")
                with m.Else(), steps.until(view.filling | view.closing | view.routing):
                    steps.go("off")
        with steps.at("filled"):
            m.d.comb += lineup.drop.eq(1)
            with m.If(clear_of_bar & (first.slot == view.event.order.slot)):
                steps.go("judge")
            with m.Else():
                steps.go("off")
        with steps.at("judge"):
            with m.If(clear_of_bar & in_range & ~view.closing):
                steps.go("pick")
            with m.Else():
                steps.go("off")
        steps.finish()
        m.d.comb += self.on.eq(steps.among("filled", "judge", "pick"))
        return m
