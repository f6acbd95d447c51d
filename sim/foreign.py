"""Someone else's Verilog, with the ports of `subpenny verilog`, in the place of our core."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from amaranth import ClockSignal, Instance, Module, ResetSignal, Signal
from amaranth.build import Platform
from amaranth.lib.wiring import In

from subpenny.capacity import Capacity
from subpenny.errors import BadUsage
from subpenny.export.axi import AXI_PORTS
from subpenny.export.heading import exported_as
from subpenny.hdl.lib.declarations import Unit
from subpenny.hdl.words import CorePorts
from subpenny.sim.harness import Harness
from subpenny.sim.sources import data_folder, in_order
from subpenny.sim.verilator import Design, ports_of
from subpenny.tools.cache import digest, source_digest

PORTS = {name: ("input" if port.flow == In else "output", port.shape) for name, port in AXI_PORTS.members.items()}
QUIET_WITH_IDLE, QUIET_WITHOUT = 32, 1024
RESET_CYCLES = 16  # as much as vendors' AXI blocks ask for
_HARNESS = "subpenny_harness"  # not `top`, which the design may well be called


class Foreign(Unit, CorePorts):
    """The module counts as idle once no word has moved or waited for some cycles, and its own `idle`, if any, is high.

    The wait is there because a wrapper that delays the streams may well pass `idle` straight through.
    """

    def __init__(self, module: str, has_idle: bool, quiet: int) -> None:
        super().__init__()
        self._module, self._has_idle, self._quiet = module, has_idle, quiet

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        says_idle, valid = Signal(init=1), Signal()
        resetting = Signal(range(RESET_CYCLES), init=RESET_CYCLES - 1)
        with m.If(resetting != 0):
            m.d.sync += resetting.eq(resetting - 1)
        m.d.comb += self.reports.valid.eq(valid & (resetting == 0))
        m.submodules.dut = Instance(
            self._module,
            i_aclk=ClockSignal(),
            i_aresetn=~ResetSignal() & (resetting == 0),
            i_s_axis_tdata=self.commands.payload,
            i_s_axis_tvalid=self.commands.valid,
            o_s_axis_tready=self.commands.ready,
            o_m_axis_tdata=self.reports.payload,
            o_m_axis_tvalid=valid,
            i_m_axis_tready=self.reports.ready,
            **({"o_idle": says_idle} if self._has_idle else {}),
        )
        left = Signal(range(self._quiet + 1), init=self._quiet)
        with m.If((self.commands.valid & self.commands.ready) | self.reports.valid | ~says_idle | (resetting != 0)):
            m.d.sync += left.eq(self._quiet)
        with m.Elif(left != 0):
            m.d.sync += left.eq(left - 1)
        m.d.comb += self.idle.eq(left == 0)
        return m


@dataclass(frozen=True)
class Dut:
    design: Design
    """The module in the harness."""
    idle_lag: int
    """The cycles by which the harness's `idle` comes late."""
    folder: Path
    """Where its simulator runs."""
    exports: frozenset[tuple[str, Capacity]]
    """The rulebook and the capacity of each core of ours among its files."""


def load_dut(given: Sequence[Path], module: str) -> Dut:
    if not re.fullmatch(r"[A-Za-z_][\w$]*", module, re.ASCII):
        raise BadUsage(f"--top {module!r} is not the name of a Verilog module")
    files = in_order(given)
    ports = ports_of(files, module)
    for name, (way, width) in PORTS.items():
        if ports.get(name) != (way, width) and (name != "idle" or name in ports):
            found = "it has none" if name not in ports else "it has an {} of width {}".format(*ports[name])
            advice = "" if set(ports) & set(PORTS) else ". It needs a wrapper with our ports: see docs/your-matcher.md"
            raise BadUsage(f"module {module} needs an {way} {name} of width {width}; {found}{advice}")
    if spare := [name for name, (way, _) in ports.items() if way == "input" and name not in PORTS]:
        raise BadUsage(f"module {module} has inputs that the bench cannot drive: {', '.join(spare)}")
    has_idle = "idle" in ports
    quiet = QUIET_WITH_IDLE if has_idle else QUIET_WITHOUT
    key = digest(
        source_digest(__name__, "subpenny.sim.harness", "subpenny.hdl.words", "subpenny.hdl.lib.declarations"),
        module,
        has_idle,
    )

    def verilog() -> str:
        return Harness(Foreign(module, has_idle, quiet)).verilog(_HARNESS)

    exports = frozenset(filter(None, map(exported_as, given)))
    return Dut(Design(module, key, verilog, tuple(files), _HARNESS), quiet, data_folder(given), exports)
