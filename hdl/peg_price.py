"""A pegged order's ranked price (rule 2.4)."""

from amaranth import Module, Mux
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Peg
from subpenny.hdl import remainder
from subpenny.hdl.registers import delayed
from subpenny.hdl.remainder import above_tick
from subpenny.hdl.shapes import KEY, below_a_dollar
from subpenny.prices import CENT, MILL


class PegPrice(wiring.Component):
    """An order every cycle, its price `latency` cycles later. `side`, `near` and `mid` hold still."""

    side: In(1)
    near: In(KEY)
    mid: In(KEY)
    limit: In(KEY)
    kind: In(2)
    peg: In(2)
    offset: In(KEY)
    ranked: Out(KEY)

    def __init__(self, offset_kinds: list[Kind]) -> None:
        self._offset_kinds = offset_kinds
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
            to_mid = delayed(m, self.peg == Peg.MID, rounding + 1)
            pegged_at = delayed(m, Mux(to_mid, self.mid, rounded[: KEY + 1]))
        limit, pegged = (delayed(m, value, self.latency - 1) for value in (self.limit, self.peg != Peg.NONE))
        m.d.comb += self.ranked.eq(delayed(m, Mux(pegged & (pegged_at < limit), pegged_at, limit)[:KEY]))
        return m
