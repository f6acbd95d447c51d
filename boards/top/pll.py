"""The PLLs of the ECP5 and the iCE40: their limits, the settings within them, and their primitives."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from amaranth import Instance, Signal
from amaranth.hdl import IOValue

MHZ = 1_000_000


@dataclass(frozen=True)
class _Dividers:
    """What every PLL has."""

    reference: Fraction
    reference_divider: int
    multiplier: int
    output_divider: int

    @property
    def detector(self) -> Fraction:
        return self.reference / self.reference_divider

    @property
    def vco(self) -> Fraction:
        return self.detector * self.multiplier

    @property
    def output(self) -> Fraction:
        return self.vco / self.output_divider


@dataclass(frozen=True)
class Ecp5Pll(_Dividers):
    """An EHXPLLL whose CLKOP closes the loop and whose CLKOS is the clock, so that the two dividers are independent."""

    @classmethod
    def choices(cls, reference: Fraction) -> Iterator["Ecp5Pll"]:
        """All legal settings: first those with a fast phase detector, then those with the VCO in mid-range."""
        if not 8 * MHZ <= reference <= 400 * MHZ:
            return
        for divider in range(1, reference // (10 * MHZ) + 1):
            detector = reference / divider
            multipliers = [n for n in range(2, 81) if 400 * MHZ <= detector * n <= 800 * MHZ]
            for _, multiplier in sorted((abs(detector * n - 600 * MHZ), n) for n in multipliers):
                yield from (cls(reference, divider, multiplier, output) for output in range(2, 129))

    def instance(self, reference: Signal, clock: Signal, locked: Signal) -> Instance:
        feedback = Signal()
        return Instance(
            "EHXPLLL",
            # The loop filter as Project Trellis's `ecppll` sets it; Lattice does not document these four.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_FEEDBK_PATH="CLKOP",
            p_CLKI_DIV=self.reference_divider,
            p_CLKFB_DIV=1,
            p_CLKOP_ENABLE="ENABLED",
            p_CLKOP_DIV=self.multiplier,
            p_CLKOP_CPHASE=self.multiplier - 1,
            p_CLKOS_ENABLE="ENABLED",
            p_CLKOS_DIV=self.output_divider,
            p_CLKOS_CPHASE=self.output_divider - 1,
            i_RST=0,
            i_STDBY=0,
            i_CLKI=reference,
            i_CLKFB=feedback,
            o_CLKOP=feedback,
            o_CLKOS=clock,
            o_LOCK=locked,
        )


@dataclass(frozen=True)
class Ice40Pll(_Dividers):
    """An SB_PLL40 with simple feedback. The dividers are as they divide, not as DIVR, DIVF and DIVQ encode them."""

    @property
    def filter_range(self) -> int:
        return 1 + sum(self.detector >= edge * MHZ for edge in (17, 26, 44, 66, 101))

    @classmethod
    def choices(cls, reference: Fraction) -> Iterator["Ice40Pll"]:
        """All legal settings, those with a fast phase detector first."""
        if not 10 * MHZ <= reference <= 133 * MHZ:
            return
        for divider in range(1, reference // (10 * MHZ) + 1):
            for multiplier in range(1, 129):
                for power in range(1, 7):
                    pll = cls(reference, divider, multiplier, 2**power)
                    if 533 * MHZ <= pll.vco <= 1066 * MHZ and 16 * MHZ <= pll.output <= 275 * MHZ:
                        yield pll

    def instance(self, reference: Signal | IOValue, clock: Signal, locked: Signal) -> Instance:
        """`reference` is the pin itself where that is the PLL's own pad."""
        on_pad = isinstance(reference, IOValue)
        return Instance(
            "SB_PLL40_PAD" if on_pad else "SB_PLL40_CORE",
            ("i", "PACKAGEPIN" if on_pad else "REFERENCECLK", reference),
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=self.reference_divider - 1,
            p_DIVF=self.multiplier - 1,
            p_DIVQ=self.output_divider.bit_length() - 1,
            p_FILTER_RANGE=self.filter_range,
            i_RESETB=1,
            i_BYPASS=0,
            o_PLLOUTGLOBAL=clock,
            o_LOCK=locked,
        )


Pll = Ecp5Pll | Ice40Pll
