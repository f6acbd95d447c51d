"""What is not an order: halts, members' standing, the away quotes and the settings."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Settings
from subpenny.hdl.intake import taker_layout
from subpenny.hdl.memories import Table
from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import KEY, SHARES, Shapes, link_to
from subpenny.prices import MAX_TIMER, MEMBERS, MPVS

AWAY = data.StructLayout({"key": KEY, "present": 1, "size": SHARES})


class Status(wiring.Component):
    """Records the `taker` command on `apply`. The outputs follow its symbol and member by two cycles, `away` by one.

    `away_moves` says, for each side, whether the taker is a quote that would change that price.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "taker": In(taker_layout(shapes)),
                "apply": In(1),
                "halted": Out(1 << shapes.symbol),
                "rmo": Out(1),
                "rlp_here": Out(1),
                "rlp_anywhere": Out(1),
                "away": Out(data.ArrayLayout(AWAY, 2)),
                "away_moves": Out(2),
                "timer": Out(range(MAX_TIMER + 1), init=Settings().timer),
                "mpv": Out(range(max(MPVS) + 1), init=Settings().mpv),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, taker, op = self._shapes, self.taker, self.taker.op

        with m.If(self.apply & (op.halt | op.resume)):
            m.d.sync += self.halted.bit_select(taker.symbol, 1).eq(op.halt)

        if not shapes.plain:
            m.submodules.quotes = quotes = Table(self.away.shape(), 1 << shapes.symbol, self._wipe)
            has_bid, has_ask = taker.id[0], taker.id[1]
            bid, ask = taker.key, Mux(has_ask, ~taker.offset, 0)
            quote = Cat(link_to(bid, has_bid), taker.quantity, link_to(ask, has_ask), taker.step[:SHARES])
            m.d.comb += [
                *quotes.read(taker.symbol),
                *quotes.write(taker.symbol, quote, self.apply & op.quote),
                self.away.eq(quotes.data),
                self.away_moves.eq(delayed(m, Cat(bid != self.away[0].key, ask != self.away[1].key))),
            ]

        if shapes.equity:
            rmos = Signal(MEMBERS)
            with m.If(self.apply & op.rmo):
                m.d.sync += rmos.bit_select(taker.member, 1).eq(taker.on)
            m.d.comb += self.rmo.eq(delayed(m, rmos.bit_select(taker.member, 1)))

        if shapes.rulebook.providers:
            m.submodules.rlps = rlps = Table(1 << shapes.symbol, MEMBERS, self._wipe)
            assigned = Signal.like(rlps.data)
            m.d.comb += [
                assigned.eq(rlps.data),
                assigned.bit_select(taker.symbol, 1).eq(taker.on),
                *rlps.read(taker.member),
                *rlps.write(taker.member, assigned, self.apply & op.rlp),
                self.rlp_here.eq(delayed(m, rlps.data.bit_select(taker.symbol, 1))),
                self.rlp_anywhere.eq(delayed(m, rlps.data.any())),
            ]

        if shapes.options:
            with m.If(self.apply & op.settings):
                m.d.sync += [self.timer.eq(taker.id), self.mpv.eq(taker.quantity)]
        return m
