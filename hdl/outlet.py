"""The exit of the core."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import register
from subpenny.hdl.words import REPORT


class Outlet(wiring.Component):
    """Joins the sequencer's reports and the quotes that trail them, in the order in which they arose.

    A report can leave a cycle after it is `said`, and one can be said every cycle. They go to two registers in turn
    and `said.ready` is a flip-flop, so that a stall outside reaches no wide or deep logic.
    """

    said: In(stream.Signature(REPORT))
    quotes: In(stream.Signature(REPORT))
    claiming: In(1)
    reports: Out(stream.Signature(REPORT))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        held = register(REPORT, "held0"), register(REPORT, "held1")
        holding, to_fill, to_empty, any_held = Signal(2), Signal(), Signal(), Signal()
        comes, goes = self.said.valid & self.said.ready, any_held & self.reports.ready
        will_hold = Cat(Mux(holding[n], ~(goes & (to_empty == n)), comes & (to_fill == n)) for n in (0, 1))
        for n in 0, 1:
            with m.If(~holding[n]):
                m.d.sync += held[n].eq(self.said.payload)
        m.d.sync += [
            holding.eq(will_hold),
            any_held.eq(will_hold.any()),
            to_fill.eq(to_fill ^ comes),
            to_empty.eq(to_empty ^ goes),
            self.said.ready.eq(~will_hold.all() & ~self.claiming),
        ]
        m.d.comb += [
            self.reports.valid.eq(any_held | self.quotes.valid),
            self.reports.payload.eq(Mux(any_held, Mux(to_empty, held[1], held[0]), self.quotes.payload)),
            self.quotes.ready.eq(self.reports.ready & ~any_held),
        ]
        return m
