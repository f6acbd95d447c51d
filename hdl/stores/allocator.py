"""Hands out the places in a memory."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import register
from subpenny.hdl.shapes import index_width, link, link_to
from subpenny.hdl.stores.memories import BareRam, ram_of


class Allocator(wiring.Component):
    """A ring of the free places, which the wipe fills.

    `take` takes `free`, at most every other cycle, and the next is there a cycle later. A place that is given back to
    an empty ring is `free` within three cycles, but `exhausted` falls at once.
    """

    def __init__(self, count: int, wipe: data.View) -> None:
        self._count, self._wipe = count, wipe
        place = link(index_width(count))
        super().__init__({"free": Out(place), "exhausted": Out(1), "take": In(1), "give": In(place)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width, wiping = index_width(self._count), self._wipe.valid
        m.submodules.ring = ring = ram_of(BareRam, width, self._count)
        fetched, given = Signal(width + 1), Signal(width + 1, init=self._count)
        m.d.comb += ring.read(fetched)
        m.d.comb += ring.write(
            Mux(wiping, self._wipe.index, given),
            Mux(wiping, self._wipe.index, self.give.index),
            wiping | self.give.valid,
        )
        with m.If(self.give.valid):
            m.d.sync += given.eq(given + 1)

        place, present, readable = register(width), Signal(), Signal()
        wanted = self.take | ~present
        m.d.sync += readable.eq((fetched != given) & ~(wanted & readable) & ~wiping)
        with m.If(wanted):
            m.d.sync += [place.eq(ring.data), present.eq(readable), fetched.eq(fetched + readable)]
        m.d.comb += self.free.eq(link_to(place, present))

        m.submodules.tally = tally = Tally(self._count)
        m.d.comb += [tally.up.eq(self.take), tally.down.eq(self.give.valid), self.exhausted.eq(tally.full)]
        return m


class Tally(wiring.Component):
    """Counts what is in use. `full` follows by one cycle. `up` and `down` never come together."""

    up: In(1)
    down: In(1)
    full: Out(1)

    def __init__(self, limit: int) -> None:
        self._limit = limit
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        count = Signal(range(self._limit + 1))
        with m.If(self.up):
            m.d.sync += [count.eq(count + 1), self.full.eq(count == self._limit - 1)]
        with m.Elif(self.down):
            m.d.sync += [count.eq(count - 1), self.full.eq(0)]
        return m
