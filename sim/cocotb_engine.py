"""The gateware in Verilator, under cocotb.

cocotb's own runner is not used: it can neither share a build with the fast engine nor leave the simulator running
beside its caller.
"""

import os
import sys

from subpenny.engine import Options
from subpenny.rulebooks import Rulebook
from subpenny.sim import verilator
from subpenny.sim.engine import SimulatedEngine, core_design
from subpenny.sim.process import Launch
from subpenny.tools import toolchain


def build(design: verilator.Design, *, waves: bool = False) -> str:
    """A simulator of the design that runs cocotb tests."""
    from cocotb_tools import config  # here, so that the engine can first say why cocotb is missing

    main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
    vpi = (f"-Wl,-rpath,{config.libs_dir}", f"-L{config.libs_dir}", "-lcocotbvpi_verilator")
    return str(verilator.build(design, main, waves=waves, vpi=vpi))


def environment(test_module: str, top: str = "top") -> dict[str, str]:
    """What tells a simulator to run the tests of this module. Settings meant for a user's own benches are left out."""
    from cocotb_tools import config

    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(("COCOTB_", "GPI_", "PYGPI_"))},
        "GPI_USERS": f"{toolchain.libpython()};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "TOPLEVEL_LANG": "verilog",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": test_module,
        "COCOTB_TRUST_INERTIAL_WRITES": "1",
        "COCOTB_REWRITE_ASSERTION_FILES": "",
    }


class CocotbEngine(SimulatedEngine):
    def __init__(self, rulebook: Rulebook, options: Options, design: verilator.Design | None = None) -> None:
        """`design` is another core than ours, in the same harness."""
        super().__init__(rulebook, options)
        toolchain.require_cocotb()
        self._environment = environment("subpenny.sim.cocotb_bench")
        self._program = build(design or core_design(rulebook, self.capacity), waves=bool(self.waves))

    def launch(self, steps_fd: int, records_fd: int) -> Launch:
        trace = ["--trace", "--trace-file", str(self.waves)] if self.waves else []
        bench = {"SUBPENNY_BENCH": f"{steps_fd} {records_fd} {self.patience}"}
        return Launch([self._program, *trace], self._environment | bench)
