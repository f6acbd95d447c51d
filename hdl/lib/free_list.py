"""Hands out the unused addresses of a memory, and counts what is in use."""

from typing import Annotated

from amaranth import Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Stream, Unit, bits
from subpenny.hdl.lib.logic import index_width
from subpenny.hdl.lib.memories import BlockRam, Init, compact_ram
from subpenny.hdl.lib.registers import register

Address = Annotated[Value, lambda count: index_width(count)]


class FreeList(Unit):
    """Hands out the addresses from 0 to `count` - 1, and takes them back.

    The free addresses form a FIFO in block RAM. The first is kept in a register, so it is on offer with no read.

    Ports
    -----
    init : in
        While it is valid, the FIFO is filled. It must count from 0 through at least `count` addresses, one a cycle.
    allocate : stream, out
        A free address. `ready` may be raised only while it is valid, and never in two cycles running.
    release : flow, in
        An address that is no longer in use. It must not come in the cycle of an allocation, or the count goes wrong.
    exhausted : out
        Every address is in use. It rises in the cycle after the last is allocated. While it is low, `allocate` is valid
        or soon will be.

    Timing
    ------
    The first address is on offer in the third cycle after the last of `init`, and after an allocation the next is there
    in the very next cycle. An address that is released while none is free has to pass through the RAM::

        cycle           0   1   2   3
        release.valid   1   0   0   0
        exhausted       1   0   0   0
        allocate.valid  0   0   0   1
    """

    init: In[Init]
    allocate: Out[Stream[Address]]
    release: In[Flow[Address]]
    exhausted: Out[Flag]

    def __init__(self, count: int) -> None:
        self._count = count
        super().__init__(count)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width, init, allocate, release = index_width(self._count), self.init, self.allocate, self.release
        m.submodules.fifo = fifo = compact_ram(BlockRam, bits(width), self._count)
        read_pointer = Signal(width + 1)
        write_pointer = Signal(width + 1, init=self._count)
        m.d.comb += fifo.read(read_pointer)
        m.d.comb += fifo.write(
            Mux(init.valid, init.address, write_pointer),
            Mux(init.valid, init.address, release.payload),
            init.valid | release.valid,
        )
        with m.If(release.valid):
            m.d.sync += write_pointer.eq(write_pointer + 1)

        first = register(width)
        first_valid = Signal()
        readable = Signal()  # the RAM's output is a free address
        refill = allocate.ready | ~first_valid
        m.d.sync += readable.eq((read_pointer != write_pointer) & ~(refill & readable) & ~init.valid)
        with m.If(refill):
            m.d.sync += [first.eq(fifo.read_data), first_valid.eq(readable), read_pointer.eq(read_pointer + readable)]
        m.d.comb += [allocate.payload.eq(first), allocate.valid.eq(first_valid)]

        m.submodules.in_use = in_use = OccupancyCounter(self._count)
        m.d.comb += [in_use.up.eq(allocate.ready), in_use.down.eq(release.valid), self.exhausted.eq(in_use.full)]
        self.expose(fifo=fifo, read_pointer=read_pointer, write_pointer=write_pointer, readable=readable, in_use=in_use)
        return m


class OccupancyCounter(Unit):
    """Counts how many of `limit` things are in use.

    Ports
    -----
    up : in
        One more is in use. It never comes while `full`.
    down : in
        One fewer is in use. It never comes together with `up`.
    full : out
        The count is at the limit.

    Timing
    ------
    `full` is a register, so it follows `up` and `down` by one cycle.
    """

    up: In[Flag]
    down: In[Flag]
    full: Out[Flag]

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
        self.expose(count=count)
        return m
