"""What one `subpenny bench` runs on each rulebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from subpenny.benchmark.catalogue import HEADLINE, suits, workloads_named
from subpenny.benchmark.ethernet import WireInstrument
from subpenny.benchmark.headline import headline, marketable_orders, sizes
from subpenny.benchmark.measure import Instrument
from subpenny.benchmark.results import Run, WireResult, WorkloadResult
from subpenny.benchmark.software import NativeMatcher
from subpenny.benchmark.workloads import Workload
from subpenny.capacity import Capacity
from subpenny.errors import BadFile, BadUsage
from subpenny.importers.lobster.messages import Messages
from subpenny.reports import Fill
from subpenny.rulebooks import Market, Rulebook
from subpenny.scenario import Scenario

OFFERED = 10
"""Millions of commands a second: the steady load, where there is a clock and no other is asked for."""
_LEAST = Capacity(orders=32, levels=16)


@dataclass
class Plan:
    names: Sequence[str]
    """From `catalogue.names_meant`."""
    scenarios: Sequence[Scenario]
    count: int
    seed: int
    software: NativeMatcher | None
    offered: float | None = None
    every: int | None = None
    """The steady load in cycles a command, instead of `offered`."""
    arrivals: int | None = None
    """A seed that makes the commands of that load come at random."""
    lobster: Sequence[Messages] = ()

    def suits(self, rulebook: Rulebook) -> bool:
        return bool(self._names_for(rulebook) or self._scenarios_for(rulebook))

    def check_fits(self, rulebook: Rulebook, capacity: Capacity) -> None:
        if self._names_for(rulebook) and (capacity.orders < _LEAST.orders or capacity.levels < _LEAST.levels):
            raise BadUsage(f"the seeded workloads need room for {_LEAST.orders} orders and {_LEAST.levels} levels")
        for scenario in self._scenarios_for(rulebook):
            scenario.check_fits(capacity)
            if not scenario.count:
                raise BadFile(scenario.name, None, "it has no commands to measure")

    def carry_out(self, instrument: Instrument, run: Run) -> None:
        rulebook, capacity = instrument.core.rulebook, instrument.core.capacity
        names, every = self._names_for(rulebook), self._every_for(run)
        if HEADLINE in names:
            run.headline = list(headline(instrument, self.seed, max(1, self.count // 10)))
            run.sizes = list(sizes(instrument, self.seed, self.count))
        software = self.software if rulebook.market is Market.PLAIN else None

        def measure(workload: Workload) -> WorkloadResult:
            fills: list[Fill] = []
            result = instrument.measure(workload, self.seed, fills if software else None)
            result.software = software.measure(workload, fills) if software else None
            result.steady = None if every is None else instrument.steady_load(workload, every, self.arrivals)
            return result

        workloads = self._workloads(rulebook, capacity)
        run.workloads = [result for workload in workloads if (result := instrument.attempt(workload, measure))]

    def carry_out_on_wire(self, instrument: WireInstrument, run: Run) -> None:
        rulebook, capacity = instrument.design.rulebook, instrument.design.recipe.capacity
        samples = max(1, self.count // 10)
        if HEADLINE in self._names_for(rulebook):
            orders = marketable_orders(rulebook, capacity, self.seed, samples, HEADLINE)
            run.ethernet.append(WireResult(HEADLINE, instrument.latency(orders, samples, self.seed), None))
        for workload in self._workloads(rulebook, capacity):
            latency = instrument.latency(workload, samples, self.seed)
            run.ethernet.append(WireResult(workload.name, latency, instrument.rate(workload)))

    def _workloads(self, rulebook: Rulebook, capacity: Capacity) -> Iterator[Workload]:
        for name in self._names_for(rulebook):
            yield from workloads_named(name, rulebook, capacity, self.seed, self.count, self.lobster)
        for scenario in self._scenarios_for(rulebook):
            yield Workload(Path(scenario.name).name, scenario.count, scenario.commands, scenario.settings)

    def _every_for(self, run: Run) -> int | None:
        """Rounded down, so that no less is offered than was asked for."""
        if self.offered and not run.clock:
            raise BadUsage(f"--offered needs a clock, but {run.why_no_clock}. Or give the pace in cycles, with --every")
        if self.arrivals is not None and self.every is None and not run.clock:
            raise BadUsage(f"--arrivals needs --every N, the mean cycles between commands, since {run.why_no_clock}")
        if self.every is not None or not run.clock:
            return self.every
        every = int(round(run.clock.mhz / (self.offered or OFFERED), 6))
        if self.offered and not every:
            raise BadUsage(f"--offered {self.offered:g} is more than a command a cycle at {run.clock.mhz:g} MHz")
        return every or None

    def _names_for(self, rulebook: Rulebook) -> list[str]:
        return [name for name in self.names if suits(name, rulebook)]

    def _scenarios_for(self, rulebook: Rulebook) -> list[Scenario]:
        return [scenario for scenario in self.scenarios if scenario.rulebook == rulebook]
