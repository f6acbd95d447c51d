"""All of a board's logic: the core, the link and the lights. It has no vendor primitive, so it can be simulated."""

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.design import LEAST_DIVISOR, Design, make_core
from subpenny.boards.links.protocol import BAUD
from subpenny.boards.links.serial.link import Link
from subpenny.boards.links.setting import FASTEST_HZ, keeps_settings, setting

LIGHTS = data.StructLayout({"alive": 1, "trading": 1, "error": 1})


class Lights(wiring.Component):
    """Drives the board's three LEDs.

    Ports
    -----
    reported : in
        High for one cycle: a report is on its way to the host.
    damaged : in
        A damaged frame has arrived.
    clear : in
        The engine is being reset.
    lights : out
        `alive` blinks, `trading` shows reports, and `error` stays on from `damaged` until `clear`.

    Timing
    ------
    `alive` blinks every 2**`bits` cycles. After a report, `trading` stays on for about an eighth of that.
    """

    reported: In(1)
    damaged: In(1)
    clear: In(1)
    lights: Out(LIGHTS)

    def __init__(self, bits: int) -> None:
        self._bits = bits
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # A counter that has bits to spare takes longer steps.
        fewest, most = (hz.bit_length() for hz in (LEAST_DIVISOR * BAUD, FASTEST_HZ))
        width = max(self._bits, most) if keeps_settings(platform) else self._bits
        step = setting(m, platform, "step", 2 ** (width - self._bits), most=2 ** (most - fewest))
        count = Signal(width, reset_less=True)
        last_phase = Signal()
        reported_lately = Signal()
        m.d.sync += [count.eq(count + step), last_phase.eq(count[-4]), self.lights.alive.eq(count[-1])]
        with m.If(count[-4] & ~last_phase):
            m.d.sync += [self.lights.trading.eq(reported_lately), reported_lately.eq(0)]
        with m.If(self.reported):
            m.d.sync += reported_lately.eq(1)
        m.d.sync += self.lights.error.eq((self.lights.error | self.damaged) & ~self.clear)
        return m


class System(wiring.Component):
    """The core, the serial link and the lights. `divisor` is the cycles in a bit of the UART.

    Ports
    -----
    rx : in
        The serial line from the host, from any clock domain.
    tx : out
        The serial line to the host.
    lights : out
        The three LEDs. A 1 lights one.
    active : out
        While this is low and both lines are quiet, a simulator may rest.

    Timing
    ------
    The core is on the link's clock, and its reset is one cycle behind the link's `core_reset`.
    """

    rx: In(1, init=1)
    tx: Out(1, init=1)
    lights: Out(LIGHTS)
    active: Out(1)

    def __init__(self, design: Design, divisor: int) -> None:
        self._core = make_core(design.rulebook, design.recipe.capacity)
        self._design = design
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        design = self._design
        m.submodules.link = link = Link(
            design.info, divisor=self._divisor, tick_period=design.tick_period, buffer_depth=design.recipe.buffer_depth
        )
        m.d.comb += [
            self.lights.eq(add_core_and_lights(m, self._core, link, design)),
            link.rx.eq(self.rx),
            self.tx.eq(link.tx),
            self.active.eq(link.active),
        ]
        return m


def add_core_and_lights(m: Module, core: wiring.Component, link: wiring.Component, design: Design) -> data.View:
    """What is the same behind every link. Returns the lights."""
    m.submodules.lights = lights = Lights(round(design.clock_hz).bit_length())

    # The same clock under another name, so that the core's reset is one register and no logic.
    m.domains.engine = ClockDomain(local=True)
    m.submodules.core = DomainRenamer("engine")(core)
    reset = Signal(init=1, reset_less=True)
    m.d.sync += reset.eq(link.core_reset)
    m.d.comb += [ClockSignal("engine").eq(ClockSignal()), ResetSignal("engine").eq(reset)]

    wiring.connect(m, link.core, core)
    m.d.comb += [lights.reported.eq(link.reported), lights.damaged.eq(link.damaged), lights.clear.eq(link.core_reset)]
    return lights.lights
