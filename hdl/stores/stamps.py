"""The order in which the resting orders arrived."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.shapes import Shapes
from subpenny.hdl.stores.memories import Ram


class Stamps(wiring.Component):
    """Counts the orders that have `rested`, and keeps each one's count. `stamp` follows `slot` by two cycles."""

    def __init__(self, shapes: Shapes, width: int) -> None:
        self._orders = shapes.capacity.orders
        super().__init__({"rested": In(shapes.slot_link), "slot": In(shapes.slot), "stamp": Out(width)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.stamps = stamps = Ram(len(self.stamp), self._orders)
        arrivals = Signal(len(self.stamp))
        with m.If(self.rested.valid):
            m.d.sync += arrivals.eq(arrivals + 1)
        m.d.comb += [*stamps.write(self.rested.index, arrivals, self.rested.valid), *stamps.read(self.slot)]
        m.d.comb += self.stamp.eq(stamps.data)
        return m
