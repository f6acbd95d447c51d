"""How many frames have had each verdict."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.protocol import COUNTERS, Verdict


class Counters(wiring.Component):
    """Counts the frames that have had each verdict, modulo 2**32, from the time that the FPGA is configured.

    Ports
    -----
    count : in
        Adds one to the counter of `verdict`. It may be high in every second cycle at most.
    verdict : in
        The counter to add to.
    index : in
        The counter to read.
    value : out
        The counter that was read.

    Timing
    ------
    `value` follows `index` by one cycle. It shows an addition from three cycles after `count`.
    """

    count: In(1)
    verdict: In(Verdict)
    index: In(range(COUNTERS))
    value: Out(32)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = ram = memory.Memory(shape=32, depth=COUNTERS, init=[], attrs={"ram_style": "distributed"})
        writer = ram.write_port()
        incrementer = ram.read_port(domain="comb")
        reader = ram.read_port(domain="comb")
        old = Signal(32, reset_less=True)
        m.d.comb += [incrementer.addr.eq(self.verdict), writer.data.eq(old + 1), reader.addr.eq(self.index)]
        m.d.sync += [old.eq(incrementer.data), writer.addr.eq(self.verdict), writer.en.eq(self.count)]
        m.d.sync += self.value.eq(reader.data)
        return m
