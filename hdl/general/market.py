"""The market of `general`."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.general.minimum import Minimum
from subpenny.hdl.general.reducer import Reducer
from subpenny.hdl.general.reserve import Reserve
from subpenny.hdl.general.self_trade import SelfTradePrevention
from subpenny.hdl.general.stops import Stops
from subpenny.hdl.general.terms import TermsRegister
from subpenny.hdl.interfaces.displayed import BestDisplayed
from subpenny.hdl.interfaces.market import ActiveMarket
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.arbiter import arbitrate, forward
from subpenny.hdl.lib.logic import mux
from subpenny.hdl.lib.registers import delayed_flag, register, signal
from subpenny.hdl.parameters import Parameters
from subpenny.reports import Reason


class GeneralMarket(ActiveMarket):
    """Offers the first order of the best level, as `plain` does, unless the unit of a term of rule 9 holds that back.

    Timing
    ------
    An order with none of those terms takes the cycles that it takes in `plain`, unless it uses up a slice or makes a
    stop due. So does the `cancel` of any order. A `reduce` takes two cycles more.
    """

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._terms = TermsRegister(parameters)
        self._minimum = Minimum(parameters)
        self._reserve = Reserve(parameters)
        self._reducer = Reducer(parameters)
        self._self_trade = SelfTradePrevention(parameters)
        self._stops = Stops(parameters)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.terms = terms = self._terms
        m.submodules.minimum = minimum = self._minimum
        m.submodules.reserve = reserve = self._reserve
        m.submodules.reducer = reducer = self._reducer
        m.submodules.self_trade = self_trade = self._self_trade
        m.submodules.stops = stops = self._stops
        m.d.comb += [
            terms.look_ahead.eq(self.look_ahead),
            terms.order.eq(self.order),
            terms.recalling.eq(self.phase.recalling),
            terms.triggering.eq(self.phase.closing),
            self.decision.stall.eq(reserve.stall | self_trade.stall | reducer.start | reducer.busy),
            self.decision.busy.eq(stops.busy),
            self.decision.taker.eq(mux(self.phase.closing, stops.taker, self_trade.taker)),
        ]
        maker_ready = self._offer(m)
        self._leftover(m)
        self._connect_minimum(m, maker_ready)
        self._connect_reserve(m)
        self._connect_self_trade(m, maker_ready)
        self._connect_stops(m)

        readers: dict[str, Any] = {"minimum": minimum, "reserve": reserve, "reducer": reducer, "stops": stops}
        address = arbitrate(m, "address_arbiter", **{name: unit.order_address for name, unit in readers.items()})
        update = arbitrate(m, "update_arbiter", **{name: unit.order_update for name, unit in readers.items()})
        report = arbitrate(
            m, "report_arbiter", reducer=reducer.report, self_trade=self_trade.report, stops=stops.report
        )
        m.d.comb += [*forward(address, self.order_address), *forward(update, self.order_update)]
        m.d.comb += forward(report, self.report)
        return m

    def _offer(self, m: Module) -> Value:
        """Tells whether the order on the read port is the offer's maker, while the trader waits for that offer."""
        offer, deal, terms = self.decision.offer, self.decision.deal, self._terms.terms
        minimum, self_trade = self._minimum, self._self_trade
        best = BestDisplayed(m, self.parameters, self.opposite, self.command.order.key)
        undecided = terms.has_minimum & ~minimum.met | self_trade.checks_makers & ~self_trade.allowed
        may_trade = ~terms.waiting & ~minimum.missed
        deal_key = register(KEY_BITS)
        with m.If(self.phase.choosing):
            m.d.sync += deal_key.eq(best.level.key)
        m.d.comb += [
            offer.wait.eq(may_trade & (best.may_cross & ~self.opposite.exact | best.crossed & undecided)),
            offer.trade.eq(may_trade & best.crossed),
            offer.maker.eq(best.level.head),
            deal.key.eq(deal_key),
            deal.whole_level.eq(~self_trade.checks_makers),
        ]
        free = ~self.decision.stall & ~self.order_address.request
        read = delayed_flag(m, self.phase.choosing & free & self.opposite.exact & offer.trade, name="maker_read")
        maker_ready = signal(1)
        m.d.comb += maker_ready.eq(read & self.phase.offering & free)
        return maker_ready

    def _leftover(self, m: Module) -> None:
        leftover, terms = self.decision.leftover, self._terms.terms
        # A new order's level was looked up by its limit. That of an order that re-enters is looked up anyway.
        stop_looked_up = Signal()
        with m.If(self.phase.exhausted | self.phase.recalling):
            m.d.sync += stop_looked_up.eq(1)
        with m.If(self.look_ahead.advance):
            m.d.sync += stop_looked_up.eq(0)
        m.d.comb += [
            leftover.ignore_command_ioc.eq(1),  # it may be a waiting order's, or that of the order before a stop
            leftover.ioc.eq(terms.ioc & ~terms.waiting),
            leftover.other_level.eq(terms.waiting & ~stop_looked_up),
            leftover.no_follow_up.eq(~self._stops.busy & ~terms.waiting),
            leftover.no_follow_up_if_cancelled.eq(~self._stops.busy),
            leftover.order.member.eq(terms.member),
            leftover.order.stp.eq(terms.stp),
            leftover.order.sliced.eq(terms.sliced),
            leftover.order.waiting.eq(terms.waiting),
            leftover.order.open.eq(self._reserve.first_slice),
            leftover.order.has_reserve.eq(self._reserve.first_has_reserve),
        ]
        with m.If(terms.waiting):
            m.d.comb += [leftover.order.stop.key.eq(terms.stop_key), leftover.order.stop.ioc.eq(terms.ioc)]
        with m.Else():
            reserve = leftover.order.reserve
            m.d.comb += [reserve.show.eq(terms.show), reserve.total.eq(self.command.order.quantity)]

    def _connect_minimum(self, m: Module, maker_ready: Value) -> None:
        minimum = self._minimum
        m.d.comb += [
            minimum.command.eq(self.command),
            minimum.terms.eq(self._terms.terms),
            minimum.advance.eq(self.look_ahead.advance | self.phase.recalling),
            minimum.maker_ready.eq(maker_ready),
            minimum.event.eq(self.event),
            minimum.best_update.eq(self.best_update),
            minimum.report_space.eq(self.report_space),
        ]

    def _connect_reserve(self, m: Module) -> None:
        """A `cancel` of a reserve order needs nothing here, but a `reduce` of one goes to the reducer."""
        reserve, reducer, self_trade = self._reserve, self._reducer, self._self_trade
        command, amendment = self.command, self.decision.amendment
        taken_over = delayed_flag(m, self.phase.inspecting & command.op.reduce & self.order.sliced)
        maker_has_reserve = self.phase.filling & self.order.has_reserve  # it stays even if the fill takes its slice
        reducing = delayed_flag(m, self.phase.amending & taken_over & ~command.faults.bad_quantity)
        m.d.comb += [
            reserve.command.eq(command),
            reserve.terms.eq(self._terms.terms),
            reserve.event.eq(self.event),
            reserve.report_space.eq(self.report_space),
            self.decision.keep_id.eq(maker_has_reserve),
            self.decision.keep_level.eq(maker_has_reserve),
            amendment.no_follow_up.eq(~command.op.reduce),
            amendment.inspect_reduce.eq(1),
            amendment.taken_over.eq(taken_over),
            reducer.start.eq(reducing | self_trade.reduce_maker),
            reducer.reduction.shares.eq(Mux(reducing, command.order.quantity, self_trade.maker_shares)),
            reducer.reduction.reason.eq(Mux(reducing, Reason.USER, Reason.SELF_TRADE)),
            reducer.order.eq(self.event.order),
            reducer.report_space.eq(self.report_space),
        ]

    def _connect_self_trade(self, m: Module, maker_ready: Value) -> None:
        self_trade = self._self_trade
        m.d.comb += [
            self_trade.command.eq(self.command),
            self_trade.terms.eq(self._terms.terms),
            self_trade.order.eq(self.order),
            self_trade.maker_ready.eq(maker_ready),
            self_trade.reducing.eq(self._reducer.busy),
            self_trade.reduced.eq(self._reducer.cancelled),
            self_trade.report_space.eq(self.report_space),
        ]

    def _connect_stops(self, m: Module) -> None:
        stops = self._stops
        m.d.comb += [
            stops.init.eq(self.init),
            stops.command.eq(self.command),
            stops.phase.eq(self.phase),
            stops.phase.closing.eq(self.phase.closing & ~self.decision.stall),
            stops.look_ahead.eq(self.look_ahead),
            stops.waiting.eq(self._terms.terms.waiting),
            stops.fill_key.eq(self.decision.deal.key),
            stops.top.eq(self.top),
            stops.order.eq(self.order),
            stops.report_space.eq(self.report_space),
        ]
