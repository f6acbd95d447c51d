"""A count that another clock's logic may read."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.protocol import WINDOW

POINTER = range(2 * WINDOW)
"""A count of a ring's entries, with a bit more than its addresses, so that full is not empty."""


class Crossing(wiring.Component):
    """`seen` follows `count`, which only rises, and is never ahead of it.

    A Gray code is safe only a step at a time, so a count that `jumps` is walked after, at a step a cycle. `clear` is no
    such step: the reader must be held in reset around it.
    """

    count: In(POINTER)
    clear: In(1)
    seen: Out(POINTER)

    def __init__(self, source: str, reader: str, *, jumps: bool) -> None:
        self._source, self._reader, self._jumps = source, reader, jumps
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        steps = self.count
        if self._jumps:
            steps = Signal(POINTER)
            with m.If(self.clear):
                m.d[self._source] += steps.eq(0)
            with m.Elif(steps != self.count):
                m.d[self._source] += steps.eq(steps + 1)

        sent, received = Signal(POINTER), Signal(POINTER)
        m.d[self._source] += sent.eq(steps ^ steps >> 1)
        m.submodules.synchronizer = FFSynchronizer(sent, received, o_domain=self._reader)
        m.d[self._reader] += self.seen.eq(Cat(received[bit:].xor() for bit in range(len(received))))
        return m
