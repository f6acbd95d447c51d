"""The admit stage."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.commands import Peg, Routing
from subpenny.hdl.admit.checks import WordChecks
from subpenny.hdl.interfaces.book import Prefetch
from subpenny.hdl.interfaces.command import Command, is_retail
from subpenny.hdl.keys import MARKET_KEY, key_of
from subpenny.hdl.lib.declarations import Flag, In, Out, Stream
from subpenny.hdl.lib.logic import at_least, mux
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import SHARE_BITS, CoreUnit, Mpv
from subpenny.hdl.words import CommandWord, Op

AMENDMENTS = Op.CANCEL, Op.REDUCE, Op.REPLACE, Op.RETURN
WITH_A_SYMBOL = Op.ORDER, Op.QUOTE, Op.HALT, Op.RESUME, Op.RLP


class Admit(CoreUnit):
    """Holds the next command, and checks and decodes it while the book looks up its id and its level.

    Ports
    -----
    commands : stream, in
        The core's commands. It is ready while the stage is empty and `enable` is high.
    enable : in
        While it is low, no command is taken.
    mpv : in
        The smallest step of an options price. It holds still, and is read while the command is in the stage.
    prefetch : out
        The id and the level to look up: those of the command in the stage, or else of the one on offer to it. With
        neither, it holds anything.
    checked : stream, out
        The command, with the checks that it has failed. While it is not valid, its `has_symbol` is 0.

    Timing
    ------
    It takes a command every other cycle at best::

        cycle           0   1   2   3
        commands.valid  A   B   B   C
        commands.ready  1   0   1   0
        prefetch        A   A   B   B
        checked.valid   .   A   .   B
        checked.ready   .   1   .   1
    """

    commands: In[Stream[CommandWord]]
    enable: In[Flag]
    mpv: In[Mpv]
    prefetch: Out[Prefetch]
    checked: Out[Stream[Command]]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, offered, full = self.parameters, self.commands.payload, self.checked.valid
        word = register(CommandWord.layout())
        first_command = Signal(init=1)
        has_symbol = register(1)

        m.d.comb += self.commands.ready.eq(~full & self.enable)
        taking = self.commands.valid & self.enable
        with m.If(~full):
            in_range = ~at_least(offered.symbol, parameters.capacity.symbols)
            m.d.sync += [word.eq(offered), full.eq(taking)]
            m.d.sync += has_symbol.eq(taking & offered.op.as_value().matches(*WITH_A_SYMBOL) & in_range)
        with m.Elif(self.checked.ready):
            m.d.sync += [full.eq(0), first_command.eq(0), has_symbol.eq(0)]

        coming, level = mux(full, word, offered), self.prefetch.level
        m.d.comb += [
            self.prefetch.id.eq(coming.body.order.id),
            level.key.eq(key_of(coming.body.order.price, coming.side)),
            level.side.eq(coming.side),
            level.symbol.eq(coming.symbol),
            level.kind.eq(coming.kind),
        ]

        m.submodules.checks = checks = WordChecks(parameters)
        m.d.comb += [
            checks.word.eq(word),
            checks.next_word.eq(offered),
            checks.load.eq(~full),
            checks.first_command.eq(first_command),
            checks.mpv.eq(self.mpv),
            self.checked.payload.faults.eq(checks.faults),
            self.checked.payload.has_symbol.eq(has_symbol),
        ]
        self._decode(m, word)
        self.expose(word=word)
        return m

    def _decode(self, m: Module, word: CommandWord) -> None:
        """The members of the command's union overlap just as the word's bodies do, so decoding one decodes them all."""
        parameters, command, body = self.parameters, self.checked.payload, word.body.order
        may_be_held = word.routing.matches(Routing.SEEK, Routing.SRCH) & parameters.options
        m.d.comb += [
            command.order.id.eq(body.id),
            command.order.quantity.eq(body.quantity | (word.op == Op.CANCEL).replicate(SHARE_BITS)),
            command.order.key.eq(Mux(word.market, MARKET_KEY, key_of(body.price, word.side))),
            command.order.offset.eq(body.offset),
            command.order.step.eq(body.step),
            command.op.eq(Cat(word.op == op for op in Op)),
            command.amends.eq(word.op.as_value().matches(*AMENDMENTS)),
            command.symbol.eq(word.symbol),
            command.tag.eq(word.tag),
            command.member.eq(word.member),
            command.on.eq(word.on),
            command.side.eq(word.side),
            command.peg.eq(word.peg),
            command.routing.eq(word.routing),
            command.stepped.eq(word.stepped),
            command.post_only.eq(word.post_only),
            command.ioc.eq(word.ioc | word.market & ~may_be_held | is_retail(word.kind)),
        ]
        if parameters.equity:
            m.d.comb += [command.kind.eq(word.kind), command.pegged.eq((word.peg != Peg.NONE) | word.stepped)]
