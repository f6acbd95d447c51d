"""A scenario's `expect` statements, against what an engine answered."""

from collections.abc import Collection, Iterable, Iterator

from subpenny.engine import Answer
from subpenny.errors import Failure
from subpenny.lines import format_report
from subpenny.reports import Fill, Rejected
from subpenny.scenario import Scenario


class Unexpected(Failure):
    """An `expect` failed."""


class Expectations:
    """Notes the first difference as the answers go by, so that a run that fails can still be shown whole.

    If `kinds` are given, what the scenario expects of any other kind of report is passed over.
    """

    def __init__(self, scenario: Scenario, kinds: Collection[type] | None = None) -> None:
        self._scenario, self._kinds = scenario, kinds
        self._difference: str | None = None

    def watch(self, answers: Iterable[Answer]) -> Iterable[Answer]:
        return self._compare(answers) if self._scenario.expected_kinds else answers

    def settle(self) -> None:
        """After the last answer: raises `Unexpected` if there was a difference."""
        if self._difference:
            raise Unexpected(f"{self._scenario.name}:{self._difference}")

    def _compare(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        kinds = self._scenario.expected_kinds | {Fill, Rejected}
        expected = (each for each in self._scenario.expected() if not self._kinds or type(each[1]) in self._kinds)
        for answer in answers:
            yield answer
            if self._difference or type(answer.report) not in kinds:
                continue
            line, report = next(expected, (None, None))
            if report != answer.report:
                source, got = self._scenario.line_of(answer.index), format_report(answer.report)
                if report is None:
                    self._difference = f"{source}: got `{got}`, but no `expect` is left"
                else:
                    self._difference = f"{line}: expected `{format_report(report)}`, but line {source} gave `{got}`"
        if not self._difference and (left := next(expected, None)):
            self._difference = f"{left[0]}: expected `{format_report(left[1])}`, but no more reports came"


def check_expectations(scenario: Scenario, answers: Iterable[Answer]) -> None:
    """Raises `Unexpected`, with the first difference, unless the scenario passes."""
    expectations = Expectations(scenario)
    for _ in expectations.watch(answers):
        pass
    expectations.settle()
