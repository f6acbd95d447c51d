"""Tracks which symbols have been read since they last changed, so that most commands need not wait for a reading."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind
from subpenny.hdl.equity.watch import READING, Watch
from subpenny.hdl.match.market import view_layout
from subpenny.hdl.registers import delayed, was_below
from subpenny.hdl.shapes import Shapes, facing, link, link_to
from subpenny.hdl.stores.memories import Table
from subpenny.hdl.stores.pegs import summary_layout


class Settling(wiring.Component):
    """Keeps the `readings` of the `Watch` for each symbol, and holds them while an order trades (rule 2).

    A displayed order changes nothing that the rules read if it lies behind the own quote, or if its symbol is quiet.
    One at or ahead of the own quote leaves the command `pending` until the rest stage says whether a price has moved.
    If so, and for any other change, the book is `stirred`: it is read again, and the command closes when that has
    `finished`.
    A quiet symbol is read again only if a best level has changed, and only when there is time or when a pegged or
    retail order needs it. So it may be `settled` while changes that will unsettle it are unfinished.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        self.watch = Watch(shapes)
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "pegs": In(data.ArrayLayout(summary_layout(shapes), 2)),
                "pegs_busy": In(1),
                "pegs_untidy": In(1),
                "disturbed": In(1),  # by a fill that is not the taker's
                "finished": In(1),
                "readings": Out(data.ArrayLayout(READING, 2)),
                "faced": Out(READING),  # by the taker
                "quiet": Out(1),
                "all_quiet": Out(1),
                "settled": Out(1),  # `readings` are up to date
                "trading": Out(1),  # the taker has traded, and they stay as they were
                "calm": Out(1),  # the taker can rest with no effect on them
                "pending": Out(1),
                "stirred": Out(1),
                "due": Out(1),  # it is stirred, and the watch's outputs are right
                "at_rest": Out(1),  # the watch's inputs are
                "spoil": Out(link(shapes.symbol)),  # what is on offer there may have changed
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, view, watch = self._shapes, self.view, self.watch
        taker, event, symbol, exact = view.taker, view.event, view.taker.symbol, view.tops.exact
        m.submodules.watch = watch
        m.submodules.table = table = Table(self.readings.shape(), shapes.capacity.symbols, self._wipe)
        quiet, settled = Signal(1 << shapes.symbol, init=-1), Signal(1 << shapes.symbol)
        m.d.comb += [watch.tops.eq(view.tops), watch.status.eq(view.status), watch.pegs.eq(self.pegs)]

        showing, calm_for = view.showing, Signal(Watch.LATENCY)
        changed = view.applied & (taker.op.quote | taker.op.halt | taker.op.resume)
        m.d.comb += self.at_rest.eq(exact & (showing == symbol) & ~self.pegs_busy)
        unchanging = self.at_rest & ~self.pegs_untidy & ~changed & (view.symbol == symbol)
        unchanging &= ~view.altering & ~self.disturbed
        m.d.sync += calm_for.eq(Mux(unchanging, Cat(1, calm_for), 0))
        steady = calm_for[-1]
        reading = Signal()
        m.d.comb += reading.eq(steady & delayed(m, ~self.settled & ~reading) & ~self.trading)
        m.d.comb += [
            *table.read(view.symbol),
            *table.write(symbol, watch.readings, reading),
            self.readings.eq(table.data),
            self.faced.eq(delayed(m, facing(table.coming, view.side))),
            self.quiet.eq(quiet.bit_select(symbol, 1)),
            self.all_quiet.eq(quiet.all()),
            self.settled.eq(settled.bit_select(symbol, 1)),
        ]
        with m.If(view.filling | view.routing):
            m.d.sync += self.trading.eq(1)
        with m.Elif(view.closing | view.advance):
            m.d.sync += self.trading.eq(0)

        def displayed(order: data.View) -> Value:
            return (order.kind == Kind.DISPLAYED) & ~order.pegged

        def own(side: Value) -> Value:
            return Mux(side, self.readings[1].own, self.readings[0].own)

        touched, order = Signal(), view.shown
        harmless = displayed(taker) & (self.quiet | (taker.key <= own(taker.side)))
        m.d.comb += [
            self.calm.eq(harmless & ~touched & ~self.stirred & ~self.trading),
            self.pending.eq(touched & ~exact),
        ]
        # The order's record comes late in its cycle, so the comparison with each side is finished in the next.
        behind = Cat(was_below(m, order.key, each.own) for each in self.readings).bit_select(event.order.side, 1)
        far = Mux(event.rested, delayed(m, harmless, 2), behind & delayed(m, order.symbol == showing))
        happened = event.rested | event.taken
        quiet_there = delayed(m, Mux(view.resting, self.quiet, quiet.bit_select(order.symbol, 1)))
        special = happened & ~displayed(event.order) | self.disturbed | changed
        touching = happened & ~quiet_there & ~far
        moved = touched & view.top.valid & view.top.moved
        was_touched, was_stirred = Signal(), Signal()
        m.d.comb += [
            touched.eq(was_touched | touching),
            self.due.eq(was_stirred & steady & ~self.trading),
            self.stirred.eq(was_stirred | happened & ~displayed(event.order)),
        ]
        m.d.sync += [
            was_touched.eq(touched & ~exact),
            was_stirred.eq(was_stirred & ~self.finished | special | moved),
        ]

        with m.If(reading):
            m.d.sync += [settled.bit_select(symbol, 1).eq(1), quiet.bit_select(symbol, 1).eq(watch.quiet)]
        with m.If(special | moved):
            m.d.sync += settled.bit_select(symbol, 1).eq(0)
        with m.If(view.top.valid & quiet.bit_select(view.top.queue.symbol, 1)):
            m.d.sync += settled.bit_select(view.top.queue.symbol, 1).eq(0)
        altered = happened & (touching | self.trading | ~displayed(event.order))
        m.d.comb += self.spoil.eq(link_to(Mux(happened, event.order.symbol, symbol), altered | reading))
        return m
