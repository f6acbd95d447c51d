"""Keeps the latest ranking of each side of each symbol, so that an order finds its answer waiting."""

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.comparator.comparator import Winner
from subpenny.hdl.comparator.eligibility import ORDINARY
from subpenny.hdl.equity.passes import Changes, Tag
from subpenny.hdl.equity.ranker import Ranking
from subpenny.hdl.interfaces.command import LookAhead
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, Record, bits, vector
from subpenny.hdl.lib.logic import mux
from subpenny.hdl.lib.memories import LutRam
from subpenny.hdl.lib.registers import delayed, signal
from subpenny.hdl.parameters import CoreUnit, SideBit, Symbol


class SideSummary(Record):
    """What rule 7 needs of a ranking."""

    best: Winner
    """The best-ranked order that is not RPI."""
    interest: Flag


class RankingCache(CoreUnit):
    """Stores each ranking that the ranker finishes, and forgets a symbol's when that symbol changes.

    Ports
    -----
    result, ranking : in
        While the tag `result` is valid, `ranking` is stored for its side.
    changes : in
        The symbols whose rankings become stale in this cycle.
    sweep_changing : in
        The current order makes a fill or stops trading, so its symbol's become stale too.
    symbol, side : in
        Those of the current order.
    look_ahead : in
        Those of the next cycle's.
    opposite, opposite_fresh : out
        The ranking of the side that the current order trades with, and whether it still holds.
    summaries, fresh : out
        The same for both sides of the current symbol, as far as rule 7 needs them.

    Timing
    ------
    The outputs follow `changes` and `result` by one cycle. If the order becomes the current one in the very cycle of
    its `result`, `opposite` follows by two.
    """

    result: In[Tag]
    ranking: In[Ranking]
    changes: In[Changes]
    sweep_changing: In[Flag]
    symbol: In[Symbol]
    side: In[SideBit]
    look_ahead: In[LookAhead]
    opposite: Out[Ranking]
    opposite_fresh: Out[Flag]
    summaries: Out[Pair[SideSummary]]
    fresh: Out[Pair[Flag]]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, result, ahead = self.parameters, self.result, self.look_ahead
        symbols = range(1 << parameters.symbol_bits)
        fresh_sides = signal(vector(bits(2), len(symbols)))
        for symbol in symbols:
            unchanged = ~self._is_overtaken(symbol).replicate(2)
            stored = Cat(result.valid & result.names(symbol, side) for side in range(2))
            m.d.sync += fresh_sides[symbol].eq((fresh_sides[symbol] | stored) & unchanged)
        m.d.comb += self.fresh.eq(fresh_sides[self.symbol])

        # The table is wide, so only an order that is already waiting gets its ranking forwarded.
        m.submodules.table = table = LutRam(Ranking.layout(parameters), 2 << parameters.symbol_bits)
        forwarding = result.valid & result.names(self.symbol, ~self.side) & ~ahead.ending
        stored_fresh = fresh_sides[ahead.symbol].bit_select(~ahead.side, 1)
        opposite_fresh = Signal()
        m.d.sync += opposite_fresh.eq((forwarding | stored_fresh) & ~self._is_overtaken(ahead.symbol))
        m.d.comb += [
            *table.read(Cat(ahead.symbol, ~ahead.side)),
            *table.write(Cat(result.symbol, result.side), self.ranking, result.valid),
            self.opposite.eq(delayed(m, mux(forwarding, self.ranking, table.async_data), name="opposite_ranking")),
            self.opposite_fresh.eq(opposite_fresh),
        ]

        for side, output in enumerate(self.summaries):
            m.submodules[f"summaries{side}"] = summaries = LutRam(output.shape(), parameters.capacity.symbols)
            summary = Cat(self.ranking.winners[ORDINARY], self.ranking.interest)
            m.d.comb += summaries.write(result.symbol, summary, result.valid & (result.side == side))
            m.d.comb += [*summaries.read(ahead.symbol), output.eq(summaries.read_data)]
        return m

    def _is_overtaken(self, symbol: Value | int) -> Value:
        return self.changes.touch(symbol) | self.sweep_changing & (self.symbol == symbol)
