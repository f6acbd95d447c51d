"""`subpenny import`."""

import datetime
import gc
import shutil
import tempfile
from pathlib import Path

import click

from subpenny.cli import options as shared
from subpenny.cli.outputs import check_replaceable, same_file
from subpenny.cli.progress import announce_check, reading, tracking
from subpenny.commands import DEFAULT_SYMBOL
from subpenny.errors import BadUsage
from subpenny.importers.databento import Databento
from subpenny.importers.flash1 import Flash1
from subpenny.importers.itch import Itch
from subpenny.importers.lobster import Lobster
from subpenny.importers.orderlog import OrderLog
from subpenny.importers.orderlog.columns import NAMES, Naming, meaning_of
from subpenny.importers.orderlog.table import Value
from subpenny.importers.outcome import Outcome
from subpenny.importers.source import Source
from subpenny.rulebooks import RULEBOOKS, Rulebook
from subpenny.text import literals
from subpenny.text.kinds import FileKind
from subpenny.text.textfile import replacing

_out_option = click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="The scenario file to write: compressed if it ends in .gz, .xz, .bz2 or .zst; `-` is standard output.",
)


@click.group("import")
def importing() -> None:
    """Turn order flow in another format into a scenario file."""


@importing.command()
@click.argument("file")
@_out_option
@click.option("--symbol", default=DEFAULT_SYMBOL, show_default=True, help="The symbol; the file does not hold it.")
@shared.sheet_option
def lobster(file: str, out: Path, symbol: str, sheet: str | None) -> None:
    """A LOBSTER message file, or the zip that holds it. An execution becomes an IOC order with a fresh id."""
    try:
        symbol = literals.symbol(symbol)
    except literals.BadWord as error:
        raise BadUsage(str(error)) from None
    _prepare(file, out)
    _write(Lobster(file, symbol, sheet), out, RULEBOOKS["plain"])


@importing.command()
@click.argument("file")
@_out_option
def flash1(file: str, out: Path) -> None:
    """A workload of the flash1 matching-engine benchmark, compressed or not."""
    _prepare(file, out)
    _write(Flash1(file), out, RULEBOOKS["plain"])


@importing.command()
@click.argument("file")
@_out_option
@shared.itch_options
def itch(file: str, out: Path, stocks: tuple[str, ...], session: str | None, partial: bool) -> None:
    """TotalView-ITCH 5.0: one of Nasdaq's sample files, or a pcap or pcapng capture of MoldUDP64, compressed or not."""
    _prepare(file, out)
    source = Itch(file, stocks, session=session, partial=partial, on_progress=reading(file))
    _write(source, out, RULEBOOKS["plain"], bar=False)


@importing.command()
@click.argument("file")
@_out_option
@shared.databento_options
def databento(file: str, out: Path, names: tuple[str, ...], partial: bool, sheet: str | None) -> None:
    """Databento's market-by-order records (the schema mbo), as CSV or DBN, compressed or not."""
    _prepare(file, out)
    source = Databento(file, names, sheet=sheet, partial=partial, on_progress=reading(file, "records"))
    _write(source, out, RULEBOOKS["plain"], bar=False)


@importing.command()
@click.argument("file")
@_out_option
@click.option("--rulebook", type=shared.RULEBOOK, default="plain", show_default=True, help="For the scenario to name.")
@click.option(
    "--column", "columns", multiple=True, metavar="HEADING=NAME", help="What a column holds. May be repeated."
)
@click.option("--ignore", multiple=True, metavar="HEADING", help="Leave this column out. May be repeated.")
@click.option(
    "--value",
    "values",
    multiple=True,
    metavar="HEADING:CELL=WORD",
    help="Read such cells as WORD, as in side:0=buy; `skip` leaves their rows out. May be repeated.",
)
@click.option("--date", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD", help="The day that the file covers.")
@shared.sheet_option
def csv(
    file: str,
    out: Path,
    rulebook: str,
    columns: tuple[str, ...],
    ignore: tuple[str, ...],
    values: tuple[str, ...],
    date: datetime.datetime | None,
    sheet: str | None,
) -> None:
    """Orders and quotes from a log or a spreadsheet (CSV or .xlsx), a command a row.

    \b
    The header names the columns, in any order, by these names or their usual synonyms. Only those in use are needed:
      action   buy, sell, new, cancel, reduce, replace, return, quote, halt, resume, rmo, rlp or wait
      id, side, qty, price, type (limit, market, stop or stop limit), tif (day, ioc or fok)
      stop, min_qty, display_qty, stp with --rulebook general
      is_buy, hidden, ioc, post_only  true or false
      terms (as `rpi step=0.02`), step, offset, member
      orig_id, new_id                 for a replace that changes the id
      bid, ask, bid_size, ask_size    for quote
      filled, unfilled                for return
      status (on or off)              for rmo and rlp
      duration                        for wait
      symbol, date, time, note, index on any row
      time_s, time_ms, time_us, time_ns, time_days, time_utc   a time, with its unit or zone

    A HEADING may also be a column's number, from 1.
    """
    naming = Naming(dict(map(_column, columns)), ignore)
    _prepare(file, out)
    source = OrderLog(file, RULEBOOKS[rulebook], naming, list(map(_value, values)), sheet, date and date.date())
    _write(source, out, RULEBOOKS[rulebook])


def _column(option: str) -> tuple[str, str]:
    heading, equals, name = option.rpartition("=")
    if not equals:
        raise BadUsage(f"--column {literals.quoted(option)} must be HEADING=NAME, as in --column Menge=qty")
    if not (meaning := meaning_of(name.strip())):
        raise BadUsage(f"--column: {literals.unknown('name', name.strip(), NAMES)}")
    return heading.strip(), meaning


def _value(option: str) -> Value:
    cells, equals, word = option.rpartition("=")
    column, colon, cell = cells.partition(":")
    if not equals or not colon:
        raise BadUsage(f"--value {literals.quoted(option)} must be HEADING:CELL=WORD, as in --value side:0=buy")
    return Value(column.strip(), cell.strip(), word.strip())


def _prepare(file: str, out: Path) -> None:
    if "-" not in (file, str(out)) and out.is_file() and same_file(out, Path(file)):
        raise BadUsage(f"--out would overwrite {file}, the file being imported")
    check_replaceable("--out", out, FileKind.SCENARIO)
    announce_check(file)
    gc.set_threshold(100_000)  # an import makes millions of short-lived objects


def _write(source: Source, out: Path, rulebook: Rulebook, bar: bool = True) -> None:
    """Nothing is written until the whole file has been read: only then are its heading and its faults known."""
    outcome = Outcome(source, rulebook)
    with replacing(out) as written, tempfile.TemporaryFile("w+", encoding="utf-8") as body:
        with tracking(outcome.lines(), None, source.name, bar) as lines:
            body.writelines(lines)
        written.writelines([f"rulebook {rulebook.name}\n", *source.heading()])
        body.seek(0)
        shutil.copyfileobj(body, written)
    click.echo("\n".join(outcome.summary(str(out))), err=str(out) == "-")
