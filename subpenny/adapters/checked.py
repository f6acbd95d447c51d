"""Any engine, with every report checked against the golden model."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing

from subpenny.commands import Command, Settings
from subpenny.engine import DEFAULT_SETTINGS, Answers, Engine
from subpenny.errors import Mismatch
from subpenny.golden_model.exchange import Exchange
from subpenny.lines import format_command, format_report
from subpenny.reports import Report


class Checked(Engine):
    """Passes on the answers of `engine`, never the model's, and raises `Mismatch` at the first difference."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.rulebook, engine.options)
        self.capacity = engine.capacity
        self.engine = engine

    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        model = Exchange(self.rulebook, settings, self.capacity)
        due: deque[tuple[int, Command, Report]] = deque()

        def to_both() -> Iterator[Command]:
            for index, command in enumerate(commands):
                for report in model.execute(command):
                    due.append((index, command, report))
                yield command

        with closing(self.engine.run(to_both(), settings)) as answers:
            for answer in answers:
                if not due or answer.index < due[0][0]:
                    raise _mismatch(answer.index, None, answer.report, None)
                index, command, report = due.popleft()
                if answer.index != index or answer.report != report:
                    raise _mismatch(index, command, answer.report if answer.index == index else None, report)
                yield answer
        if due:
            index, command, report = due[0]
            raise _mismatch(index, command, None, report)

    def close(self) -> None:
        self.engine.close()


def _mismatch(index: int, command: Command | None, gateware: Report | None, model: Report | None) -> Mismatch:
    def show(report: Report | None) -> str:
        return "(nothing more)" if report is None else format_report(report)

    place = f"command {index + 1}" + (f", `{format_command(command)}`" if command else "")
    return Mismatch(
        f"gateware and model differ at {place}\n  gateware: {show(gateware)}\n  model:    {show(model)}", index
    )
