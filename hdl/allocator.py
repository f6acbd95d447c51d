"""Hands out the places in a memory."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.memories import Ram
from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import index_width, link


class Allocator(wiring.Component):
    """A ring of the free places, which the wipe fills.

    `free` is the one that `take` takes. It is up to date three cycles after a `take`, and four after a `give`.
    """

    def __init__(self, count: int, wipe: data.View) -> None:
        self._count, self._wipe = count, wipe
        place = link(index_width(count))
        super().__init__({"free": Out(place), "take": In(1), "give": In(place)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width = index_width(self._count)
        m.submodules.ring = ring = Ram(width, self._count)
        taken, given = Signal(width + 1), Signal(width + 1, init=self._count)

        wiping = self._wipe.valid
        m.d.comb += ring.read(taken)
        m.d.comb += ring.write(
            Mux(wiping, self._wipe.index, given),
            Mux(wiping, self._wipe.index, self.give.index),
            wiping | self.give.valid,
        )
        with m.If(self.take):
            m.d.sync += taken.eq(taken + 1)
        with m.If(self.give.valid):
            m.d.sync += given.eq(given + 1)
        m.d.comb += [self.free.index.eq(ring.data), self.free.valid.eq(delayed(m, taken != delayed(m, given, 2)))]
        return m
