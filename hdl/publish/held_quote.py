"""Rule 6.7: the own quote in options, which takes in the held orders."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.levels import BestLevelUpdate
from subpenny.hdl.keys import HIGHEST_KEY, KEY_BITS
from subpenny.hdl.lib.declarations import Flow, In, Out, Record
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.registers import delayed, delayed_flag
from subpenny.hdl.parameters import HELD_LANE, QUOTED_LANE, CoreUnit, Key, LevelSize, Mpv
from subpenny.prices import MAX_PRICE


class SizedLevel(Record):
    key: Key
    size: LevelSize


class HeldQuote(CoreUnit):
    """Works out a side's own quote from its best booked level and its held level.

    Held buys count at the price they are held at if a buy is booked there, and otherwise one tick lower, or not at all
    if that is no legal price.

    Ports
    -----
    init : in
        It empties the tables after a reset.
    mpv : in
        The options tick.
    levels : flow, in
        One word for each change. If its own `valid` is set, it is the new best level of one of the two lanes.
    quotes : flow, out
        The same words, but with the price and size of that side's own quote.

    Timing
    ------
    `quotes` follows `levels` by two cycles. It takes a word in every cycle.
    """

    init: In[Init]
    mpv: In[Mpv]
    levels: In[Flow[BestLevelUpdate]]
    quotes: Out[Flow[BestLevelUpdate]]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, update = self.parameters, self.levels.payload
        row, levels = Cat(update.lane.symbol, update.lane.side), []
        for lane in QUOTED_LANE, HELD_LANE:
            m.submodules[f"lane{lane}"] = table = LutRam(SizedLevel.layout(parameters), 2 << parameters.symbol_bits)
            mine = self.levels.valid & update.valid & (update.lane.number == lane)
            m.d.comb += [*table.read(row), *table.write(row, Cat(update.key, update.size), mine, self.init)]
            levels.append(table.read_data)
        booked, held = levels

        lowest = Mux(delayed(m, update.lane.side, name="side"), HIGHEST_KEY - MAX_PRICE, 1)
        held_on_top = delayed(m, held.key > booked.key)
        beside_booked = delayed(m, (held.key == booked.key) | (held.key == booked.key + self.mpv))
        any_held = delayed(m, held.key.any())
        tick_lower = delayed(m, (held.key - self.mpv)[:KEY_BITS])
        tick_lower_is_legal = delayed(m, held.key >= self.mpv + lowest)
        held_size = delayed(m, held.size)
        total_size = delayed(m, held.size + booked.size)
        best_booked = delayed(m, booked)

        quote, counted_together = self.quotes.payload, any_held & beside_booked & best_booked.key.any()
        m.d.comb += [
            self.quotes.valid.eq(delayed_flag(m, self.levels.valid, 2, name="quote_valid")),
            quote.eq(delayed(m, update, 2, name="update")),
            quote.key.eq(Mux(held_on_top, Mux(tick_lower_is_legal, tick_lower, 0), best_booked.key)),
            quote.size.eq(Mux(counted_together, total_size, Mux(held_on_top, held_size, best_booked.size))),
        ]
        return m
