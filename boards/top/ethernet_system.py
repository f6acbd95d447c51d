"""All of an Ethernet board's logic. It has no vendor primitive, so it can be simulated."""

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.design import Design, make_core
from subpenny.boards.links.ethernet.crossing import POINTER
from subpenny.boards.links.ethernet.link import EthernetLink
from subpenny.boards.links.ethernet.mac import OCTET
from subpenny.boards.top.system import LIGHTS, add_core_and_lights
from subpenny.hdl.words import Event

# What a bench watches. In a bitstream nothing reads them, so they cost nothing.
PROBES = data.StructLayout({"active": 1, "committed": 1, "taking": 1, "filling": 1, "stored": POINTER})


class EthernetSystem(wiring.Component):
    """`rx` and `tx` are in the domain `wire`. `core` is another than the design's own, with the same ports."""

    address: In(32)
    rx: In(OCTET)
    tx: Out(OCTET)
    beat: In(1)
    lights: Out(LIGHTS)
    probes: Out(PROBES)

    def __init__(self, design: Design, core: wiring.Component | None = None) -> None:
        self._core = core or make_core(design.rulebook, design.recipe.capacity)
        self._design = design
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        design, commands, reports = self._design, self._core.commands, self._core.reports
        m.submodules.link = link = EthernetLink(design.info, tick_period=design.tick_period)
        m.d.comb += [
            self.lights.eq(add_core_and_lights(m, self._core, link, design)),
            link.address.eq(self.address),
            link.rx.eq(self.rx),
            link.beat.eq(self.beat),
            self.tx.eq(link.tx),
            self.probes.active.eq(link.active),
            self.probes.committed.eq(link.committed),
            self.probes.taking.eq(commands.valid & commands.ready),
            self.probes.filling.eq(reports.valid & reports.ready & (reports.payload.event == Event.FILL)),
            self.probes.stored.eq(link.stored),
        ]
        return m
