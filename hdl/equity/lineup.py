"""Sorts one side's pegs as they stream past."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import KEY, Shapes, chosen, index_width
from subpenny.hdl.stores.memories import Table


def runner_layout(shapes: Shapes) -> data.StructLayout:
    """`key` is what it ranks by: its ranked price, or its reach."""
    return data.StructLayout({"key": KEY, "slot": shapes.slot, "enhanced": int(shapes.rulebook.step_up)})


class Lineup(wiring.Component):
    """Gives orders in descending order of key, the earlier first among equals. It holds as many as a side has pegs.

    No order moves: each keeps the seat that it came to, and a count of those that rank ahead of it. It takes an order
    every cycle, and `first` counts it LATENCY cycles later. `drop` removes `first`, and the next is there a cycle
    later; nothing may then be added until `clear` has removed all.
    """

    LATENCY = 4

    def __init__(self, shapes: Shapes) -> None:
        self._length = shapes.capacity.pegged
        runner = runner_layout(shapes)
        super().__init__(
            {"clear": In(1), "add": In(1), "runner": In(runner), "drop": In(1), "first": Out(runner), "any": Out(1)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        length, width = self._length, index_width(self._length)
        m.submodules.seats = seats = Table(self.runner.shape(), length)
        keys, ranks = (
            [register(bits, f"{name}{seat}") for seat in range(length)]
            for name, bits in (("key", KEY), ("rank", width))
        )
        comparing, counting = history(m, self.add, 2)
        new, seated, dropped = delayed(m, self.runner), Signal(range(length + 1)), Signal(range(length + 1))
        used, ranked = Signal(length), Signal(length)  # the seats that have a key, and those that have a rank

        ahead = delayed(m, Cat(key >= new.key for key in keys) & used)
        newest = used & ~ranked
        rank = sum(sum(ahead[at : at + 4]) for at in range(0, length, 4))
        for seat in range(length):
            with m.If(~used[seat]):
                m.d.sync += keys[seat].eq(new.key)
            with m.If(newest[seat]):
                m.d.sync += ranks[seat].eq(rank)
            with m.Elif(counting & ~ahead[seat]):
                m.d.sync += ranks[seat].eq(ranks[seat] + 1)

        with m.If(comparing):
            m.d.sync += [used.eq(Cat(1, used)), seated.eq(seated + 1)]
        m.d.sync += [ranked.eq(used), dropped.eq(dropped + self.drop)]
        with m.If(self.clear):
            m.d.sync += [used.eq(0), ranked.eq(0), seated.eq(0), dropped.eq(0)]

        wanted = Signal.like(dropped)
        leads = Cat(each == wanted for each in ranks) & ranked
        m.d.comb += [
            wanted.eq(dropped + self.drop),
            *seats.write(seated, new, comparing),
            *seats.read(delayed(m, chosen(zip(leads, range(length), strict=True)))),
            self.first.eq(seats.row),
            self.any.eq(delayed(m, wanted != seated)),
        ]
        return m
