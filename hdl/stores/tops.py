"""The top of the book, as the match stage knows it while it runs ahead of the rest stage."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history
from subpenny.hdl.shapes import KEY, Shapes, assign, facing
from subpenny.hdl.stores.memories import Table


def best_layout(shapes: Shapes) -> data.StructLayout:
    """A lane's best level, and its first order."""
    return data.StructLayout({"key": KEY, "head": shapes.slot})


def tops_layout(shapes: Shapes) -> data.StructLayout:
    side = data.StructLayout({"lanes": data.ArrayLayout(best_layout(shapes), len(shapes.lanes))})
    return data.StructLayout(
        {
            "sides": data.ArrayLayout(side, 2),
            "faced": side,  # the one that the taker faces
            "promised": 1,  # an order has rested there that `faced` does not show yet
            "ceiling": KEY,  # no such order is better than this
            "exact": 1,
            "faced_exact": 1,  # no unfinished change is on that side
        }
    )


class Tops(wiring.Component):
    """`tops` follows `symbol` and `side` by a cycle. It is `exact` when the rest stage has finished every change.

    Until then it still bounds the book: a change either worsens a best price, or is an order under the `ceiling`. So an
    order that crosses neither need not wait.
    `rested` is the taker, from a cycle before it is valid; it comes with `sent`, and `sent_side` a cycle after that.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "symbol": In(shapes.symbol),
                "side": In(1),  # the taker's
                "sent": In(1),
                "sent_side": In(1),
                "rested": In(data.StructLayout({"valid": 1, "symbol": shapes.symbol, "side": 1, "key": KEY})),
                "top": In(shapes.top),
                "done": In(1),
                "tops": Out(tops_layout(shapes)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, top = self._shapes, self.top
        sent, done, waiting = (Signal(shapes.sequence, name=name) for name in ("sent", "done", "waiting"))
        exact = Signal(init=1)
        m.d.sync += [done.eq(done + self.done), exact.eq(~self.sent & (waiting == self.done))]
        with m.If(self.sent):
            m.d.sync += [sent.eq(sent + 1), waiting.eq(waiting + 1 - self.done)]
        with m.Else():
            m.d.sync += waiting.eq(waiting - self.done)
        m.d.comb += self.tops.exact.eq(exact)

        for lane, faced in enumerate(self.tops.faced.lanes):
            tables = [Table(faced.shape(), shapes.capacity.symbols, self._wipe) for _ in range(2)]
            for side, table in enumerate(tables):
                m.submodules[f"side{side}_lane{lane}"] = table
                mine = top.valid & (top.queue.side == side) & (top.queue.lane == lane)
                m.d.comb += [*table.read(self.symbol), *table.write(top.queue.symbol, Cat(top.key, top.head), mine)]
                m.d.comb += self.tops.sides[side].lanes[lane].eq(table.data)
            if shapes.lean:
                m.d.comb += faced.eq(facing([table.data for table in tables], delayed(m, self.side)))
            else:
                m.d.comb += faced.eq(delayed(m, facing([table.coming for table in tables], self.side)))
        if shapes.lean:
            m.d.comb += self.tops.faced_exact.eq(exact)
        else:
            self._promises(m, sent, done, waiting)
            self._sides(m)
        return m

    def _sides(self, m: Module) -> None:
        """Counts the unfinished changes of each side, in whatever symbol."""
        just_sent, finishing = history(m, self.sent, 1), []
        for side in range(2):
            count = Signal(self._shapes.sequence, name=f"waiting{side}")
            more, fewer = just_sent & (self.sent_side == side), self.done & (self.top.queue.side == side)
            with m.If(more != fewer):
                m.d.sync += count.eq(Mux(more, count + 1, count - 1))
            finishing.append(~more & (count == fewer))
        finished = delayed(m, Mux(self.side, *finishing))
        m.d.comb += self.tops.faced_exact.eq(finished & ~(just_sent & (self.sent_side != delayed(m, self.side))))

    def _promises(self, m: Module, sent: Signal, done: Signal, waiting: Signal) -> None:
        """An old promise may look alive again when the count wraps, which costs a wait and nothing else."""
        shapes, rested = self._shapes, self.rested
        layout = data.StructLayout({"key": KEY, "number": shapes.sequence})
        tables = [Table(layout, shapes.capacity.symbols, self._wipe) for _ in range(2)]
        coming = [table.coming for table in tables]
        faced, own = (delayed(m, facing(coming, side)) for side in (self.side, ~self.side))
        promised, alive = ((each.number - done)[: shapes.sequence] < waiting for each in (faced, own))
        # The taker stays for a cycle or more before it rests, so its comparison is made ahead.
        ceiling = Mux(alive & delayed(m, own.key > rested.key), own.key, rested.key)
        for side, table in enumerate(tables):
            m.submodules[f"promises{side}"] = table
            m.d.comb += table.read(self.symbol)
            m.d.comb += table.write(rested.symbol, Cat(ceiling, sent), rested.valid & (rested.side == side))
        m.d.comb += assign(self.tops, promised=promised, ceiling=faced.key)
