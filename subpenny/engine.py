"""The one interface of all engines: commands in, reports out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from subpenny.capacity import Capacity
from subpenny.commands import Command, Settings
from subpenny.reports import Report
from subpenny.rulebooks import Rulebook

DEFAULT_SETTINGS = Settings()


@dataclass(frozen=True, kw_only=True)
class Options:
    """How an engine is set up. None of these but `capacity` changes a report."""

    capacity: Capacity | None = None
    """None is the engine's own: a board's is in its bitstream, and any other's is `Capacity()`."""
    gap: int | None = None
    """Offer each command this many cycles after the core falls idle. None is back to back."""
    every: int | None = None
    """Command k is due k times this many cycles after the first is taken, and is offered from then on, in its turn."""
    arrivals: int | None = None
    """With `every`: a seed. Commands are due at random (Poisson) instead, `every` cycles apart on average."""
    jitter: int | None = None
    """A seed for random gaps between commands and random back-pressure on reports. None is neither."""
    waves: Path | None = None
    """Where a simulator writes its waveforms."""
    port: str | None = None
    """A board's serial port, or its `udp://ADDRESS:PORT`."""


@dataclass(slots=True)
class Answer:
    """A report, and where it came from."""

    index: int
    """That of its command, from 0 in each run."""
    report: Report
    cycle: int | None = None
    """From simulated gateware: the clock edge at which the report left the core."""
    latency: int | None = None
    """From gateware: that edge, less the one at which the core took the command."""
    stalled: bool = False
    """From a board: its link had stalled the core, so `latency` may be too low."""
    due: int | None = None
    """With `Options.every`: the clock edge at which a core with nothing to do would have taken the command."""


Answers = Generator[Answer, None, None]
Turns = Callable[[Iterable[Command]], Answers]
"""One run, given its commands a few at a time. Each call yields all their reports, with `index` counting on."""


class Engine(ABC):
    """One rulebook on one simulator, board or model, for any number of runs, one after another.

    Whatever is slow (a build, a simulator's start, a board's greeting) happens once for all of them.
    """

    def __init__(self, rulebook: Rulebook, options: Options) -> None:
        self.rulebook = rulebook
        self.options = options
        self.capacity = options.capacity or Capacity()
        """What the book really holds. An engine that knows better sets it before its constructor returns."""

    @abstractmethod
    def run(self, commands: Iterable[Command], settings: Settings = DEFAULT_SETTINGS) -> Answers:
        """Resets the engine, gives it `commands`, and yields their reports in order.

        `commands` is read once, in the caller's thread, and only a bounded way ahead of the answers, so that memory
        stays flat. A run may be abandoned by closing the generator; the next one starts from reset all the same.
        Raises `RunFailure` if the engine stops answering, and `BadUsage` on more symbols than it holds.
        """

    def in_turns(self, settings: Settings = DEFAULT_SETTINGS) -> Turns:
        """Resets the engine for a run whose commands depend on earlier answers. Read each turn to its end."""
        raise NotImplementedError(f"{type(self).__name__} takes only whole runs")

    def close(self) -> None:  # noqa: B027 (the model has nothing to release)
        """Ends any process and releases any port. It may be called twice, and in the middle of a run."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
