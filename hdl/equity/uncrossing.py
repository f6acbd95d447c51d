"""Rules 7.1 and 7.3: the fills and the identifier that follow a command."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.comparator.comparator import winner_layout
from subpenny.hdl.match.market import errand_layout, notify, open_order, view_layout
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import SHARES, STAMP, Shapes, assign, flip
from subpenny.hdl.steps import Steps
from subpenny.hdl.words import Event


class Uncrossing(wiring.Component):
    """Acts on what the `Watch` has read, when that is `due`; the command is then `finished`, or has traded again.

    Nearly always it is finished in that same cycle. If the book may be crossed, or the identifier is unsure, it waits
    for both sides to be surveyed, and hears each `result`. A fill takes six cycles, and both are surveyed again.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        result = {"valid": 1, "side": 1, "best": winner_layout(shapes.slot), "stamp": STAMP, "improving": 1}
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "due": In(1),
                "doubt": In(1),
                "interest": In(2),
                "result": In(data.StructLayout(result)),
                "surveyed": In(1),  # both sides, since the doubt arose
                "finished": Out(1),
                "errand": Out(errand_layout(shapes)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, errand, result, steps = self.view, self.errand, self.result, Steps(m, "idle")
        reported, interest = Signal(data.ArrayLayout(2, 1 << self._shapes.symbol)), register(2)
        last_reported = delayed(m, reported[view.taker.symbol])

        def announce(found: Signal) -> None:
            m.d.sync += interest.eq(found)
            with m.If(found != last_reported):
                steps.go("quote")
            with m.Else():
                m.d.comb += self.finished.eq(1)
                steps.go("idle")

        with steps.at("idle"), steps.until(self.due):
            with m.If(self.doubt):
                steps.go("survey")
            with m.Else():
                announce(self.interest)
        with steps.at("quote"), steps.until(view.room):
            m.d.comb += assign(errand.notice, valid=1, quote=1)
            steps.go("identifier")
        with steps.at("identifier"):
            m.d.comb += notify(errand.notice, Event.IDENTIFIER, reason=interest, id=view.taker.symbol)
            m.d.sync += reported[view.taker.symbol].eq(interest)
            steps.go("announced")
        with steps.at("announced"):
            m.d.comb += self.finished.eq(1)
            steps.go("idle")

        bests, improving = register(data.ArrayLayout(result.best.shape(), 2), "bests"), register(2)
        stamp, earlier = register(STAMP), register(1)
        with m.If(result.valid):
            m.d.sync += [bests[result.side].eq(result.best), improving.bit_select(result.side, 1).eq(result.improving)]
            m.d.sync += [stamp.eq(result.stamp), earlier.eq(result.side ^ (stamp < result.stamp))]
        buy, sell = bests
        crossed = delayed(m, buy.present & sell.present & (buy.price >= ~sell.price) & ~view.status.halted)
        makes = delayed(m, Mux(buy.displayed != sell.displayed, sell.displayed, earlier))
        maker, taker = bests[makes], bests[~makes]
        with steps.at("survey"), steps.until(self.surveyed):
            steps.go("judge")
        with steps.at("judge"):
            m.d.comb += open_order(errand, taker.slot)
            with m.If(crossed):
                steps.go("taker")
            with m.Else():
                announce(improving)

        taker_id, shares, complete = register(32), register(SHARES), register(1)
        with steps.at("taker"):
            m.d.sync += [taker_id.eq(view.shown.id), shares.eq(view.shown.open)]
            m.d.comb += open_order(errand, maker.slot)
            steps.go("maker")
        whole = register(1)
        with steps.at("maker"), steps.until(view.room):
            m.d.sync += [whole.eq(view.shown.open <= shares), complete.eq(view.shown.open >= shares)]
            with m.If(view.shown.open <= shares):
                m.d.sync += shares.eq(view.shown.open)
            steps.go("fill")
        price = delayed(m, flip(maker.price, makes))
        with steps.at("fill"):
            m.d.comb += notify(errand.notice, Event.FILL, id=taker_id, maker=view.shown.id, shares=shares, price=price)
            m.d.comb += [*assign(errand.take, valid=1, shares=shares, whole=whole), open_order(errand, taker.slot)]
            steps.go("pause")
        with steps.at("pause"), steps.until(view.room):
            steps.go("take")
        with steps.at("take"):
            m.d.comb += assign(errand.take, valid=1, shares=shares, whole=complete)
            steps.go("idle")
        steps.finish()
        return m
