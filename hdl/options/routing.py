"""Rule 6.3: a `wait` ends timers, and their orders route."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.interfaces.status import AwaySide
from subpenny.hdl.keys import other_side, price_of
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_less, register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, SideBit, Slot
from subpenny.hdl.route_timer.timers import TimerOp, TimerRequest
from subpenny.hdl.words import Event


class Router(CoreUnit):
    """Moves the clock for a `wait`, and routes the order of each timer that ends on the way.

    The order of the first timer is read before it is known whether that ends, so that it can route at once. It routes
    if it is held, or is a SRCH order that can trade at the away price. Otherwise its timer just ends. If shares are
    left after routing, a held order is exposed again, and either kind starts its timer anew.

    Ports
    -----
    prefetch : in
        A `wait` is about to start, so the order of `first` is read.
    prefetched : out
        That order was asked for in the last cycle, so it is on `order`.
    start : in
        The `wait` starts. It needs `prefetched` and `timers_ready`, and the current symbol to be that of `first`.
    command : in
        The current command, which has the length of the wait and the current symbol.
    first, first_side, ending : in
        The slot and the side of the timer that ends next, and whether the wait reaches it. With no timer running, the
        slot is anything and `ending` stays low.
    timer : shared, out
        It moves the clock, or starts the timer of an order that has shares left.
    timers_ready : in
        The timers take a request in this cycle.
    changing_symbol : out
        The current symbol is to become that of `first`, for the next timer.
    away : in
        The away quote of the current symbol.
    address : shared, out
        It reads the order of `first`.
    order : in
        That order.
    update : shared, out
        It counts the routed shares as out.
    event : in
        What that update did, from which the unit learns how many shares are left.
    report : shared, out
        It asks for `routed`, `exposed` and a check of the own quote, since each timer counts as a command of its own.
    turn : in
        The command is closing and the backlog has space, so the unit may report. `routed` does not wait for it, since
        there was space in the cycle before.
    busy : out
        The unit is at work, so the command may not close.

    Timing
    ------
    A timer that ends, and whose order routes whole::

        cycle            0   1   2       3   4
        address.request  1   1   0       0   0
        start            0   1   0       0   0
        ending           0   0   1       0   0
        timer.request    0   1   0       0   0
        update.request   0   0   1       0   0
        report           .   .   routed  .   check of the quote
        busy             0   0   1       1   1

    With shares left, `exposed` comes in cycle 4 and the check later. The next timer is tried as soon as the timers are
    ready again. If none ends, `busy` is high for just one cycle.
    """

    prefetch: In[Flag]
    prefetched: Out[Flag]
    start: In[Flag]
    command: In[Command]
    first: In[Slot]
    first_side: In[SideBit]
    ending: In[Flag]
    timer: Out[Shared[TimerRequest]]
    timers_ready: In[Flag]
    changing_symbol: Out[Flag]
    away: In[Pair[AwaySide]]
    address: Out[Shared[Slot]]
    order: In[Order]
    update: Out[Shared[OrderUpdate]]
    event: In[OrderEvent]
    report: Out[Shared[ReportRequest]]
    turn: In[Flag]
    busy: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        order, event, timer, report, update = (
            self.order,
            self.event,
            self.timer,
            self.report.payload,
            self.update.payload,
        )
        side = register(1)
        slot = register(self.parameters.slot_bits)
        shares_left = register(SHARE_BITS)
        away = other_side(self.away, side)
        inside_away = delayed_less(m, other_side(self.away, self.first_side).key, ~order.key)
        routable = delayed(m, order.held, name="held") | delayed(m, order.srch, name="srch") & ~inside_away
        m.d.comb += [report.id.eq(order.id), report.price.eq(price_of(away.key, ~side)), report.open.eq(order.open)]

        def move_clock(op: TimerOp) -> None:
            m.d.comb += [timer.request.eq(1), timer.payload.op.eq(op)]
            m.d.sync += [side.eq(self.first_side), slot.eq(self.first)]
            fsm.go("route")

        with OneHotFSM(m, "idle", "route", "routed", "expose", "restart", "close", "change_symbol", "next") as fsm:
            with fsm.state("idle"), m.If(self.start):
                move_clock(TimerOp.WAIT)

            with fsm.state("route"):
                routes, whole = self.ending & routable, order.open <= away.size
                m.d.comb += [
                    self.report.request.eq(1),
                    *report.send(Event.ROUTED),
                    report.valid.eq(routes),
                    report.shares.eq(away.size),
                    report.whole.eq(whole),
                    self.update.request.eq(1),
                    update.valid.eq(routes),
                    update.shares.eq(away.size),
                    update.whole.eq(whole),
                    update.routed.eq(1),
                    update.keep_id.eq(1),
                    update.keep_timer.eq(1),
                ]
                with m.If(self.ending):
                    fsm.go("routed")
                with m.Else():
                    fsm.go("idle")

            with fsm.state("routed"):
                m.d.sync += shares_left.eq(event.order.open - event.update.shares)
                with m.If(event.updated & ~event.update.whole):
                    fsm.go("expose")
                with m.Else():
                    fsm.go("close")

            with fsm.state("expose"), m.If(self.turn):
                m.d.comb += [self.report.request.eq(1), *report.send(Event.EXPOSED), report.shares.eq(shares_left)]
                m.d.comb += report.valid.eq(order.held)  # a booked SRCH order gets no alert
                fsm.go("restart")

            with fsm.state("restart"):
                m.d.comb += [timer.request.eq(1), *timer.payload.start(slot, self.command.symbol, side)]
                with m.If(self.timers_ready):
                    fsm.go("close")

            with fsm.state("close"), m.If(self.turn):
                m.d.comb += [self.report.request.eq(1), report.valid.eq(1), report.check_quote.eq(1)]
                fsm.go("change_symbol")

            with fsm.state("change_symbol"), m.If(self.timers_ready):
                fsm.go("next")

            with fsm.state("next"), m.If(self.turn):
                move_clock(TimerOp.WAIT_ON)

        m.d.sync += self.prefetched.eq(self.address.request)
        m.d.comb += [
            timer.payload.nanoseconds.eq(self.command.wait.nanoseconds),
            self.address.request.eq(self.prefetch | fsm.ongoing("change_symbol", "next")),
            self.address.payload.eq(self.first),
            self.changing_symbol.eq(fsm.ongoing("change_symbol")),
            self.busy.eq(~fsm.ongoing("idle")),
        ]
        return m
