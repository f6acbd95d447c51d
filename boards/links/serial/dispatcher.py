"""Runs commands on the core, one at a time, and turns what comes of each into records."""

from typing import TYPE_CHECKING, Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.protocol import CLOCK, COMMAND_BYTES, LATENCY_BITS, REQUEST_HEADER_BYTES, TICK_NS, Answer
from subpenny.boards.links.serial.inbox import WAITING_COMMANDS
from subpenny.boards.links.serial.records import RECORDS
from subpenny.boards.links.setting import FASTEST_HZ, setting
from subpenny.hdl.lib.declarations import Provable
from subpenny.hdl.words import COMMAND, CORE_PORTS

_READ_DELAY = 2


class LatencyCounter(wiring.Component):
    """Counts the cycles since the core took its command, leaving out those in which a report was made to wait.

    Ports
    -----
    restart : in
        Holds the count at its start. It is high up to and including the cycle in which the command is taken.
    offered : in
        The core is offering a report.
    ready : in
        The link can take that report.
    cycles : out
        The count. It stops once its top bit is set.
    stalled : out
        A report of this command, up to the last one that left, has had to wait.
    reported : out
        A report of this command has left.

    Timing
    ------
    The inputs go straight into registers. So `cycles` and `stalled` describe a report in the cycle after it has left,
    and `reported` rises one cycle later still.
    """

    restart: In(1)
    offered: In(1)
    ready: In(1)
    cycles: Out(LATENCY_BITS)
    stalled: Out(1)
    reported: Out(1)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        restart = Signal()
        waiting = Signal()
        moved = Signal()
        waited = Signal()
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
    """The board's own clock. It counts ticks of `period` cycles, and how many the core has been given, so that none is
    lost.

    Ports
    -----
    running : in
        Time passes. This must be low in the first cycle after a reset.
    give : in
        High for one cycle: the core is being given a tick.
    due : out
        A tick has passed that the core has not been given.
    given : out
        How many ticks the core has been given, modulo 2**32.

    Timing
    ------
    `given` steps in the cycle after `give`, and `due` is right from two cycles after `give`.
    """

    running: In(1)
    give: In(1)
    due: Out(1)
    given: Out(32)

    def __init__(self, period: int) -> None:
        self._period = period
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        start = setting(m, platform, "start", self._period - 2, most=FASTEST_HZ * TICK_NS // 10**9)
        # A register cannot be reset to a setting. So the first cycle ends tick -1, and that loads the timer.
        timer = Signal(signed(len(start) + 1), init=-1)
        passed = Signal.like(self.given, init=-1)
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


class BaseDispatcher(wiring.Component, Provable):
    """Runs commands on the core one at a time, and turns each command's reports, and then a DONE, into records.

    A tick of the board's clock is run in the same way, but has a DONE only if it gave reports. With no `tick_period`
    there is no such clock. Both links share this unit: a subclass declares `commands`, and says how to `load` from it.

    Ports
    -----
    commands : in
        The link's queue of commands. It has at least the members `any`, `tick` and `remove`.
    core : in
        The core's streams of commands and reports, and its `idle`.
    records : out
        The records, for the outbox. While it is not ready, the core's reports wait.
    stored_done : in
        High for one cycle: the outbox has stored a DONE.
    active : out
        The core is at work, or the board's clock is running.

    Timing
    ------
    A command is loaded once the core has been idle for a cycle, and is offered in the cycle after loading ends. A
    report passes to `records` in the cycle in which the core offers it. The next command waits until the DONE is in the
    outbox, so that each command finds the record buffer empty. The states are::

        choose → load → offer → run → finish → choose
                                run → choose            after a tick with no report
    """

    if TYPE_CHECKING:
        commands: Any
    core: In(CORE_PORTS)
    records: Out(RECORDS)
    stored_done: In(1)
    active: Out(1)

    def __init__(self, tick_period: int | None) -> None:
        self._tick_period = tick_period
        super().__init__()

    def load(self, m: Module, word: Signal, loading: Signal) -> Loading:
        """While `loading` is high, moves the oldest command into `word`, or a tick if `commands.tick` says so."""
        raise NotImplementedError

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        commands, core, records = self.commands, self.core, self.records
        m.submodules.latency = latency = LatencyCounter()

        ticking = Signal()
        tick_due = Signal()
        ticks = Signal(32)
        loading = Signal()
        idle = Signal()
        done = Signal()
        word = Signal(COMMAND.size, reset_less=True)
        self.expose(loading=loading, done=done)
        step = self.load(m, word, loading)
        if self._tick_period is not None:
            m.submodules.clock = clock = BoardClock(self._tick_period)
            # Ticks go before commands, but not twice running if they give reports: the link might never catch up.
            commands_turn = commands.any & commands.tick & latency.reported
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
            latency.restart.eq(core.commands.valid),
            latency.offered.eq(core.reports.valid),
            latency.ready.eq(records.ready),
            records.valid.eq(core.reports.valid | done),
            records.report.eq(core.reports.payload),
            records.head.kind.eq(Mux(was_done, Answer.DONE, Answer.REPORT)),
            records.head.clock.eq(commands.tick),
            records.head.stalled.eq(latency.stalled & ~was_done),
            records.head.stamp.eq(Mux(was_done, ticks, latency.cycles)),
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
                with m.If(commands.tick & ~latency.reported):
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
    """The serial link's dispatcher. `BaseDispatcher` describes its other ports.

    Ports
    -----
    commands : in
        The read port of the serial inbox.

    Timing
    ------
    A command is shifted in a byte a cycle, so loading takes a cycle for each byte of its frame's header and word, and
    two more.
    """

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
