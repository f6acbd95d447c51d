"""A run, command by command."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from subpenny.commands import Command
from subpenny.engine import Answer, Engine
from subpenny.errors import RunFailure
from subpenny.golden_model.exchange import Exchange
from subpenny.golden_model.venue import Venue
from subpenny.scenario import Scenario


@dataclass(slots=True)
class Step:
    line: int
    command: Command
    answers: list[Answer]


def steps(scenario: Scenario, answers: Iterable[Answer]) -> Iterator[Step]:
    """Every command, also one with no report. The file is read again beside the engine, so nothing queues up."""
    source = iter(answers)
    answer = next(source, None)
    for index, (line, command) in enumerate(scenario.numbered_commands()):
        own = []
        try:
            while answer and answer.index == index:
                own.append(answer)
                answer = next(source, None)
        except RunFailure:
            yield Step(line, command, own)  # what came before the failure is still shown
            raise
        yield Step(line, command, own)


def shadowed(scenario: Scenario, engine: Engine, answers: Iterable[Answer]) -> Iterator[tuple[Step, Venue]]:
    """Each step with the golden model's state after it, which holds what no report tells: hidden orders, the
    protected quote, the grounds of each fill. Check `engine` against the model, or the two may not belong together.
    """
    model = Exchange(engine.rulebook, scenario.settings, engine.capacity, explain=True)
    for step in steps(scenario, answers):
        model.execute(step.command)
        yield step, model.venue
