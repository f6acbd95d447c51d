"""The valid prices of rule 5: those below $1.00, the whole cents, and the midpoint."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import In, Out, Record, Unit
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import AboveCent, Key, SideBit, WideKey
from subpenny.hdl.remainder import ABOVE_TICK_LATENCY, above_tick
from subpenny.prices import CENT


class MidpointCent(Record):
    """The cent in which the midpoint lies. In any other cent from $1.00, only the whole cent is valid."""

    start: Key
    """The highest whole cent at or below the midpoint."""
    end: WideKey
    """The lowest whole cent above it."""
    mid_above_cent: AboveCent


class MidpointRounding(Unit):
    """Finds the whole cents on both sides of the midpoint.

    Ports
    -----
    side, mid : in
        These fields of the `ProtectedQuote`.
    cent : out
        The result.

    Timing
    ------
    `cent` follows the inputs by LATENCY cycles. They may change in every cycle.
    """

    side: In[SideBit]
    mid: In[Key]
    cent: Out[MidpointCent]

    LATENCY = ABOVE_TICK_LATENCY + 1

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        above_cent = above_tick(m, self.mid, self.side, CENT)
        mid = delayed(m, self.mid, ABOVE_TICK_LATENCY)
        mid_plus_a_cent = delayed(m, self.mid + CENT, ABOVE_TICK_LATENCY)
        cent = register(MidpointCent.layout())
        m.d.sync += [cent.start.eq(mid - above_cent), cent.end.eq(mid_plus_a_cent - above_cent)]
        m.d.sync += cent.mid_above_cent.eq(above_cent)
        m.d.comb += self.cent.eq(cent)
        return m
