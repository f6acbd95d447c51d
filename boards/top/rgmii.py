"""The ECPIX-5's PHY: its RGMII pins, its clock and its reset. docs/ethernet.md gives the source of each figure."""

from copy import deepcopy

from amaranth import Cat, ClockDomain, ClockSignal, Const, Instance, Module, Mux, ResetSignal, Signal
from amaranth.build import Clock, Platform
from amaranth.lib import io, wiring
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import Out

from subpenny.boards.design import Design
from subpenny.boards.links.ethernet.protocol import BEAT_SECONDS, WIRE_HZ
from subpenny.boards.links.setting import FASTEST_HZ, setting
from subpenny.boards.top.ethernet_system import EthernetSystem
from subpenny.boards.top.system import LIGHTS

PHY_RESET_SECONDS = 0.02
"""Twice what the PHY is said to need."""
TX_CLOCK_DELAY_STEPS = 80
"""Of 25 ps. The PHY delays nothing that it is sent, so its clock must come in the middle of each 4 ns of data."""
_RESOURCE = "eth_rgmii", 0


class Timekeeper(wiring.Component):
    """The link's slow times, on the core's clock: that comes from the oscillator, while the PHY's may stop.

    `phy_reset` lasts for `step` cycles, and `link_reset` twice as long, since the PHY's clock may be ragged as it
    wakes. `beat` changes every `beat_period` cycles.
    """

    phy_reset: Out(1, init=1)
    link_reset: Out(1, init=1)
    beat: Out(1)

    def __init__(self, step: int, beat_period: int) -> None:
        self._step, self._beat_period = step, beat_period
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        step = setting(m, platform, "step", self._step - 2, most=round(FASTEST_HZ * PHY_RESET_SECONDS))
        beat_period = setting(m, platform, "beat_period", self._beat_period - 2, most=round(FASTEST_HZ * BEAT_SECONDS))
        # It counts up, since a register cannot be reset to a setting.
        last = Mux(self.link_reset, step, beat_period)
        timer, over = Signal(len(last)), Signal()
        m.d.sync += [timer.eq(timer + 1), over.eq(timer == last)]
        with m.If(over):
            m.d.sync += [self.phy_reset.eq(0), self.link_reset.eq(self.phy_reset), self.beat.eq(~self.beat)]
            m.d.sync += timer.eq(0)
        return m


class PinnedSystem(wiring.Component):
    """The system between the PHY's pins. Both directions run on the receive clock."""

    lights: Out(LIGHTS)

    def __init__(self, design: Design) -> None:
        assert design.address
        self._system, self._clock_hz, self._address = EthernetSystem(design), design.clock_hz, int(design.address)
        super().__init__()

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.system = system = self._system
        times = (round(self._clock_hz * seconds) for seconds in (PHY_RESET_SECONDS, BEAT_SECONDS))
        m.submodules.timekeeper = timekeeper = Timekeeper(*times)
        m.d.comb += system.address.eq(setting(m, platform, "address", self._address, most=2**32 - 1))

        _amend_resource(platform)
        pins = platform.request(*_RESOURCE, dir="-")

        # The PHY delays its receive clock itself, so nothing is added here.
        m.submodules.rx_clk = rx_clk = io.Buffer("i", pins.rx_clk)
        m.domains.wire = ClockDomain(local=True)
        m.d.comb += ClockSignal("wire").eq(rx_clk.i)
        m.submodules.wire_reset = ResetSynchronizer(timekeeper.link_reset | ResetSignal(), domain="wire")

        m.submodules.rx = rx = io.DDRBuffer("i", pins.rx_data + pins.rx_ctrl, i_domain="wire")
        m.submodules.tx = tx = io.DDRBuffer("o", pins.tx_data + pins.tx_ctrl, o_domain="wire")
        m.submodules.rst = rst = io.Buffer("o", pins.rst)
        m.submodules.mdc = mdc = io.Buffer("o", pins.mdc)  # the PHY's straps are all the set-up that it needs
        m.d.comb += [
            Cat(system.rx.byte[:4], system.rx.rising).eq(rx.i[0]),
            Cat(system.rx.byte[4:], system.rx.falling).eq(rx.i[1]),
            tx.o[0].eq(Cat(system.tx.byte[:4], system.tx.rising)),
            tx.o[1].eq(Cat(system.tx.byte[4:], system.tx.falling)),
            rst.o.eq(timekeeper.phy_reset),
            mdc.o.eq(0),
            system.beat.eq(timekeeper.beat),
            self.lights.eq(system.lights),
        ]

        # `io.DDRBuffer` has no room for a delay.
        early, late = Signal(), Signal()
        m.submodules.tx_clk_ddr = Instance(
            "ODDRX1F", i_SCLK=ClockSignal("wire"), i_RST=Const(0), i_D0=Const(1), i_D1=Const(0), o_Q=early
        )
        m.submodules.tx_clk_delay = Instance(
            "DELAYG", p_DEL_MODE="USER_DEFINED", p_DEL_VALUE=TX_CLOCK_DELAY_STEPS, i_A=early, o_Z=late
        )
        m.submodules.tx_clk = tx_clk = io.Buffer("o", pins.tx_clk)
        m.d.comb += tx_clk.o.eq(late)
        return m


def _amend_resource(platform: Platform) -> None:
    """Adds what amaranth-boards leaves out, to a copy, since every platform of a class shares its resources."""
    resource = platform.resources[_RESOURCE] = deepcopy(platform.resources[_RESOURCE])
    parts = {part.name: part for part in resource.ios}
    parts["rx_clk"].clock = Clock(WIRE_HZ)
    # The PHY reads these as it leaves reset. All high is RGMII, offering every speed.
    parts["rx_data"].attrs["PULLMODE"] = "UP"
