"""The benches themselves, on a toy with known timing that breaks the core's contract when it is asked to."""

import itertools
import os
import signal
import statistics
from collections import Counter
from contextlib import closing
from enum import IntEnum
from pathlib import Path

import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring

from subpenny.adapters.codec import Codec
from subpenny.capacity import Capacity
from subpenny.commands import Cancel, Halt, Reduce
from subpenny.engine import Options
from subpenny.errors import BadUsage, RunFailure
from subpenny.hdl.words import CORE_PORTS, Event, Op
from subpenny.reports import Accepted
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim import script
from subpenny.sim.arrivals import due_cycles
from subpenny.sim.cocotb_engine import CocotbEngine
from subpenny.sim.engine import activities
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.harness import Harness
from subpenny.sim.verilator import Design, _without_unread_wires
from subpenny.tools.cache import digest, source_digest

LATENCY = 3


class Fault(IntEnum):
    STUCK = 1 << 20
    ENDLESS = 2 << 20
    UNSTEADY = 3 << 20
    LATE = 4 << 20
    STRAY = 5 << 20
    GARBLED = 6 << 20


class Toy(wiring.Component):
    """Answers `cancel ID` with `accepted ID` after `LATENCY` cycles, and `reduce ID N` after N more."""

    def __init__(self):
        super().__init__(CORE_PORTS)
        self.activity = {"free": Signal(), "working": Signal()}

    def elaborate(self, platform):
        m = Module()
        command, report = self.commands.payload, self.reports.payload
        id, delay = report.body.order.id, Signal(16, init=500)
        m.d.comb += [self.activity["free"].eq(self.commands.ready), self.activity["working"].eq(~self.commands.ready)]
        m.d.sync += delay.eq(delay - 1)
        with m.FSM():
            with m.State("clearing"), m.If(delay == 0):
                m.next = "free"
            with m.State("free"):
                m.d.comb += [self.commands.ready.eq(1), self.idle.eq(1)]
                asked = command.body.order
                m.d.sync += [
                    id.eq(asked.id),
                    delay.eq(asked.quantity + LATENCY - 2),
                    report.tag.eq(command.tag + (asked.id == Fault.STRAY)),
                    report.event.as_value().eq((asked.id != Fault.GARBLED) * Event.ACCEPTED.value),
                ]
                with m.If(self.commands.valid & ((command.op == Op.CANCEL) | (command.op == Op.REDUCE))):
                    m.next = "working"
            with m.State("working"):
                m.d.comb += self.idle.eq(id == Fault.LATE)
                with m.If((delay == 0) & (id != Fault.STUCK)):
                    m.next = "reporting"
            with m.State("reporting"):
                m.d.comb += self.reports.valid.eq(1)
                m.d.sync += report.symbol.eq(report.symbol + (id == Fault.UNSTEADY))
                with m.If(self.reports.ready & (id != Fault.ENDLESS)):
                    m.next = "free"
        return m


TOY = Design(
    "a toy",
    digest(Path(__file__).read_bytes(), source_digest("subpenny.sim.harness", "subpenny.hdl.words")),
    lambda: Harness(Toy()).verilog(),
)
both = pytest.mark.parametrize("kind", [FastEngine, CocotbEngine], ids=["fast", "cocotb"])


def start(kind, **options):
    engine = kind(RULEBOOKS["plain"], Options(capacity=Capacity(orders=1), **options), TOY)
    engine.patience = 2000
    return engine


def simulator_of(engine):
    return engine._process._process


@both
def test_cycle_and_latency_count_edges(kind):
    with start(kind) as engine:
        answers = list(engine.run([Cancel(7), Halt(), Reduce(8, 100), Cancel(9)]))
    assert [(answer.index, answer.report) for answer in answers] == [
        (0, Accepted(7)),
        (2, Accepted(8)),
        (3, Accepted(9)),
    ]
    assert [answer.latency for answer in answers] == [LATENCY, LATENCY + 100, LATENCY]
    assert [answer.cycle for answer in answers] == [4, 109, 113]


@both
@pytest.mark.parametrize("gap", [0, 40])
def test_the_gap_is_counted_from_the_edge_that_shows_the_core_idle(kind, gap):
    with start(kind, gap=gap) as engine:
        first, second = engine.run([Cancel(1), Cancel(2)])
    idle_at, taken_at = first.cycle + 1, second.cycle - second.latency
    assert taken_at == idle_at + gap + 1


@both
def test_commands_are_due_at_a_steady_pace_and_wait_their_turn(kind):
    commands = [Halt(), Cancel(1), Reduce(2, 20), Cancel(3), Cancel(4), Cancel(5), Cancel(6)]
    with start(kind, every=10) as engine:
        for _ in range(2):
            answers = list(engine.run(commands))
            assert [answer.due for answer in answers] == [11, 21, 31, 41, 51, 61]
            assert [answer.cycle - answer.latency for answer in answers] == [11, 21, 45, 49, 53, 61]


@both
@pytest.mark.parametrize("every", [0, 1, 4, 700])
def test_the_pace_counts_from_the_edge_that_takes_the_first_command(kind, every):
    """Jitter holds the first command back, and later ones past their time."""
    with start(kind, every=every, jitter=2) as engine:
        answers = list(engine.run(map(Cancel, range(30))))
    first = answers[0].cycle - answers[0].latency
    assert first > 1 and [answer.due for answer in answers] == [first + every * k for k in range(30)]
    assert all(answer.cycle - answer.latency >= answer.due for answer in answers)


def test_random_arrivals_are_poisson_and_rounded_down():
    times = list(itertools.islice(due_cycles(11, 1), 100_001))
    gaps = [b - a for a, b in itertools.pairwise(times)]
    assert times[0] == 0 and times[-1] / 100_000 == pytest.approx(11, rel=0.01)
    assert statistics.pstdev(gaps) == pytest.approx(11, rel=0.02) and min(gaps) == 0
    assert times[:20] != list(itertools.islice(due_cycles(11, 0), 20))


@both
@pytest.mark.parametrize("jitter", [None, 2])
def test_commands_that_are_due_at_random_are_taken_then_or_in_their_turn(kind, jitter):
    """A `halt` has no report, and must not shift the times of the commands after it."""
    commands = [Halt() if k % 7 == 3 else Cancel(k) for k in range(1100)]
    with start(kind, every=12, arrivals=0, jitter=jitter) as engine:
        answers, again = (list(engine.run(commands)) for _ in range(2))
    first, times = answers[0].cycle - answers[0].latency, list(itertools.islice(due_cycles(12, 0), len(commands)))
    assert answers == again and [answer.due for answer in answers] == [first + times[a.index] for a in answers]
    waits = [answer.cycle - answer.latency - answer.due for answer in answers]
    assert min(waits) == 0 < max(waits) and (jitter or waits.count(0) > len(waits) / 2)


def test_the_intervals_between_commands_are_counted():
    with start(FastEngine) as engine:
        taken = [a.cycle - a.latency for a in engine.run([Cancel(1), Reduce(2, 20), Cancel(3), Cancel(4), Cancel(5)])]
        assert engine.totals.intervals == Counter(b - a for a, b in itertools.pairwise(taken))
        assert max(engine.totals.intervals) > 20


@pytest.mark.parametrize("options", [{"arrivals": 1}, {"every": -1}, {"every": 2**32}, {"every": 5, "gap": 0}])
def test_a_pace_that_cannot_be_kept(options):
    with pytest.raises(BadUsage, match="every"):
        start(FastEngine, **options)


def test_the_benches_agree_to_the_cycle_under_jitter():
    commands = [Reduce(id, id % 7 * 10) if id % 3 else Cancel(id) for id in range(600)]
    runs = {}
    for kind, seed in itertools.product([FastEngine, CocotbEngine], [1, 2]):
        with start(kind, jitter=seed) as engine:
            runs[kind, seed] = list(engine.run(commands))
    assert runs[FastEngine, 1] == runs[CocotbEngine, 1] != runs[FastEngine, 2] == runs[CocotbEngine, 2]
    answers = runs[FastEngine, 1]
    assert [answer.report.id for answer in answers] == list(range(600))
    assert max(answer.latency for answer in answers[::3]) > LATENCY, "no report was stalled"
    assert any(b.cycle - b.latency > a.cycle + 1 for a, b in itertools.pairwise(answers)), "no command was held back"


@both
def test_steps_of_a_script(kind):
    codec = Codec(1)
    one = script.offer([codec.encode(Cancel(1))])
    with start(kind) as engine:
        steps = [engine.opening(), script.until(100), one, script.pause(50), one, script.stall(5000)]
        first, second = engine.play(steps, codec)
        assert (first.cycle - first.latency, second.cycle - second.latency, second.latency) == (100, 151, 5001)
        assert (engine.totals.commands, engine.totals.cycles) == (2, second.cycle + 1)
        assert list(engine.play([one, script.stall(100), script.pause(10), script.reset()], codec)) == []


def test_activity_is_counted():
    with start(FastEngine) as engine:
        list(engine.run([Reduce(1, 10), Cancel(2)]))
    spent = {name: engine.totals.activity[bit] for bit, name in enumerate(activities(TOY))}
    assert spent == {"free": 3, "working": 2 * LATENCY + 10}


@both
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (Fault.STUCK, "stopped making progress"),
        (Fault.ENDLESS, "reports do not end"),
        (Fault.UNSTEADY, "changed or withdrew a report"),
        (Fault.LATE, "after it had said that it was idle"),
        (Fault.STRAY, "no command in flight"),
        (Fault.GARBLED, "unknown event"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_fault_names_its_command_and_ends_the_simulator(kind, fault, message):
    with start(kind, jitter=3) as engine:
        assert list(engine.run([])) == []
        simulator = simulator_of(engine)
        with pytest.raises(RunFailure, match=f"at command \\d+, `cancel {fault}`, .*{message}") as failure:
            list(engine.run(itertools.chain([Halt()] * 1500, itertools.repeat(Cancel(fault)))))
        assert 1500 <= failure.value.index <= (1520 if fault == Fault.UNSTEADY else 1500)
        assert simulator.poll() is not None
        assert [answer.report for answer in engine.run([Cancel(5)])] == [Accepted(5)]


@both
def test_a_core_that_never_leaves_reset(kind):
    with start(kind) as engine:
        engine.patience = 100
        with pytest.raises(RunFailure, match="did not fall idle after its reset"):
            list(engine.run([Cancel(1)]))


@both
def test_runs_share_a_simulator_and_repeat_exactly(kind):
    with start(kind, jitter=1) as engine:
        first = list(engine.run(map(Cancel, range(50))))
        simulator = simulator_of(engine)
        assert list(engine.run(map(Cancel, range(50)))) == first
        assert simulator_of(engine) is simulator
    assert simulator.poll() is not None


def test_commands_are_read_a_bounded_way_ahead_and_a_run_can_be_abandoned():
    ids = itertools.count()
    with start(FastEngine) as engine:
        with closing(engine.run(map(Cancel, ids))) as answers:
            assert next(itertools.islice(answers, 100_000, None)).index == 100_000
            simulator = simulator_of(engine)
        assert next(ids) < 130_000
        assert simulator.poll() is not None


@both
def test_a_simulator_that_dies_is_a_failure(kind):
    with start(kind) as engine, pytest.raises(RunFailure, match="simulator ended in mid-run"):
        for answer in engine.run(map(Cancel, itertools.count())):
            if answer.index == 10:
                os.kill(simulator_of(engine).pid, signal.SIGKILL)


@both
def test_waves(kind, tmp_path):
    waves = tmp_path / "my waves.vcd"
    with start(kind, waves=waves) as engine:
        list(engine.run([Cancel(0x5A5A5)]))
    text = waves.read_text()
    assert "$scope module core" in text and f"{0x5A5A5:b}" in text


@pytest.mark.parametrize("name", ["waves.fst", "no/such/folder.vcd"])
def test_waves_that_cannot_be_written(name, tmp_path):
    with pytest.raises(BadUsage, match="waveforms"):
        start(FastEngine, waves=tmp_path / name)


def test_only_wires_that_nothing_reads_are_left_out_of_a_simulator():
    def module(*names):
        wires = "".join(f"  wire [1:0] \\word.{name} ;\n  assign \\word.{name}  = word[1:0];\n" for name in names)
        return f"module top(word, out);\n{wires}  assign out = \\word.id [0];\nendmodule\n"

    assert _without_unread_wires(module("id", "idle", "tag") * 2) == module("id") * 2
