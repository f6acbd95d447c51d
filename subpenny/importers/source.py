"""What every importer gives."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from subpenny.commands import Command
from subpenny.reports import Fill

OUT_OF_TURN = "out of turn, and kept as `reduce`: an execution of an order that was not first by price and time"
CROSSED = "kept as `reduce`: an execution while the file's book is locked or crossed, as in an auction"
NOT_RESTING = "skipped: an execution of an order that does not rest in the engine"
OFF_PRICE = "kept as `reduce`: an execution in a halt, or not at its order's price"
NOT_SENT = (OUT_OF_TURN, CROSSED, NOT_RESTING, OFF_PRICE)
"""The notes that count executions for which no order is sent, so that the replay trades less than the file."""
OVERSIZED = "warning: an execution of more shares than its order shows. Only those shown are traded"


class Entry(NamedTuple):
    command: Command
    place: int
    """The line, or record, that it came from."""
    comment: str = ""
    fill: Fill | None = None
    """With an order that stands for an execution: the fill that the file tells of."""


class Source(ABC):
    name: str
    place = "line"
    """What `Entry.place` counts."""
    notes: Counter[str]
    """Once the entries have been gone through: all that was not taken as it stood. A row left out is `skipped: ...`."""

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """Raises `BadFile`."""

    def heading(self) -> list[str]:
        """The lines that go before the first command, once the entries have been gone through."""
        return []

    def commands(self) -> Iterator[Command]:
        return (entry.command for entry in self.entries())
