"""Rule 4.2 in `amex`: all of a retail order's fills in the program are at the price of the last."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform

from subpenny.hdl.interfaces.orders import Order, OrderEvent
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, bits
from subpenny.hdl.lib.memories import PipelinedRam, compact_ram
from subpenny.hdl.lib.registers import delayed_flag, register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, OrderId, Price, Slot
from subpenny.hdl.words import Event


class ClearingPrice(CoreUnit):
    """Withholds the reports of a retail order's fills until the last one has set the price, and then sends them all.

    It remembers only the makers' slots. All but the last were filled whole, and their records are still there. A first
    fill that completes the order is not withheld.

    Ports
    -----
    filling : in
        The match stage makes a fill in the program.
    completing : in
        With `filling`: it leaves the retail order no shares.
    price : in
        With `filling`: the maker's trade price.
    withhold : out
        That fill is not to be reported now.
    event : in
        What the last cycle's fill did to its maker.
    pending : out
        Some fills have not been reported, so the retail order may do nothing but fill in the program.
    over : in
        It will make no more fills there.
    taker_id : in
        Its id.
    address : shared, out
        It reads each maker again, for its id and its shares.
    order : in
        That maker.
    report : shared, out
        It asks for each `fill`.
    report_space : in
        The backlog has space for that.

    Timing
    ------
    `pending` rises two cycles after the first fill that is withheld. With two fills and no stall::

        cycle            0   1   2   3   4   5   6   7
        over             1   .   .   .   .   .   .   .
        address.request  0   0   0   1   0   1   0   0
        report.request   0   0   0   0   1   0   1   0
        pending          1   1   1   1   1   1   1   0
    """

    filling: In[Flag]
    completing: In[Flag]
    price: In[Price]
    withhold: Out[Flag]
    event: In[OrderEvent]
    pending: Out[Flag]
    over: In[Flag]
    taker_id: In[OrderId]
    address: Out[Shared[Slot]]
    order: In[Order]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width, report = self.parameters.slot_bits, self.report.payload
        m.submodules.makers = makers = compact_ram(PipelinedRam, bits(width), self.parameters.capacity.orders)
        write_pointer = Signal(width)
        read_pointer = Signal(width)
        last_price = register(len(self.price))
        last_shares = register(SHARE_BITS)
        at_last = register(1)

        m.d.comb += self.withhold.eq(self.filling & (self.pending | ~self.completing))
        withheld = delayed_flag(m, self.withhold)
        following = (read_pointer + 1)[:width]
        m.d.comb += makers.write(write_pointer, self.event.order.slot, withheld)
        m.d.comb += makers.read(Mux(self.address.request & self.report_space, following, read_pointer))
        with m.If(self.filling):
            m.d.sync += last_price.eq(self.price)
        with m.If(withheld):
            m.d.sync += [write_pointer.eq(write_pointer + 1), last_shares.eq(self.event.update.shares)]
            m.d.sync += self.pending.eq(1)

        with m.FSM():
            with m.State("idle"), m.If(self.pending & self.over):
                m.next = "write_last_slot"
            with m.State("write_last_slot"):
                m.next = "read_first_slot"
            with m.State("read_first_slot"):
                m.next = "read_maker"
            with m.State("read_maker"):
                m.d.comb += drive(self.address, makers.read_data)
                with m.If(self.report_space):
                    m.d.sync += [read_pointer.eq(following), at_last.eq(following == write_pointer)]
                    m.next = "report"
            with m.State("report"):
                m.d.comb += [self.report.request.eq(1), *report.send(Event.FILL)]
                with m.If(at_last):
                    m.d.sync += self.pending.eq(0)
                    m.next = "idle"
                with m.Else():
                    m.next = "read_maker"
        m.d.comb += [
            report.id.eq(self.taker_id),
            report.maker.eq(self.order.id),
            report.shares.eq(Mux(at_last, last_shares, self.order.open)),
            report.price.eq(last_price),
        ]
        return m
