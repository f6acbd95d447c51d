"""What every importer gives."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from subpenny.commands import Command
from subpenny.reports import Fill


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
