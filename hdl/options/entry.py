"""Rule 6.1: with whom an entering options order trades, and whether it is then booked or held."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform

from subpenny.commands import Routing
from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.displayed import BestDisplayed
from subpenny.hdl.interfaces.levels import OppositeSide
from subpenny.hdl.interfaces.market import Deal, Leftover, Offer, Phase
from subpenny.hdl.interfaces.orders import Order
from subpenny.hdl.interfaces.status import SymbolStatus
from subpenny.hdl.keys import KEY_BITS, MARKET_KEY, same_side
from subpenny.hdl.lib.declarations import In, Out
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import QUOTED_LANE, SHARE_BITS, CoreUnit


class OptionsEntry(CoreUnit):
    """Offers the best booked or held order inside the away quote, and holds what is left of a marketable order.

    The logic is written for a taker that sells.

    Ports
    -----
    command, look_ahead, phase : in
        The taker, the command after it, and what the match stage does in this cycle.
    opposite : in
        The best booked and held levels that the taker meets.
    status : in
        The away quote.
    order : in
        The record on the book's read port: a maker, or an order that is being recalled to enter again.
    offer, deal : out
        The next maker, and the price of the fill.
    leftover : out
        Whether the taker is held, and the options fields of its record.

    Timing
    ------
    `offer` is combinational, and `deal` follows it by one cycle. A held order is in another level than the one at its
    limit, so `leftover` first asks for a new look-up, which costs three cycles.
    """

    command: In[Command]
    look_ahead: In[LookAhead]
    phase: In[Phase]
    opposite: In[OppositeSide]
    status: In[SymbolStatus]
    order: In[Order]
    offer: Out[Offer]
    deal: Out[Deal]
    leftover: Out[Leftover]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        best = BestDisplayed(m, self.parameters, self.opposite, self.command.order.key)
        away_bid, away_ask = self.status.opposite_away, ~same_side(self.status.away, self.command.side).key
        m.d.comb += [
            self.offer.wait.eq(best.may_cross & ~self.opposite.exact),
            self.offer.trade.eq(best.crossed & best.reaches(away_bid)),
            self.offer.maker.eq(best.level.head),  # at one price, the booked orders are all earlier than the held ones
        ]

        # A booked SRCH buy that is marketable is waiting to route, and fills at the away ask.
        level_key = register(KEY_BITS)
        waiting_to_route = Signal()
        with m.If(self.phase.choosing):
            marketable = best.best_lane[QUOTED_LANE] & (best.levels[QUOTED_LANE].key >= away_ask)
            m.d.sync += level_key.eq(best.level.key)
            m.d.sync += waiting_to_route.eq(marketable & (away_ask >= best.limit) & (away_ask >= away_bid))
        m.d.comb += self.deal.key.eq(Mux(waiting_to_route & self.order.srch, away_ask, level_key))
        m.d.comb += self.deal.whole_level.eq(1)

        self._describe_leftover(m, best)
        return m

    def _describe_leftover(self, m: Module, best: BestDisplayed) -> None:
        leftover, order, op, away_bid = self.leftover, self.order, self.command.op, self.status.opposite_away
        marketable = away_bid >= best.limit
        held = register(1)
        seek = register(1)
        srch = register(1)
        out = register(SHARE_BITS)
        any_out = register(1)
        with m.If(self.look_ahead.ending):
            routing = self.look_ahead.command.routing
            m.d.sync += [seek.eq(routing == Routing.SEEK), srch.eq(routing == Routing.SRCH)]
            m.d.sync += [held.eq(0), out.eq(0), any_out.eq(0)]
        with m.If(self.phase.recalling):
            m.d.sync += [seek.eq(order.seek), srch.eq(order.srch)]
            m.d.sync += [held.eq(0), out.eq(order.out), any_out.eq(order.any_out)]
        with m.If(self.phase.exhausted):
            m.d.sync += held.eq(marketable)
        m.d.comb += [
            # A market order has no limit to be booked at. No options limit has its key, which is on no tick.
            leftover.ioc.eq((self.command.order.key == MARKET_KEY) & ~away_bid.any()),
            leftover.other_level.eq(marketable != held),
            leftover.no_follow_up.eq(~marketable & (op.order | op.replace)),
            leftover.level_key.eq(~away_bid),
            leftover.order.held.eq(held),
            leftover.order.seek.eq(seek),
            leftover.order.srch.eq(srch),
            leftover.order.out.eq(out),
            leftover.order.any_out.eq(any_out),
        ]
