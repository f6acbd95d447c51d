"""Keeps what each side of each symbol has on offer, and decides when to survey it."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.equity.survey import Survey, offer_layout
from subpenny.hdl.match.market import view_layout
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import Shapes, link, link_to
from subpenny.hdl.stores.memories import Table
from subpenny.hdl.stores.stamps import Stamps


class Offers(wiring.Component):
    """`offer` is that of the side which the taker faces, and `fresh` says of each side whether its offer still holds.

    While `allowed`, it surveys the sides of the taker's symbol that are not fresh, so that the next order finds its
    answer waiting. If the taker's is `wanted`, that alone. A survey ends early if it is no longer allowed, if its
    symbol is left, or if `spoil` names that symbol. `survey` is there to be wired to the book and listened to.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        self.survey = Survey(shapes)
        super().__init__(
            {
                "view": In(view_layout(shapes)),
                "allowed": In(1),
                "wanted": In(1),
                "spoil": In(link(shapes.symbol)),
                "offer": Out(offer_layout(shapes)),
                "fresh": Out(2),
                "started": Out(1),
                "stopped": Out(1),
                "finished": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, view, survey = self._shapes, self.view, self.survey
        symbol, faced, surveyed = view.taker.symbol, ~view.taker.side, view.showing
        m.submodules.survey = ResetInserter(self.stopped)(survey)
        m.submodules.stamps = stamps = Stamps(shapes)
        m.submodules.table = table = Table(offer_layout(shapes), 2 << shapes.symbol)

        fresh = Signal(data.ArrayLayout(2, 1 << shapes.symbol))
        spoiled = self.spoil.valid & (self.spoil.index == symbol)
        unfit = ~self.allowed | spoiled | self.wanted & (survey.side != faced) & survey.running
        m.d.sync += self.stopped.eq(unfit | (view.symbol != symbol))
        side = Mux(self.wanted, faced, Mux(self.fresh.bit_select(faced, 1), ~faced, faced))
        # An offer is fresh once it has been read back, since the table is too wide to forward it.
        storing = history(m, self.finished & ~(self.spoil.valid & (self.spoil.index == surveyed)), 1)
        stored_symbol, stored_side = delayed(m, surveyed), delayed(m, survey.side)
        ready = self.allowed & ~survey.running & ~survey.start.valid & ~storing
        m.d.sync += survey.start.eq(link_to(side, ready & ~self.fresh.bit_select(side, 1)))
        m.d.comb += [
            self.fresh.eq(fresh[symbol]),
            self.started.eq(history(m, survey.start.valid & ~self.stopped, 1)),
            self.finished.eq(survey.done & ~self.stopped),
            stamps.rested.eq(link_to(view.event.order.slot, view.event.rested)),
            stamps.slot.eq(survey.peek),
            survey.stamp.eq(stamps.stamp),
            *table.read(Cat(view.symbol, ~view.side)),
            *table.write(Cat(surveyed, survey.side), survey.offer, self.finished),
            self.offer.eq(delayed(m, table.row)),
        ]
        with m.If(storing):
            m.d.sync += fresh[stored_symbol].bit_select(stored_side, 1).eq(1)
        with m.If(self.spoil.valid):
            m.d.sync += fresh[self.spoil.index].eq(0)
        return m
