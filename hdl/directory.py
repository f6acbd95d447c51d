"""Finds an order's slot from its id."""

from functools import reduce
from operator import xor

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.allocator import Allocator
from subpenny.hdl.links import Links, neighbours
from subpenny.hdl.memories import block_ram
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import Shapes, link_to


def fold(value: Value, width: int) -> Value:
    """A hash. Values that differ only within `width` neighbouring bits never collide."""
    return reduce(xor, (value[at : at + width] for at in range(0, len(value), width)))


class Directory(wiring.Component):
    """A hash table with twice as many buckets as orders. The slots of one bucket form a chain, newest first.

    While the intake is `listening`, the bucket of the `arriving` id is read. From the cycle after a word is taken,
    `first` is the start of its chain, and follows what earlier commands still do to it. `adopt` makes that id the one
    which `enrol` enters, in the slot `free`.

    `chain` answers `read` two cycles later, and `retire` then removes that order, given its `id` and `slot`. Either
    change is in `first` and in reads two cycles later, or three if `busy`.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "listening": In(1),
                "arriving": In(32),
                "first": Out(shapes.slot_link),
                "adopt": In(1),
                "free": Out(shapes.slot_link),
                "enrol": In(1),
                "read": In(shapes.slot_link),
                "chain": Out(neighbours(shapes.slot)),
                "retire": In(1),
                "id": In(32),
                "slot": In(shapes.slot),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, wipe = self._shapes, self._wipe
        m.submodules.slots = slots = Allocator(shapes.capacity.orders, wipe)
        m.submodules.links = links = Links(shapes.slot)

        adopted_bucket, adopted_first = register(shapes.bucket), register(shapes.slot_link)
        m.d.comb += [
            self.free.eq(slots.free),
            slots.take.eq(self.enrol),
            slots.give.eq(link_to(self.slot, self.retire)),
            links.read.eq(self.read),
            self.chain.eq(links.found),
            links.insert.eq(self.enrol),
            links.node.eq(slots.free.index),
            links.between.behind.eq(adopted_first),
            links.remove.eq(self.retire),
            links.gap.eq(links.found),
            self.busy.eq(links.busy),
        ]

        writing = delayed(m, wipe.valid | self.enrol | self.retire & ~self.chain.ahead.valid)
        written_bucket, written = register(shapes.bucket), register(shapes.slot_link)
        with m.If(wipe.valid):
            m.d.sync += [written_bucket.eq(wipe.index), written.eq(0)]
        with m.Elif(self.retire):
            m.d.sync += [written_bucket.eq(fold(self.id, shapes.bucket)), written.eq(self.chain.behind)]
        with m.Else():
            m.d.sync += [written_bucket.eq(adopted_bucket), written.eq(link_to(slots.free.index))]

        arriving = fold(self.arriving, shapes.bucket)
        write = writing, written_bucket, written.as_value()
        found = block_ram(m, shapes.slot_link.size, 1 << shapes.bucket, write, Value.cast(1), arriving)

        bucket, first, loading = register(shapes.bucket), register(shapes.slot_link), Signal()
        m.d.comb += self.first.eq(first)
        m.d.sync += loading.eq(self.listening & ~(writing & (written_bucket == arriving)))
        with m.If(self.listening):
            m.d.sync += bucket.eq(arriving)
        overtaken = self.listening | writing & (written_bucket == bucket)
        m.d.sync += first.eq(Mux(loading & ~overtaken, found, Mux(overtaken, written, first)))

        with m.If(self.adopt):
            m.d.sync += [adopted_bucket.eq(bucket), adopted_first.eq(first)]
        with m.Elif(writing & (written_bucket == adopted_bucket)):
            m.d.sync += adopted_first.eq(written)
        return m
