"""The core behind AXI4-Stream ports."""

from amaranth import ClockDomain, Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.words import COMMAND, REPORT

AXI_PORTS = wiring.Signature(
    {
        "aclk": In(1),
        "aresetn": In(1),
        "s_axis_tdata": In(COMMAND.size),
        "s_axis_tvalid": In(1),
        "s_axis_tready": Out(1),
        "m_axis_tdata": Out(REPORT.size),
        "m_axis_tvalid": Out(1),
        "m_axis_tready": In(1),
        "idle": Out(1),
    }
)


class AxiCore(wiring.Component):
    """No registers: a word is one transfer, and the latency is the core's.

    The reset is synchronous, but AXI allows no transfer even at its first edge, so it also gates the outputs.
    """

    def __init__(self, core: wiring.Component) -> None:
        super().__init__(AXI_PORTS)
        self._core = core

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        m.submodules.core = core = self._core
        m.d.comb += [
            domain.clk.eq(self.aclk),
            domain.rst.eq(~self.aresetn),
            core.commands.payload.eq(self.s_axis_tdata),
            core.commands.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(core.commands.ready & self.aresetn),
            self.m_axis_tdata.eq(core.reports.payload),
            self.m_axis_tvalid.eq(core.reports.valid & self.aresetn),
            core.reports.ready.eq(self.m_axis_tready),
            self.idle.eq(core.idle & self.aresetn),
        ]
        return m
