"""A scenario's `expect` statements, against what an engine answered."""

from collections.abc import Iterable, Iterator

from subpenny.engine import Answer
from subpenny.errors import Failure
from subpenny.lines import format_report
from subpenny.reports import Fill, Rejected
from subpenny.scenario import Scenario


class Unexpected(Failure):
    """An `expect` failed."""


def expecting(scenario: Scenario, answers: Iterable[Answer]) -> Iterator[Answer]:
    """Passes on all the answers. After the last, it raises `Unexpected` with the first difference, if there was one."""
    return _compare(scenario, answers) if scenario.expected_kinds else iter(answers)


def check_expectations(scenario: Scenario, answers: Iterable[Answer]) -> None:
    for _ in expecting(scenario, answers):
        pass


def _compare(scenario: Scenario, answers: Iterable[Answer]) -> Iterator[Answer]:
    kinds = scenario.expected_kinds | {Fill, Rejected}
    expected = scenario.expected()
    difference = None
    for answer in answers:
        yield answer
        if difference or type(answer.report) not in kinds:
            continue
        line, report = next(expected, (None, None))
        if report != answer.report:
            source, got = scenario.line_of(answer.index), format_report(answer.report)
            if report is None:
                difference = f"{source}: got `{got}`, but no `expect` is left"
            else:
                difference = f"{line}: expected `{format_report(report)}`, but got `{got}` from line {source}"
    if not difference and (left := next(expected, None)):
        difference = f"{left[0]}: expected `{format_report(left[1])}`, but no more reports came"
    if difference:
        raise Unexpected(f"{scenario.name}:{difference}")
