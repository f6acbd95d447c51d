"""An instrument that goes on past a workload which the design cannot run, or fails, and keeps the reason."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from subpenny.benchmark.measure import Instrument
from subpenny.benchmark.results import Omission
from subpenny.benchmark.workloads import Workload
from subpenny.commands import Command
from subpenny.dut.features import examine, used_by
from subpenny.dut.hints import likely_causes, with_hints
from subpenny.engine import Answer
from subpenny.errors import RunFailure
from subpenny.hdl.words import MAX_IN_FLIGHT
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.foreign_engine import ForeignEngine

_T = TypeVar("_T")
SAMPLE = 200
"""The commands whose waveforms are written when nothing fails. A whole workload's would take gigabytes."""


class Replay(NamedTuple):
    """The start of a workload, at a pace: the keywords of `Instrument.answers`."""

    workload: Workload
    pace: dict[str, Any]

    @classmethod
    def of(cls, workload: Workload, count: int, pace: dict[str, Any]) -> "Replay":
        """`count` takes in the setup."""
        setup = workload.setup[:count]
        commands = list(islice(workload.commands(), count - len(setup)))
        start = replace(workload, count=len(commands), commands=lambda: commands, setup=setup)
        return cls(start, pace | {"edges": (pace.get("edges") or [])[: len(commands)] or None})

    def commands(self) -> list[Command]:
        return [*self.workload.setup, *self.workload.commands()]

    def passes(self, instrument: Instrument) -> bool:
        with suppress(RunFailure):
            for _ in instrument.answers(self.workload, **self.pace):
                pass
            return True
        return False


@dataclass
class Referee(Instrument):
    skipped: list[Omission] = field(default_factory=list)
    failed: list[Omission] = field(default_factory=list)
    replay: Replay | None = None
    """Up to the first failure; or if there is none, a sample of the first workload."""

    def __post_init__(self) -> None:
        self._lacks = examine(self.core).lacks if isinstance(self.core, ForeignEngine) else {}
        self._latest: Replay | None = None

    def answers(self, workload: Workload, commands: Iterable[Command] | None = None, **pace: Any) -> Iterator[Answer]:
        self._latest = Replay(workload, pace)
        return super().answers(workload, commands, **pace)

    def attempt(self, workload: Workload, measure: Callable[[Workload], _T], timed: type | None = None) -> _T | None:
        if reason := self._why_not(workload, timed):
            self.skipped.append(Omission(workload.name, reason))
            return None
        try:
            result = measure(workload)
        except RunFailure as failure:
            workload, pace = self._latest or (workload, {})
            # The commands that were in flight behind the one that failed may be the cause.
            count = len(workload.setup) + workload.count if failure.index is None else failure.index + MAX_IN_FLIGHT
            replay = Replay.of(workload, count, pace)
            self.replay = self.replay if self.failed else replay
            reason = with_hints(failure, self._hints(failure, replay))
            self.failed.append(Omission(workload.name, reason.removeprefix(workload.name).lstrip(":, ")))
            return None
        self.replay = self.replay or Replay.of(workload, len(workload.setup) + SAMPLE, {})
        return result

    def replay_on(self, core: FastEngine) -> None:
        if self.replay:
            self.replay.passes(Instrument(core, kinds=self.kinds))

    def _why_not(self, workload: Workload, timed: type | None) -> str | None:
        if timed and self.kinds and timed not in self.kinds:
            return f"it times `{timed.__name__.lower()}`, which is not among --reports"
        lacks = used_by(chain(workload.setup, workload.commands()), self._lacks)
        return "the design lacks " + " and ".join(f"{name} ({self._lacks[name]})" for name in lacks) if lacks else None

    def _hints(self, failure: RunFailure, replay: Replay) -> list[str]:
        if not isinstance(core := self.core, ForeignEngine):
            return []
        commands, plain = replay.commands(), Instrument(core, kinds=self.kinds)
        one_by_one = Workload(replay.workload.name, len(commands), lambda: commands, replay.workload.settings)
        with core.aside():
            if replay.passes(plain):
                return ["the reset leaves something behind: the same commands pass from power-on"]
        with core.aside():
            if Replay(one_by_one, {"gap": 0}).passes(plain):
                return ["commands that overlap disturb each other: the same ones pass when each finds the design idle"]
        return list(likely_causes(failure, core, replay.commands, replay.workload.settings))
