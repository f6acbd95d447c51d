"""The exchange's own quote, and its `bbo` report (rule 7.2)."""

from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.memories import Table
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import KEY, Shapes
from subpenny.hdl.words import REPORT, Event


def own_layout(shapes: Shapes) -> data.StructLayout:
    """One side of the quote; all 0 if it is missing."""
    return data.StructLayout({"key": KEY, "present": 1, "size": shapes.size})


class OwnQuote(wiring.Component):
    """`current` is the quote last reported for `symbol`, a cycle behind it, with the updates since.

    `moved` follows an `update` that changed a price. Two cycles after `publish`, the quote is offered on `reports` if
    it differs from the last; `symbol` and `tag` may change then, but no update may come while `claiming`.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "symbol": In(shapes.symbol),
                "tag": In(8),
                "update": In(1),
                "side": In(1),
                "value": In(own_layout(shapes)),
                "current": Out(data.ArrayLayout(own_layout(shapes), 2)),
                "moved": Out(1),
                "publish": In(1),
                "claiming": Out(1),  # a report may be on offer in the next cycle
                "reports": Out(stream.Signature(REPORT)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.reported = reported = Table(self.current.shape(), 1 << self._shapes.symbol, self._wipe)
        own, updated, comparing = register(self.current.shape()), Signal(2), Signal()
        symbol, tag, sending = register(self._shapes.symbol), register(8), self.reports.valid

        for side in 0, 1:
            m.d.comb += self.current[side].eq(Mux(updated[side], own[side], reported.data[side]))
            with m.If(comparing):
                m.d.sync += [own[side].eq(self.current[side]), updated[side].eq(0)]
            with m.Elif(self.update & (self.side == side)):
                m.d.sync += [own[side].eq(self.value), updated[side].eq(1)]
        was = Array(self.current[side].key for side in (0, 1))[self.side]
        m.d.comb += self.moved.eq(delayed(m, self.update & (self.value.key != was)))

        m.d.sync += comparing.eq(self.publish)
        with m.If(comparing):
            differs = Cat(updated[side] & (own[side] != reported.data[side]) for side in (0, 1))
            m.d.sync += [sending.eq(differs.any()), symbol.eq(self.symbol), tag.eq(self.tag)]
        with m.Elif(self.reports.ready):
            m.d.sync += sending.eq(0)

        report, (bid, ask) = self.reports.payload, own
        m.d.comb += [
            *reported.read(self.symbol),
            *reported.write(symbol, own, sending),
            self.claiming.eq(self.publish | comparing | sending & ~self.reports.ready),
            report.event.eq(Event.BBO),
            report.symbol.eq(symbol),
            report.tag.eq(tag),
            report.body.bbo.bid.eq(bid.key),
            report.body.bbo.bid_size.eq(bid.size),
            report.body.bbo.ask.eq(Mux(ask.present, ~ask.key, 0)),
            report.body.bbo.ask_size.eq(ask.size),
        ]
        return m
