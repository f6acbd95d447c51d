"""The engine, with the journal before it, and the ledger and the feed after it."""

import datetime
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from subpenny.commands import Command, Settings
from subpenny.engine import Engine
from subpenny.prices import DAY
from subpenny.protocols.feed import Feed, unfit
from subpenny.protocols.ledger import Event, Ledger
from subpenny.reports import Report
from subpenny.server.journal import Journal


class Market:
    """`symbols` are listed from the start. Others are listed as they are first met, while the engine has room."""

    def __init__(
        self, engine: Engine, settings: Settings, symbols: Sequence[str], journal: Path | None, with_feed: bool
    ) -> None:
        self.rulebook = engine.rulebook
        self.symbols = set(symbols)
        self._room = engine.capacity.symbols
        self._turn, self._count = engine.in_turns(settings), 0
        now = datetime.datetime.now()
        self._clock = ((now.hour * 60 + now.minute) * 60 + now.second) * 10**9 + now.microsecond * 1000
        self._midnight = time.monotonic_ns() - self._clock
        self.ledger = Ledger()
        self.feed = Feed(self.rulebook, self.time, symbols) if with_feed else None
        self._journal = journal and Journal(journal, self.rulebook, engine.capacity, self._clock)

    @property
    def time(self) -> int:
        """That of the latest commands, in nanoseconds since local midnight."""
        return self._clock % DAY

    def read_clock(self) -> int:
        self._clock = time.monotonic_ns() - self._midnight
        if self.feed:
            self.feed.time = self.time
        return self.time

    def make_room(self, symbol: str) -> str | None:
        """Lists a symbol, or says why it cannot be."""
        if symbol not in self.symbols:
            if cause := unfit(symbol):
                return cause
            if len(self.symbols) == self._room:
                return f"{symbol} is one symbol too many: the engine holds {self._room}"
            self.symbols.add(symbol)
        return None

    def execute(self, commands: Sequence[tuple[Command, str]]) -> list[list[Report]]:
        """The reports of each command, which comes with its comment in the journal. Then `follow` each, in order."""
        self.read_clock()
        reports: list[list[Report]] = [[] for _ in commands]
        if commands:
            if self._journal:
                self._journal.write(self._clock, commands)
            for answer in self._turn([command for command, _ in commands]):
                reports[answer.index - self._count].append(answer.report)
            self._count += len(commands)
        return reports

    def follow(self, command: Command, reports: Sequence[Report], firm: bytes | None = None) -> Iterator[Event]:
        for event in self.ledger.follow(command, reports, firm):
            if self.feed:
                self.feed.tell(event)
            yield event

    def close(self) -> None:
        if self._journal:
            self._journal.close()
