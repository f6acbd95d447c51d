"""The market of `plain`: price, then time."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.displayed import BestDisplayed
from subpenny.hdl.interfaces.market import Market
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.registers import register


class PlainMarket(Market):
    """Offers the first order of the best level. It never has anything to do after a command.

    Timing
    ------
    The offer is combinational. Only a taker that may cross waits, until the level stage has finished every change to
    the opposite side.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        decision = self.decision
        best = BestDisplayed(m, self.parameters, self.opposite, self.command.order.key)
        deal_key = register(KEY_BITS)
        with m.If(self.phase.choosing):
            m.d.sync += deal_key.eq(best.level.key)
        m.d.comb += [
            decision.offer.wait.eq(best.may_cross & ~self.opposite.exact),
            decision.offer.trade.eq(best.crossed),
            decision.offer.maker.eq(best.level.head),
            decision.deal.key.eq(deal_key),
            decision.deal.whole_level.eq(1),
            decision.leftover.no_follow_up.eq(1),
            decision.leftover.no_follow_up_if_cancelled.eq(1),
            decision.amendment.no_follow_up.eq(1),
        ]
        return m
