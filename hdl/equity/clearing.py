"""Fills whose price is not yet known."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.match.market import errand_layout, notify, open_order, view_layout
from subpenny.hdl.registers import history, register
from subpenny.hdl.shapes import KEY, SHARES, Shapes, flip
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.memories import Ram, ram_of
from subpenny.hdl.words import Event


class Clearing(wiring.Component):
    """Keeps a retail order's fills `silent` until the last one sets the price of all (rule 4.2).

    It remembers only the makers' slots: all but the last were filled whole, and their records are still there. Once
    the program is `over`, it reports a fill every other cycle. A first fill that completes the order is not held.
    Whether it does follows from block RAM, too late for the match stage: so the publish stage has that one `withheld`.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "in_program": In(1),  # of the fill being made,
                "price": In(KEY),  # and its price
                "over": In(1),
                "silent": Out(1),
                "withheld": Out(1),
                "pending": Out(1),
                "errand": Out(errand_layout(shapes)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, event, steps, width = self.view, self.view.event, Steps(m, "idle"), self._shapes.slot
        m.submodules.makers = makers = ram_of(Ram, width, self._shapes.capacity.orders)
        held, reported = Signal(width), Signal(width)
        price, last_shares, last = register(KEY), register(SHARES), register(1)

        m.d.comb += self.silent.eq(self.in_program & self.pending)
        m.d.comb += self.withheld.eq(view.filling & self.in_program & ~view.completing)
        holding = history(m, view.filling & self.silent | self.withheld, 1)
        following = (reported + 1)[:width]
        m.d.comb += makers.write(held, event.order.slot, holding)
        m.d.comb += makers.read(Mux(steps["open"] & view.room, following, reported))
        with m.If(view.filling & self.in_program):
            m.d.sync += price.eq(flip(self.price, ~view.taker.side))
        with m.If(holding):
            m.d.sync += [held.eq(held + 1), last_shares.eq(event.take.shares), self.pending.eq(1)]

        with steps.at("idle"), steps.until(self.pending & self.over):
            steps.go("open", after=2)
        with steps.at("open"):
            m.d.comb += open_order(self.errand, makers.data)
            with steps.until(view.room):
                m.d.sync += [reported.eq(following), last.eq(following == held)]
                steps.go("report")
        with steps.at("report"):
            shares = Mux(last, last_shares, view.shown.open)
            m.d.comb += notify(
                self.errand.notice, Event.FILL, id=view.taker.id, maker=view.shown.id, shares=shares, price=price
            )
            with m.If(last):
                m.d.sync += self.pending.eq(0)
                steps.go("idle")
            with m.Else():
                steps.go("open")
        steps.finish()
        return m
