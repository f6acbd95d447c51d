"""Rule 6.3: a `wait` ends timers, and their orders route."""

from amaranth import Cat, Module
from amaranth.build import Platform
from amaranth.lib.wiring import In, Out

from subpenny.hdl.match.market import notify, open_order
from subpenny.hdl.options.unit import Unit
from subpenny.hdl.registers import delayed, register, was_below
from subpenny.hdl.route_timer.timers import Ask
from subpenny.hdl.shapes import SHARES, Shapes, assign, facing, flip
from subpenny.hdl.steps import Steps
from subpenny.hdl.words import Event


class Router(Unit):
    """Opens the order of the `first` timer as a `wait` comes near, so that it routes a cycle after that is applied.

    By then it must have been `opened`, and the taker's symbol must be that timer's, as again a cycle after `turning`.
    """

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes, first=In(shapes.slot_link), side=In(1), ending=In(1), turning=Out(1), opened=Out(1))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, errand, order, steps = self.view, self.errand, self.view.shown, Steps(m, "idle")
        side, slot, left = register(1), register(self._shapes.slot), register(SHARES)
        away = facing(view.status.away, side)
        price = flip(away.key, ~side)

        def compare(ask: Ask) -> None:
            m.d.comb += self.ask(ask, nanoseconds=Cat(view.taker.id, view.taker.quantity))
            m.d.sync += [side.eq(self.side), slot.eq(self.first.index)]
            steps.go("route")

        nearing = view.ending & ~view.closing & view.next.op.wait
        opening = nearing | view.choosing & view.taker.op.wait | steps.among("turn", "next")
        with m.If(opening):
            m.d.comb += open_order(errand, self.first.index)
        m.d.sync += self.opened.eq(opening)
        marketable = ~was_below(m, facing(view.status.away, self.side).key, ~order.key)
        routable = delayed(m, order.held) | delayed(m, order.srch) & marketable
        with steps.at("idle"), steps.until(view.applied & view.taker.op.wait):
            compare(Ask.WAIT)
        with steps.at("route"):
            whole = order.open <= away.size
            routes = self.ending & routable
            m.d.comb += notify(errand.notice, Event.ROUTED, id=order.id, shares=away.size, price=price)
            m.d.comb += assign(errand.notice, whole=whole, open=order.open)
            m.d.comb += assign(errand.take, shares=away.size, whole=whole, routed=1, keep_id=1, keep_timer=1)
            m.d.comb += [errand.notice.valid.eq(routes), errand.take.valid.eq(routes)]
            with m.If(self.ending):
                steps.go("routed")
            with m.Else():
                steps.go("idle")
        with steps.at("routed"):
            event = view.event
            m.d.sync += left.eq(event.order.open - event.take.shares)
            with m.If(event.taken & ~event.take.whole):
                steps.go("expose")
            with m.Else():
                steps.go("quote")
        with steps.at("expose"), steps.until(self.turn):
            m.d.comb += notify(errand.notice, Event.EXPOSED, id=order.id, shares=left, price=price)
            m.d.comb += errand.notice.valid.eq(order.held)
            steps.go("start")
        with steps.at("start"):
            m.d.comb += self.ask(Ask.START, slot=slot, symbol=view.taker.symbol, side=side)
            with steps.until(self.timers.ready):
                steps.go("quote")
        with steps.at("quote"), steps.until(self.turn):  # each timer that ends counts as a command of its own
            m.d.comb += assign(errand.notice, valid=1, quote=1)
            steps.go("turn")
        with steps.at("turn"), steps.until(self.timers.ready):
            steps.go("next")
        with steps.at("next"), steps.until(self.turn):
            compare(Ask.WAIT_ON)
        steps.finish()
        m.d.comb += [self.busy.eq(~steps["idle"]), self.turning.eq(steps["turn"])]
        return m
