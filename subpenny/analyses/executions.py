"""How many of the executions in a LOBSTER, ITCH or Databento file an engine reproduces."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

from subpenny.commands import Command
from subpenny.engine import Answer
from subpenny.importers.source import NOT_SENT, Source
from subpenny.reports import Fill


class Score:
    """Give an engine `commands()`, and then `judge` its answers."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._due: deque[tuple[int, Fill]] = deque()  # no more than the engine reads ahead
        self.executions = 0
        """Also those for which no order could be sent, such as the ones out of turn."""
        self.same = 0
        """Those that came out as the one fill that the exchange made: same order, size and price."""
        self.invented = 0
        """Fills at a command that stands for no execution."""

    def commands(self) -> Iterator[Command]:
        for index, entry in enumerate(self._source.entries()):
            if entry.fill:
                self.executions += 1
                self._due.append((index, entry.fill))
            yield entry.command
        self.executions += sum(self._source.notes[note] for note in NOT_SENT)

    def judge(self, answers: Iterable[Answer]) -> None:
        for index, own in groupby(answers, lambda answer: answer.index):
            fills = [answer.report for answer in own if isinstance(answer.report, Fill)]
            if self._due and self._due[0][0] == index:  # every order has a report, so none is passed by
                self.same += fills == [self._due.popleft()[1]]
            else:
                self.invented += len(fills)
