"""Lines up the pegs that an order is sweeping, so that they are surveyed once and not once a fill."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform

from subpenny.hdl.comparator.comparator import Tested
from subpenny.hdl.equity.choice import Grounds, Pick, suits_peg
from subpenny.hdl.equity.lineup import Lineup
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.logic import minimum
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import CoreUnit, Key, PegCode, Slot
from subpenny.hdl.step_up.evaluator import Reaching


class Run(CoreUnit):
    """The quote holds while an order trades, so the pegs keep their rank, and only the first survey need price them.

    A survey in mid-sweep lines its orders up by the rule that chose the last fill. If the next fill is with the first
    of them, by the same rule, the run is on. It ends at the head of a lane, at the taker's price, or where an enhanced
    order may step in.

    Ports
    -----
    retail, limit, peg, routed : in
        Whether the taker is retail, its limit, its peg, and whether it has been routed.
    cap, reach : in
        The highest trade price, and the highest reach.
    filling, grounds, price : in
        A fill is made, by this rule and at this price.
    filled_slot : in
        Its maker, a cycle later.
    closing, routing : in
        The taker is done, or routes.
    surveying, surveyed : in
        The first cycle of a survey, and the last of one in mid-sweep.
    tested, reaching : in
        The survey's orders.
    on : out
        The next maker comes from the run.
    pick : out
        That maker.

    Timing
    ------
    `pick` is valid three cycles after a fill.
    """

    retail: In[Flag]
    limit: In[Key]
    peg: In[PegCode]
    routed: In[Flag]
    cap: In[Key]
    reach: In[Key]
    filling: In[Flag]
    grounds: In[Grounds]
    price: In[Key]
    filled_slot: In[Slot]
    closing: In[Flag]
    routing: In[Flag]
    surveying: In[Flag]
    surveyed: In[Flag]
    tested: In[Tested]
    reaching: In[Reaching]
    on: Out[Flag]
    pick: Out[Pick]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.lineup = lineup = Lineup(self.parameters)
        tested, first = self.tested, lineup.first
        rule = register(Grounds.layout())
        last_price = register(KEY_BITS)
        with m.If(self.filling):
            m.d.sync += [rule.eq(self.grounds), last_price.eq(self.price)]

        bar = register(KEY_BITS)  # the best of the orders for which the run cannot vouch
        m.d.comb += lineup.clear.eq(self.surveying)
        with m.If(rule.step_up):
            m.d.comb += lineup.add.valid.eq(self.reaching.valid)
            m.d.comb += lineup.add.payload.eq(Cat(self.reaching.reach, self.reaching.slot))
        with m.Else():
            order, counts = tested.order, tested.counts
            allowed = suits_peg(order, self.peg) & (order.within_away | self.routed | rule.program)
            others = Mux(self.retail, counts.onward, counts.ordinary)
            eligible, barred = Mux(rule.program, counts.program, others), tested.head | ~allowed
            m.d.comb += lineup.add.valid.eq(eligible & ~barred)
            m.d.comb += lineup.add.payload.eq(Cat(tested.key, order.slot, order.enhanced))
            with m.If(eligible & barred & (tested.key > bar)):
                m.d.sync += bar.eq(tested.key)
        with m.If(self.surveying):
            m.d.sync += bar.eq(0)
        clear_of_bar = lineup.any & (first.key > bar)
        unopposed = ~rule.program | (self.reach <= first.key) | first.enhanced
        in_range = Mux(rule.step_up, first.key >= last_price, (first.key >= self.limit) & unopposed)

        with OneHotFSM(m, "off", "ready", "pick", "filled", "judge") as fsm:
            with fsm.state("off"), m.If(self.surveyed):
                fsm.go("ready")
            for state in "ready", "pick":
                with fsm.state(state):
                    with m.If(self.filling & (self.grounds.as_value() == rule.as_value())):
                        fsm.go("filled")
                    with m.Elif(self.filling | self.closing | self.routing):
                        fsm.go("off")
            with fsm.state("filled"):
                m.d.comb += lineup.drop.eq(1)
                with m.If(clear_of_bar & (first.slot == self.filled_slot)):
                    fsm.go("judge")
                with m.Else():
                    fsm.go("off")
            with fsm.state("judge"):
                with m.If(clear_of_bar & in_range & ~self.closing):
                    fsm.go("pick")
                with m.Else():
                    fsm.go("off")

        pick_slot = delayed(m, first.slot)
        pick_price = delayed(m, Mux(rule.step_up, last_price, minimum(first.key, self.cap)))
        m.d.comb += self.pick.eq(Cat(fsm.ongoing("pick"), pick_slot, pick_price, rule))
        m.d.comb += self.on.eq(fsm.ongoing("filled", "judge", "pick"))
        return m
