"""The best of a stream."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import STAMP


class Best(wiring.Component):
    """Keeps the order with the highest `rank`, the earliest among equals. `tied` says that another had the same rank.

    LATENCY cycles of latency, an order every cycle, no stall. `clear` forgets the orders that came before it.
    """

    LATENCY = 2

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
                "best_stamp": Out(STAMP),
                "best": Out(order),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rank, stamp, order = register(len(self.rank)), register(STAMP), register(self._order)
        last_rank, last_stamp, last_order = delayed(m, self.rank), delayed(m, self.stamp), delayed(m, self.order)
        last_wins, last_ties = Signal(), Signal()

        def against(other_rank: Value, other_stamp: Value) -> Value:
            equal = self.rank == other_rank
            return Cat((self.rank > other_rank) | equal & (self.stamp < other_stamp), equal)

        # The order before this one is only now taking the lead, if it won. So this one is compared with both.
        wins, ties = Mux(last_wins, against(last_rank, last_stamp), against(rank, stamp))
        first = self.clear | ~self.present & ~last_wins
        m.d.sync += [last_wins.eq(self.valid & (first | wins)), last_ties.eq(self.valid & ~first & ties)]

        with m.If(last_wins):
            m.d.sync += [rank.eq(last_rank), stamp.eq(last_stamp), order.eq(last_order)]
        m.d.sync += self.present.eq(~self.clear & (self.present | last_wins))
        m.d.sync += self.tied.eq(last_ties | self.tied & ~last_wins)

        m.d.comb += [self.best_rank.eq(rank), self.best.eq(order), self.best_stamp.eq(stamp)]
        return m
