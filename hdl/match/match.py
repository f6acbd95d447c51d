"""The match stage."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.book import Lookups, Resting, Space
from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.market import Decision, Phase
from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.interfaces.status import Halts
from subpenny.hdl.keys import price_of
from subpenny.hdl.lib.arbiter import Shared, arbitrate, forward
from subpenny.hdl.lib.declarations import Flag, In, Out, Record, Stream
from subpenny.hdl.lib.registers import delayed_flag
from subpenny.hdl.match.amender import Amender
from subpenny.hdl.match.current import CurrentCommand
from subpenny.hdl.match.dispatcher import Dispatcher
from subpenny.hdl.match.finisher import Finisher
from subpenny.hdl.match.trader import Trader
from subpenny.hdl.parameters import CoreUnit, Parameters, Slot


class Activity(Record):
    """What the match stage spends this cycle on, for the benchmarks. With none of these, it is deciding a command."""

    idle: Flag
    searching: Flag
    waiting_for_offer: Flag
    trading: Flag
    waiting_to_close: Flag


class Match(CoreUnit):
    """Decides each command, and makes its fills and its changes to the book. What differs by market, it asks.

    It joins four state machines, which hand the command on from one to the next::

        Dispatcher --+--> Trader --> Finisher --+--> Dispatcher
                     |      ^ replace           |
                     +--> Amender --------------+

    Ports
    -----
    initializing : in
        The core is emptying its memories after a reset.
    commands : stream, in
        The checked commands.
    command, look_ahead, phase : out
        The current command, what comes next, and what is done in this cycle.
    decision : in
        The market's answers.
    halted, halts : in
        Whether the current command's symbol is halted, and a flag for every symbol.
    lookups : interface, out
        The book's look-ups of the current command's id and level.
    space : in
        Whether the book can take another order or level.
    order_address : shared, out
        The slot to read.
    order : in
        The record that was last asked for.
    order_update : shared, out
        A change to that order.
    resting : out
        The order to put into the book.
    event : in
        What was done to an order in the last cycle.
    report : shared, out
        A report to send, or a check of the own quote.
    report_space : in
        The backlog has space. No step is begun without it, so a slow reader loses nothing.
    activity : out
        What this cycle is spent on.

    Timing
    ------
    With no stall, an order that rests takes two cycles, and so does each further fill within a level. A `cancel` takes
    two, and a `replace` six. Each takes a cycle more if the market may have a follow-up. An order that is completed by
    its first fill::

        cycle           0   1         2     3   4
        commands.ready  1   0         0     0   1
        order_address   .   A         .     .   .
        report          .   accepted  fill  .   check of the quote
    """

    initializing: In[Flag]
    commands: In[Stream[Command]]
    command: Out[Command]
    look_ahead: Out[LookAhead]
    phase: Out[Phase]
    decision: In[Decision]
    halted: In[Flag]
    halts: In[Halts]
    lookups: Out[Lookups]
    space: In[Space]
    order_address: Out[Shared[Slot]]
    order: In[Order]
    order_update: Out[Shared[OrderUpdate]]
    resting: Out[Resting]
    event: In[OrderEvent]
    report: Out[Shared[ReportRequest]]
    report_space: In[Flag]
    activity: Out[Activity]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._current = CurrentCommand(parameters)
        self._dispatcher = Dispatcher(parameters)
        self._amender = Amender(parameters)
        self._trader = Trader(parameters)
        self._finisher = Finisher(parameters)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.current = self._current
        m.submodules.dispatcher = dispatcher = self._dispatcher
        m.submodules.amender = amender = self._amender
        m.submodules.trader = trader = self._trader
        m.submodules.finisher = finisher = self._finisher
        may_step = self.report_space & ~self.decision.stall
        m.d.comb += [unit.eq(may_step) for unit in (dispatcher.may_step, trader.may_step, finisher.may_step)]
        self._connect_current(m)
        self._connect_dispatcher(m)
        self._connect_amender(m)
        self._connect_trader(m)
        self._connect_finisher(m)
        self._share_ports(m)
        self._tell_phase(m)
        m.d.comb += [
            self.lookups.advance.eq(self.look_ahead.advance),
            self.lookups.search_id.eq(dispatcher.search_id | finisher.search_id),
            self.lookups.search_level.eq(finisher.search_level),
            self.lookups.look_up_level.eq(finisher.look_up_level | amender.reenter | self.decision.taker.reenter),
        ]
        return m

    def _connect_current(self, m: Module) -> None:
        current, dispatcher = self._current, self._dispatcher
        m.d.comb += [
            current.initializing.eq(self.initializing),
            current.waiting.eq(self.commands.payload),
            current.waiting_valid.eq(self.commands.valid),
            current.accepting.eq(dispatcher.accepting),
            current.closing.eq(dispatcher.closing),
            current.advance.eq(self.commands.valid & dispatcher.ready),
            current.symbol.eq(self.decision.symbol),
            current.next_symbol.eq(self.decision.next_symbol),
            current.order.eq(self.order),
            current.recall.eq(self._amender.recall),
            current.filling.eq(self._trader.filling),
            current.update.eq(self.decision.taker),
            self.command.eq(current.command),
            self.look_ahead.eq(current.look_ahead),
        ]

    def _connect_dispatcher(self, m: Module) -> None:
        dispatcher, amender, finisher, decision = self._dispatcher, self._amender, self._finisher, self.decision
        same_id = self.commands.payload.order.id == self.command.order.id
        m.d.comb += [
            dispatcher.waiting.eq(self.commands.valid),
            dispatcher.same_symbol.eq(self._current.same_symbol),
            self.commands.ready.eq(dispatcher.ready),
            dispatcher.command.eq(self.command),
            dispatcher.id_being_freed.eq(delayed_flag(m, amender.amending & same_id, name="id_being_freed")),
            dispatcher.id.eq(self.lookups.id),
            dispatcher.slot.eq(self.lookups.slot),
            dispatcher.search_done.eq(self.lookups.done),
            dispatcher.halted.eq(self.halted),
            dispatcher.rejection.eq(decision.rejection),
            dispatcher.maker.eq(decision.offer.maker),
            dispatcher.finished.eq(amender.finished | finisher.finished),
            dispatcher.finishing_alone.eq(amender.finishing_alone | finisher.finishing_alone),
            dispatcher.market_busy.eq(decision.busy),
            dispatcher.reenter.eq(decision.taker.reenter),
        ]

    def _connect_amender(self, m: Module) -> None:
        amender = self._amender
        m.d.comb += [
            amender.start.eq(self._dispatcher.start_amendment),
            amender.command.eq(self.command),
            amender.order.eq(self.order),
            amender.halts.eq(self.halts),
            amender.checks.eq(self.decision.amendment),
            amender.keep_id.eq(self.decision.keep_id),
            amender.alone.eq(self._dispatcher.accepting),
        ]

    def _connect_trader(self, m: Module) -> None:
        trader, decision = self._trader, self.decision
        m.d.comb += [
            trader.start.eq(self._dispatcher.start_order),
            trader.reenter.eq(self._amender.reenter | decision.taker.reenter),
            trader.lookup_done.eq(self.lookups.done),
            trader.quantity.eq(self.command.order.quantity),
            trader.post_only.eq(self.command.post_only),
            trader.offer.eq(decision.offer),
            trader.deal.eq(decision.deal),
            trader.given_up.eq(decision.taker.finish),
            trader.maker_shares.eq(self.order.open),
            trader.keep_id.eq(decision.keep_id),
            trader.keep_level.eq(decision.keep_level),
            trader.next_in_level.eq(self.event.order.behind),
            trader.retry.eq(self._finisher.retry),
            trader.look_up.eq(self._finisher.look_up),
        ]

    def _connect_finisher(self, m: Module) -> None:
        finisher = self._finisher
        m.d.comb += [
            finisher.command.eq(self.command),
            finisher.own_slot.eq(self._current.own_slot),
            finisher.exhausted.eq(self._trader.exhausted),
            finisher.would_take.eq(self.decision.offer.trade),
            finisher.completed.eq(self._trader.completed),
            finisher.leftover.eq(self.decision.leftover),
            finisher.id.eq(self.lookups.id),
            finisher.level.eq(self.lookups.level),
            finisher.space.eq(self.space),
            finisher.freeing.eq(self.event.updated),
            finisher.keep_id.eq(self.decision.keep_id),
            finisher.alone.eq(self._dispatcher.accepting),
            self.resting.eq(finisher.resting),
        ]

    def _share_ports(self, m: Module) -> None:
        dispatcher, amender, trader, finisher = self._dispatcher, self._amender, self._trader, self._finisher
        address = arbitrate(
            m, "address_arbiter", dispatcher=dispatcher.address, trader=trader.address, finisher=finisher.address
        )
        update = arbitrate(m, "update_arbiter", trader=trader.update, amender=amender.update, finisher=finisher.update)
        outcome = arbitrate(
            m,
            "outcome_arbiter",
            dispatcher=dispatcher.outcome,
            trader=trader.outcome,
            amender=amender.outcome,
            finisher=finisher.outcome,
        ).payload
        command, report = self.command, self.report.payload
        m.d.comb += [
            *forward(address, self.order_address),
            *forward(update, self.order_update),
            self.report.request.eq(outcome.event.as_value().any()),  # a mere check of the quote may give way
            report.valid.eq(outcome.valid),
            report.event.eq(outcome.event),
            report.reason.eq(outcome.reason),
            report.whole.eq(outcome.whole),
            report.check_quote.eq(outcome.check_quote),
            report.has_id.eq(~dispatcher.deciding | command.op.order | command.amends),
            report.id.eq(command.order.id),
            report.shares.eq(command.order.quantity),
            report.open.eq(Mux(amender.amending, self.order.all_shares(), self.order.open)),
            report.price.eq(price_of(self.decision.deal.key, ~command.side)),
            report.maker.eq(self.order.id),
        ]

    def _tell_phase(self, m: Module) -> None:
        dispatcher, amender, trader, finisher = self._dispatcher, self._amender, self._trader, self._finisher
        phase, activity, decision = self.phase, self.activity, self.decision
        m.d.comb += [
            phase.applying.eq(dispatcher.applying),
            phase.choosing.eq(dispatcher.deciding | trader.choosing),
            phase.offering.eq(trader.choosing),
            phase.exhausted.eq(trader.exhausted),
            phase.filling.eq(trader.filling),
            phase.completing.eq(trader.completing),
            phase.inspecting.eq(amender.inspecting),
            phase.amending.eq(amender.amending),
            phase.recalling.eq(amender.recall | decision.taker.reenter),
            phase.resting.eq(finisher.resting.valid),
            phase.altering.eq(trader.filling | amender.amending | finisher.resting.valid | finisher.releasing),
            phase.closing.eq(dispatcher.closing),
            activity.idle.eq(dispatcher.accepting & ~amender.amending & ~finisher.busy),
            activity.searching.eq(dispatcher.searching | trader.searching),
            activity.waiting_for_offer.eq(trader.choosing & decision.offer.wait),
            activity.trading.eq(trader.trading | decision.taker.resize),
            activity.waiting_to_close.eq(dispatcher.closing & decision.busy),
        ]
