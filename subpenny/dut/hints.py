"""Guesses at why someone else's design failed, from the commonest slips in wrapping one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from itertools import islice

from subpenny.adapters.checked import REPORT_KINDS, Difference
from subpenny.capacity import Capacity
from subpenny.commands import Command, Settings
from subpenny.dut.features import examine, used_by
from subpenny.errors import RunFailure
from subpenny.golden_model.exchange import Exchange
from subpenny.hdl.words import MAX_IN_FLIGHT
from subpenny.reports import Cancelled, Fill, Reason, Report
from subpenny.sim.engine import BenchFault
from subpenny.sim.foreign import QUIET_WITHOUT
from subpenny.sim.foreign_engine import ForeignEngine
from subpenny.sim.script import Record

_SMALLEST_BOOK = 4
_TAG = "a report does not carry its command's tag. Copy bits 39:32 of the command to bits 31:24 of each of its reports"
_FAULTS = {
    Record.STUCK: "`s_axis_tready` or `idle` stays low. The design must take every word, even one that it drops",
    Record.STUCK_IN_RESET: "`idle` stays low or `m_axis_tvalid` high. Note that `aresetn` is active low",
    Record.ENDLESS: "`m_axis_tvalid` stays high after a report has been taken",
    Record.UNSTEADY: "the design does not wait for `m_axis_tready`",
    Record.STRAY: f"{_TAG}. Or the design has more than {MAX_IN_FLIGHT} commands in flight",
    Record.LATE: f"{_TAG}. Or `idle` is high too soon; with no such port, {QUIET_WITHOUT:,} quiet cycles are idle",
}


def with_hints(failure: RunFailure, hints: Iterable[str]) -> str:
    return "\n".join([str(failure), *(f"{'Or' if number else 'Likely'}: {hint}." for number, hint in enumerate(hints))])


def likely_causes(
    failure: RunFailure, engine: ForeignEngine, commands: Callable[[], Iterable[Command]], settings: Settings
) -> Iterator[str]:
    """`commands` gives those of the run that failed."""

    def so_far() -> Iterable[Command]:
        return islice(commands(), 0 if failure.index is None else failure.index + 1)

    for name in sorted(engine.missing_files):
        yield f"`$readmem` found no {name}, here or beside the sources, so that memory holds zeros"
    if (exported := {name for name, _ in engine.dut.exports}) and engine.rulebook.name not in exported:
        yield f"the core was exported for {' and '.join(sorted(exported))}, and this run is of {engine.rulebook.name}"
        return
    findings = examine(engine)
    if lacks := used_by(so_far(), findings.lacks):
        yield f"the design lacks {' and '.join(lacks)}, which this run has used"
    elif wrong := used_by(so_far(), findings.gets_wrong):
        yield (
            f"the design gets {' and '.join(wrong)} wrong, even with one order in its book. "
            "If it lacks a command, have it drop that, or reject it as `unsupported`"
        )
    elif isinstance(failure, BenchFault):
        yield _FAULTS[failure.kind]
    elif isinstance(failure, Difference):
        yield from _of_difference(failure, engine, lambda: _most_resting(engine, so_far(), settings))


def _of_difference(failure: Difference, engine: ForeignEngine, most_resting: Callable[[], int]) -> Iterator[str]:
    got, wanted, capacity = failure.got, failure.wanted, engine.capacity
    checked = engine.kinds or REPORT_KINDS.values()
    sent = [name for name, kind in REPORT_KINDS.items() if kind in checked and (kind in engine.sent or kind is Fill)]
    book = f"the model's holds {capacity.orders:,} orders on {capacity.levels:,} levels"
    give = "Give its capacity with --orders and --levels"

    if failure.misplaced:
        yield _TAG
    elif _is_full(got) != _is_full(wanted):
        yield f"the design's book is {'smaller' if _is_full(got) else 'larger'} than it is taken to be: {book}. {give}"
    elif wanted and _name(wanted) not in sent:
        yield f"the design sends no `{_name(wanted)}`. To compare only what it sends, give --reports {','.join(sent)}"
    elif slip := got and wanted and type(got) is type(wanted) and _slip_in_a_field(got, wanted):
        yield slip
    else:
        if (
            capacity.orders == Capacity().orders
            and not engine.dut.exports
            and (most := most_resting()) > _SMALLEST_BOOK
        ):
            yield f"the design's capacity was not given. By here {most:,} orders had rested at once; {book}. {give}"
        if isinstance(got, Fill) and isinstance(wanted, Fill):
            if got.maker != wanted.maker:
                yield "the design ranks orders otherwise. The best price trades first, and at a price the oldest"
        elif odd := [_name(report) for report in (got, wanted) if report and not isinstance(report, Fill)]:
            rest = ",".join(name for name in sent if name != odd[0]) or "fill"
            yield f"the design has other rules for `{odd[0]}`. To leave that unchecked, give --reports {rest}"


def _slip_in_a_field(got: Report, wanted: Report) -> str | None:
    theirs, ours = asdict(got), asdict(wanted)
    for name, value in ours.items():
        if type(value) is int and type(low := theirs[name]) is int and low < value:
            if (value - low) % (1 << max(8, low.bit_length())) == 0:
                return f"the design drops the high bits of `{name}`. Ids and prices have 32 bits, and quantities 20"
    if isinstance(got, Fill) and isinstance(wanted, Fill):
        if (got.maker, got.taker) == (wanted.taker, wanted.maker):
            return "taker and maker are swapped. `order_id` is the incoming order, and `order_maker` the resting one"
        if got.maker == wanted.maker and got.price != wanted.price:
            return "the design prices a fill otherwise. It is at the resting order's price, in units of $0.0001"
    return None


def _most_resting(engine: ForeignEngine, commands: Iterable[Command], settings: Settings) -> int:
    model, most = Exchange(engine.rulebook, settings, engine.capacity), 0
    for command in commands:
        model.execute(command)
        most = max(most, len(model.venue.orders))
    return most


def _is_full(report: Report | None) -> bool:
    return isinstance(report, Cancelled) and report.reason is Reason.FULL


def _name(report: Report) -> str:
    return type(report).__name__.lower()
