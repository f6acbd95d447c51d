"""The order in which the resting orders arrived."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import STAMP, Shapes
from subpenny.hdl.stores.memories import Ram, Table, ram_of


class Stamps(wiring.Component):
    """Counts the orders that have `rested`, and keeps each one's count. `stamp` follows `slot` by two cycles."""

    def __init__(self, shapes: Shapes) -> None:
        self._orders = shapes.capacity.orders
        super().__init__({"rested": In(shapes.slot_link), "slot": In(shapes.slot), "stamp": Out(STAMP)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.stamps = stamps = Ram(STAMP, self._orders)
        arrivals = Signal(STAMP)
        with m.If(self.rested.valid):
            m.d.sync += arrivals.eq(arrivals + 1)
        m.d.comb += [*stamps.write(self.rested.index, arrivals, self.rested.valid), *stamps.read(self.slot)]
        m.d.comb += self.stamp.eq(stamps.data)
        return m


class ShortStamps(wiring.Component):
    """The same in a quarter of the block RAM, with a short count for each symbol.

    Once that is `worn`, it lasts for as many more orders as the book holds. By then its user must `restart` it, and
    stamp the orders anew, earliest first. `worn` follows `symbol` by a cycle.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._capacity, self._wipe = shapes.capacity, wipe
        super().__init__(
            {
                "symbol": In(shapes.symbol),
                "rested": In(shapes.slot_link),
                "worn": Out(1),
                "restart": In(1),
                "slot": In(shapes.slot),
                "stamp": Out(shapes.slot + 2),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.stamps = stamps = ram_of(Ram, len(self.stamp), self._capacity.orders)
        m.submodules.counts = counts = Table(len(self.stamp), self._capacity.symbols, self._wipe)
        m.d.comb += [
            *counts.read(self.symbol),
            *counts.write(self.symbol, Mux(self.restart, 0, counts.row + 1), self.rested.valid | self.restart),
            *stamps.write(self.rested.index, counts.row, self.rested.valid),
            *stamps.read(self.slot),
            self.stamp.eq(stamps.data),
            self.worn.eq(delayed(m, counts.row[-1])),
        ]
        return m
