"""The top level of any board: its pins, the PLL and the reset, around the `System`."""

from amaranth import ClockDomain, ClockSignal, Elaboratable, Module, ResetSignal, Signal, Value
from amaranth.build import Platform
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer

from subpenny.boards.design import Design
from subpenny.boards.top.rgmii import PinnedSystem
from subpenny.boards.top.system import System

# An iCE40's block RAM reads as zero for some microseconds after configuration. This is 15 us at 133 MHz.
_RESET_CYCLES = 2048
# Where the clock comes in on the pad of an iCE40's only PLL, that PLL can be fed in no other way.
_PLL_PADS = {("SG48", "35")}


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
        pin = platform.request(platform.default_clk, dir="-")
        if pll and isinstance(pin, io.SingleEndedPort) and (platform.package, pin.io.metadata[0].name) in _PLL_PADS:
            reference = pin.io
        else:
            m.submodules.oscillator = oscillator = io.Buffer("i", pin)
            reference = oscillator.i

        clock, locked = Signal(), Signal()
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

        steady, count = Signal(), Signal(range(2 * _RESET_CYCLES))
        m.submodules.steady = FFSynchronizer(locked, steady, o_domain="start")
        with m.If(~steady):
            m.d.start += count.eq(0)
        with m.Elif(~count[-1]):
            m.d.start += count.eq(count + 1)
        reset = Signal(init=1)
        m.d.start += reset.eq(~count[-1])
        m.d.comb += ResetSignal().eq(reset)
