"""The ECPIX-5's PHY: its RGMII pins, its clock and its reset. docs/ethernet.md gives the source of each figure."""

from copy import deepcopy

from amaranth import Cat, ClockDomain, ClockSignal, Const, Instance, Module, Mux, ResetSignal, Signal, Value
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


class LinkTimers(wiring.Component):
    """Times the PHY's reset and the link's heartbeat. It runs on the core's clock, since the PHY's may stop.

    Ports
    -----
    phy_reset : out
        Resets the PHY.
    link_reset : out
        Resets the link's side of the PHY. It lasts longer, since the PHY's clock may be ragged as it wakes.
    beat : out
        Changes level at a steady rate.

    Timing
    ------
    After a reset, `phy_reset` lasts for `step` cycles, and `link_reset` for twice as many. From then on `beat` changes
    every `beat_period` cycles.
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
        timer = Signal(len(last))
        expired = Signal()
        m.d.sync += [timer.eq(timer + 1), expired.eq(timer == last)]
        with m.If(expired):
            m.d.sync += [self.phy_reset.eq(0), self.link_reset.eq(self.phy_reset), self.beat.eq(~self.beat)]
            m.d.sync += timer.eq(0)
        return m


class PinnedSystem(wiring.Component):
    """The Ethernet system with the PHY's pins, which it requests from the platform.

    Ports
    -----
    lights : out
        The three LEDs. A 1 lights one.

    Timing
    ------
    Both directions run on the PHY's receive clock. The transmit clock leaves 2 ns after its data.
    """

    lights: Out(LIGHTS)

    def __init__(self, design: Design) -> None:
        assert design.address
        self._system, self._clock_hz, self._address = EthernetSystem(design), design.clock_hz, int(design.address)
        super().__init__()

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.system = system = self._system
        times = (round(self._clock_hz * seconds) for seconds in (PHY_RESET_SECONDS, BEAT_SECONDS))
        m.submodules.timers = timers = LinkTimers(*times)
        m.d.comb += system.address.eq(setting(m, platform, "address", self._address, most=2**32 - 1))

        _amend_resource(platform)
        pins = platform.request(*_RESOURCE, dir="-")

        # The PHY delays its receive clock itself, so nothing is added here.
        m.submodules.rx_clk = rx_clk = io.Buffer("i", pins.rx_clk)
        m.domains.wire = ClockDomain(local=True)
        m.d.comb += ClockSignal("wire").eq(rx_clk.i)
        m.submodules.wire_reset = ResetSynchronizer(timers.link_reset | ResetSignal(), domain="wire")

        m.submodules.rst = rst = io.Buffer("o", pins.rst)
        m.submodules.mdc = mdc = io.Buffer("o", pins.mdc)  # the PHY's straps are all the set-up that it needs
        m.d.comb += [
            rst.o.eq(timers.phy_reset),
            mdc.o.eq(0),
            system.beat.eq(timers.beat),
            self.lights.eq(system.lights),
        ]

        rx, tx = system.rx, system.tx
        _receive(m, "rx", pins.rx_data + pins.rx_ctrl, Cat(rx.byte[:4], rx.rising), Cat(rx.byte[4:], rx.falling))
        _transmit(m, "tx", pins.tx_data + pins.tx_ctrl, Cat(tx.byte[:4], tx.rising), Cat(tx.byte[4:], tx.falling))
        _transmit(m, "tx_clk", pins.tx_clk, Const(1), Const(0), steps=TX_CLOCK_DELAY_STEPS)
        return m


# `io.DDRBuffer` has no room for a delay. Every pin gets one, even of no steps: a DELAYG takes some time of its own,
# which would otherwise add to the skew between the transmit clock and its data.
def _delay(before: Value, after: Value, steps: int) -> Instance:
    return Instance("DELAYG", p_DEL_MODE="USER_DEFINED", p_DEL_VALUE=steps, i_A=before, o_Z=after)


def _receive(m: Module, name: str, pins: io.PortLike, rising: Value, falling: Value) -> None:
    """Drives `rising` and `falling` with what the pins hold at each edge of the clock `wire`."""
    m.submodules[name] = buffer = io.Buffer("i", pins)
    delayed = Signal(len(pins), name=f"{name}_delayed")
    for bit in range(len(pins)):
        m.submodules[f"{name}_delay_{bit}"] = _delay(buffer.i[bit], delayed[bit], 0)
        m.submodules[f"{name}_ddr_{bit}"] = Instance(
            "IDDRX1F", i_SCLK=ClockSignal("wire"), i_RST=Const(0), i_D=delayed[bit], o_Q0=rising[bit], o_Q1=falling[bit]
        )


def _transmit(m: Module, name: str, pins: io.PortLike, rising: Value, falling: Value, steps: int = 0) -> None:
    """Puts `rising` on the pins while the clock `wire` is high, and `falling` while it is low."""
    m.submodules[name] = buffer = io.Buffer("o", pins)
    undelayed = Signal(len(pins), name=f"{name}_undelayed")
    for bit in range(len(pins)):
        m.submodules[f"{name}_ddr_{bit}"] = Instance(
            "ODDRX1F",
            i_SCLK=ClockSignal("wire"),
            i_RST=Const(0),
            i_D0=rising[bit],
            i_D1=falling[bit],
            o_Q=undelayed[bit],
        )
        m.submodules[f"{name}_delay_{bit}"] = _delay(undelayed[bit], buffer.o[bit], steps)


def _amend_resource(platform: Platform) -> None:
    """Adds what amaranth-boards leaves out, to a copy, since every platform of a class shares its resources."""
    resource = platform.resources[_RESOURCE] = deepcopy(platform.resources[_RESOURCE])
    parts = {part.name: part for part in resource.ios}
    parts["rx_clk"].clock = Clock(WIRE_HZ)
    # The PHY reads these as it leaves reset. All high is RGMII, offering every speed.
    parts["rx_data"].attrs["PULLMODE"] = "UP"
