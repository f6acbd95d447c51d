"""How many frames have had each verdict."""

from amaranth import Module, Signal
from amaranth.build import Platform
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from subpenny.boards.links.ethernet.protocol import COUNTERS, Verdict


class Counters(wiring.Component):
    """Counts modulo 2**32, from the time that the FPGA is configured, every second cycle at most.

    `value` is the counter at `index`, a cycle later.
    """

    count: In(1)
    verdict: In(Verdict)
    index: In(range(COUNTERS))
    value: Out(32)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = ram = memory.Memory(shape=32, depth=COUNTERS, init=[], attrs={"ram_style": "distributed"})
        writer, before, shown = ram.write_port(), ram.read_port(domain="comb"), ram.read_port(domain="comb")
        old = Signal(32, reset_less=True)
        m.d.comb += [before.addr.eq(self.verdict), writer.data.eq(old + 1), shown.addr.eq(self.index)]
        m.d.sync += [old.eq(before.data), writer.addr.eq(self.verdict), writer.en.eq(self.count)]
        m.d.sync += self.value.eq(shown.data)
        return m
