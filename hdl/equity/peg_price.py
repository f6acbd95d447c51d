"""A pegged order's ranked price (rule 2.4)."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.commands import Kind, Peg
from subpenny.hdl.keys import KEY_BITS, below_a_dollar
from subpenny.hdl.lib.declarations import In, Out, Unit
from subpenny.hdl.lib.logic import minimum
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import Key, PegCode, Price, RestingKind, SideBit
from subpenny.hdl.protected_quote import WideKey
from subpenny.hdl.remainder import ABOVE_TICK_LATENCY, above_tick
from subpenny.prices import CENT, MILL


class PegPrice(Unit):
    """Prices one order a cycle under a usable quote.

    Ports
    -----
    side, near, mid, inside : in
        These fields of the `ProtectedQuote`. They hold still.
    limit, kind, peg, offset : in
        The order's terms.
    ranked : out
        Its ranked price.

    Timing
    ------
    `ranked` follows the terms by `latency` cycles. It never stalls.
    """

    side: In[SideBit]
    near: In[Key]
    mid: In[Key]
    inside: In[WideKey]
    limit: In[Key]
    kind: In[RestingKind]
    peg: In[PegCode]
    offset: In[Price]
    ranked: Out[Key]

    def __init__(self, offset_kinds: list[Kind], mid_inside: bool) -> None:
        assert offset_kinds or not mid_inside
        self._offset_kinds, self._mid_inside = offset_kinds, mid_inside
        self.latency = ABOVE_TICK_LATENCY + 3 if offset_kinds else 1
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        pegged_at = self.mid
        if self._offset_kinds:
            total = delayed(m, self.near + self.offset)
            kind = delayed(m, self.kind, ABOVE_TICK_LATENCY + 1)
            excess, *others = (
                above_tick(m, total, self.side, MILL if each is Kind.RPI else CENT) for each in self._offset_kinds
            )
            for each, other in zip(self._offset_kinds[1:], others, strict=True):
                excess = Mux(kind == each, other, excess)
            exact = delayed(m, below_a_dollar(total, self.side), ABOVE_TICK_LATENCY)
            rounded = delayed(m, total, ABOVE_TICK_LATENCY, name="unrounded") - Mux(exact, 0, excess)
            peg = delayed(m, self.peg, ABOVE_TICK_LATENCY + 1)
            if self._mid_inside:
                inside_mid = delayed(m, minimum(self.mid, self.inside))
                pegged_at = Mux(peg == Peg.MID, self.mid, inside_mid)
            pegged_at = delayed(m, Mux(peg == Peg.OFFSET, rounded[: KEY_BITS + 1], pegged_at))
        limit = delayed(m, self.limit, self.latency - 1)
        pegged = delayed(m, self.peg != Peg.NONE, self.latency - 1)
        ranked_key = delayed(m, Mux(pegged & (pegged_at < limit), pegged_at, limit)[:KEY_BITS])
        m.d.comb += self.ranked.eq(ranked_key)
        return m
