"""Rules 6.1, 6.3 and 6.5: the alerts and timers that follow from an order's resting or losing shares."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.orders import OrderEvent
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.interfaces.status import AwaySide, Halts
from subpenny.hdl.keys import other_side, price_of
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit
from subpenny.hdl.route_timer.timers import TimerOp, TimerRequest
from subpenny.hdl.words import Event


class Exposure(CoreUnit):
    """Sends the alert for an order that is held or reduced, starts its timer, and drops that of an order that has left.

    Ports
    -----
    event : in
        What was done to an order in the last cycle. One that needs work comes only while the unit is idle.
    command : in
        The current command. For an alert, it is that order.
    away, halts : in
        The away quote of its symbol, which gives the alert's price, and a flag for every symbol that is halted.
    report : shared, out
        It asks for `exposed`.
    report_space : in
        The backlog has space for that.
    timer : shared, out
        It starts or drops a timer, and is held until `timers_ready`.
    timers_ready : in
        The timers take a request in this cycle.
    busy : out
        There is work to do, so the command may not close. It is high from the cycle of the event.
    dropping : out
        That work is to drop a timer, and no other order may leave the book meanwhile.

    Timing
    ------
    A SEEK order that is held, with no stall::

        cycle           0   1   2   3
        event.rested    1   0   0   0
        busy            1   1   1   0
        report.request  0   1   0   0
        timer.request   0   0   1   0
    """

    event: In[OrderEvent]
    command: In[Command]
    away: In[Pair[AwaySide]]
    halts: In[Halts]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]
    timer: Out[Shared[TimerRequest]]
    timers_ready: In[Flag]
    busy: Out[Flag]
    dropping: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        event, order, command, report, timer = self.event, self.event.order, self.command, self.report, self.timer
        routable, halted = order.seek | order.srch, self.halts.bit_select(order.symbol, 1)
        reduced = event.updated & ~event.update.whole & command.op.reduce & ~halted
        exposing = order.held & (event.rested | reduced)
        leaving = event.updated & event.update.whole & ~event.update.keep_timer & routable
        slot = register(self.parameters.slot_bits)
        shares = register(SHARE_BITS)
        needs_timer = register(1)

        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += [slot.eq(order.slot), needs_timer.eq(event.rested & routable)]
                m.d.sync += shares.eq(Mux(event.rested, order.open, order.open - event.update.shares))
                with m.If(leaving):
                    m.next = "drop"
                with m.Elif(exposing):
                    m.next = "expose"

            with m.State("drop"):
                m.d.comb += [timer.request.eq(1), timer.payload.op.eq(TimerOp.DROP), timer.payload.slot.eq(slot)]
                with m.If(self.timers_ready):
                    m.next = "idle"

            with m.State("expose"), m.If(self.report_space):
                m.d.comb += [
                    report.request.eq(1),
                    *report.payload.send(Event.EXPOSED),
                    report.payload.id.eq(command.order.id),
                    report.payload.shares.eq(shares),
                    report.payload.price.eq(price_of(other_side(self.away, command.side).key, ~command.side)),
                ]
                with m.If(needs_timer):
                    m.next = "start"
                with m.Else():
                    m.next = "idle"

            with m.State("start"):
                m.d.comb += [timer.request.eq(1), *timer.payload.start(slot, command.symbol, command.side)]
                with m.If(self.timers_ready):
                    m.next = "idle"

        m.d.comb += self.busy.eq(~fsm.ongoing("idle") | exposing | leaving)
        m.d.comb += self.dropping.eq(fsm.ongoing("drop") | leaving)
        return m
