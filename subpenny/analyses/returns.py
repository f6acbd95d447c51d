"""Whether a file's `return`s still fit under another route timer than the one that they were recorded under."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from subpenny.commands import Return
from subpenny.engine import Answer
from subpenny.reports import Rejected, Report, Returned, Routed
from subpenny.rulebooks import Rulebook
from subpenny.runs.room import Rehearsal
from subpenny.runs.steps import steps
from subpenny.scenario import Scenario

_REJECTED = "those contracts are not out by then, so it is rejected, and its fills are in no total"
_OTHER = "it answers for another number of routed contracts than are out, and is applied all the same"


def _follow(out: Counter[int], reports: Iterable[Report]) -> None:
    for report in reports:
        if isinstance(report, Routed):
            out[report.id] += report.quantity
        elif isinstance(report, Returned):
            out[report.id] -= report.filled + report.unfilled
            if not out[report.id]:
                del out[report.id]


class Misfits:
    """Runs the file under its own timer, on the golden model, beside a run under another."""

    def __init__(self, scenario: Scenario, rulebook: Rulebook) -> None:
        self._scenario = scenario
        self._recorded = Rehearsal(rulebook, replace(scenario.settings, timer=scenario.own_timer))
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}

    def watch(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        out, recorded_out = Counter[int](), Counter[int]()
        for step in steps(self._scenario, answers):
            reports, recorded = [answer.report for answer in step.answers], self._recorded.execute(step.command)
            if isinstance(step.command, Return) and not isinstance(recorded[0], Rejected):
                if out[step.command.id] != recorded_out[step.command.id]:
                    why = _REJECTED if any(isinstance(report, Rejected) for report in reports) else _OTHER
                    self._counts[why] += 1
                    self._first.setdefault(why, step.line)
            _follow(out, reports)
            _follow(recorded_out, recorded)
            yield from step.answers

    def warnings(self) -> list[str]:
        return [
            f"{self._scenario.name}:{self._first[why]}: this `return` no longer fits the timer: {why}"
            + f". So it is with {count - 1:,} more" * (count > 1)
            for why, count in self._counts.items()
        ]
