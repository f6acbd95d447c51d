"""Latency and rate at the RGMII pins of a simulated Ethernet board, with our own host at the cable's other end."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from random import Random

from subpenny import commands as c
from subpenny.adapters.checked import Checked
from subpenny.benchmark.measure import Tracker
from subpenny.benchmark.results import Distribution, WireLatency, WireRate
from subpenny.benchmark.workloads import Workload
from subpenny.boards.design import Design
from subpenny.boards.engine import BoardEngine, BoardRun
from subpenny.boards.links.ethernet.mac import PREAMBLE_BYTES
from subpenny.boards.links.ethernet.protocol import (
    ENVELOPE_BYTES,
    HEADER,
    RECORDS,
    SLOT_BYTES,
    WINDOW,
    WIRE_HZ,
    Datagram,
)
from subpenny.boards.links.protocol import KIND_MASK, RECORD_HEADER_BYTES, Answer
from subpenny.boards.top.ethernet_system import PROBES
from subpenny.engine import DEFAULT_SETTINGS, Answers, Options
from subpenny.errors import RunFailure
from subpenny.golden_model.exchange import Exchange
from subpenny.hdl.words import REPORT, Event
from subpenny.reports import Fill
from subpenny.sim.ethernet.connection import WireConnection
from subpenny.sim.ethernet.frames import unwrap
from subpenny.sim.ethernet.wire import Frame, Wire

HOST_DELAY_NS = 50_000
_BYTE_NS = 1e9 / WIRE_HZ
_EVERY_PROBE = (1 << PROBES.size) - 1


class _Host(BoardEngine):
    """Sends each command whose index is `marked` to a board at rest, after calling `before`.

    If there is an `after`, the command goes alone, and that is called once it has finished.
    """

    def __init__(
        self,
        design: Design,
        connection: WireConnection,
        marked: Container[int],
        before: Callable[[], None],
        after: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(design.rulebook, Options(port=connection.port), lambda _: connection)
        self._link, self._marked, self._before, self._after = connection, marked, before, after

    def run(self, commands: Iterable[c.Command], settings: c.Settings = DEFAULT_SETTINGS) -> Answers:
        run = BoardRun(self._link, settings, own_clock=False)
        for index, command in enumerate(commands):
            yield from run.answers(leaving=0 if index in self._marked else WINDOW - 1)
            if index in self._marked:
                self._link.settle()
                self._before()
            run.send(command)
            if index in self._marked and self._after:
                yield from run.answers(leaving=0)
                self._after()
        yield from run.answers(leaving=0)


@dataclass
class WireInstrument:
    """Every report is checked against the golden model."""

    design: Design
    track: Tracker

    def rate(self, workload: Workload) -> WireRate:
        """From the start of the first command's frame to the end of the last report's."""
        meter = _Meter()
        with Wire(self.design) as wire:
            link = WireConnection(wire, HOST_DELAY_NS)

            def begin() -> None:
                link.on_frame = meter.add

            self._run(_Host(self.design, link, {len(workload.setup)}, begin), workload, workload.count)
        return WireRate(workload.count, round(meter.end - meter.start), round(meter.records), HOST_DELAY_NS)

    def latency(self, workload: Workload, samples: int, seed: int) -> WireLatency | None:
        """Of the first orders that fill as they arrive, each sent alone, at a random time. None if there are none."""
        marked = set(islice(self._marketable(workload), samples))
        if not marked:
            return None
        random, frames = Random(seed), list[Frame]()
        counts: defaultdict[str, Counter[int]] = defaultdict(Counter)
        with Wire(self.design, _EVERY_PROBE) as wire:
            link = WireConnection(wire, 0)

            def before() -> None:
                wire.probed.clear()
                frames.clear()
                link.on_frame, link.delay_ns = frames.append, random.uniform(0, 500)

            def after() -> None:
                link.on_frame, link.delay_ns = None, 0
                for name, nanoseconds in _spans(frames, wire.probed).items():
                    counts[name][math.ceil(nanoseconds)] += 1

            self._run(_Host(self.design, link, marked, before, after), workload, max(marked) + 1 - len(workload.setup))
        spans = {name: Distribution.of(each) for name, each in counts.items()}
        return WireLatency(spans.pop("start"), spans.pop("fill"), spans.pop("end"), spans)

    def _run(self, host: _Host, workload: Workload, count: int) -> None:
        label = f"{self.design.rulebook.name}: {workload.name}"
        try:
            with (
                self.track(islice(workload.commands(), count), count, label) as commands,
                closing(Checked(host).run(chain(workload.setup, commands), workload.settings)) as answers,
            ):
                for _ in answers:
                    pass
        except RunFailure as failure:
            failure.args = (f"{workload.name}: {failure}",)
            raise

    def _marketable(self, workload: Workload) -> Iterator[int]:
        """The model only says which commands to time."""
        model = Exchange(self.design.rulebook, workload.settings, self.design.recipe.capacity)
        for index, command in enumerate(chain(workload.setup, workload.commands())):
            fills = any(isinstance(report, Fill) for report in model.execute(command))
            if fills and isinstance(command, c.Order) and index >= len(workload.setup):
                yield index


@dataclass
class _Meter:
    start: float = math.inf
    end: float = 0
    records: float = 0

    def add(self, frame: Frame) -> None:
        self.start = min(self.start, frame.start)
        if frame.from_board:
            self.end = frame.end
            self.records += len(list(_records(frame))) * SLOT_BYTES * _BYTE_NS


def _spans(frames: list[Frame], probed: list[tuple[float, int]]) -> dict[str, float]:
    """The three figures of one order, and then its stages."""
    order = next(frame for frame in frames if not frame.from_board)
    reply, slot, number = next(_fills(frames))
    leaves = reply.start + _BYTE_NS * (PREAMBLE_BYTES + ENVELOPE_BYTES + HEADER.size + slot * SLOT_BYTES)

    def first(condition: Callable[..., object]) -> float:
        return next(time for time, value in probed if condition(PROBES.from_bits(value)))

    checked = first(lambda probes: probes.committed)
    taken = first(lambda probes: probes.taking)
    filled = first(lambda probes: probes.filling)
    stored = first(lambda probes: (number - probes.stored) % (2 * WINDOW) >= WINDOW)
    return {
        "start": reply.start - order.end,
        "fill": leaves + SLOT_BYTES * _BYTE_NS - order.end,
        "end": reply.end - order.end,
        "pins, FCS and the other checks": checked - order.end,
        "to the core's clock, and into the core": taken - checked,
        "the core, to its first fill": filled - taken,
        "back to the wire's clock": stored - filled,
        "waiting behind the headers and `accepted`": leaves - stored,
        "the fill, and the rest of its frame": reply.end - leaves,
        "meanwhile: from the checks to the frame's start": reply.start - checked,
    }


def _records(frame: Frame) -> Iterator[tuple[bytes, int, int]]:
    """Each with its slot and its number."""
    delivery = unwrap(frame.raw) if frame.from_board else None
    answer = Datagram.from_bytes(delivery[0]) if delivery else None
    if answer and answer.kind == RECORDS:
        taken = [at for at in range(0, len(answer.body), SLOT_BYTES) if answer.body[at]]
        for number, at in enumerate(taken, answer.number):
            yield answer.body[at : at + SLOT_BYTES], at // SLOT_BYTES, number


def _fills(frames: list[Frame]) -> Iterator[tuple[Frame, int, int]]:
    """Each with its frame, its slot there, and its number."""
    for frame in frames:
        for record, slot, number in _records(frame):
            word = int.from_bytes(record[RECORD_HEADER_BYTES - 1 :], "little")
            if record[0] & KIND_MASK == Answer.REPORT and REPORT.from_bits(word).event == Event.FILL:
                yield frame, slot, number
