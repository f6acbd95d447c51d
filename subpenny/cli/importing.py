"""`subpenny import`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import click

from subpenny.cli import options as shared
from subpenny.cli.progress import announce_check, tracking
from subpenny.commands import DEFAULT_SYMBOL, Command, Order, Quote, Return
from subpenny.errors import BadUsage
from subpenny.importers.flash1 import Flash1
from subpenny.importers.lobster import Lobster
from subpenny.importers.spreadsheet import Spreadsheet
from subpenny.lines import format_time
from subpenny.rulebooks import RULEBOOKS, Market, Rulebook
from subpenny.scenario import scenario_lines
from subpenny.text import literals
from subpenny.text.textfile import replacing

_out_option = click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The scenario file to write: compressed if it ends in .gz or .xz; `-` is standard output.",
)


@click.group("import")
def importing() -> None:
    """Turn order flow in another format into a scenario file."""


@importing.command()
@click.argument("file")
@_out_option
@click.option("--symbol", default=DEFAULT_SYMBOL, show_default=True, help="The symbol; the file does not hold it.")
def lobster(file: str, out: Path, symbol: str) -> None:
    """A LOBSTER message file, compressed or not. An execution becomes an IOC order with a fresh id."""
    try:
        symbol = literals.symbol(symbol)
    except literals.BadWord as error:
        raise BadUsage(str(error)) from None
    announce_check(file)
    source = Lobster(file, symbol)
    _write(file, source, out, RULEBOOKS["plain"], [f"# The first event is at {format_time(source.start)}.\n"])


@importing.command()
@click.argument("file")
@_out_option
def flash1(file: str, out: Path) -> None:
    """A workload of the flash1 matching-engine benchmark, compressed or not."""
    _write(file, Flash1(file), out, RULEBOOKS["plain"], [])


@importing.command()
@click.argument("file")
@_out_option
@click.option("--rulebook", type=shared.RULEBOOK, default="plain", show_default=True, help="For the scenario to name.")
@click.option("--ignore", multiple=True, metavar="COLUMN", help="Leave this column out. May be repeated.")
def csv(file: str, out: Path, rulebook: str, ignore: tuple[str, ...]) -> None:
    """Orders and quotes from a spreadsheet, a command a row.

    \b
    The header names the columns, in any order. Only those in use are needed:
      action   buy, sell, cancel, reduce, replace, return, quote, halt, resume, rmo, rlp or wait
      id, qty, price, terms (as `rpi step=0.02`), step, offset, member, side
      bid, ask, bid_size, ask_size    for quote
      filled, unfilled                for return
      status (on or off)              for rmo and rlp
      duration                        for wait
      symbol, date, time, note        on any row
    """
    announce_check(file)
    source = Spreadsheet(file, ignore)
    heading = [f"date {source.date}\n"] if source.date else []
    heading += [] if source.start is None else [f"time {format_time(source.start)}\n"]
    _write(file, source, out, RULEBOOKS[rulebook], heading)


def _write(
    file: str, source: Lobster | Flash1 | Spreadsheet, out: Path, rulebook: Rulebook, heading: list[str]
) -> None:
    if "-" not in (file, str(out)) and out.exists() and out.samefile(file):
        raise BadUsage(f"--out would overwrite {file}, the file being imported")
    counts: Counter[str] = Counter()
    warnings: Counter[str] = Counter()

    def counted(commands: Iterable[Command]) -> Iterator[Command]:
        for command in commands:
            counts[type(command).__name__.lower()] += 1
            if not _supported(command, rulebook):
                warnings[f"kept, but will be rejected: not in the rulebook `{rulebook.name}` (see --rulebook)"] += 1
            yield command

    with replacing(out) as written, tracking(source.commands(), None, file, show=str(out) != "-") as commands:
        written.writelines(chain([f"rulebook {rulebook.name}\n"], heading, scenario_lines(None, counted(commands))))
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.most_common())
    lines = [f"{out}: {counts.total():,} commands" + f" ({kinds})" * bool(kinds)]
    lines += [f"{count:>9,} {note}" for note, count in (source.notes + warnings).most_common()]
    lines += [] if any(note.startswith("skipped") for note in source.notes) else ["Nothing was skipped."]
    click.echo("\n".join(lines), err=str(out) == "-")


def _supported(command: Command, rulebook: Rulebook) -> bool:
    if isinstance(command, Order):
        form = command.kind, command.peg, command.routing, command.step is not None, command.post_only
        return form in rulebook.forms
    if isinstance(command, Quote):
        return rulebook.market is not Market.PLAIN
    return not isinstance(command, Return) or rulebook.market is Market.OPTIONS
