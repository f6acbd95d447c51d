"""The market of `bx-options`."""

from functools import reduce
from operator import or_

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring

from subpenny.hdl.match.market import Displayed, market_signature
from subpenny.hdl.options.exposure import Exposure
from subpenny.hdl.options.reopening import Reopening
from subpenny.hdl.options.returns import Returns
from subpenny.hdl.options.routing import Router
from subpenny.hdl.registers import history, register
from subpenny.hdl.route_timer.timers import Timers
from subpenny.hdl.shapes import KEY, QUOTED, Shapes, assign, facing, link_to


class OptionsMarket(wiring.Component):
    """Rule 6.1 is the offer, and the rest of rule 6 is in four units that take turns with the book and the timers.

    `Exposure` follows up what has just happened to an order, and comes first. Of the others, a command starts only one.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(market_signature(shapes))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, view, ruling, taker = self._shapes, self.view, self.ruling, self.view.taker
        self._offer(m)

        m.submodules.timers = timers = Timers(shapes.slot, shapes.symbol, self._wipe)
        m.submodules.exposure = exposure = Exposure(shapes)
        m.submodules.router = router = Router(shapes)
        m.submodules.returns = returns = Returns(shapes)
        m.submodules.reopening = reopening = Reopening(shapes, self._wipe)
        units = exposure, router, returns, reopening
        for unit in units:
            m.d.comb += [unit.view.eq(view), unit.timers.ready.eq(timers.requests.ready)]
            m.d.comb += unit.turn.eq(view.room & view.closing & ~exposure.busy if unit is not exposure else view.room)

        first_symbol, waiting = timers.first_row[:-1], view.choosing & taker.op.wait
        steady = timers.requests.ready & history(m, timers.requests.ready & ~timers.requests.valid, 1)
        m.d.comb += [
            timers.length.eq(view.status.timer),
            timers.requests.valid.eq(reduce(or_, (unit.timers.valid for unit in units))),
            timers.requests.payload.eq(reduce(or_, (unit.timers.payload.as_value() for unit in units))),
            router.first.eq(timers.first),
            router.side.eq(timers.first_row[-1]),
            router.ending.eq(timers.ending),
            self.errand.eq(reduce(or_, (unit.errand.as_value() for unit in units))),
            ruling.busy.eq(reduce(or_, (unit.busy for unit in units))),
            ruling.working.eq(~timers.requests.ready),
            # A `wait` turns to the symbol of the first timer, so that its away quote is at hand.
            ruling.next_symbol.eq(link_to(first_symbol, view.next.op.wait & timers.first.valid)),
            ruling.symbol.eq(link_to(first_symbol, (router.turning | waiting) & timers.first.valid)),
            ruling.hold.eq(exposure.dropping | waiting & ~(steady & router.opened)),
            ruling.calm_amendment.eq(taker.op.cancel),  # its timer is dropped while the next command is on `hold`
            ruling.leftover.calm.eq(~ruling.leftover.held & (taker.op.order | taker.op.replace)),
        ]
        return m

    def _offer(self, m: Module) -> None:
        """Written for a sell. At one price the booked orders are all earlier than the held ones."""
        view, ruling, taker = self.view, self.ruling, self.view.taker
        best = Displayed(m, self._shapes, view, taker.key)
        bid, ask = view.status.faced_away, ~facing(view.status.away, ~taker.side).key
        wait = best.may_cross & ~view.tops.faced_exact
        m.d.comb += assign(ruling.offer, wait=wait, trade=best.crossed & best.reaches(bid), slot=best.head)
        m.d.comb += assign(ruling.leftover, held=bid >= best.limit, price=~bid)

        # A booked SRCH buy that is marketable is waiting to route, and fills at the away ask.
        price, waiting_to_route = register(KEY), Signal()
        with m.If(view.choosing):
            marketable = best.wins[QUOTED] & (best.levels[QUOTED].key >= ask)
            m.d.sync += [price.eq(best.key), waiting_to_route.eq(marketable & (ask >= best.limit) & (ask >= bid))]
        m.d.comb += assign(ruling.deal, price=Mux(waiting_to_route & view.shown.srch, ask, price), follow=1)
