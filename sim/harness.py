"""The top level of every simulation of a core."""

import json

from amaranth import Cat, ClockDomain, Fragment, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.words import COMMAND, REPORT, CorePorts
from subpenny.tools.verilog import to_verilog

MAX_ACTIVITIES = 64


class Harness(wiring.Component):
    """Puts a register on each input of a core, as a host on the same clock would.

    So a bench is a plain loop: it reads this cycle's outputs, sets the inputs for the next, and gives a clock edge.
    Nothing can race, and a simulator has no logic to work out again when an input changes.
    """

    controls: In(3)
    """From bit 0: the command is valid, the bench is ready for a report, reset."""
    command: In(COMMAND.size)
    status: Out(3)
    """From bit 0: the core is ready for a command, the report is valid, the core is idle."""
    report: Out(REPORT.size)
    activity: Out(MAX_ACTIVITIES)
    """What the core spends this cycle on: a bit for each of `activities`."""

    def __init__(self, core: CorePorts) -> None:
        super().__init__()
        self.domain = ClockDomain("sync")
        self._core = core
        self._fragment = Fragment.get(core, None)  # first, because elaboration may add to its activities
        self.activities: dict[str, Signal] = getattr(core, "activity", {})
        assert len(self.activities) <= MAX_ACTIVITIES

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        core = self._core
        m.domains.sync = self.domain
        m.submodules.core = self._fragment

        controls = Signal.like(self.controls, name="controls_now", reset_less=True)
        command = Signal.like(self.command, name="command_now", reset_less=True)
        m.d.sync += [controls.eq(self.controls), command.eq(self.command)]
        m.d.comb += [
            Cat(core.commands.valid, core.reports.ready, self.domain.rst).eq(controls),
            core.commands.payload.eq(command),
            self.status.eq(Cat(core.commands.ready, core.reports.valid, core.idle)),
            self.report.eq(core.reports.payload),
            self.activity.eq(Cat(self.activities.values())),
        ]
        return m

    def verilog(self, name: str = "top") -> str:
        """The module, after a comment that names the activities, so that they are kept wherever it is."""
        ports = [self.domain.clk, self.controls, self.command, self.status, self.report, self.activity]
        return f"// {json.dumps(list(self.activities))}\n{to_verilog(self, name, ports)}"
