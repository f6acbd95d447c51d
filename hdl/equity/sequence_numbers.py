"""The order in which the resting orders arrived."""

from amaranth import Module, Signal
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import In, Out, bits
from subpenny.hdl.lib.memories import PipelinedRam
from subpenny.hdl.parameters import SEQUENCE_BITS, CoreUnit, SequenceNumber, Slot, SlotLink


class SequenceNumbers(CoreUnit):
    """Counts the orders that come to rest, and keeps each one's count.

    Ports
    -----
    rested : in
        While it is valid, the order in this slot gets the next number.
    slot : in
        The order whose number is read.
    number : out
        That number.

    Timing
    ------
    `number` follows `slot` by two cycles, and can be read from two cycles after `rested`.
    """

    rested: In[SlotLink]
    slot: In[Slot]
    number: Out[SequenceNumber]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.numbers = numbers = PipelinedRam(bits(SEQUENCE_BITS), self.parameters.capacity.orders)
        arrivals = Signal(SEQUENCE_BITS)
        with m.If(self.rested.valid):
            m.d.sync += arrivals.eq(arrivals + 1)
        m.d.comb += [*numbers.write(self.rested.index, arrivals, self.rested.valid), *numbers.read(self.slot)]
        m.d.comb += self.number.eq(numbers.read_data)
        return m
