"""`subpenny stats`."""

import datetime
import json
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from decimal import Decimal

import click

from subpenny.analyses import nearest
from subpenny.analyses.exposure import ExposureStatistics
from subpenny.analyses.providers import ProviderStatistics
from subpenny.analyses.rejections import Rejections
from subpenny.analyses.retail import RetailStatistics
from subpenny.analyses.table import Cell, Table, show
from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.running import answering, read_all, warn, warn_of, with_engines, with_timers
from subpenny.engine import Options
from subpenny.runs.formats import CsvRows
from subpenny.runs.room import Shortage
from subpenny.runs.steps import shadowed
from subpenny.scenario import Scenario
from subpenny.text.packing import display_name

FORMAT_VERSION = 1
_TABLES = ("retail", "makers", "rlp_daily", "rlp_monthly", "options", "rejected")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@shared.engine_option("model", "What runs the files. Gateware is checked against the golden model.")
@click.option("--rulebook", type=shared.RULEBOOK, help="Overrides the files' own.")
@shared.timer_option("Each has rows of its own.")
@shared.nearest_option
@click.option("--format", "style", type=click.Choice(["table", "json", "csv"]), default="table", show_default=True)
@click.option("--table", "wanted", type=click.Choice(_TABLES), multiple=True, help="Only this table. May be repeated.")
@click.option(
    "--program-start",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="When the RLPs' two months of grace began.  [default: the earliest file's date]",
)
@shared.capacity_options
@shared.port_option
def stats(
    files: tuple[str, ...],
    engine: str,
    rulebook: str | None,
    timers: tuple[int, ...],
    nearest_form: bool,
    style: str,
    wanted: tuple[str, ...],
    program_start: datetime.datetime | None,
    capacity: Capacity | None,
    port: str | None,
) -> None:
    """Add up price improvement, RLPs' quoting and option exposure.

    For the RLPs' monthly figures, give a file for each trading day, each with its `date`.
    """
    options = Options(capacity=capacity, port=port)
    providers = ProviderStatistics(program_start.date() if program_start else None)
    exposure, rejections = ExposureStatistics(by_timer=bool(timers)), Rejections()
    analyses = RetailStatistics(), providers, exposure, rejections
    scenarios = read_all(_each_once(files), rulebook)
    _warn_of_copies(scenarios)
    changes = _changes(scenarios) if nearest_form else {}
    if nearest_form:
        scenarios = [nearest.in_nearest_form(scenario, scenario.rulebook) for scenario in scenarios]
    full: list[dict[str, object]] = []
    with ExitStack() as stack:
        for scenario, running in with_engines(
            stack, with_timers(scenarios, timers), engine, options, engine != "model"
        ):
            providers.start(scenario)
            exposure.start(scenario)
            shortage = Shortage()
            with answering(scenario, running) as answers:
                for step, venue in shadowed(scenario, running, shortage.watch(answers)):
                    for analysis in analyses:
                        analysis.add(step, venue)
            exposure.finish()
            warn_of(shortage, scenario.name, running, scenario.commands(), scenario.settings)
            if shortage:
                full.append({"file": scenario.name, **vars(shortage)})

    # Unless it is asked for, the table of rejections is left out when empty, and from the one sheet of CSV.
    wanted = wanted or (_TABLES if rejections.total() and style != "csv" else _TABLES[:-1])
    tables = [table for analysis in analyses for table in analysis.tables() if table.name in wanted]
    if style == "json":
        changed = [
            {"rulebook": name, "from": sent, "to": run, "offset_rounded": rounded, "orders": count}
            for name, counts in changes.items()
            for (sent, run, rounded), count in counts.items()
        ]
        _as_json(tables, {"full": full, "changed": changed})
    else:
        {"table": _for_people, "csv": _as_csv}[style](tables)
    for line in (*nearest.describe(changes), *(providers.warnings if "rlp_monthly" in wanted else ())):
        warn(line)
    if "rejected" not in wanted and (count := rejections.total()):
        warn(f"{count:,} command{'s were' if count > 1 else ' was'} rejected; `--table rejected` says why")
    if rejections.total() and not nearest_form and (found := _changes(scenarios)):
        count = sum(counts.total() for counts in found.values())
        orders = f"{count:,} order{'s have' if count > 1 else ' has'} a term that the rulebook lacks"
        warn(f"{orders}, so these figures are not like for like with another rulebook's: give --nearest-form")


def _each_once(files: Sequence[str]) -> list[str]:
    """A file may be named twice by patterns that overlap, or through a link."""
    found: dict[object, str] = {}
    for at, file in enumerate(files):
        status = os.stat(file) if file != "-" and os.path.isfile(file) else None
        if (key := (status.st_dev, status.st_ino) if status else at) in found:
            same = "named twice" if file == found[key] else f"the same file as {display_name(found[key])}"
            warn(f"{display_name(file)} is {same}, and is counted once")
        found.setdefault(key, file)
    return list(found.values())


def _warn_of_copies(scenarios: Sequence[Scenario]) -> None:
    first: dict[bytes, Scenario] = {}
    for scenario in scenarios if len(scenarios) > 1 else ():
        if (other := first.setdefault(scenario.digest(), scenario)) is not scenario:
            warn(f"{scenario.name} has the same text as {other.name}, and both are counted")


def _changes(scenarios: Sequence[Scenario]) -> dict[str, Counter[nearest.Change]]:
    found: defaultdict[str, Counter[nearest.Change]] = defaultdict(Counter)
    for scenario in scenarios:
        for name, counts in nearest.changes(scenario.commands(), [scenario.rulebook]).items():
            found[name] += counts
    return found


def _for_people(tables: list[Table]) -> None:
    if not any(table.rows for table in tables):
        names = [table.name for table in tables]
        whole = "these files hold no retail order, RLP or exposed option order"
        click.echo(f"Nothing to report: {whole if names == list(_TABLES[:-1]) else 'no rows in ' + ', '.join(names)}.")
    tables = [table for table in tables if table.rows]
    for table in tables:
        click.echo("\n" * (table is not tables[0]) + table.title)
        names = [n for n in table.rows[0] if n not in table.quiet or any(row[table.quiet[n]] for row in table.rows)]
        # A word of a heading to a line keeps the columns narrow.
        headings = [name.replace("_percent", " %").replace("_in_a", " in a").split("_") for name in names]
        depth = max(map(len, headings))
        columns = [
            [""] * (depth - len(heading)) + heading + [show(row[name]) for row in table.rows]
            for heading, name in zip(headings, names, strict=True)
        ]
        widths = [max(map(len, column)) for column in columns]
        aligns = ["<" if isinstance(table.rows[0][name], str) else ">" for name in names]
        for cells in zip(*columns, strict=True):
            padded = (f"{cell:{align}{width}}" for cell, align, width in zip(cells, aligns, widths, strict=True))
            click.echo("  ".join(padded).rstrip())


def _as_json(tables: list[Table], extras: dict[str, list[dict[str, object]]]) -> None:
    """Each of `extras` is given only if it has any rows."""

    def value(name: str, cell: Cell) -> object:
        """Dollars are strings, as prices are everywhere."""
        return (float(cell) if name.endswith("_percent") else str(cell)) if isinstance(cell, Decimal) else cell

    rows = {t.name: [{name: value(name, cell) for name, cell in row.items()} for row in t.rows] for t in tables}
    extras = {name: extra for name, extra in extras.items() if extra}
    click.echo(json.dumps({"format_version": FORMAT_VERSION, **rows, **extras}, indent=2))


def _as_csv(tables: list[Table]) -> None:
    rows = [{"table": table.name, **row} for table in tables for row in table.rows]
    first = (name for table in tables for row in table.rows[:1] for name in row if name not in table.added)
    out = CsvRows(sys.stdout, list(dict.fromkeys(["table", *first, *(name for row in rows for name in row)])))
    for row in rows:
        out.write(row)
