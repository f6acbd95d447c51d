"""`subpenny compare`."""

import json
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import zip_longest

import click

from subpenny.analyses import nearest
from subpenny.analyses.exposure import ExposureStatistics
from subpenny.analyses.rejections import Rejections
from subpenny.analyses.retail import RetailStatistics, improvement
from subpenny.analyses.table import Cell, dollars, show
from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.progress import announce_check
from subpenny.cli.running import answering, check_options, warn, warn_of, warn_of_idle_timer
from subpenny.engine import Answer, Engine, Options
from subpenny.engines import open_engine
from subpenny.errors import BadUsage
from subpenny.golden_model.venue import Venue
from subpenny.lines import format_command, format_duration, format_report
from subpenny.reports import Fill, Rejected, Routed
from subpenny.rulebooks import RULEBOOKS, Market, Rulebook, rulebook_named
from subpenny.runs import formats
from subpenny.runs.room import Shortage
from subpenny.runs.steps import Step, shadowed
from subpenny.scenario import Scenario
from subpenny.text.textfile import Text

_Moment = tuple[tuple[Step, Venue], ...]
"""One command in each column."""

_WIDTH = 24
_CSV_COLUMNS = ("rulebook", "line", "report", "id", "taker", "maker", "qty", "price", "reason", "improvement")
# The rows of totals. One that is indented is shown only if some column has any.
_RETAIL = {
    "shares_sent": "shares sent",
    "shares_rejected": "  rejected",
    "shares_routed": "  routed",
    "shares_cancelled": "  cancelled",
    "shares_filled": "shares filled",
    "shares_unmeasured": "  with no quote",
    "shares_disimproved": "  past the quote",
    "shares_improved": "shares improved",
    "improvement": "improvement, $",
    "improvement_per_share": "a share filled, $",
    "disimprovement": "past the quote, $",
    "net_improvement": "  net, $",
    "net_per_share": "  net a share, $",
}
_OPTIONS = {
    "alerts": "alerts",
    "exposed": "contracts exposed",
    "filled_during_exposure": "filled here while exposed",
    "filled_here_later": "  filled here later",
    "cancelled": "  cancelled",
    "open_at_end": "  open at the end",
    "routed": "contracts routed",
    "filled_away": "  filled away",
    "returned_unfilled": "  returned unfilled",
    "not_returned": "  not returned",
    "seconds_waited": "time waited, s",
    "seconds_a_contract": "a contract's wait, s",
    "waiting_at_end": "  waiting at the end",
}


@dataclass
class _Column:
    """One way of running the file."""

    scenario: Scenario
    engine: Engine
    timer: str | None

    def __post_init__(self) -> None:
        self.heading = f"{self.engine.rulebook.name} {self.timer or ''}".strip()
        self._retail, self._exposure, self._rejections = RetailStatistics(), ExposureStatistics(), Rejections()
        self._shortage = Shortage()

    def run(self, progress: bool) -> Generator[tuple[Step, Venue], None, None]:
        self._exposure.start(self.scenario)
        with answering(self.scenario, self.engine, progress) as answers:
            for step, venue in shadowed(self.scenario, self.engine, self._shortage.watch(answers)):
                for analysis in (self._retail, self._exposure, self._rejections):
                    analysis.add(step, venue)
                yield step, venue
        self._exposure.finish()

    def totals(self) -> dict[str, Cell]:
        return {**self._retail.total(), **self._exposure.total(), "rejected": self._rejections.total()}

    def warn_if_full(self, suffix: str = "") -> None:
        scenario = self.scenario
        warn_of(self._shortage, scenario.name + suffix, self.engine, scenario.commands(), scenario.settings)


@click.command()
@click.argument("file")
@click.option(
    "--rulebook",
    "--rulebooks",
    "lists",
    multiple=True,
    metavar="NAME[,NAME...]",
    help="May be repeated.  [default: the file's own and, unless that is for options, all the retail programs]",
)
@shared.timer_option("Each has a column.")
@shared.nearest_option
@shared.engine_option("model", "What runs the file. Gateware is checked against the golden model.")
@click.option("--format", "style", type=click.Choice(["table", "jsonl", "csv"]), default="table", show_default=True)
@shared.capacity_options
@click.option("--port", "ports", multiple=True, metavar="PORT", help="For --engine board: one for each column.")
def compare(
    file: str,
    lists: tuple[str, ...],
    timers: tuple[int, ...],
    nearest_form: bool,
    engine: str,
    style: str,
    capacity: Capacity | None,
    ports: tuple[str, ...],
) -> None:
    """Run one scenario under several rulebooks or timers.

    It shows fills, routes and rejections side by side, and then totals of price improvement or of option
    exposure. Where a rulebook lacks a term of some orders, the first totals have those in the nearest form that it has.
    `expect` statements are ignored.
    """
    named = [rulebook_named(name.lower()) for names in lists for name in names.replace(",", " ").split()]
    programs = [rulebook for rulebook in RULEBOOKS.values() if rulebook.market is Market.EQUITY]
    announce_check(file)
    scenario = Scenario(Text.read(file), default=RULEBOOKS["bx-options"] if timers else programs[0])
    own = [scenario.rulebook, *programs * (scenario.rulebook.market is not Market.OPTIONS)]
    rulebooks = list(dict.fromkeys(named or own))
    warn_of_idle_timer(timers, rulebooks)
    changes = nearest.changes(scenario.commands(), rulebooks) if nearest_form or style == "table" else {}

    with ExitStack() as stack:
        columns = _columns(stack, scenario, rulebooks, timers, engine, capacity, ports)
        fair = [_in_nearest_form(each) if each.engine.rulebook.name in changes else each for each in columns]
        if nearest_form:
            columns = fair
        runs = [column.run(column is columns[0] and not sys.stdout.isatty()) for column in columns]
        for run in runs:
            stack.callback(run.close)
        if style == "table":
            _SideBySide(scenario, columns).show(zip(*runs, strict=True), fair, nearest.describe(changes))
        else:
            _as_records(scenario.name, columns, zip(*runs, strict=True), style)
            for line in nearest.describe(changes):
                warn(line)
    for column, other in zip(columns, fair, strict=True):
        column.warn_if_full()
        if other is not column:
            other.warn_if_full(" (nearest form)")


def _columns(
    stack: ExitStack,
    scenario: Scenario,
    rulebooks: Sequence[Rulebook],
    timers: Sequence[int],
    engine: str,
    capacity: Capacity | None,
    ports: Sequence[str],
) -> list[_Column]:
    """They run in step, so each has an engine of its own."""
    ways = [(each, timer) for each in rulebooks for timer in (each.market is Market.OPTIONS and timers or [0])]
    if ports and len(ports) != len(ways):
        names = ", ".join(rulebook.name for rulebook, _ in ways)
        raise BadUsage(f"a board runs one rulebook, and one timer at a time: give a --port for each of {names}")
    columns = []
    for (rulebook, timer), port in zip_longest(ways, ports):
        options = Options(capacity=capacity, port=port)
        check_options(engine, options)
        running = stack.enter_context(open_engine(engine, rulebook, options, check=engine != "model"))
        scenario.check_fits(running.capacity)
        timed = scenario.with_timer(timer) if timer else scenario
        columns.append(_Column(timed, running, format_duration(timer) if timer else None))
    return columns


def _in_nearest_form(column: _Column) -> _Column:
    return replace(column, scenario=nearest.in_nearest_form(column.scenario, column.engine.rulebook))


def _trades(step: Step, venue: Venue) -> Iterator[tuple[Answer, int | None]]:
    """The fills, routes and rejections, each with its improvement a share, if it has one."""
    grounds = iter(venue.grounds)
    for answer in step.answers:
        if isinstance(answer.report, Fill | Routed | Rejected):
            yield answer, improvement(next(grounds)) if isinstance(answer.report, Fill) else None


class _SideBySide:
    """The table for people."""

    def __init__(self, scenario: Scenario, columns: Sequence[_Column]) -> None:
        self._scenario = scenario
        self._columns, self._headings = columns, [column.heading for column in columns]
        self._has_options = any(column.engine.rulebook.market is Market.OPTIONS for column in columns)

    def show(self, moments: Iterable[_Moment], fair: Sequence[_Column], changes: Sequence[str]) -> None:
        """`fair` are the columns with their orders in the nearest form. Those that differ have not been run yet."""
        self._row("", self._headings)
        for moment, command in zip(moments, self._scenario.commands(), strict=True):
            cells = [[format_report(answer.report) for answer, _ in _trades(*each)] for each in moment]
            if any(cells):
                same = all(column == cells[0] for column in cells)
                click.echo(f"line {moment[0][0].line}: {format_command(command)}")
                for at, row in enumerate(zip_longest(*cells, fillvalue="-")):
                    self._row("" if same or at else "  differs", row)
        others = [other for other, column in zip(fair, self._columns, strict=True) if other is not column]
        for other in others:
            for _ in other.run(progress=True):
                pass
        if changes:
            click.echo("\nLike for like, with each order in the nearest form that the rulebook has:")
            click.echo("".join(f"  {line}\n" for line in changes), nl=False)
        self._totals(fair)
        if others:
            click.echo("\nAs written, with those orders rejected. This is not like for like:")
            self._totals(self._columns)

    def _row(self, label: str, cells: Iterable[str]) -> None:
        margin = 27 if self._has_options else 18
        click.echo((f"{label:{margin}}" + "  ".join(f"{cell:{_WIDTH}}" for cell in cells)).rstrip())

    def _totals(self, columns: Sequence[_Column]) -> None:
        totals = [column.totals() for column in columns]
        if self._has_options:
            self._block("options", _OPTIONS, totals)
        if any(total["orders"] for total in totals):
            self._block("retail orders", _RETAIL, totals)
        elif not self._has_options:
            click.echo("\nThe file has no retail order, so there is no price improvement to show.")
        if any(total["rejected"] for total in totals):
            self._row("commands rejected", (show(total["rejected"]) for total in totals))

    def _block(self, title: str, labels: dict[str, str], totals: Sequence[dict[str, Cell]]) -> None:
        click.echo()
        self._row(title, self._headings)
        for key, label in labels.items():
            telling = "disimprovement" if key.startswith("net_") else key
            if not label.startswith(" ") or any(total[telling] for total in totals):
                self._row(label, (show(total[key]) for total in totals))


def _as_records(file: str, columns: Sequence[_Column], moments: Iterable[_Moment], style: str) -> None:
    timed = any(column.timer for column in columns)
    rows = formats.CsvRows(sys.stdout, (*_CSV_COLUMNS, *["timer"] * timed)) if style == "csv" else None
    for moment in moments:
        for column, (step, venue) in zip(columns, moment, strict=True):
            for answer, gain in _trades(step, venue):
                record = {"rulebook": venue.rulebook.name, **formats.record(file, step.line, answer)}
                if gain is not None:
                    record["improvement"] = dollars(gain) if rows else str(dollars(gain))
                if column.timer:
                    record["timer"] = column.timer
                if rows:
                    rows.write(record)
                else:
                    click.echo(json.dumps(record))
