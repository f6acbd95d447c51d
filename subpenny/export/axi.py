"""The core behind AXI4-Stream ports."""

from typing import Annotated

from amaranth import ClockDomain, Module, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Interface, Out, Unit
from subpenny.hdl.words import COMMAND, REPORT, CorePorts


class AxiPorts(Interface):
    aclk: In[Flag]
    aresetn: In[Flag]
    s_axis_tdata: In[Annotated[Value, COMMAND.size]]
    s_axis_tvalid: In[Flag]
    s_axis_tready: Out[Flag]
    m_axis_tdata: Out[Annotated[Value, REPORT.size]]
    m_axis_tvalid: Out[Flag]
    m_axis_tready: In[Flag]
    idle: Out[Flag]


AXI_PORTS = AxiPorts.signature_for(None)


class AxiCore(Unit, AxiPorts):
    """No registers: a word is one transfer, and the latency is the core's.

    The reset is synchronous, but AXI allows no transfer even at its first edge, so it also gates the outputs.
    """

    def __init__(self, core: CorePorts) -> None:
        super().__init__()
        self._core = core

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain()
        assert domain.rst is not None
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
