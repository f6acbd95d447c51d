"""The exit of the core."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import register
from subpenny.hdl.words import REPORT


class Outlet(wiring.Component):
    """Joins the sequencer's reports and the quotes that trail them, in the order in which they arose.

    A report can leave a cycle after it is `said`, and one can be said every other cycle. `said.ready` is a flip-flop,
    so that a stall outside reaches no deep logic.
    """

    said: In(stream.Signature(REPORT))
    quotes: In(stream.Signature(REPORT))
    claiming: In(1)
    reports: Out(stream.Signature(REPORT))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        held, holding = register(REPORT), Signal()
        with m.If(~holding):
            m.d.sync += held.eq(self.said.payload)
        will_hold = self.said.valid & self.said.ready | holding & ~self.reports.ready
        m.d.sync += [holding.eq(will_hold), self.said.ready.eq(~will_hold & ~self.claiming)]
        m.d.comb += [
            self.reports.valid.eq(holding | self.quotes.valid),
            self.reports.payload.eq(Mux(holding, held, self.quotes.payload)),
            self.quotes.ready.eq(self.reports.ready & ~holding),
        ]
        return m
