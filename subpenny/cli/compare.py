"""`subpenny compare`."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import zip_longest

import click

from subpenny.analyses.retail import RetailStatistics, improvement
from subpenny.analyses.table import dollars, show
from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.progress import announce_check
from subpenny.cli.running import answering, check_options, warn_of
from subpenny.engine import Answer, Engine, Options
from subpenny.engines import open_engine
from subpenny.errors import BadUsage
from subpenny.golden_model.venue import Venue
from subpenny.lines import format_command, format_report
from subpenny.reports import Fill, Rejected, Routed
from subpenny.rulebooks import RULEBOOKS, Market, rulebook_named
from subpenny.runs import formats
from subpenny.runs.room import Shortage
from subpenny.runs.steps import Step, shadowed
from subpenny.scenario import Scenario
from subpenny.text.textfile import Text

_Moment = tuple[tuple[Step, Venue], ...]
"""One command under each rulebook."""

_WIDTH = 24
_CSV_COLUMNS = ("rulebook", "line", "report", "id", "taker", "maker", "qty", "price", "reason", "improvement")
_SUMMARY = {
    "shares_sent": "shares sent",
    "shares_filled": "shares filled",
    "shares_improved": "shares improved",
    "improvement": "improvement, $",
    "improvement_per_share": "a share filled, $",
    "disimprovement": "past the quote, $",
}


@click.command()
@click.argument("file")
@click.option(
    "--rulebook",
    "--rulebooks",
    "lists",
    multiple=True,
    metavar="NAME[,NAME...]",
    help="May be repeated.  [default: the file's own, and all the retail programs]",
)
@shared.engine_option("model", "What runs the file. Gateware is checked against the golden model.")
@click.option("--format", "style", type=click.Choice(["table", "jsonl", "csv"]), default="table", show_default=True)
@shared.capacity_options
@click.option("--port", "ports", multiple=True, metavar="PORT", help="For --engine board: one for each rulebook.")
def compare(
    file: str,
    lists: tuple[str, ...],
    engine: str,
    style: str,
    capacity: Capacity | None,
    ports: tuple[str, ...],
) -> None:
    """Run one scenario under several rulebooks, side by side.

    It shows fills, routes and rejections, and the retail orders' price improvement. `expect` statements are ignored.
    """
    names = [rulebook_named(name.lower()).name for names in lists for name in names.replace(",", " ").split()]
    programs = [name for name, rulebook in RULEBOOKS.items() if rulebook.market is Market.EQUITY]
    announce_check(file)
    scenario = Scenario(Text.read(file), default=RULEBOOKS[programs[0]])
    names = list(dict.fromkeys(names or [scenario.rulebook.name, *programs]))
    if ports and len(ports) != len(names):
        raise BadUsage(f"a board runs one rulebook: give a --port for each of {', '.join(names)}")

    with ExitStack() as stack:
        runs: list[Iterator[tuple[Step, Venue]]] = []
        shortages: list[tuple[Shortage, Engine]] = []
        for name, port in zip_longest(names, ports):
            options = Options(capacity=capacity, port=port)
            check_options(engine, options)
            running = stack.enter_context(open_engine(engine, name, options, check=engine != "model"))
            scenario.check_fits(running.capacity)
            answers = stack.enter_context(answering(scenario, running, not runs and not sys.stdout.isatty()))
            shortages.append((shortage := Shortage(), running))
            runs.append(shadowed(scenario, running, shortage.watch(answers)))
        moments = zip(*runs, strict=True)
        if style == "table":
            _side_by_side(names, moments)
        else:
            _as_records(scenario.name, moments, style)
    for shortage, running in shortages:
        warn_of(shortage, scenario.name, running, scenario.commands(), scenario.settings)


def _trades(step: Step, venue: Venue) -> Iterator[tuple[Answer, int | None]]:
    """The fills, routes and rejections, each with its improvement a share, if it has one."""
    grounds = iter(venue.grounds)
    for answer in step.answers:
        if isinstance(answer.report, Fill | Routed | Rejected):
            yield answer, improvement(next(grounds)) if isinstance(answer.report, Fill) else None


def _row(label: str, cells: Iterable[str]) -> None:
    click.echo((f"{label:18}" + "  ".join(f"{cell:{_WIDTH}}" for cell in cells)).rstrip())


def _side_by_side(names: Sequence[str], moments: Iterable[_Moment]) -> None:
    retail = [RetailStatistics() for _ in names]
    _row("", names)
    for moment in moments:
        for statistics, (step, venue) in zip(retail, moment, strict=True):
            statistics.add(step, venue)
        columns = [[format_report(answer.report) for answer, _ in _trades(*each)] for each in moment]
        if any(columns):
            same = all(column == columns[0] for column in columns)
            click.echo(f"line {step.line}: {format_command(step.command)}")
            for at, cells in enumerate(zip_longest(*columns, fillvalue="-")):
                _row("" if same or at else "  differs", cells)
    totals = [statistics.total() for statistics in retail]
    if not any(total["orders"] for total in totals):
        click.echo("\nNo retail order was accepted, so there is no price improvement to show.")
        return
    click.echo()
    _row("retail orders", names)
    for key, label in _SUMMARY.items():
        _row(label, (show(total[key]) for total in totals))


def _as_records(file: str, moments: Iterable[_Moment], style: str) -> None:
    rows = formats.CsvRows(sys.stdout, _CSV_COLUMNS) if style == "csv" else None
    for moment in moments:
        for step, venue in moment:
            for answer, gain in _trades(step, venue):
                record = {"rulebook": venue.rulebook.name, **formats.record(file, step.line, answer)}
                if gain is not None:
                    amount = dollars(abs(gain)).copy_sign(gain)
                    record["improvement"] = amount if rows else str(amount)
                if rows:
                    rows.write(record)
                else:
                    click.echo(json.dumps(record))
