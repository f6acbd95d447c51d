"""One simulator of the core with many single faults, chosen by Yosys's `mutate`, of which one is switched on."""

import re
from pathlib import Path
from typing import NamedTuple

from amaranth import ClockSignal, Instance, Module, ResetSignal
from amaranth.back import rtlil
from amaranth.lib import wiring

from subpenny.boards.design import make_core
from subpenny.capacity import Capacity
from subpenny.engine import Options
from subpenny.hdl.words import CORE_PORTS
from subpenny.rulebooks import Market
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.harness import Harness
from subpenny.sim.verilator import Design
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest, gateware_digest
from subpenny.tools.toolchain import YOSYS
from subpenny.tools.verilog import _CONTENTS, _with_loops

from ..hdl import races

# Logic that synthesis would remove goes first. So do the source lines, or a new comment would change the choice.
# Registers lose their values at power-up, which `opt` stumbles over and the core does not need.
# A memory is no cell to put a fault in, but the registers and gates at its ports are.
SCRIPT = """
read_rtlil core.il
proc; flatten; memory_collect; setattr -unset init; opt -full; wreduce; opt -full
write_rtlil flat.il
setattr -unset src
mutate -list {count} -seed {seed} -ctrl fault 16 1 -o faults.ys t:$mem* %n
script faults.ys
write_verilog -noattr core.v
"""
_CELL = r'attribute \\src "[^"]*?(\w+\.py:\d+)[^"]*"\n +cell (\S+) (?:\S+ +# )?(\S+)'


class Fault(NamedTuple):
    number: int
    name: str
    """The cell, the bit of its port, and what happens to that."""
    place: str


class Faulty(wiring.Component):
    def __init__(self):
        super().__init__(CORE_PORTS)

    def elaborate(self, platform):
        m = Module()
        ports = [
            ("i" if member.flow == wiring.In else "o", "__".join(path), value)
            for path, member, value in self.signature.flatten(self)
        ]
        m.submodules.core = Instance("core", *ports, i_clk=ClockSignal(), i_rst=ResetSignal())
        return m


class Mutants:
    def __init__(self, rulebook, count, seed):
        self.rulebook, script = rulebook, SCRIPT.format(count=count, seed=seed)

        def mutate(folder):
            (folder / "core.il").write_text(rtlil.convert(make_core(rulebook, Capacity()), name="core"))
            (folder / "mutate.ys").write_text(script)
            toolchain.run([*YOSYS.require(), "-q", "mutate.ys"], "injecting faults", cwd=folder)

        key = digest(gateware_digest(rulebook, Capacity()), YOSYS.identity(), script)
        self._folder = folder = cached("mutants", key, mutate)
        self._design = Design(
            f"the {rulebook.name} core with faults",
            digest(key, Path(races.__file__).read_bytes()),
            self._verilog,
        )
        lines = (folder / "faults.ys").read_text().splitlines()
        cells = re.findall(_CELL, (folder / "flat.il").read_text())
        places = {cell: f"{kind} at {line}" for line, kind, cell in cells}
        self.faults = [_fault(line, places) for line in lines]

    def _verilog(self):
        core = _CONTENTS.sub(_with_loops, (self._folder / "core.v").read_text())
        core = re.sub(r"(?m)^(module core\(.*), fault\);$", r"\1);", core)
        switch = '  reg [15:0] fault;\n  initial fault = $c16("std::atoi(std::getenv(\\"SUBPENNY_FAULT\\"))");\n'
        core, found = re.subn(r"  input \[15:0\] fault;\n  wire \[15:0\] fault;\n", lambda _: switch, core)
        assert found == 1
        verilog = Harness(Faulty()).verilog() + core
        return races.with_a_lever(verilog) if self.rulebook.market is Market.EQUITY else verilog

    def engine(self, number, lever=False):
        """With that fault switched on, or none for 0."""

        environment = {"SUBPENNY_FAULT": str(number), **({"SUBPENNY_LEVER": "1"} if lever else {})}

        class Mutant(FastEngine):
            def launch(self, *pipes):
                return super().launch(*pipes)._replace(environment=environment)

        return Mutant(self.rulebook, Options(), self._design)


def _fault(line, places):
    told = dict(re.findall(r" -(mode|cell|port|portbit|ctrlbit|wire|wirebit) (\S+)", line))
    cell = told["cell"].removeprefix("$flatten").replace("\\", "")
    name = "{cell} {port}[{portbit}] {mode}".format_map(told | {"cell": cell}) + (
        f" by {told['ctrlbit']}" if "ctrlbit" in told else ""
    )
    wire = ", on {wire}[{wirebit}]".format_map(told) if "wire" in told else ""
    return Fault(int(re.search(r"-ctrl fault 16 (\d+)", line)[1]), name, places.get(told["cell"], "a cell") + wire)
