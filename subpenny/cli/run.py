"""`subpenny run`."""

import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

import click
from click.core import ParameterSource

from subpenny.adapters.checked import Kinds
from subpenny.analyses.explain import describe_book, explain_reports
from subpenny.cli import options as shared
from subpenny.cli.dut import check_waves, dut_options, split_files
from subpenny.cli.outputs import check_replaceable, same_file
from subpenny.cli.running import answering, read_all, with_engines, with_timers
from subpenny.engine import Answer, Engine, Options
from subpenny.errors import BadUsage, Mismatch
from subpenny.expect import Expectations, Unexpected
from subpenny.lines import format_report
from subpenny.protocols.recording import check_recordable, recorded
from subpenny.runs import formats
from subpenny.runs.steps import shadowed, steps
from subpenny.scenario import Scenario
from subpenny.text.kinds import FileKind

_FOR_PROGRAMS = {"lines": formats.Lines, "jsonl": formats.JsonLines, "csv": formats.Csv}


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@shared.engine_option("cocotb", "What runs the files. All but `model` are the gateware.")
@click.option("--rulebook", type=shared.RULEBOOK, help="Overrides the files' own.")
@shared.timer_option("A file runs once for each.")
@click.option("--format", "style", type=click.Choice(["table", *_FOR_PROGRAMS]), default="table", show_default=True)
@click.option("--book", is_flag=True, help="Show the book after each command, hidden interest included.")
@click.option("--explain", is_flag=True, help="Give the rule behind each fill.")
@shared.size_options
@click.option(
    "--gap",
    type=click.IntRange(0, 1 << 24),
    metavar="N",
    help="Offer each command N cycles after the core falls idle.  [default: back to back]",
)
@shared.every_option("Command k is due N x k cycles after the first is taken; jsonl and csv gain `due`.")
@shared.arrivals_option
@click.option("--jitter", type=click.IntRange(0, (1 << 32) - 1), metavar="SEED", help="Add random gaps and stalls.")
@click.option("--waves", type=click.Path(dir_okay=False, path_type=Path), help="Write the simulator's waveforms.")
@click.option(
    "--itch",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="OUT",
    help="Write the run as an ITCH 5.0 feed: as MoldUDP64 frames if OUT ends in .pcap.",
)
@click.option("--check", is_flag=True, help="Compare with the golden model on --engine fast too.")
@shared.port_option
@dut_options
def run(
    files: tuple[str, ...],
    engine: str,
    rulebook: str | None,
    timers: tuple[int, ...],
    style: str,
    book: bool,
    explain: bool,
    gap: int | None,
    every: int | None,
    arrivals: int | None,
    jitter: int | None,
    waves: Path | None,
    itch: Path | None,
    check: bool,
    port: str | None,
    dut: tuple[str, ...],
    top: str | None,
    kinds: Kinds,
    **sizes: int | None,
) -> None:
    """Run scenario files, each on an engine fresh from reset.

    `-` is standard input; compressed files are read as they are. The exit status is 1 if an `expect` fails or
    gateware and model differ, and 2 for a bad file, bad usage or a missing tool.
    """
    if gap is not None and every is not None:
        raise BadUsage("--gap and --every each set the pace: give only one")
    if arrivals is not None and every is None:
        raise BadUsage("--arrivals needs --every N, the mean cycles between commands")
    verilog, paths = split_files(files, dut, top)
    if not paths:
        raise BadUsage("there is no scenario file among these")
    if kinds and not top:
        raise BadUsage("--reports goes with --dut")
    engine_named = click.get_current_context().get_parameter_source("engine") != ParameterSource.DEFAULT
    if top and engine_named and engine != "fast":
        raise BadUsage(f"--dut runs on --engine fast, checked against the golden model, and not on --engine {engine}")
    scenarios = with_timers(read_all(paths, rulebook), timers)
    if waves and len({scenario.rulebook.name for scenario in scenarios}) > 1:
        raise BadUsage("--waves holds one simulation, so the files must be of one rulebook")
    check_waves(waves, [*paths, *verilog])
    if itch:
        if kinds:
            raise BadUsage("--itch needs every kind of report, so it does not go with --reports")
        check_recordable(scenarios, itch)
        check_replaceable("--itch", itch, FileKind.ITCH)
        if waves and same_file(waves, itch):
            raise BadUsage("--waves and --itch name the same file")
    capacity = shared.capacity_asked(**sizes, default=None)
    options = Options(capacity=capacity, gap=gap, every=every, arrivals=arrivals, jitter=jitter, waves=waves, port=port)
    start = None
    if top:
        from subpenny.cli.run_dut import RunOnDut

        start = RunOnDut(verilog, top, kinds, options, sizes)
        engine, options = "fast", start.options
    # The book and the explanations are the model's, so they are shown only beside reports that agree with it.
    checked = True if engine != "model" and (check or book or explain) else None

    output: formats.Format | None = None
    failed = False
    with ExitStack() as stack:
        for scenario, running in with_engines(stack, scenarios, engine, options, checked, start):
            output = output or _output(style, len(scenarios) > 1, engine, options)
            output.start(scenario)
            try:
                with (
                    start.hinting(scenario) if start else nullcontext(),
                    answering(scenario, running, progress=not sys.stdout.isatty()) as answers,
                ):
                    if itch:
                        answers = stack.enter_context(closing(recorded(scenario, answers, itch)))
                    expectations = Expectations(scenario, kinds)
                    _show(scenario, running, expectations.watch(answers), output, book, explain)
                    expectations.settle()
            except (Unexpected, Mismatch) as error:
                sys.stdout.flush()
                click.echo(f"subpenny: {error}", err=True)
                failed = True
    sys.exit(1 if failed else 0)


def _output(style: str, several: bool, engine: str, options: Options) -> formats.Format:
    if style == "table":
        queued = engine != "board" and options.gap is None and not options.every
        return formats.Table(sys.stdout, timed=engine != "model", queued=queued)
    if style == "csv":
        return formats.Csv(sys.stdout, sys.stderr, several, due=options.every is not None)
    return _FOR_PROGRAMS[style](sys.stdout, sys.stderr, several)


def _show(
    scenario: Scenario, engine: Engine, answers: Iterable[Answer], output: formats.Format, book: bool, explain: bool
) -> None:
    if book or explain:
        for step, venue in shadowed(scenario, engine, answers):
            whys = explain_reports(venue) if explain else []
            books = venue.touched if book else []
            output.write(step, whys, [line for each in books for line in describe_book(venue, each)])
    elif isinstance(output, formats.Lines):  # it has no use for the commands, so spare reading them again
        sys.stdout.writelines(format_report(answer.report) + "\n" for answer in answers)
    else:
        for step in steps(scenario, answers):
            output.write(step, [], ())
