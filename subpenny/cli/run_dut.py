"""`subpenny run --dut`: someone else's design as the engine."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from subpenny.adapters.checked import Checked, Kinds
from subpenny.cli.dut import Display
from subpenny.cli.options import capacity_asked
from subpenny.dut.hints import likely_causes, with_hints
from subpenny.engine import Engine, Options
from subpenny.errors import RunFailure
from subpenny.rulebooks import Rulebook
from subpenny.scenario import Scenario
from subpenny.sim.foreign import load_dut
from subpenny.sim.foreign_engine import ForeignEngine


class RunOnDut:
    """Calling it starts the design, taken to follow that rulebook."""

    def __init__(
        self, files: Sequence[Path], top: str, kinds: Kinds, options: Options, sizes: dict[str, int | None]
    ) -> None:
        self._dut, self._kinds = load_dut(files, top), kinds
        exported = {capacity for _, capacity in self._dut.exports}
        capacity = capacity_asked(**sizes, default=exported.pop() if len(exported) == 1 else None)
        self.options = replace(options, capacity=capacity)
        self._engines: dict[str, ForeignEngine] = {}

    def __call__(self, rulebook: Rulebook) -> Engine:
        engine = self._engines[rulebook.name] = ForeignEngine(rulebook, self.options, self._dut, self._kinds, Display())
        return Checked(engine, self._kinds)

    @contextmanager
    def hinting(self, scenario: Scenario) -> Iterator[None]:
        """Adds the likely causes to a failure."""
        try:
            yield
        except RunFailure as failure:
            engine = self._engines[scenario.rulebook.name]
            failure.args = (with_hints(failure, likely_causes(failure, engine, scenario.commands, scenario.settings)),)
            raise
