"""The best of a stream."""

from typing import Annotated, Generic, TypeVar

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Out, ShapeOf, Unit
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import SEQUENCE_BITS, SequenceNumber

T = TypeVar("T")
Rank = Annotated[Value, lambda unit: unit.rank_bits]
Payload = Annotated[T, lambda unit: unit.shape]


class Best(Unit, Generic[T]):
    """Keeps the order with the highest rank, the earliest among equals.

    Ports
    -----
    clear : in
        It forgets the orders that came before this cycle.
    valid, rank, sequence, order : in
        An order, with its rank and its sequence number. One may come in every cycle.
    present, best, best_rank, best_sequence : out
        Whether any has come, and the best so far.
    tied : out
        Another has had the same rank.

    Timing
    ------
    The outputs take in an order after LATENCY cycles. It never stalls.
    """

    clear: In[Flag]
    valid: In[Flag]
    rank: In[Rank]
    sequence: In[SequenceNumber]
    order: In[Payload[T]]
    present: Out[Flag]
    tied: Out[Flag]
    best_rank: Out[Rank]
    best_sequence: Out[SequenceNumber]
    best: Out[Payload[T]]

    LATENCY = 2

    def __init__(self, rank_bits: int, shape: ShapeOf[T]) -> None:
        self.rank_bits, self.shape = rank_bits, shape
        super().__init__(self)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        rank = register(self.rank_bits)
        sequence = register(SEQUENCE_BITS)
        order = register(self.shape)
        last_rank = delayed(m, self.rank)
        last_sequence = delayed(m, self.sequence)
        last_order = delayed(m, self.order)
        last_wins = Signal()
        last_ties = Signal()

        def against(other_rank: Value, other_sequence: Value) -> Value:
            equal = self.rank == other_rank
            return Cat((self.rank > other_rank) | equal & (self.sequence < other_sequence), equal)

        # The order before this one is only now taking the lead, if it won. So this one is compared with both.
        wins, ties = Mux(last_wins, against(last_rank, last_sequence), against(rank, sequence))
        first = self.clear | ~self.present & ~last_wins
        m.d.sync += [last_wins.eq(self.valid & (first | wins)), last_ties.eq(self.valid & ~first & ties)]

        with m.If(last_wins):
            m.d.sync += [rank.eq(last_rank), sequence.eq(last_sequence), Value.cast(order).eq(last_order)]
        m.d.sync += self.present.eq(~self.clear & (self.present | last_wins))
        m.d.sync += self.tied.eq(last_ties | self.tied & ~last_wins)

        m.d.comb += [self.best_rank.eq(rank), Value.cast(self.best).eq(order), self.best_sequence.eq(sequence)]
        return m
