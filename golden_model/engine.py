"""The golden model as an engine."""

from collections.abc import Iterable
from itertools import count

from subpenny.commands import Command, Settings
from subpenny.engine import DEFAULT_SETTINGS, Answer, Answers, Engine, Turns
from subpenny.golden_model.exchange import Exchange


class ModelEngine(Engine):
    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        yield from self.in_turns(settings)(commands)

    def in_turns(self, settings: Settings = DEFAULT_SETTINGS) -> Turns:
        execute, indices = Exchange(self.rulebook, settings, self.capacity).execute, count()

        def turn(commands: Iterable[Command]) -> Answers:
            for command, index in zip(commands, indices, strict=False):
                for report in execute(command):
                    yield Answer(index, report)

        return turn
