"""`subpenny stats`."""

import datetime
import json
import sys
from contextlib import ExitStack
from decimal import Decimal

import click

from subpenny.analyses.exposure import ExposureStatistics
from subpenny.analyses.providers import ProviderStatistics
from subpenny.analyses.retail import RetailStatistics
from subpenny.analyses.table import Cell, Table, show
from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.running import answering, read_all, warn_of, with_engines
from subpenny.engine import Options
from subpenny.runs.formats import CsvRows
from subpenny.runs.room import Shortage
from subpenny.runs.steps import shadowed

FORMAT_VERSION = 1
_TABLES = ("retail", "makers", "rlp_daily", "rlp_monthly", "options")


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@shared.engine_option("model", "What runs the files. Gateware is checked against the golden model.")
@click.option("--rulebook", type=shared.RULEBOOK, help="Overrides the files' own.")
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
    analyses = RetailStatistics(), providers, ExposureStatistics()
    full: list[dict[str, object]] = []
    with ExitStack() as stack:
        for scenario, running in with_engines(stack, read_all(files, rulebook), engine, options, engine != "model"):
            providers.start(scenario)
            shortage = Shortage()
            with answering(scenario, running) as answers:
                for step, venue in shadowed(scenario, running, shortage.watch(answers)):
                    for analysis in analyses:
                        analysis.add(step, venue)
            warn_of(shortage, scenario.name, running, scenario.commands(), scenario.settings)
            if shortage:
                full.append({"file": scenario.name, **vars(shortage)})
    tables = [table for analysis in analyses for table in analysis.tables() if table.name in (wanted or _TABLES)]
    if style == "json":
        _as_json(tables, full)
    else:
        {"table": _for_people, "csv": _as_csv}[style](tables)


def _for_people(tables: list[Table]) -> None:
    tables = [table for table in tables if table.rows]
    if not tables:
        click.echo("Nothing to report: these files hold no retail order, RLP or exposed option order.")
    for table in tables:
        click.echo("\n" * (table is not tables[0]) + table.title)
        # A word of a heading to a line keeps the columns narrow.
        headings = [name.replace("_percent", " %").replace("_in_a", " in a").split("_") for name in table.rows[0]]
        depth = max(map(len, headings))
        columns = [
            [""] * (depth - len(heading)) + heading + [show(row[name]) for row in table.rows]
            for heading, name in zip(headings, table.rows[0], strict=True)
        ]
        widths = [max(map(len, column)) for column in columns]
        aligns = ["<" if isinstance(cell, str) else ">" for cell in table.rows[0].values()]
        for cells in zip(*columns, strict=True):
            padded = (f"{cell:{align}{width}}" for cell, align, width in zip(cells, aligns, widths, strict=True))
            click.echo("  ".join(padded).rstrip())


def _as_json(tables: list[Table], full: list[dict[str, object]]) -> None:
    def value(name: str, cell: Cell) -> object:
        """Dollars are strings, as prices are everywhere."""
        return (float(cell) if name.endswith("_percent") else str(cell)) if isinstance(cell, Decimal) else cell

    rows = {t.name: [{name: value(name, cell) for name, cell in row.items()} for row in t.rows] for t in tables}
    click.echo(json.dumps({"format_version": FORMAT_VERSION, **rows, **({"full": full} if full else {})}, indent=2))


def _as_csv(tables: list[Table]) -> None:
    rows = [{"table": table.name, **row} for table in tables for row in table.rows]
    out = CsvRows(sys.stdout, list(dict.fromkeys(["table", *(name for row in rows for name in row)])))
    for row in rows:
        out.write(row)
