"""All of an Ethernet board's logic. It has no vendor primitive, so it can be simulated."""

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.design import Design, make_core
from subpenny.boards.links.ethernet.link import EthernetLink
from subpenny.boards.links.ethernet.mac import OCTET
from subpenny.boards.links.ethernet.synchronizer import POINTER
from subpenny.boards.top.system import LIGHTS, add_core_and_lights
from subpenny.hdl.words import Event

# What a bench watches. In a bitstream nothing reads them, so they cost nothing.
PROBES = data.StructLayout({"active": 1, "committed": 1, "taking": 1, "filling": 1, "stored": POINTER})


class EthernetSystem(wiring.Component):
    """The core, the Ethernet link and the lights. `core` takes the place of the design's own, and has the same ports.

    Ports
    -----
    address : in
        The board's IP address, which never changes.
    rx : in
        RGMII's receive wires, in the domain `wire`.
    tx : out
        RGMII's transmit wires, in the domain `wire`.
    beat : in
        Changes level every `BEAT_SECONDS`. From any domain.
    lights : out
        The three LEDs. A 1 lights one.
    probes : out
        What a test bench watches.

    Timing
    ------
    The core is in the domain `sync`, and its reset is one cycle behind the link's `core_reset`.
    """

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
