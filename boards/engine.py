"""A programmed board as an engine, and as a market that runs on its own clock."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from subpenny.adapters.codec import REPORT_TAG, Codec, encode_settings
from subpenny.boards.hosts.connection import PATIENCE, Connection
from subpenny.boards.hosts.ethernet_connection import UdpConnection, is_udp
from subpenny.boards.hosts.serial_connection import SerialConnection
from subpenny.boards.hosts.serial_session import DoneRecord, Record, ReportRecord
from subpenny.boards.links.protocol import NAME_BYTES, TICK_NS
from subpenny.commands import Command, Settings, Wait
from subpenny.engine import DEFAULT_SETTINGS, Answer, Answers, Engine, Options, Turns
from subpenny.errors import BadUsage, RunFailure
from subpenny.lines import format_command
from subpenny.reports import Report
from subpenny.rulebooks import Rulebook

_SLOWEST_HZ = 100_000  # an emulated board on a busy machine


class BoardEngine(Engine):
    """The capacities are those that the board reports. `connect` opens the port in another way than the usual."""

    def __init__(
        self, rulebook: Rulebook, options: Options, connect: Callable[[str], Connection] | None = None
    ) -> None:
        super().__init__(rulebook, options)
        if not options.port:
            raise BadUsage("the board engine needs --port, as in `--port /dev/ttyUSB1` or `--port udp://192.168.1.50`")
        for name in ("gap", "jitter", "waves"):
            if getattr(options, name) is not None:
                raise BadUsage(f"--{name} is for simulated gateware, not for a board")

        self._connection = (connect or (UdpConnection if is_udp(options.port) else SerialConnection))(options.port)
        self.info = self._connection.info
        self.capacity = self.info.capacity
        try:
            if complaint := self._unsuitable():
                raise BadUsage(f"the board on {options.port} {complaint}")
            self._connection.hold()
        except BaseException:
            self.close()
            raise

    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        yield from self.in_turns(settings)(commands)

    def in_turns(self, settings: Settings = DEFAULT_SETTINGS) -> Turns:
        return partial(self._turn, BoardRun(self._connection, settings, own_clock=False))

    def _turn(self, run: "BoardRun", commands: Iterable[Command]) -> Answers:
        for command in commands:
            run.send(command)
            yield from run.answers(leaving=self._connection.window - 1)
        yield from run.answers(leaving=0)

    def live(self, settings: Settings = DEFAULT_SETTINGS) -> "LiveRun":
        """Resets the engine and starts the board's own clock, so that route timers end with no `Wait`."""
        return LiveRun(BoardRun(self._connection, settings, own_clock=True))

    def close(self) -> None:
        self._connection.close()

    def _unsuitable(self) -> str | None:
        if self.info.rulebook != (name := self.rulebook.name)[:NAME_BYTES]:
            return (
                f"has the rulebook {self.info.rulebook}, not {name}. "
                f"Load another bitstream with `subpenny build --rulebook {name} --program`. No command was run."
            )
        wanted, own = self.options.capacity, self.capacity
        if wanted and wanted != own:
            return (
                f"holds {own.orders} orders, {own.levels} levels and {own.symbols} symbols. "
                "Its bitstream fixes that: leave out --orders, --levels, --symbols and --pegged."
            )
        return None


def read_counters(port: str) -> dict[str, int]:
    """How many frames an Ethernet board has taken and dropped, by cause. It may be asked during another's run."""
    if not is_udp(port):
        raise BadUsage(f"only an Ethernet board has counters, and {port} is no udp://ADDRESS:PORT")
    with closing(UdpConnection(port)) as connection:
        return connection.counters()


@dataclass
class Outcome:
    """A command that has run, and all its reports. The time that the board's clock lets pass comes as a `Wait`."""

    command: Command
    reports: list[Report] = field(default_factory=list)


class LiveRun:
    """The commands of its outcomes, in order, give the same reports on any engine, so a live run can be checked."""

    def __init__(self, run: "BoardRun") -> None:
        self._run = run
        self._outcomes: deque[Outcome] = deque()
        self._reports: list[Report] = []
        self._ticks = 0

    def send(self, command: Command) -> None:
        while not self._run.has_room:
            self._take(self._run.await_record())
        self._run.send(command)
        self._run.flush()

    def receive(self, timeout: float) -> Outcome | None:
        """The next outcome, or None if the board has had nothing to tell for `timeout` seconds."""
        while not self._outcomes and (record := self._run.next_record(timeout)):
            self._take(record)
        return self._outcomes.popleft() if self._outcomes else None

    def _take(self, record: Record) -> None:
        if isinstance(record, ReportRecord):
            self._reports.append(self._run.decode(record))
            return
        passed = Wait((record.ticks - self._ticks) % 2**32 * TICK_NS)
        if record.from_clock:
            self._outcomes.append(Outcome(passed, self._reports))
        else:
            if passed.nanoseconds:
                self._outcomes.append(Outcome(passed))
            self._outcomes.append(Outcome(self._run.finish(), self._reports))
        self._ticks, self._reports = record.ticks, []


class BoardRun:
    """The commands sent since a reset. Each of its errors says how far they are known to have got."""

    def __init__(self, connection: Connection, settings: Settings, *, own_clock: bool) -> None:
        first = encode_settings(settings)
        self.finished = 0
        self.unfinished: deque[Command] = deque()
        self._last: Command | None = None
        self._connection = connection
        self._own_clock = own_clock
        self._codec = Codec(connection.info.capacity.symbols)
        self._patience = PATIENCE + (256 * connection.info.capacity.orders + 100_000) / _SLOWEST_HZ

        try:
            connection.reset()
        except RunFailure as failure:
            raise self._failure(str(failure)) from None
        self._session = connection.session
        self._session.submit(first, clock=own_clock)
        if not isinstance(self.await_record(), DoneRecord):
            raise self._failure("the core refused its settings")

    @property
    def has_room(self) -> bool:
        return len(self.unfinished) < self._connection.window

    def send(self, command: Command) -> None:
        self._require_current()
        tag = (self.finished + len(self.unfinished)) % 256
        self._session.submit(self._codec.encode(command, tag), clock=self._own_clock)
        self.unfinished.append(command)

    def answers(self, *, leaving: int) -> Answers:
        """Those that come until only so many commands are unfinished."""
        while len(self.unfinished) > leaving:
            record = self.await_record()
            if isinstance(record, ReportRecord):
                yield Answer(self.finished, self.decode(record), latency=record.latency, stalled=record.stalled)
            else:
                self.finish()

    def flush(self) -> None:
        try:
            self._connection.flush()
        except RunFailure as failure:
            raise self._failure(str(failure)) from None

    def next_record(self, timeout: float) -> Record | None:
        self._require_current()
        try:
            record = self._connection.next_record(timeout)
        except RunFailure as failure:
            raise self._failure(str(failure)) from None
        if record and record.from_clock and not self._own_clock:
            raise self._failure("the board's own clock is running, though it was never started")
        return record

    def await_record(self) -> Record:
        if record := self.next_record(self._patience):
            return record
        waited = self._connection.duration(self._patience)
        raise self._failure(f"the board answers, but its core has made no progress for {waited}")

    def decode(self, record: ReportRecord) -> Report:
        if not record.from_clock and record.word[REPORT_TAG] != self.finished % 256:
            raise self._failure("the core sent a report whose tag is not that of its command")
        try:
            return self._codec.decode(record.word)
        except RunFailure as failure:
            raise self._failure(str(failure)) from None

    def finish(self) -> Command:
        if not self.unfinished:
            raise self._failure("the board finished a command that was never sent")
        self.finished += 1
        self._last = self.unfinished.popleft()
        return self._last

    def _require_current(self) -> None:
        if self._connection.session is not self._session or self._connection.closed:
            raise BadUsage("this run was ended by a later one, or by closing its engine")

    def _failure(self, cause: str) -> RunFailure:
        sent = f"; {len(self.unfinished)} more had been sent, and may have run" if self.unfinished else ""
        if self._last is None:
            return RunFailure(f"{cause}. No command is known to have run{sent}.")
        last = f"command {self.finished}, `{format_command(self._last)}`"
        return RunFailure(f"{cause}. The last command known to have run is {last}{sent}.", self.finished - 1)
