"""Scenario files on engines, as the subcommands that take them all do it."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import click

from subpenny.analyses.returns import Misfits
from subpenny.capacity import Capacity
from subpenny.cli.progress import announce_check, tracking
from subpenny.commands import Command, Settings
from subpenny.engine import Answer, Engine, Options
from subpenny.engines import open_engine
from subpenny.errors import BadUsage, RunFailure
from subpenny.lines import format_time
from subpenny.rulebooks import Market, Rulebook
from subpenny.runs.room import Shortage
from subpenny.scenario import Scenario, read_scenario


def warn(text: str) -> None:
    click.echo(f"subpenny: warning: {text}", err=True)


def read_all(paths: Sequence[str], rulebook: str | None) -> list[Scenario]:
    """Every file is checked before any is run."""
    if paths.count("-") > 1:
        raise BadUsage("standard input, `-`, can be read only once")
    scenarios = []
    for path in paths:
        announce_check(path)
        scenarios.append(scenario := read_scenario(path, rulebook))
        if scenario.start_moved:
            moved = (
                f"the first `time` sets the file's start, so the orders above it enter at {format_time(scenario.start)}"
            )
            warn(f"{scenario.name}:{scenario.start_moved}: {moved}. To wait until then, put `time 09:30` before them")
    return scenarios


def with_timers(scenarios: list[Scenario], timers: Sequence[int]) -> list[Scenario]:
    """Each options file once for each timer, if any is given. A single one leaves the files their names."""
    warn_of_idle_timer(timers, [scenario.rulebook for scenario in scenarios])
    found = []
    for scenario in scenarios:
        timed = [scenario.with_timer(timer) for timer in timers if scenario.rulebook.market is Market.OPTIONS]
        if len(timed) == 1:
            timed[0].name = scenario.name
        found += timed or [scenario]
    return found


def warn_of_idle_timer(timers: Sequence[int], rulebooks: Iterable[Rulebook]) -> None:
    if timers and all(rulebook.market is not Market.OPTIONS for rulebook in rulebooks):
        warn("--timer changes nothing here: only the rulebook bx-options has a route timer")


def check_options(engine: str, options: Options) -> None:
    if engine == "board" and options.port is None:
        raise BadUsage("--engine board needs --port, the board's serial port or udp://ADDRESS:PORT")
    if engine != "board" and options.port is not None:
        raise BadUsage("--port goes with --engine board")
    if engine in ("model", "board") and options.waves:
        raise BadUsage(f"--waves needs simulated gateware, which --engine {engine} is not")


def with_engines(
    stack: ExitStack,
    scenarios: Sequence[Scenario],
    name: str,
    options: Options,
    check: bool | None,
    start: Callable[[Rulebook], Engine] | None = None,
) -> Iterator[tuple[Scenario, Engine]]:
    """Each scenario in turn, with the engine that all those of its rulebook share. `stack` ends what is left open.

    `start` opens an engine that has no name of its own.
    """
    check_options(name, options)
    gc.set_threshold(100_000)  # a run makes millions of short-lived objects, and no cycles
    engines: dict[str, Engine] = {}
    last = {scenario.rulebook.name: scenario for scenario in scenarios}
    if name != "board":
        for scenario in scenarios:
            scenario.check_fits(options.capacity or Capacity())
    elif len(last) > 1:
        raise BadUsage(f"a board runs one rulebook, but these files need {', '.join(last)}")
    for scenario in scenarios:
        rulebook = scenario.rulebook.name
        if rulebook not in engines:
            engine = start(scenario.rulebook) if start else open_engine(name, rulebook, options, check=check)
            engines[rulebook] = stack.enter_context(engine)
            for other in scenarios:
                other.check_fits(engines[rulebook].capacity)
        yield scenario, engines[rulebook]
        if scenario is last[rulebook]:
            engines[rulebook].close()


def warn_of(shortage: Shortage, name: str, engine: Engine, commands: Iterable[Command], settings: Settings) -> None:
    """Says so if the run of these commands met a capacity, and names the option to raise."""
    if shortage:
        shortage.measure(engine.rulebook, settings, engine.capacity, commands)
        where = " to `subpenny build`" if engine.options.port else ""
        warn(f"{name}, {engine.rulebook.name}: {shortage}{where}")


def warn_if_too_small(scenario: Scenario, capacity: Capacity) -> None:
    """The same, for a run whose reports were not watched. They were checked against the model, which runs it again."""
    with open_engine("model", scenario.rulebook, Options(capacity=capacity)) as model:
        shortage = Shortage()
        for _ in shortage.watch(model.run(scenario.commands(), scenario.settings)):
            pass
        warn_of(shortage, scenario.name, model, scenario.commands(), scenario.settings)


@contextmanager
def answering(scenario: Scenario, engine: Engine, progress: bool = True) -> Iterator[Iterator[Answer]]:
    """One run. If it fails, the error names the file and the line."""
    misfits = Misfits(scenario, engine.rulebook) if scenario.settings.timer != scenario.own_timer else None
    try:
        with (
            tracking(scenario.commands(), scenario.count, scenario.name, progress) as commands,
            closing(engine.run(commands, scenario.settings)) as answers,
        ):
            yield misfits.watch(answers) if misfits else answers
    except RunFailure as error:
        line = None if error.index is None else scenario.line_of(error.index)
        if not str(error).startswith(f"{scenario.name}:"):
            error.args = (f"{scenario.name}{f':{line}' if line else ''}: {error}",)
        raise
    finally:
        for warning in misfits.warnings() if misfits else ():
            warn(warning)
