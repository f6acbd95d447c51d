"""Carries a count from one clock domain to another."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.protocol import WINDOW

POINTER = range(2 * WINDOW)
"""A count of a ring's entries, with a bit more than its addresses, so that full is not empty."""


class CountSynchronizer(wiring.Component):
    """Carries a count that only rises from the clock domain `source` to the domain `reader`, as a Gray code.

    A Gray code is safe only one step at a time. So a count that `jumps` is followed by a second count, at a step a
    cycle.

    Ports
    -----
    count : in
        The count, in `source`.
    clear : in
        Sets that second count to 0, in `source`. This is no single step, so the reader must be held in reset around it.
    synchronized : out
        The count, in `reader`. It is never ahead of `count`.

    Timing
    ------
    A step takes one cycle of `source`, or two if the count `jumps`, and then three edges of `reader`.
    """

    count: In(POINTER)
    clear: In(1)
    synchronized: Out(POINTER)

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

        gray_source = Signal(POINTER)
        gray_synchronized = Signal(POINTER)
        m.d[self._source] += gray_source.eq(steps ^ steps >> 1)
        m.submodules.synchronizer = FFSynchronizer(gray_source, gray_synchronized, o_domain=self._reader)
        m.d[self._reader] += self.synchronized.eq(
            Cat(gray_synchronized[bit:].xor() for bit in range(len(gray_synchronized)))
        )
        return m
