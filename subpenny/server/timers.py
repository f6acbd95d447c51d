"""When to move the engine's clock, so that route timers end in real time."""

from collections.abc import Sequence
from heapq import heappop, heappush

from subpenny.commands import Command, Quote
from subpenny.reports import Exposed, Report, Routed


class RouteTimers:
    """The moments, on the engine's clock, at which a timer may end. It keeps no timer: the engine has those.

    A timer can start only with an alert, with a `quote`, or as another ends and routes (rules 6.1 to 6.3). A moment
    at which none turns out to end costs one `wait`.
    """

    def __init__(self, timer: int) -> None:
        self.timer = timer
        self._moments: list[int] = []
        self._latest = 0

    @property
    def next_moment(self) -> int | None:
        return self._moments[0] if self._moments else None

    def follow(self, command: Command, reports: Sequence[Report], now: int) -> None:
        """`now` is the engine's clock after this command."""
        passed = set()
        while self._moments and self._moments[0] <= now:
            passed.add(heappop(self._moments))
        if passed:
            if any(isinstance(report, Routed) for report in reports):  # it starts again from its own moment
                for moment in passed:
                    heappush(self._moments, now + self.timer - (now - moment) % self.timer)
        elif isinstance(command, Quote) or any(isinstance(report, Exposed) for report in reports):
            if self._latest != now + self.timer:
                self._latest = now + self.timer
                heappush(self._moments, self._latest)
