"""The best of a stream."""

from typing import Any

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import register
from subpenny.hdl.shapes import STAMP


class Best(wiring.Component):
    """Keeps the order with the highest `rank`, the earliest among equals, since `clear`.

    One cycle of latency, an order every cycle, no stall. `tied` says that another had the same rank.
    """

    def __init__(self, rank: int, order: Any) -> None:
        self._order = order
        super().__init__(
            {
                "clear": In(1),
                "valid": In(1),
                "rank": In(rank),
                "stamp": In(STAMP),
                "order": In(order),
                "present": Out(1),
                "tied": Out(1),
                "best_rank": Out(rank),
                "best": Out(order),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rank, stamp, order = register(len(self.rank)), register(STAMP), register(self._order)
        higher, equal = ~self.present | (self.rank > rank), self.rank == rank
        with m.If(self.valid & (higher | equal & (self.stamp < stamp))):
            m.d.sync += [rank.eq(self.rank), stamp.eq(self.stamp), order.eq(self.order)]
        with m.If(self.clear):
            m.d.sync += self.present.eq(0)
        with m.Elif(self.valid):
            m.d.sync += [self.present.eq(1), self.tied.eq(~higher & (equal | self.tied))]
        m.d.comb += [self.best_rank.eq(rank), self.best.eq(order)]
        return m
