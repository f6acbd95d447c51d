"""A pegged order's ranked price (rule 2.4)."""

from amaranth import Module, Mux
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg
from subpenny.hdl import remainder
from subpenny.hdl.registers import delayed
from subpenny.hdl.remainder import above_tick
from subpenny.hdl.shapes import KEY, below_a_dollar, lower
from subpenny.prices import CENT, MILL


class PegPrice(wiring.Component):
    """An order every cycle, its price `latency` cycles later. `side`, `near`, `mid` and `inside` hold still."""

    side: In(1)
    near: In(KEY)
    mid: In(KEY)
    inside: In(KEY + 1)
    limit: In(KEY)
    kind: In(2)
    peg: In(2)
    offset: In(KEY)
    ranked: Out(KEY)

    def __init__(self, offset_kinds: list[Kind], mid_inside: bool) -> None:
        assert offset_kinds or not mid_inside
        self._offset_kinds, self._mid_inside = offset_kinds, mid_inside
        self.latency = remainder.LATENCY + 4 if offset_kinds else 1
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        pegged_at = self.mid
        if self._offset_kinds:
            rounding = remainder.LATENCY + 1
            total = delayed(m, self.near + self.offset)
            kind = delayed(m, self.kind, rounding + 1)
            excess, *others = (
                above_tick(m, total, self.side, MILL if each is Kind.RPI else CENT) for each in self._offset_kinds
            )
            for each, other in zip(self._offset_kinds[1:], others, strict=True):
                excess = Mux(kind == each, other, excess)
            exact = delayed(m, below_a_dollar(total, self.side), rounding)
            rounded = delayed(m, total, rounding) - Mux(exact, 0, excess)
            peg = delayed(m, self.peg, rounding + 1)
            if self._mid_inside:
                pegged_at = Mux(peg == Peg.MID, self.mid, delayed(m, lower(self.mid, self.inside)))
            pegged_at = delayed(m, Mux(peg == Peg.OFFSET, rounded[: KEY + 1], pegged_at))
        limit, pegged = (delayed(m, value, self.latency - 1) for value in (self.limit, self.peg != Peg.NONE))
        m.d.comb += self.ranked.eq(delayed(m, Mux(pegged & (pegged_at < limit), pegged_at, limit)[:KEY]))
        return m
