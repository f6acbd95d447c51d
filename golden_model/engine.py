"""The golden model as an engine."""

from collections.abc import Iterable

from subpenny.commands import Command, Settings
from subpenny.engine import DEFAULT_SETTINGS, Answer, Answers, Engine
from subpenny.golden_model.exchange import Exchange


class ModelEngine(Engine):
    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        execute = Exchange(self.rulebook, settings, self.capacity).execute
        for index, command in enumerate(commands):
            for report in execute(command):
                yield Answer(index, report)
