"""How many of the executions in a LOBSTER file an engine reproduces."""

from collections.abc import Iterable
from itertools import groupby

from subpenny.engine import Answer
from subpenny.importers.lobster import Lobster
from subpenny.reports import Fill


def reproduced(lobster: Lobster, answers: Iterable[Answer]) -> tuple[int, int]:
    """Those that came out as the one fill that Nasdaq made (same order, size and price), and all that were replayed."""
    fills = groupby((answer for answer in answers if isinstance(answer.report, Fill)), lambda answer: answer.index)
    at, group = next(fills, (None, ()))
    same = executions = 0
    for index, (_, nasdaq) in enumerate(lobster.events()):
        executions += nasdaq is not None
        if index == at:
            same += [answer.report for answer in group] == [nasdaq]
            at, group = next(fills, (None, ()))
    return same, executions
