"""Rule 9.4: `stop=`.

A waiting order rests in a lane of its own, in the level of its stop. So the book keeps the stops in the order in which
they fall due, and only the best level of each side's lane has to be watched.
"""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.commands import Side
from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.levels import TopOfBook
from subpenny.hdl.interfaces.market import Phase, TakerUpdate
from subpenny.hdl.interfaces.orders import Order, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.keys import KEY_BITS, price_of
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import STOP_LANE, CoreUnit, Key, Price, Slot
from subpenny.hdl.words import Event


class LastFill(Record):
    price: Price
    valid: Flag
    """The symbol has had a fill since the reset."""


class Stops(CoreUnit):
    """Keeps the price of each symbol's last fill, and as a command closes, triggers the orders that are due by that.

    While changes are on their way through the level stage, `top` may still show a stop that has left. That can only
    make one seem due, and a command that adds a stop always waits. So no other command waits unless a stop seems due.

    Ports
    -----
    init : in
        It forgets the last fills after a reset.
    command, phase, look_ahead : in
        The current order, what the match stage does with it, and the symbol of the next cycle.
    waiting : in
        The current order has a stop that it must wait for.
    fill_key : in
        With `phase.filling`, the price of the fill as the maker's side sees it.
    top : in
        The best levels of the current symbol.
    order : in
        The order on the book's read port.
    report_space : in
        A report may be asked for.
    order_address, order_update, report : shared, out
        They read the order to trigger, take it out of its level, and report it as `triggered`.
    taker : out
        It makes that order enter.
    busy : out
        A stop may be due, so the command has to close, and may not finish yet.

    Timing
    ------
    A fill makes a stop due, and the level stage has finished that fill's change in cycle 3::

        cycle          0   1   2   3   4   5   6
        phase.filling  1   0   0   0   0   0   0
        busy           0   0   1   1   1   1   1
        top.exact      .   0   0   1   1   1   1
        taker.reenter  0   0   0   0   0   1   0
    """

    init: In[Init]
    command: In[Command]
    phase: In[Phase]
    look_ahead: In[LookAhead]
    waiting: In[Flag]
    fill_key: In[Key]
    top: In[TopOfBook]
    order: In[Order]
    report_space: In[Flag]
    order_address: Out[Shared[Slot]]
    order_update: Out[Shared[OrderUpdate]]
    report: Out[Shared[ReportRequest]]
    taker: Out[TakerUpdate]
    busy: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        command, phase, update, report = self.command, self.phase, self.order_update.payload, self.report.payload
        m.submodules.last_fills = last_fills = LutRam(LastFill.layout(), self.parameters.capacity.symbols)
        fill = Cat(price_of(self.fill_key, ~command.side), 1)
        m.d.comb += last_fills.read(self.look_ahead.symbol)
        m.d.comb += last_fills.write(command.symbol, fill, phase.filling, self.init)

        # The key of a buy's stop is the complement of its price, and an empty lane's is 0.
        last, buys, sells = last_fills.read_data, self.top.sides[Side.BUY], self.top.sides[Side.SELL]
        buy_due = delayed(m, buys[STOP_LANE].key >= ~last.price[:KEY_BITS])
        sell_due = delayed(m, last.valid & (sells[STOP_LANE].key >= last.price))
        due = buy_due | sell_due
        head = register(self.parameters.slot_bits)

        added = Signal()  # a stop has come to rest that `due` may not know of
        with m.If(phase.resting & self.waiting):
            m.d.sync += added.eq(1)
        m.d.comb += [
            self.busy.eq(due | added),
            update.whole.eq(1),
            update.keep_id.eq(1),
            report.event.eq(Event.TRIGGERED),
            report.id.eq(self.order.id),
            self.taker.quantity.eq(self.order.open),
        ]
        with OneHotFSM(m, "idle", "judge", "read", "trigger") as fsm:
            with fsm.state("idle"), m.If(phase.closing & self.busy & self.top.exact):
                m.d.sync += added.eq(1)  # `due` is now being worked out from the exact levels
                fsm.go("judge")
            with fsm.state("judge"):
                m.d.sync += [head.eq(Mux(buy_due, buys[STOP_LANE].head, sells[STOP_LANE].head)), added.eq(0)]
                with m.If(due):
                    fsm.go("read")
                with m.Else():
                    fsm.go("idle")
            with fsm.state("read"):
                m.d.comb += drive(self.order_address, head)
                fsm.go("trigger")
            with fsm.state("trigger"):
                m.d.comb += [self.order_update.request.eq(1), self.report.request.eq(1)]
                with m.If(self.report_space):
                    m.d.comb += [update.valid.eq(1), report.valid.eq(1), self.taker.reenter.eq(1)]
                    fsm.go("idle")
        return m
