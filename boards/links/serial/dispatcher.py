"""Runs commands on the core, one at a time, and turns what comes of each into records."""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import CLOCK, COMMAND_BYTES, LATENCY_BITS, REQUEST_HEADER_BYTES, TICK_NS, Answer
from subpenny.boards.links.serial.inbox import WAITING_COMMANDS
from subpenny.boards.links.serial.records import RECORDS
from subpenny.boards.links.setting import FASTEST_HZ, setting
from subpenny.hdl.words import COMMAND, CORE_PORTS

_READ_DELAY = 2


class Stopwatch(wiring.Component):
    """Counts the cycles since the core took its command, leaving out those in which a report was made to wait.

    Its inputs go straight into registers, so its outputs are about the cycle before.
    """

    restart: In(1)  # high up to and including the cycle in which the command is taken
    offered: In(1)
    ready: In(1)
    cycles: Out(LATENCY_BITS)
    stalled: Out(1)  # an earlier report has had to wait
    reported: Out(1)  # a report has left

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        restart, waiting, moved, waited = Signal(), Signal(), Signal(), Signal()
        m.d.sync += [
            restart.eq(self.restart),
            waiting.eq(self.offered & ~self.ready),
            moved.eq(self.offered & self.ready),
        ]
        with m.If(waiting):
            m.d.sync += waited.eq(1)
        with m.Elif(~self.cycles[-1]):
            m.d.sync += self.cycles.eq(self.cycles + 1)
        with m.If(moved):
            m.d.sync += [self.stalled.eq(waited), self.reported.eq(1)]
        with m.If(restart):
            m.d.sync += [self.cycles.eq(1), waited.eq(0), self.stalled.eq(0), self.reported.eq(0)]
        return m


class BoardClock(wiring.Component):
    """Counts ticks of `period` cycles, and how many of them the core has been given, so that none is lost.

    `running` must be low in the first cycle after a reset.
    """

    running: In(1)
    give: In(1)
    due: Out(1)  # right from two cycles after `give`
    given: Out(32)

    def __init__(self, period: int) -> None:
        self._period = period
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        start = setting(m, platform, "start", self._period - 2, most=FASTEST_HZ * TICK_NS // 10**9)
        # A register cannot be reset to a setting. So the first cycle ends tick -1, and that loads the timer.
        timer, passed = Signal(signed(len(start) + 1), init=-1), Signal.like(self.given, init=-1)
        with m.If(timer[-1]):
            m.d.sync += [timer.eq(start), passed.eq(passed + 1)]
        with m.Elif(self.running):
            m.d.sync += timer.eq(timer - 1)
        with m.If(self.give):
            m.d.sync += self.given.eq(self.given + 1)
        m.d.sync += self.due.eq(self.running & (passed != self.given))
        return m


class Loading(NamedTuple):
    """About this cycle of those in which a command is loaded."""

    first: Value | int
    has_clock: Value | int
    clock: Value
    """With `has_clock`: the board's clock runs after this command."""
    last: Value | int


class BaseDispatcher(wiring.Component):
    """Loads a command from the inbox, offers it to the idle core, passes its reports on, and adds a DONE.

    The next command waits until that DONE is in the outbox, so that each finds the record buffer empty. A tick of the
    board's clock is run in the same way, but has a DONE only if it gave reports. With no `tick_period` there is no such
    clock.

    All links share this. Each adds a port `commands`, with `any`, `tick` and `remove`, and says how to `load` from it.
    """

    core: In(CORE_PORTS)
    records: Out(RECORDS)
    stored_done: In(1)
    active: Out(1)  # the core is at work, or the board's clock is running

    def __init__(self, tick_period: int | None) -> None:
        self._tick_period = tick_period
        super().__init__()

    def load(self, m: Module, word: Signal, loading: Signal) -> Loading:
        """While `loading` is high, moves the oldest command into `word`, or a tick if `commands.tick` says so."""
        raise NotImplementedError

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        commands, core, records = self.commands, self.core, self.records
        m.submodules.stopwatch = stopwatch = Stopwatch()

        ticking, tick_due, ticks = Signal(), Signal(), Signal(32)
        loading, idle, done = Signal(), Signal(), Signal()
        word = Signal(COMMAND.size, reset_less=True)
        step = self.load(m, word, loading)
        if self._tick_period is not None:
            m.submodules.clock = clock = BoardClock(self._tick_period)
            # Ticks go before commands, but not twice running if they give reports: the link might never catch up.
            commands_turn = commands.any & commands.tick & stopwatch.reported
            m.d.comb += [ticking.eq(clock.running), tick_due.eq(clock.due & ~commands_turn), ticks.eq(clock.given)]
            m.d.sync += clock.give.eq(loading & commands.tick & step.first)
            with m.If(loading & ~commands.tick & step.has_clock):
                m.d.sync += clock.running.eq(step.clock)

        was_done = Signal()
        m.d.sync += [idle.eq(core.idle), was_done.eq(done), commands.remove.eq(0)]
        m.d.comb += [
            self.active.eq(~idle | ticking),
            core.commands.payload.eq(word),
            core.reports.ready.eq(records.ready),
            stopwatch.restart.eq(core.commands.valid),
            stopwatch.offered.eq(core.reports.valid),
            stopwatch.ready.eq(records.ready),
            records.valid.eq(core.reports.valid | done),
            records.report.eq(core.reports.payload),
            records.head.kind.eq(Mux(was_done, Answer.DONE, Answer.REPORT)),
            records.head.clock.eq(commands.tick),
            records.head.stalled.eq(stopwatch.stalled & ~was_done),
            records.head.stamp.eq(Mux(was_done, ticks, stopwatch.cycles)),
        ]

        with m.If(core.commands.ready):
            m.d.sync += core.commands.valid.eq(0)
        with m.FSM():
            with m.State("choose"), m.If(idle & (tick_due | commands.any)):
                m.d.sync += [commands.tick.eq(tick_due), loading.eq(1)]
                m.next = "load"
            with m.State("load"), m.If(step.last):
                m.d.sync += [loading.eq(0), commands.remove.eq(~commands.tick), core.commands.valid.eq(1)]
                m.next = "offer"
            with m.State("offer"), m.If(~core.commands.valid):
                m.next = "run"
            with m.State("run"), m.If(idle):
                with m.If(commands.tick & ~stopwatch.reported):
                    m.next = "choose"
                with m.Else():
                    m.d.sync += done.eq(1)
                    m.next = "finish"
            with m.State("finish"):
                with m.If(records.ready):
                    m.d.sync += done.eq(0)
                with m.If(self.stored_done):
                    m.next = "choose"
        return m


class Dispatcher(BaseDispatcher):
    """That of the serial link, which shifts a command in a byte at a time."""

    commands: In(WAITING_COMMANDS)

    def load(self, m: Module, word: Signal, loading: Signal) -> Loading:
        index, byte = self.commands.index, self.commands.byte
        m.d.sync += index.eq(Mux(loading, index + 1, 0))
        with m.If(loading):  # the frame's header falls out at the far end
            m.d.sync += word.eq(Cat(word[8:], byte))
        return Loading(
            first=index == 0,
            has_clock=index == 1 + _READ_DELAY,
            clock=(byte & CLOCK).any(),
            last=index == REQUEST_HEADER_BYTES + COMMAND_BYTES - 1 + _READ_DELAY,
        )
