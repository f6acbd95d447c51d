"""The matching core."""

import re

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring

from subpenny.capacity import Capacity
from subpenny.hdl.admit.admit import Admit
from subpenny.hdl.book.book import Book
from subpenny.hdl.equity.market import EquityMarket
from subpenny.hdl.general.market import GeneralMarket
from subpenny.hdl.interfaces.market import ActiveMarket, Market
from subpenny.hdl.levels.stage import LevelStage
from subpenny.hdl.lib.arbiter import arbitrate
from subpenny.hdl.lib.declarations import Flag, In, Out, Stream
from subpenny.hdl.lib.logic import link_to
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.lib.registers import delayed_flag, signal
from subpenny.hdl.match.match import Match
from subpenny.hdl.match.status import StatusTable
from subpenny.hdl.match.top_of_book import TopOfBookTable
from subpenny.hdl.options.market import OptionsMarket
from subpenny.hdl.parameters import CoreUnit, Parameters
from subpenny.hdl.plain.market import PlainMarket
from subpenny.hdl.publish.held_quote import HeldQuote
from subpenny.hdl.publish.publish import Publish
from subpenny.hdl.words import CommandWord, CorePorts, ReportWord
from subpenny.rulebooks import Rulebook

MAX_SYMBOLS = 256  # the command word has eight bits for one
MAX_ORDERS = 1 << 20  # the report word has 40 bits for a level's size


def market_for(parameters: Parameters) -> Market:
    if parameters.general:
        return GeneralMarket(parameters)
    if parameters.equity:
        return EquityMarket(parameters)
    return OptionsMarket(parameters) if parameters.options else PlainMarket(parameters)


class Core(CoreUnit, CorePorts):
    """The matching engine for one rulebook and capacity: a pipeline of admit, match, level and publish stages.

    Once it is elaborated, `activity` has a flag for each thing that the match stage can spend a cycle on, or wait for.
    One of them is high in every cycle.

    Ports
    -----
    commands : stream, in
        The command words. It is not ready after a reset until the memories have been emptied, a cycle for each
        address of the largest.
    reports : stream, out
        The report words, in order. While it stalls no command is taken, and in time the whole core stops.
    idle : out
        Every command that was taken is finished, and its reports have left. It is low until the core is first ready.

    Timing
    ------
    An order that trades with one maker, on an idle core::

        cycle     0      1  2  3         4     ...  later
        commands  order  .  .  .         .          .
        reports   .      .  .  accepted  fill       bbo
    """

    commands: In[Stream[CommandWord]]
    reports: Out[Stream[ReportWord]]
    idle: Out[Flag]

    def __init__(self, rulebook: Rulebook, capacity: Capacity) -> None:
        if min(capacity.orders, capacity.levels, capacity.symbols, capacity.pegged) < 1:
            raise ValueError("every capacity must be 1 or more")
        if capacity.symbols > MAX_SYMBOLS:
            raise ValueError(f"the core holds at most {MAX_SYMBOLS} symbols")
        if max(capacity.orders, capacity.levels) > MAX_ORDERS:
            raise ValueError(f"the core holds at most {MAX_ORDERS:,} orders or levels")
        super().__init__(Parameters(rulebook, capacity))
        self.activity: dict[str, Signal] = {}

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters = self.parameters
        m.submodules.admit = self._admit = Admit(parameters)
        m.submodules.match = self._match = Match(parameters)
        m.submodules.status = self._status = StatusTable(parameters)
        m.submodules.top_of_book = self._top = TopOfBookTable(parameters)
        m.submodules.market = self._market = market_for(parameters)
        m.submodules.book = self._book = Book(parameters)
        m.submodules.levels = self._levels = LevelStage(parameters)
        m.submodules.publish = self._publish = Publish(parameters)
        self.expose(book=self._book, market=self._market)

        init = self._count_addresses(m)
        self._connect_stages(m, init)
        self._connect_tables(m)
        self._connect_market(m, init)
        self._share_ports(m)
        self._control(m, init)
        return m

    def _count_addresses(self, m: Module) -> Init:
        init_address = Signal(self.parameters.init_bits)
        initializing = Signal(init=1)
        with m.If(initializing):
            m.d.sync += [init_address.eq(init_address + 1), initializing.eq(~init_address.all())]
        init = signal(Init.layout())
        m.d.comb += [init.address.eq(init_address), init.valid.eq(initializing)]
        return init

    def _connect_stages(self, m: Module, init: Init) -> None:
        admit, match, book, levels, publish = self._admit, self._match, self._book, self._levels, self._publish
        wiring.connect(m, wiring.flipped(self.commands), admit.commands)
        wiring.connect(m, admit.checked, match.commands)
        wiring.connect(m, match.lookups, book.lookups)
        wiring.connect(m, book.changes, levels.changes)
        wiring.connect(m, publish.reports, wiring.flipped(self.reports))
        m.d.comb += [
            port.eq(init) for port in (self._status.init, self._top.init, book.init, levels.init, publish.init)
        ]
        m.d.comb += [
            book.prefetch.eq(admit.prefetch),
            book.resting.eq(match.resting),
            levels.filling.valid.eq(match.phase.filling),
            levels.filling.payload.symbol.eq(match.command.symbol),
            levels.filling.payload.side.eq(~match.command.side),
            match.initializing.eq(init.valid),
            match.space.eq(book.space),
            match.order.eq(book.order),
            match.event.eq(book.event),
            match.report_space.eq(publish.space),
        ]
        if isinstance(self._market, OptionsMarket):
            m.submodules.held_quote = held_quote = HeldQuote(self.parameters)
            wiring.connect(m, levels.quotes, held_quote.levels)
            wiring.connect(m, held_quote.quotes, publish.quotes)
            m.d.comb += [held_quote.init.eq(init), held_quote.mpv.eq(self._market.mpv), admit.mpv.eq(self._market.mpv)]
        else:
            wiring.connect(m, levels.quotes, publish.quotes)

    def _connect_tables(self, m: Module) -> None:
        match, status, top, book = self._match, self._status, self._top, self._book
        m.d.comb += [
            status.command.eq(match.command),
            status.apply.eq(match.phase.applying),
            status.next_symbol.eq(match.look_ahead.symbol),
            status.next_side.eq(match.look_ahead.side),
            match.halted.eq(status.status.halted),
            match.halts.eq(status.halts),
            top.next_symbol.eq(match.look_ahead.symbol),
            top.next_side.eq(match.look_ahead.side),
            top.change_sent.eq(book.order_update.valid | book.resting.valid),
            top.change_side.eq(book.event.order.side),
            top.resting.valid.eq(match.resting.valid),
            top.resting.symbol.eq(match.command.symbol),
            top.resting.side.eq(match.command.side),
            top.resting.key.eq(match.command.order.key),
            top.best_update.eq(self._levels.best_update),
            top.change_done.eq(self._levels.done),
        ]

    def _connect_market(self, m: Module, init: Init) -> None:
        match, market = self._match, self._market
        m.d.comb += [
            market.command.eq(match.command),
            market.phase.eq(match.phase),
            market.opposite.eq(self._top.opposite),
            match.decision.eq(market.decision),
        ]
        if isinstance(market, ActiveMarket):
            m.d.comb += [
                market.init.eq(init),
                market.look_ahead.eq(match.look_ahead),
                market.top.eq(self._top.top),
                market.status.eq(self._status.status),
                market.best_update.eq(self._levels.best_update),
                market.order.eq(self._book.order),
                market.event.eq(self._book.event),
                market.report_space.eq(self._publish.space),
                self._publish.withhold.eq(market.withhold),
            ]
        if isinstance(market, OptionsMarket):
            m.d.comb += market.halts.eq(self._status.halts)

    def _share_ports(self, m: Module) -> None:
        """The match stage and an active market share the book's read port, its update port and the reports."""
        match, market, book, request = self._match, self._market, self._book, self._publish.request
        address, update, report = match.order_address, match.order_update, match.report
        if isinstance(market, ActiveMarket):
            # The market may take the read port from the match stage, which then has only been guessing.
            address = arbitrate(m, "address_arbiter", exclusive=False, market=market.order_address, match=address)
            update = arbitrate(m, "update_arbiter", match=update, market=market.order_update)
            report = arbitrate(m, "report_arbiter", market=market.report, match=report)
        m.d.comb += [
            book.order_address.eq(link_to(address.payload, address.request)),
            book.order_update.eq(update.payload),
            book.order_update.valid.eq(update.request & update.payload.valid),
            request.eq(report.payload),
            request.valid.eq(report.payload.valid | self._top.change_sent),
            request.with_change.eq(self._top.change_sent),
            request.tag.eq(match.command.tag),
        ]

    def _control(self, m: Module, init: Init) -> None:
        """Says when the core takes commands, when it is idle, and what each cycle is spent on."""
        activity, publish, levels = self._match.activity, self._publish, self._levels
        stalling = self.reports.valid & ~self.reports.ready
        starting = delayed_flag(m, init.valid, name="was_initializing") | init.valid
        no_command = activity.idle & ~self._admit.checked.valid
        working = self._market.working if isinstance(self._market, ActiveMarket) else Value.cast(0)
        m.d.sync += self._admit.enable.eq(~starting & ~stalling)
        m.d.comb += self.idle.eq(no_command & publish.idle & ~working & ~levels.busy & ~starting)

        waiting = activity.waiting_for_offer | activity.waiting_to_close
        causes = {  # a cycle is put down to the first that holds
            "report stall": delayed_flag(m, stalling, name="stalled"),
            "no command": no_command,
            "checks": activity.idle,
            "id or level search": activity.searching,
            "deep levels": (waiting | ~publish.space) & levels.deep,
            "backlog": ~publish.space,
            "top of book": waiting & ~self._top.top.exact,
            "ranking": activity.waiting_for_offer,
            "settling": activity.waiting_to_close,
            "trading": activity.trading,
            "deciding": Value.cast(1),
        }
        for number, (name, cause) in enumerate(causes.items()):
            self.activity[name] = Signal(name=re.sub(r"\W", "_", name))
            m.d.comb += self.activity[name].eq(cause & ~Cat(list(causes.values())[:number]).any())
