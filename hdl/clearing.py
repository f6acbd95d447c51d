"""Fills whose price is not yet known."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.memories import Ram
from subpenny.hdl.registers import register
from subpenny.hdl.shapes import KEY, SHARES, index_width

FILL = data.StructLayout({"maker": 32, "shares": SHARES})


class Clearing(wiring.Component):
    """Queues a retail order's fills until the last one sets the `price` of all (rule 4.2), with room for every order.

    `oldest` is right four cycles after a `push`, and two after a `pop`. All pushes come before the first pop.
    """

    push: In(1)
    fill: In(FILL)
    fill_price: In(KEY)
    pending: Out(1)
    oldest: Out(FILL)
    price: Out(KEY)
    pop: In(1)

    def __init__(self, orders: int) -> None:
        self._orders = orders
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.fills = fills = Ram(FILL, self._orders)
        pushed, popped = Signal(index_width(self._orders)), Signal(index_width(self._orders))
        following, price = Signal.like(popped, init=1), register(KEY)
        m.d.comb += [
            *fills.write(pushed, self.fill, self.push),
            *fills.read(Mux(self.pop, following, popped)),
            self.oldest.eq(fills.data),
            self.price.eq(price),
        ]
        with m.If(self.push):
            m.d.sync += [pushed.eq(pushed + 1), price.eq(self.fill_price), self.pending.eq(1)]
        with m.If(self.pop):
            m.d.sync += [popped.eq(following), following.eq(following + 1), self.pending.eq(following != pushed)]
        return m
