"""Rule 6.7: the own quote in options, which takes in the held orders."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import HELD, KEY, QUOTED, TOP_KEY, Shapes, assign
from subpenny.hdl.stores.memories import Table
from subpenny.prices import MAX_PRICE, MPVS


class HeldQuote(wiring.Component):
    """Given the best level of either lane of a side, gives that side's own quote two cycles later. It never stalls."""

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        tops = stream.Signature(shapes.top, always_ready=True)
        super().__init__({"mpv": In(range(max(MPVS) + 1)), "tops": In(tops), "quotes": Out(tops)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, top = self._shapes, self.tops.payload
        row, levels = Cat(top.queue.symbol, top.queue.side), []
        for lane in QUOTED, HELD:
            table = Table(data.StructLayout({"key": KEY, "size": shapes.size}), 2 << shapes.symbol, self._wipe)
            m.submodules[f"lane{lane}"] = table
            mine = self.tops.valid & top.valid & (top.queue.lane == lane)
            m.d.comb += [*table.read(row), *table.write(row, Cat(top.key, top.size), mine)]
            levels.append(table.data)
        booked, held = levels

        on_top = delayed(m, held.key > booked.key)
        beside = delayed(m, (held.key == booked.key) | (held.key == booked.key + self.mpv))
        lowest = Mux(delayed(m, top.queue.side), TOP_KEY - MAX_PRICE, 1)
        legal = delayed(m, held.key >= self.mpv + lowest)
        any_held = delayed(m, held.key.any())
        tick_away, together = delayed(m, (held.key - self.mpv)[:KEY]), delayed(m, held.size + booked.size)
        booked, held = delayed(m, booked), delayed(m, held)

        quote = self.quotes.payload
        joined = any_held & beside & booked.key.any()
        m.d.comb += [self.quotes.valid.eq(history(m, self.tops.valid, 2)[-1]), quote.eq(delayed(m, top, 2))]
        m.d.comb += assign(
            quote,
            key=Mux(on_top, Mux(legal, tick_away, 0), booked.key),
            size=Mux(joined, together, Mux(on_top, held.size, booked.size)),
        )
        return m
