"""The market of `plain`: price, then time."""

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import data, wiring

from subpenny.hdl.match.market import Displayed, market_signature
from subpenny.hdl.registers import register
from subpenny.hdl.shapes import KEY, Shapes, assign


class PlainMarket(wiring.Component):
    """The offer is the first order of the best level. Only a taker that may cross it waits for the rest stage."""

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes = shapes
        super().__init__(market_signature(shapes))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, ruling = self.view, self.ruling
        best, price = Displayed(m, self._shapes, view, view.taker.key), register(KEY)
        with m.If(view.choosing):
            m.d.sync += price.eq(best.key)
        m.d.comb += [
            *assign(ruling.offer, wait=best.may_cross & ~view.tops.faced_exact, trade=best.crossed, slot=best.head),
            *assign(ruling.deal, price=price, follow=1),
            ruling.leftover.calm.eq(1),
            ruling.calm_amendment.eq(1),
        ]
        return m
