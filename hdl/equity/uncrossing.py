"""Rule 7.1: after a command, the best buy and the best sell trade if their prices lock or cross."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.comparator.comparator import Winner
from subpenny.hdl.interfaces.orders import Order, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, SequenceNumber, Slot
from subpenny.hdl.words import Event


class Uncrossing(CoreUnit):
    """Makes one fill between the best-ranked buy and sell, if they cross. The quote is then read again for the next.

    The maker is the displayed order if just one is displayed, and otherwise the earlier. Both orders and their sequence
    numbers are read before it is known whether they cross at all.

    Ports
    -----
    start : in
        The book may be crossed. It is ignored while `busy`.
    ranked : in
        `bests` is right.
    bests : in
        The best-ranked buy and sell that are not RPI.
    halted : in
        The symbol is halted, so nothing trades.
    uncrossed : out
        They do not cross, so the unit has finished with no fill.
    busy : out
        The unit is at work.
    address, update : shared, out
        They read the two orders, and take their shares.
    order : in
        The order that was read.
    sequence_address : shared, out
        The order whose sequence number is read.
    sequence_number : in
        That number, two cycles later.
    report : shared, out
        It asks for the `fill`.
    report_space : in
        The backlog has space for that, and for a change.

    Timing
    ------
    With `ranked` high and no stall::

        cycle      0   1    2     3   4   5     6   7
        start      1   .    .     .   .   .     .   .
        address    .   buy  sell  .   .   buy   .   .
        uncrossed  0   0    ?     0   0   0     0   0
        report     .   .    .     .   .   fill  .   .
        update     .   .    .     .   .   sell  .   buy
    """

    start: In[Flag]
    ranked: In[Flag]
    bests: In[Pair[Winner]]
    halted: In[Flag]
    uncrossed: Out[Flag]
    busy: Out[Flag]
    address: Out[Shared[Slot]]
    update: Out[Shared[OrderUpdate]]
    order: In[Order]
    sequence_address: Out[Shared[Slot]]
    sequence_number: In[SequenceNumber]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        order, report, update = self.order, self.report.payload, self.update.payload
        buy, sell = self.bests[0], self.bests[1]
        crossed = delayed(m, buy.present & sell.present & (buy.price >= ~sell.price) & ~self.halted)
        sell_is_earlier = self.sequence_number < delayed(m, self.sequence_number, name="buy_sequence_number")
        sell_makes = delayed(m, Mux(buy.displayed != sell.displayed, sell.displayed, sell_is_earlier))
        sell_id = delayed(m, order.id)
        buy_id = register(32)
        shares = register(SHARE_BITS)
        buy_whole = register(1)
        sell_whole = register(1)

        states = "idle", "read_buy", "read_sell", "compare_shares", "compare_times", "fill", "write_sell", "update_buy"
        with OneHotFSM(m, *states) as fsm:
            with fsm.state("idle"), m.If(self.start):
                fsm.go("read_buy")
            with fsm.state("read_buy"):
                m.d.comb += [*drive(self.address, buy.maker.slot), self.sequence_address.payload.eq(buy.maker.slot)]
                m.d.comb += self.sequence_address.request.eq(self.ranked)
                with m.If(self.ranked & self.report_space):
                    fsm.go("read_sell")
            with fsm.state("read_sell"):
                m.d.comb += [*drive(self.address, sell.maker.slot), *drive(self.sequence_address, sell.maker.slot)]
                m.d.sync += [buy_id.eq(order.id), shares.eq(order.open)]
                with m.If(crossed):
                    fsm.go("compare_shares")
                with m.Else():
                    m.d.comb += self.uncrossed.eq(1)
                    fsm.go("idle")
            with fsm.state("compare_shares"):
                m.d.sync += [sell_whole.eq(order.open <= shares), buy_whole.eq(order.open >= shares)]
                fsm.go("compare_times")
            with fsm.state("compare_times"):
                with m.If(sell_whole):
                    m.d.sync += shares.eq(order.open)
                fsm.go("fill")
            with fsm.state("fill"):
                m.d.comb += drive(self.address, buy.maker.slot)
                fsm.go("write_sell")
            with fsm.state("write_sell"), m.If(self.report_space):
                fsm.go("update_buy")
            with fsm.state("update_buy"):
                fsm.go("idle")

        m.d.comb += [
            self.busy.eq(~fsm.ongoing("idle")),
            self.report.request.eq(fsm.ongoing("fill")),
            *report.send(Event.FILL),
            report.id.eq(Mux(sell_makes, buy_id, sell_id)),
            report.maker.eq(Mux(sell_makes, sell_id, buy_id)),
            report.shares.eq(shares),
            report.price.eq(Mux(sell_makes, ~sell.price, buy.price)),
            self.update.request.eq(fsm.ongoing("fill", "update_buy")),
            update.valid.eq(1),
            update.shares.eq(shares),
            update.whole.eq(Mux(fsm.ongoing("fill"), sell_whole, buy_whole)),
        ]
        return m
