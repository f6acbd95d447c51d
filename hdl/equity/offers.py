"""Keeps what each side of each symbol has on offer, and decides when to survey it."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data

from subpenny.hdl.equity.survey import Ranking
from subpenny.hdl.interfaces.command import LookAhead
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair
from subpenny.hdl.lib.memories import LutRam
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.parameters import CoreUnit, SideBit, Symbol, SymbolLink


class OfferCache(CoreUnit):
    """Keeps the result of each survey, and surveys the stale sides of the current symbol in spare cycles.

    Ports
    -----
    symbol, side : in
        Those of the current order.
    look_ahead, shown_symbol : in
        The next cycle's symbol and side, and the symbol that the top of the book shows.
    allowed : in
        A survey may run. One that is running is stopped if this falls, or if its symbol is left or invalidated.
    wanted : in
        The current order needs the ranking of the opposite side, so only that side is surveyed.
    invalidate : in
        This symbol's rankings no longer hold.
    ranking : out
        That of the side which the current order trades with.
    fresh : out
        For each side of the current symbol: its ranking still holds.
    start, start_side, stop : out
        They start the survey, and reset it.
    survey_side, survey_running, survey_done, survey_ranking : in
        The survey's outputs.
    started, finished : out
        This is the first cycle of a survey, or the last of one that was not stopped.

    Timing
    ------
    A side is fresh two cycles after its survey has finished.
    """

    symbol: In[Symbol]
    side: In[SideBit]
    look_ahead: In[LookAhead]
    shown_symbol: In[Symbol]
    allowed: In[Flag]
    wanted: In[Flag]
    invalidate: In[SymbolLink]
    ranking: Out[Ranking]
    fresh: Out[Pair[Flag]]
    start: Out[Flag]
    start_side: Out[SideBit]
    stop: Out[Flag]
    survey_side: In[SideBit]
    survey_running: In[Flag]
    survey_done: In[Flag]
    survey_ranking: In[Ranking]
    started: Out[Flag]
    finished: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, symbol, opposite, invalidate = self.parameters, self.symbol, ~self.side, self.invalidate
        m.submodules.table = table = LutRam(Ranking.layout(parameters), 2 << parameters.symbol_bits)

        fresh_sides = Signal(data.ArrayLayout(2, 1 << parameters.symbol_bits))
        invalidated = invalidate.valid & (invalidate.index == symbol)
        unfit = ~self.allowed | invalidated | self.wanted & (self.survey_side != opposite) & self.survey_running
        m.d.sync += self.stop.eq(unfit | (self.look_ahead.symbol != symbol))
        side = Mux(self.wanted, opposite, Mux(self.fresh[opposite], ~opposite, opposite))
        # A ranking is fresh once it has been read back, since the table is too wide to forward it.
        storing = delayed_flag(m, self.finished & ~(invalidate.valid & (invalidate.index == self.shown_symbol)))
        stored_symbol = delayed(m, self.shown_symbol)
        stored_side = delayed(m, self.survey_side)
        ready = self.allowed & ~self.survey_running & ~self.start & ~storing
        m.d.sync += [self.start.eq(ready & ~self.fresh[side]), self.start_side.eq(side)]
        m.d.comb += [
            self.fresh.eq(fresh_sides[symbol]),
            self.started.eq(delayed_flag(m, self.start & ~self.stop, name="was_started")),
            self.finished.eq(self.survey_done & ~self.stop),
            *table.read(Cat(self.look_ahead.symbol, ~self.look_ahead.side)),
            *table.write(Cat(self.shown_symbol, self.survey_side), self.survey_ranking, self.finished),
            self.ranking.eq(delayed(m, table.async_data, name="opposite_ranking")),
        ]
        with m.If(storing):
            m.d.sync += fresh_sides[stored_symbol].bit_select(stored_side, 1).eq(1)
        with m.If(invalidate.valid):
            m.d.sync += fresh_sides[invalidate.index].eq(0)
        return m
