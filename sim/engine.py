"""What the engines that simulate the gateware share: all but the simulator."""

import json
from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from subpenny.adapters.codec import Codec, encode_settings
from subpenny.capacity import Capacity
from subpenny.commands import Command, Settings
from subpenny.engine import DEFAULT_SETTINGS, Answer, Answers, Engine, Options, Turns
from subpenny.errors import BadUsage, RunFailure
from subpenny.lines import format_command
from subpenny.rulebooks import Rulebook
from subpenny.sim import script
from subpenny.sim.arrivals import Arrivals
from subpenny.sim.process import BenchProcess, Launch
from subpenny.sim.script import RECORD, Record
from subpenny.sim.verilator import Design, elaborate
from subpenny.tools.cache import digest, gateware_digest, source_digest

_BATCH = 1024  # commands
_REMEMBERED = 32  # batches: more than the pipe and the bench can hold
_WAVES_PATIENCE = 10  # seconds

_FAULTS = {
    Record.STUCK: "the core stopped making progress",
    Record.STUCK_IN_RESET: "the core did not fall idle after its reset",
    Record.ENDLESS: "the core's reports do not end",
    Record.UNSTEADY: "the core changed or withdrew a report that was waiting to be taken",
    Record.LATE: "the core sent a report after it had said that it was idle",
    Record.STRAY: "the core sent a report whose tag is that of no command in flight",
}


class BenchFault(RunFailure):
    """The core broke the contract of its ports."""

    kind: Record


@dataclass
class Totals:
    """From a script's last `begin` to the `drain` after it."""

    commands: int = 0
    cycles: int = 0
    activity: dict[int, int] = field(default_factory=dict)
    """Cycles, by their place in `activities(design)`. Only the compiled bench counts them."""
    intervals: dict[int, int] = field(default_factory=dict)
    """How often each number of cycles passed between taking a command and taking the next. Likewise."""


def core_design(rulebook: Rulebook, capacity: Capacity) -> Design:
    def verilog() -> str:
        # Imported here because a cached simulator needs neither these nor Amaranth.
        from subpenny.boards.design import make_core
        from subpenny.sim.harness import Harness

        return Harness(make_core(rulebook, capacity)).verilog()

    key = digest(gateware_digest(rulebook, capacity), source_digest("subpenny.sim.harness"))
    return Design(f"the {rulebook.name} core", key, verilog)


def activities(design: Design) -> list[str]:
    """What a core in its harness can spend a cycle on."""
    with elaborate(design).open() as verilog:
        return json.loads(verilog.readline().removeprefix("//"))


class SimulatedEngine(Engine):
    """One simulator serves all runs, with a real reset between them, so block RAM keeps what the last run left."""

    def __init__(self, rulebook: Rulebook, options: Options) -> None:
        super().__init__(rulebook, options)
        for name, cycles in (("the gap", options.gap), ("`every`", options.every)):
            if cycles is not None and not 0 <= cycles < 2**32:
                raise BadUsage(f"{name} is {cycles} cycles; it must be from 0 to {2**32 - 1}")
        if options.gap is not None and options.every is not None:
            raise BadUsage("`gap` and `every` each set the pace: give only one")
        if options.arrivals is not None and options.every is None:
            raise BadUsage("`arrivals` needs `every`, the mean cycles between commands")
        self.waves = options.waves and waves_file(options.waves)
        self.patience = 256 * self.capacity.orders + 100_000
        """The cycles for which a core may be silent: the slowest command's, with room to spare."""
        self.totals = Totals()
        self._pace: tuple[int, int] | None = None  # with `every`: the first command's edge, and the cycles to the next
        self._process: BenchProcess | None = None
        self._playing: object = None  # a token of the script that has not yet reached its end

    @abstractmethod
    def launch(self, steps_fd: int, records_fd: int) -> Launch:
        """How to start a bench on these pipes."""

    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        codec = Codec(self.capacity.symbols)
        recent: deque[tuple[int, list[Command]]] = deque(maxlen=_REMEMBERED)
        opening, arrivals = self.opening(settings), self._arrivals()
        offer = arrivals.offer if arrivals else script.offer

        def steps() -> Iterator[bytes]:
            yield opening
            source, start = iter(commands), 0
            while batch := list(islice(source, _BATCH)):
                recent.append((start, batch))
                start += len(batch)
                yield offer(map(codec.encode, batch))

        try:
            yield from self.play(steps(), codec, arrivals)
        except RunFailure as failure:
            for start, batch in recent:
                if failure.index is not None and start <= failure.index < start + len(batch):
                    name = f"command {failure.index + 1}, `{format_command(batch[failure.index - start])}`"
                    failure.args = (f"at {name}, {failure}",)
                    raise
            failure.index = None
            raise

    def in_turns(self, settings: Settings = DEFAULT_SETTINGS) -> Turns:
        codec = Codec(self.capacity.symbols)
        deque(self.play([self.opening(settings)], codec), maxlen=0)
        arrivals = self._arrivals()
        offer = arrivals.offer if arrivals else script.offer
        return lambda commands: self.play([offer(map(codec.encode, commands))], codec, arrivals)

    def _arrivals(self) -> Arrivals | None:
        every, seed = self.options.every, self.options.arrivals
        return None if every is None or seed is None else Arrivals(every, seed)

    def _begin(self) -> bytes:
        """Sets the pace of the options. Random arrivals are steps of the script, so the bench adds no spacing."""
        options = self.options
        return script.begin(options.gap, options.jitter, options.every if options.arrivals is None else 0)

    def opening(self, settings: Settings = DEFAULT_SETTINGS) -> bytes:
        """The steps from any state to an empty book, with commands and cycles counted from there."""
        return script.reset() + script.offer([encode_settings(settings)]) + script.drain() + self._begin()

    def play(self, steps: Iterable[bytes], codec: Codec, arrivals: Arrivals | None = None) -> Answers:
        """Runs the steps of `subpenny.sim.script`, and then a `drain`. It goes on from where the last script ended."""
        decode = codec.decode
        with closing(self._records(steps)) as chunks:
            for chunk in chunks:
                pace = self._pace
                for _, word, index, cycle, latency in chunk:
                    try:
                        report = decode(word)
                    except RunFailure as failure:
                        raise RunFailure(str(failure), index) from None
                    due = pace[0] + (arrivals.due(index) if arrivals else pace[1] * index) if pace else None
                    yield Answer(index, report, cycle, latency, False, due)

    def _records(self, steps: Iterable[bytes]) -> Generator[Iterable[tuple[int, bytes, int, int, int]], None, None]:
        """Yields the records of reports, many at a time, and acts on the others."""
        if self._playing:
            self.close()
        process = self._process = self._process or BenchProcess(self.launch)
        token = self._playing = object()
        self._pace = None
        totals = Totals()

        def whole_script() -> Iterator[bytes]:
            yield from steps
            yield script.drain() + script.mark()

        try:
            for chunk in process.exchange(whole_script()):
                records = RECORD.iter_unpack(chunk)
                if not any(chunk[:: RECORD.size]):
                    yield records
                else:
                    for record in records:
                        kind, _, index, cycle, count = record
                        if kind == Record.REPORT:
                            yield [record]
                        elif kind == Record.PACED:
                            self._pace = cycle, count
                        elif kind == Record.ACTIVITY:
                            totals.activity[index] = cycle
                        elif kind == Record.INTERVAL:
                            totals.intervals[index] = cycle
                        elif kind == Record.DRAINED:
                            totals.commands, totals.cycles = index, cycle
                            self.totals, totals = totals, Totals()
                        elif kind == Record.MARKED:
                            self._playing = None
                            return
                        else:
                            raise _fault(Record(kind), index, cycle, count)
                if self._playing is not token:
                    raise BadUsage("this run was ended by a later one, or by closing its engine")
        finally:
            if self._playing is token:
                self.close()

    def close(self) -> None:
        process, self._process, self._playing = self._process, None, None
        if process:
            process.close(_WAVES_PATIENCE if self.waves else 0)


def _fault(kind: Record, index: int, cycle: int, later: int) -> BenchFault:
    message = f"{_FAULTS[kind]} (cycle {cycle:,})"
    if later and kind in (Record.STUCK, Record.STRAY):
        message += f". The cause may be among the next {later} commands, which it had taken too: `--gap 0` tells which"
    in_reset = kind == Record.STUCK_IN_RESET
    fault = BenchFault(f"{_FAULTS[kind]}, in {cycle:,} cycles") if in_reset else BenchFault(message, index)
    fault.kind = kind
    return fault


def waves_file(path: Path) -> Path:
    """A simulator that cannot write its waveforms would say nothing, so that is tried here."""
    if path.suffix.lower() in (".fst", ".ghw", ".scn", ".gz", ".xz", ".v", ".sv", ".json"):
        raise BadUsage(f"{path}: waveforms are written as plain VCD; give a name that ends in .vcd")
    try:
        path.open("ab").close()
    except OSError as error:
        raise BadUsage(f"{path}: cannot write waveforms there: {error.strerror}") from None
    return path.absolute()
