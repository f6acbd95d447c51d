"""The admit stage."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Peg
from subpenny.hdl.admit.checks import Checks
from subpenny.hdl.registers import register
from subpenny.hdl.shapes import SHARES, TERMS, TOP_KEY, Shapes, assign, at_least, copy, flip, is_retail
from subpenny.hdl.stores.book import upcoming_layout
from subpenny.hdl.words import COMMAND, Op
from subpenny.prices import MPVS

AMENDING = Op.CANCEL, Op.REDUCE, Op.REPLACE, Op.RETURN
IN_A_SYMBOL = Op.ORDER, Op.QUOTE, Op.HALT, Op.RESUME, Op.RLP


class Admit(wiring.Component):
    """Holds the next command and checks it, while the book looks up its id and its level.

    `checked` is valid from the cycle after a word is taken, and `upcoming` names what to look up a cycle ahead of it.
    A word every other cycle; none while `checked` stalls, or while `open` is low.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "commands": In(stream.Signature(COMMAND)),
                "open": In(1),
                "mpv": In(range(max(MPVS) + 1)),
                "upcoming": Out(upcoming_layout(shapes)),
                "checked": Out(stream.Signature(shapes.command)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, held = self._shapes, self.checked.valid
        m.submodules.checks = checks = Checks(shapes)
        offered, word = self.commands.payload, register(COMMAND, "word")
        first, has_symbol = Signal(init=1), register(1)
        m.d.comb += [checks.word.eq(word), checks.first.eq(first), checks.mpv.eq(self.mpv)]
        m.d.comb += [checks.next.eq(offered), checks.load.eq(~held)]

        m.d.comb += self.commands.ready.eq(~held & self.open)
        taking = self.commands.valid & self.open
        with m.If(~held):
            m.d.sync += [word.eq(offered), held.eq(taking)]
            in_range = ~at_least(offered.symbol, shapes.capacity.symbols)
            m.d.sync += has_symbol.eq(taking & offered.op.as_value().matches(*IN_A_SYMBOL) & in_range)
        with m.Elif(self.checked.ready):
            m.d.sync += [held.eq(0), first.eq(0), has_symbol.eq(0)]

        coming = COMMAND(Mux(held, word, offered))
        m.d.comb += [
            self.upcoming.id.eq(coming.body.order.id),
            *copy(self.upcoming.level, coming, ("side", "symbol")),
            self.upcoming.level.key.eq(flip(coming.body.order.price, coming.side)),
            self.upcoming.level.kind.eq(coming.kind if shapes.equity else 0),
        ]

        command, body = self.checked.payload, word.body.order
        m.d.comb += [*copy(command, body, ("id", "offset", "step")), *copy(command, word, (*TERMS, "symbol"))]
        m.d.comb += assign(
            command,
            op=Cat(word.op == op for op in Op),
            amends=word.op.as_value().matches(*AMENDING),
            has_symbol=has_symbol,
            verdict=checks.verdict,
            quantity=body.quantity | (word.op == Op.CANCEL).replicate(SHARES),
            # A market order's limit is beyond every price, but short of a missing one as the other side sees that.
            key=Mux(word.market, TOP_KEY - 1, flip(body.price, word.side)),
            ioc=word.ioc | word.market | is_retail(word.kind),
            pegged=((word.peg != Peg.NONE) | word.stepped) & shapes.equity,
        )
        if not shapes.equity:
            m.d.comb += command.kind.eq(0)
        if not shapes.options:
            m.d.comb += command.op.returned.eq(0)
        return m
