"""The gateware in Verilator, under a compiled bench."""

from pathlib import Path

from subpenny.engine import Options
from subpenny.rulebooks import Rulebook
from subpenny.sim import verilator
from subpenny.sim.engine import SimulatedEngine, core_design
from subpenny.sim.process import Launch


class FastEngine(SimulatedEngine):
    def __init__(self, rulebook: Rulebook, options: Options, design: verilator.Design | None = None) -> None:
        """`design` is another core than ours, in the same harness."""
        super().__init__(rulebook, options)
        self.design = design or core_design(rulebook, self.capacity)
        self._program = verilator.build(self.design, Path(__file__).with_name("bench.cpp"), waves=bool(self.waves))

    def launch(self, steps_fd: int, records_fd: int) -> Launch:
        arguments = [self._program, steps_fd, records_fd, self.patience, *filter(None, [self.waves])]
        return Launch([str(argument) for argument in arguments])
