"""The engine, with the clock and the journal before it, and the ledger and the feed after it."""

import time
from collections.abc import Iterator, Sequence

from subpenny.commands import Command, Wait
from subpenny.engine import Engine
from subpenny.errors import Failure
from subpenny.prices import DAY
from subpenny.protocols.feed import Feed, unfit
from subpenny.protocols.ledger import Event
from subpenny.protocols.options_ledger import ledger_for
from subpenny.reports import Report
from subpenny.rulebooks import Market as Trades
from subpenny.server.journal import Heading, Journal
from subpenny.server.timers import RouteTimers

_KEPT_FOR_TIMERS = DAY // 24
"""The last hour of the 24 that a scenario covers. In it the engine's clock moves only while a timer may be running."""


class Market:
    """The heading's symbols are listed from the start. Others are listed as they are met, while the engine has room."""

    def __init__(self, engine: Engine, heading: Heading, with_feed: bool) -> None:
        self.rulebook, self.settings, self.capacity = engine.rulebook, heading.settings, engine.capacity
        self.symbols: dict[str, int | None] = dict.fromkeys(heading.symbols)
        """Each with the member whose order listed it, if one did."""
        self.ledger = ledger_for(self.rulebook, self.settings)
        self.feed = Feed(self.rulebook, heading.time, heading.symbols) if with_feed else None
        self.journal: Journal | None = None
        self._turn, self._count = engine.in_turns(self.settings), 0
        self._timers = RouteTimers(self.settings.timer) if self.rulebook.market is Trades.OPTIONS else None

        self.clock = self.time = heading.time
        """Nanoseconds since the midnight before the day began; and the same as a time of day, for timestamps."""
        self._noted_clock = heading.time
        self._waited = 0
        self._midnight = time.monotonic_ns() - heading.time

    # The clock. It is read once for each round of messages, and the journal has every reading that was used.

    def read_clock(self) -> None:
        self._set_clock(time.monotonic_ns() - self._midnight)

    def restore_clock(self, clock: int) -> None:
        """To a reading that is in the journal."""
        self._set_clock(clock)
        self._noted_clock = clock

    def restart_clock(self, clock: int) -> None:
        """It runs on from here."""
        self._midnight = time.monotonic_ns() - clock
        self._set_clock(clock)

    def _set_clock(self, clock: int) -> None:
        self.clock, self.time = clock, clock % DAY
        if self.feed:
            self.feed.time = self.time

    def catch_up(self) -> Wait | None:
        """The command that stands for the time since the last one, if the clock has moved."""
        elapsed, self._noted_clock = self.clock - self._noted_clock, self.clock
        if not elapsed:
            return None
        left = DAY - self._waited
        if not self._timers:  # no fill of shares depends on the time
            return Wait(max(min(elapsed, left), 0))
        needed = 0 if self._timers.next_moment is None else min(elapsed, self._timers.timer)
        if needed > left:
            raise Failure("the engine's clock has run for 24 hours, so no route timer can end, and trading stops")
        return Wait(max(min(elapsed, left - _KEPT_FOR_TIMERS), needed, 0))

    def until_a_timer(self) -> int | None:
        """Nanoseconds from the clock's latest reading until a route timer may end. 0 or less is due."""
        if not self._timers or (moment := self._timers.next_moment) is None:
            return None
        return moment - self._waited - (self.clock - self._noted_clock)

    # Commands

    def cannot_list(self, symbol: str) -> str | None:
        """Why a new symbol cannot be listed."""
        if len(self.symbols) >= self.capacity.symbols and not unfit(symbol):
            return f"symbol {symbol} is one symbol too many: the engine holds {self.capacity.symbols}"
        return unfit(symbol)

    def execute(self, steps: Sequence[tuple[Command | None, str]]) -> list[list[Report]]:
        """Writes each command and its note to the journal, and gives its reports. Then `follow` each, in order."""
        if self.journal:
            self.journal.write(steps)
        return self.run([command for command, _ in steps])

    def run(self, commands: Sequence[Command | None]) -> list[list[Report]]:
        """The same, with no journal. The engine is spared the waits that can change nothing."""
        reports: list[list[Report]] = [[] for _ in commands]
        places = [at for at, command in enumerate(commands) if command and (self._timers or type(command) is not Wait)]
        if places:
            first, self._count = self._count, self._count + len(places)
            for answer in self._turn([commands[at] for at in places]):  # type: ignore[misc]
                reports[places[answer.index - first]].append(answer.report)
        return reports

    def follow(self, command: Command, reports: Sequence[Report], firm: bytes | None = None) -> Iterator[Event]:
        if type(command) is Wait:
            self._waited += command.nanoseconds
        if self._timers:
            self._timers.follow(command, reports, self._waited)
        events = self.ledger.follow(command, reports, firm)
        return map(self.feed.tell, events) if self.feed else events
