"""The market of `bx-options`."""

from amaranth import Module, Signal
from amaranth.build import Platform

from subpenny.commands import Settings
from subpenny.hdl.interfaces.market import ActiveMarket
from subpenny.hdl.interfaces.status import Halts
from subpenny.hdl.lib.arbiter import arbitrate, forward
from subpenny.hdl.lib.declarations import In, Out
from subpenny.hdl.lib.logic import link_to
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.options.entry import OptionsEntry
from subpenny.hdl.options.exposure import Exposure
from subpenny.hdl.options.reopening import Reopening
from subpenny.hdl.options.returns import Returns
from subpenny.hdl.options.routing import Router
from subpenny.hdl.parameters import SHARE_BITS, Mpv, Parameters
from subpenny.hdl.route_timer.timers import TimerLimits, Timers
from subpenny.prices import MAX_QUANTITY


class OptionsMarket(ActiveMarket):
    """Joins the units of rule 6, which take turns with the book, the reports and the timers.

    `Exposure` follows up what has just happened to an order, and goes first. Of `Router`, `Returns` and `Reopening`, a
    command starts at most one, which works while that command closes.

    Ports
    -----
    halts : in
        A flag for every symbol: it is halted.
    mpv : out
        The options tick, as a SETTINGS has set it.

    Timing
    ------
    The offer is combinational. The market stalls the match stage while it drops a timer, and it stalls a `wait` until
    the order of the first timer has been read.
    """

    halts: In[Halts]
    mpv: Out[Mpv]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._entry = OptionsEntry(parameters)
        self._timers = Timers(TimerLimits(parameters.slot_bits, parameters.symbol_bits))
        self._exposure = Exposure(parameters)
        self._router = Router(parameters)
        self._returns = Returns(parameters)
        self._reopening = Reopening(parameters)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.entry = self._entry
        m.submodules.timers = self._timers
        m.submodules.exposure = self._exposure
        m.submodules.router = self._router
        m.submodules.returns = self._returns
        m.submodules.reopening = self._reopening
        self._keep_settings(m)
        self._check_amendments(m)
        self._connect_entry(m)
        self._connect_follow_ups(m)
        self._share_ports(m)
        self._steer_waits(m)
        return m

    def _keep_settings(self, m: Module) -> None:
        timer_length = Signal(len(self._timers.length), init=Settings().timer)
        mpv = Signal(len(self.mpv), init=Settings().mpv)
        with m.If(self.phase.applying & self.command.op.settings):
            m.d.sync += [timer_length.eq(self.command.settings.timer), mpv.eq(self.command.settings.mpv)]
        m.d.comb += [self._timers.length.eq(timer_length), self.mpv.eq(mpv)]

    def _check_amendments(self, m: Module) -> None:
        """Rules 1.2, 1.4 and 6.5."""
        op, checks = self.command.op, self.decision.amendment
        most_out = delayed(m, (MAX_QUANTITY - self.command.replace.quantity)[:SHARE_BITS])
        too_many_out = delayed(m, self.phase.inspecting & (self.order.out > most_out))
        m.d.comb += [
            checks.no_follow_up.eq(op.cancel),  # its timer is dropped while the next command is stalled
            checks.inspect.eq(1),
            checks.unknown_order.eq(self.order.cancelled & ~op.returned),
            checks.bad_quantity.eq(too_many_out),
            checks.taken_over.eq(op.returned),
            self.decision.keep_id.eq(self.order.any_out),
        ]

    def _connect_entry(self, m: Module) -> None:
        entry, decision = self._entry, self.decision
        m.d.comb += [
            entry.command.eq(self.command),
            entry.look_ahead.eq(self.look_ahead),
            entry.phase.eq(self.phase),
            entry.opposite.eq(self.opposite),
            entry.status.eq(self.status),
            entry.order.eq(self.order),
            decision.offer.eq(entry.offer),
            decision.deal.eq(entry.deal),
            decision.leftover.eq(entry.leftover),
        ]

    def _connect_follow_ups(self, m: Module) -> None:
        exposure, router, returns, reopening = self._exposure, self._router, self._returns, self._reopening
        timers, phase = self._timers, self.phase
        turn = self.report_space & phase.closing & ~exposure.busy
        m.d.comb += [
            port.eq(self.command) for port in (exposure.command, router.command, returns.command, reopening.command)
        ]
        m.d.comb += [port.eq(self.order) for port in (router.order, returns.order, reopening.order)]
        m.d.comb += [port.eq(self.event) for port in (exposure.event, router.event, reopening.event)]
        m.d.comb += [port.eq(self.status.away) for port in (exposure.away, router.away, reopening.away)]
        m.d.comb += [port.eq(turn) for port in (router.turn, returns.turn, reopening.turn)]
        m.d.comb += [
            port.eq(timers.requests.ready)
            for port in (exposure.timers_ready, router.timers_ready, reopening.timers_ready)
        ]
        m.d.comb += [
            timers.init.eq(self.init),
            exposure.halts.eq(self.halts),
            exposure.report_space.eq(self.report_space),
            router.start.eq(phase.applying & self.command.op.wait),
            router.first.eq(timers.first.index),
            router.first_side.eq(timers.first_side),
            router.ending.eq(timers.ending),
            returns.amending.eq(phase.amending),
            returns.halts.eq(self.halts),
            reopening.init.eq(self.init),
            reopening.applying.eq(phase.applying),
            reopening.halted.eq(self.status.halted),
            reopening.top.eq(self.top),
            reopening.best_update.eq(self.best_update),
            self.decision.busy.eq(exposure.busy | router.busy | returns.busy | reopening.busy),
            self.working.eq(~timers.requests.ready),
        ]

    def _share_ports(self, m: Module) -> None:
        exposure, router, returns, reopening = self._exposure, self._router, self._returns, self._reopening
        address = arbitrate(m, "address_arbiter", router=router.address, reopening=reopening.address)
        update = arbitrate(
            m, "update_arbiter", router=router.update, returns=returns.update, reopening=reopening.update
        )
        report = arbitrate(m, "report_arbiter", router=router.report, exposure=exposure.report, returns=returns.report)
        reenter = arbitrate(m, "reentry_arbiter", returns=returns.reenter, reopening=reopening.reenter)
        timer = arbitrate(m, "timer_arbiter", router=router.timer, exposure=exposure.timer, reopening=reopening.timer)
        m.d.comb += [
            *forward(address, self.order_address),
            *forward(update, self.order_update),
            *forward(report, self.report),
            self.decision.taker.reenter.eq(reenter.request),
            self.decision.taker.quantity.eq(reenter.payload),
            self._timers.requests.valid.eq(timer.request),
            self._timers.requests.payload.eq(timer.payload),
        ]

    def _steer_waits(self, m: Module) -> None:
        """A `wait` works in the symbol of the first timer, whose order is read ahead so that it can route at once."""
        timers, router, ahead, decision = self._timers, self._router, self.look_ahead, self.decision
        coming = ahead.ending & ~self.phase.closing & ahead.command.op.wait
        deciding = self.phase.choosing & self.command.op.wait
        was_idle = delayed_flag(m, timers.requests.ready & ~timers.requests.valid, name="timers_were_idle")
        prepared = timers.requests.ready & was_idle & router.prefetched
        m.d.comb += [
            router.prefetch.eq(coming | deciding),
            decision.next_symbol.eq(link_to(timers.first_symbol, ahead.command.op.wait & timers.first.valid)),
            decision.symbol.eq(link_to(timers.first_symbol, (router.changing_symbol | deciding) & timers.first.valid)),
            decision.stall.eq(self._exposure.dropping | deciding & ~prepared),
        ]
