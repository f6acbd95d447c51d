"""The scenarios on Icarus Verilog, which has four-state values: on the core's Verilog, and on its iCE40 netlist.

The bench fails on an X or a Z in the handshakes or `idle` in any cycle, and in any bit of a valid report.
"""

import re
from pathlib import Path

import pytest
from amaranth.back import rtlil
from cocotb_tools import config

from subpenny.adapters.checked import Checked
from subpenny.boards.design import make_core
from subpenny.capacity import Capacity
from subpenny.engine import Options
from subpenny.errors import RunFailure
from subpenny.expect import check_expectations
from subpenny.flow import random_flow
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import read_scenario, shipped
from subpenny.sim import cocotb_engine, verilator
from subpenny.sim.engine import SimulatedEngine, core_design
from subpenny.sim.harness import Harness
from subpenny.sim.process import Launch
from subpenny.tools import toolchain
from subpenny.tools.cache import cached, digest
from subpenny.tools.toolchain import IVERILOG, VVP, YOSYS

pytestmark = pytest.mark.skipif(not (IVERILOG.find() and VVP.find()), reason=f"no iverilog: {IVERILOG.advice}")

CAPACITY = Capacity(orders=128, levels=64, symbols=2, pegged=8)


class Icarus(SimulatedEngine):
    def __init__(self, rulebook, folder, *arguments):
        super().__init__(rulebook, Options(capacity=CAPACITY))
        self._program = folder / "top.vvp"
        (folder / "options").write_text("+timescale+1ns/1ns\n")
        command = [*IVERILOG.require(), "-s", "top", "-f", "options", "-o", self._program, *arguments]
        toolchain.run(list(map(str, command)), "compiling with Icarus", cwd=folder)

    def launch(self, steps_fd, records_fd):
        bench = {"SUBPENNY_BENCH": f"{steps_fd} {records_fd} {self.patience}"}
        return Launch(
            [*VVP.require(), "-n", "-m", str(config.lib_name_path("vpi", "icarus")), str(self._program)],
            cocotb_engine.environment("subpenny.sim.cocotb_bench") | bench,
        )


def verilog(rulebook):
    return verilator.elaborate(core_design(rulebook, CAPACITY))


def netlist(rulebook):
    """A folder with the netlist and Yosys's models of its cells. It has no model of the ECP5's block RAM."""
    # The steps from `check` on change no logic, and naming the nets is slow.
    script = "read_rtlil top.il; synth_ice40 -top top -run :check; splitnets; "
    # Yosys leaves undefined some initial bits of a block RAM that its words do not fill. A bitstream has 0 there.
    script += "setundef -zero -params t:SB_RAM40_4K; "
    script += "write_verilog -noattr netlist.v; write_file cells.v +/ice40/cells_sim.v"

    def synthesize(folder):
        top = Harness(make_core(rulebook, CAPACITY))
        ports = [top.domain.clk, top.controls, top.command, top.status, top.report]
        (folder / "top.il").write_text(rtlil.convert(top, ports=ports, emit_src=False))
        toolchain.run([*YOSYS.require(), "-q", "-p", script], "synthesis", cwd=folder)

    return cached("netlist", digest(core_design(rulebook, CAPACITY).key, YOSYS.identity(), script), synthesize)


def run_scenarios_and_flow(core, commands, every=1):
    scenarios = [scenario for scenario in map(read_scenario, shipped()) if scenario.rulebook == core.rulebook]
    assert scenarios
    with Checked(core) as checked:
        for scenario in scenarios[::every]:
            check_expectations(scenario, checked.run(scenario.commands(), scenario.settings))
        flow = random_flow(core.rulebook, 1, commands, CAPACITY)
        assert len(list(checked.run(flow.commands(), flow.settings))) > commands // 2


def test_verilog_in_brief(tmp_path):
    run_scenarios_and_flow(Icarus(RULEBOOKS["byx"], tmp_path, "-g2005", verilog(RULEBOOKS["byx"])), 60, every=12)


@pytest.mark.long
@pytest.mark.parametrize("name", RULEBOOKS)
def test_verilog(name, tmp_path):
    run_scenarios_and_flow(Icarus(RULEBOOKS[name], tmp_path, "-g2005", verilog(RULEBOOKS[name])), 200)


@pytest.mark.long
@pytest.mark.parametrize("name", RULEBOOKS)
def test_netlist(name, tmp_path):
    folder = netlist(RULEBOOKS[name])
    assert (folder / "netlist.v").read_text().count("SB_RAM40_4K") > 10
    arguments = "-g2005", "-DNO_ICE40_DEFAULT_ASSIGNMENTS", folder / "netlist.v", folder / "cells.v"
    run_scenarios_and_flow(Icarus(RULEBOOKS[name], tmp_path, *arguments), 200 if name == "plain" else 50)


def test_one_x_in_a_report_fails(tmp_path):
    """A second driver makes one, in a bit that no report uses."""
    text = verilog(RULEBOOKS["byx"]).read_text()
    port = r"(?m)^  output \[\d+:0\] report;\n.* report;$"
    text, count = re.subn(port, r"\g<0>\n  assign report[15] = 1'b1;", text, count=1)
    assert count == 1
    Path(tmp_path, "top.v").write_text(text)
    with pytest.raises(RunFailure, match="ended in mid-run"):
        run_scenarios_and_flow(Icarus(RULEBOOKS["byx"], tmp_path, "-g2005", "top.v"), 10)
