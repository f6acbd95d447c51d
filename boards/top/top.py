"""The top level of any board: its pins, the PLL and the reset, around the `System`."""

from copy import deepcopy

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, ResetSignal, Signal, Value
from amaranth.build import Platform
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer
from amaranth_boards import ulx3s

from subpenny.boards.design import Design
from subpenny.boards.top.rgmii import PinnedSystem
from subpenny.boards.top.system import System

# An iCE40's block RAM reads as zero for some microseconds after configuration. This is 15 us at 133 MHz.
_RESET_CYCLES = 2048
# Where the clock comes in on the pad of an iCE40's only PLL, that PLL can be fed in no other way.
_PLL_PADS = {("SG48", "35")}
_ULX3S = ulx3s.ULX3S_12F_Platform, ulx3s.ULX3S_25F_Platform, ulx3s.ULX3S_45F_Platform, ulx3s.ULX3S_85F_Platform


class Top(Elaboratable):
    def __init__(self, design: Design) -> None:
        self._system = PinnedSystem(design) if design.address else System(design, design.divisor)
        self._design = design

    def elaborate(self, platform: Platform) -> Module:
        m = Module()
        m.submodules.system = system = self._system
        self._reset(m, platform, self._clock(m, platform))

        if isinstance(system, System):
            uart = platform.request("uart", 0, dir="-")
            m.submodules.rx = rx = io.Buffer("i", uart.rx)
            m.submodules.tx = tx = io.Buffer("o", uart.tx)
            m.d.comb += [system.rx.eq(rx.i), tx.o.eq(system.tx)]

        if isinstance(platform, _ULX3S):
            _hold_esp32(m, platform)

        for number, (name, colour) in enumerate((("alive", "g"), ("trading", "b"), ("error", "r"))):
            if ("led", number) in platform.resources:
                pins = [(platform.request("led", number, dir="-"), system.lights[name])]
            elif ("rgb_led", number) in platform.resources:
                led = platform.request("rgb_led", number, dir="-")
                pins = [(getattr(led, part), system.lights[name] if part == colour else 0) for part in "rgb"]
            else:
                continue
            for part, (pin, lit) in enumerate(pins):
                m.submodules[f"{name}_{part}"] = driver = io.Buffer("o", pin)
                m.d.comb += driver.o.eq(lit)
        return m

    def _clock(self, m: Module, platform: Platform) -> Value:
        """Makes the `sync` domain's clock, and returns whether it is steady."""
        pll = self._design.pll
        if pll and self._design.family == "ice40":
            _take_off_global_buffer(platform)
        pin = platform.request(platform.default_clk, dir="-")
        if pll and isinstance(pin, io.SingleEndedPort) and (platform.package, pin.io.metadata[0].name) in _PLL_PADS:
            reference = pin.io
        else:
            m.submodules.oscillator = oscillator = io.Buffer("i", pin)
            reference = oscillator.i

        clock = Signal()
        locked = Signal()
        if pll:  # nextpnr works out the constraint on its output from the dividers
            m.submodules.pll = pll.instance(reference, clock, locked)
        else:
            m.d.comb += [clock.eq(reference), locked.eq(1)]
        m.domains.sync = ClockDomain()
        m.d.comb += ClockSignal().eq(clock)
        return locked

    def _reset(self, m: Module, platform: Platform, locked: Value) -> None:
        """Holds the reset until a while after the PLL has locked and the board's reset button, if any, is let go."""
        m.domains.start = ClockDomain(reset_less=True, local=True)
        m.d.comb += ClockSignal("start").eq(ClockSignal())
        if platform.default_rst:
            m.submodules.button = button = io.Buffer("i", platform.request(platform.default_rst, dir="-"))
            locked &= ~button.i

        steady = Signal()
        count = Signal(range(2 * _RESET_CYCLES))
        m.submodules.steady = FFSynchronizer(locked, steady, o_domain="start")
        with m.If(~steady):
            m.d.start += count.eq(0)
        with m.Elif(~count[-1]):
            m.d.start += count.eq(count + 1)
        reset = Signal(init=1)
        m.d.start += reset.eq(~count[-1])
        m.d.comb += ResetSignal().eq(reset)


def _take_off_global_buffer(platform: Platform) -> None:
    """A global net can reach an iCE40's PLL only through a LUT. Every platform of a class shares its resources."""
    resource = platform.resources[platform.default_clk, 0] = deepcopy(platform.lookup(platform.default_clk))
    resource.attrs.pop("GLOBAL", None)


def _hold_esp32(m: Module, platform: Platform) -> None:
    """If its GPIO 0 stays low for some seconds, the ESP32 on some ULX3S boards loads a bitstream of its own."""
    esp32 = platform.request("esp32", 0, dir="-")
    m.submodules.esp32_gpio0 = gpio0 = io.Buffer("o", esp32.gpio0)
    m.d.comb += gpio0.o.eq(1)
    # This pin is the ESP32's enable, which a jumper may ground; LiteX has GPIO 0 on it for later boards. So it is left
    # to the pull-up that its resource asks for. A pin that the design does not name would be pulled down.
    m.submodules.esp32_enable = enable = io.Buffer("o", esp32.en)
    m.d.comb += [enable.o.eq(1), enable.oe.eq(0)]
