"""The order in which the held options orders arrived."""

from typing import Annotated

from amaranth import Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Out, bits
from subpenny.hdl.lib.memories import Init, LutRam, PipelinedRam, compact_ram
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import CoreUnit, Slot, SlotLink, Symbol


class HeldSequence(CoreUnit):
    """Gives each held order a sequence number, from a short counter for each symbol.

    Numbers that never wrap would take four times the block RAM. These last for as many more orders as the book holds
    after `near_wrap` has risen. By then the user must `restart` the counter and number the orders anew, earliest first.

    Ports
    -----
    init : in
        It sets every counter to 0 after a reset.
    symbol : in
        The symbol whose counter is used.
    assign : in
        While it is valid, the order in this slot gets the next number.
    restart : in
        The counter goes back to 0.
    near_wrap : out
        Half of the counter's range is used.
    slot : in
        The order whose number is read.
    number : out
        That number. Of two orders in one symbol, the one with the lower is the earlier.

    Timing
    ------
    `number` follows `slot` by two cycles, and can be read from two cycles after `assign`. `near_wrap` follows `symbol`
    by one cycle, and `assign` and `restart` by two.
    """

    init: In[Init]
    symbol: In[Symbol]
    assign: In[SlotLink]
    restart: In[Flag]
    near_wrap: Out[Flag]
    slot: In[Slot]
    number: Out[Annotated[Value, lambda parameters: parameters.slot_bits + 2]]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        capacity, shape = self.parameters.capacity, bits(len(self.number))
        m.submodules.numbers = numbers = compact_ram(PipelinedRam, shape, capacity.orders)
        m.submodules.counters = counters = LutRam(shape, capacity.symbols)
        count = counters.async_data
        m.d.comb += [
            *counters.read(self.symbol),
            *counters.write(self.symbol, Mux(self.restart, 0, count + 1), self.assign.valid | self.restart, self.init),
            *numbers.write(self.assign.index, count, self.assign.valid),
            *numbers.read(self.slot),
            self.number.eq(numbers.read_data),
            self.near_wrap.eq(delayed(m, count[-1], name="was_near_wrap")),
        ]
        return m
