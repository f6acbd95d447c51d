"""`subpenny check`."""

from collections.abc import Callable
from contextlib import ExitStack, closing

import click

from subpenny.analyses import flash1 as benchmark
from subpenny.analyses.executions import Score
from subpenny.capacity import Capacity
from subpenny.cli import options as shared
from subpenny.cli.check_bitstream import bitstream
from subpenny.cli.progress import announce_check, reading, tracking
from subpenny.cli.running import answering, check_options, read_all, warn, warn_of, with_engines
from subpenny.engine import DEFAULT_SETTINGS, Options
from subpenny.engines import open_engine
from subpenny.errors import Failure
from subpenny.importers.databento import Databento
from subpenny.importers.itch import Itch
from subpenny.importers.lobster import Lobster
from subpenny.importers.source import Source
from subpenny.runs.room import Shortage
from subpenny.runs.steps import steps

_engine_option = shared.engine_option("fast", "What runs the file.")


@click.group()
def check() -> None:
    """Check an engine against published results, or a bitstream."""


check.add_command(bitstream)


@check.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@_engine_option
@shared.capacity_options
@shared.port_option
def flash1(files: tuple[str, ...], engine: str, capacity: Capacity | None, port: str | None) -> None:
    """Run imported flash1 workloads, and look for their reports' hashes among the published five.

    The exit status is 1 if one is not there. The workload `static` needs --orders 65536.
    """
    options = Options(capacity=capacity, port=port)
    names = {digest: name for name, digest in benchmark.PUBLISHED.items()}
    failures = 0
    with ExitStack() as stack:
        for scenario, running in with_engines(stack, read_all(files, "plain"), engine, options, None):
            shortage = Shortage()
            with answering(scenario, running) as answers:
                digest = benchmark.digest(scenario.name, steps(scenario, shortage.watch(answers)))
            warn_of(shortage, scenario.name, running, scenario.commands(), scenario.settings)
            verdict = (
                f"matches the published hash of `{names[digest]}`" if digest in names else "is not a published hash"
            )
            click.echo(f"{scenario.name}: {digest} {verdict}")
            failures += digest not in names
    if failures:
        raise Failure("the reports differ from the benchmark's")


@check.command()
@click.argument("file")
@_engine_option
@shared.capacity_options
@shared.port_option
@shared.sheet_option
def lobster(file: str, engine: str, capacity: Capacity | None, port: str | None, sheet: str | None) -> None:
    """Replay a LOBSTER message file, and count the executions that come out as Nasdaq made them.

    A file of few levels loses events: the counts of skipped rows and of stale orders say how many.
    """
    options = Options(capacity=capacity, port=port)
    check_options(engine, options)
    announce_check(file)
    source, shortage = Lobster(file, sheet=sheet), Shortage()
    score = Score(source)
    with (
        open_engine(engine, "plain", options) as running,
        tracking(score.commands(), None, file) as commands,
        closing(running.run(commands)) as answers,
    ):
        score.judge(shortage.watch(answers))
    _tell(score, source, "Nasdaq")
    warn_of(shortage, source.name, running, source.commands(), DEFAULT_SETTINGS)


@check.command()
@click.argument("file")
@shared.itch_options
@_engine_option
@shared.capacity_options
@shared.port_option
def itch(
    file: str,
    stocks: tuple[str, ...],
    session: str | None,
    partial: bool,
    engine: str,
    capacity: Capacity | None,
    port: str | None,
) -> None:
    """Replay an ITCH 5.0 file or capture, and count the executions that come out as Nasdaq made them."""

    def source(most: int) -> Itch:
        return Itch(file, stocks, session=session, partial=partial, most_symbols=most, on_progress=reading(file))

    _check_feed(source, "Nasdaq", engine, Options(capacity=capacity, port=port))


@check.command()
@click.argument("file")
@shared.databento_options
@_engine_option
@shared.capacity_options
@shared.port_option
def databento(
    file: str,
    names: tuple[str, ...],
    partial: bool,
    sheet: str | None,
    engine: str,
    capacity: Capacity | None,
    port: str | None,
) -> None:
    """Replay Databento's market-by-order records, and count the fills that come out as the exchange made them."""

    def source(most: int) -> Databento:
        progress = reading(file, "records")
        return Databento(file, names, sheet=sheet, partial=partial, most_symbols=most, on_progress=progress)

    _check_feed(source, "the exchange", engine, Options(capacity=capacity, port=port))


def _check_feed(open_feed: Callable[[int], Itch | Databento], venue: str, engine: str, options: Options) -> None:
    """A feed is read once, as the engine runs. `open_feed` is given the most symbols that the engine holds."""
    check_options(engine, options)
    with open_engine(engine, "plain", options) as running:
        source = open_feed(running.capacity.symbols)
        score, shortage = Score(source), Shortage()
        with closing(running.run(score.commands())) as answers:
            score.judge(shortage.watch(answers))
    _tell(score, source, venue)
    if shortage:
        shortage.wants = source.replay.wants(running.capacity)
        warn(f"{source.name}: {shortage}")


def _tell(score: Score, source: Source, venue: str) -> None:
    click.echo(f"{score.same:,} of {score.executions:,} executions came out as the one fill that {venue} made")
    if score.invented:
        click.echo(f"{score.invented:>9,} fills where {venue} made none")
    for note, count in source.notes.most_common():
        click.echo(f"{count:>9,} {note}")
