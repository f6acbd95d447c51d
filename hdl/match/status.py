"""The halts and the away quotes."""

from amaranth import Cat, Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.status import Halts, SymbolStatus, away_quote_of
from subpenny.hdl.keys import other_side
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.parameters import CoreUnit, SideBit, Symbol


class StatusTable(CoreUnit):
    """Records which symbols are halted, and each symbol's away quote.

    Ports
    -----
    init : in
        It removes every away quote after a reset.
    command, apply : in
        While `apply` is high, a `halt`, `resume` or `quote` is recorded. Any other command is ignored.
    next_symbol, next_side : in
        The symbol of the next cycle's command, and the side of its order.
    status : out
        That symbol's status.
    halts : out
        A flag for every symbol.

    Timing
    ------
    With the symbol holding still::

        cycle          0   1   2
        apply          1   0   0
        status.away    old new new
        halts          old new new
        status.halted  old old new
    """

    init: In[Init]
    command: In[Command]
    apply: In[Flag]
    next_symbol: In[Symbol]
    next_side: In[SideBit]
    status: Out[SymbolStatus]
    halts: Out[Halts]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        command, op, status = self.command, self.command.op, self.status
        with m.If(self.apply & (op.halt | op.resume)):
            m.d.sync += self.halts.bit_select(command.symbol, 1).eq(op.halt)
        m.d.comb += status.halted.eq(delayed(m, self.halts.bit_select(self.next_symbol, 1), name="halted"))

        if not self.parameters.plain:
            m.submodules.quotes = quotes = LutRam(status.away.shape(), self.parameters.capacity.symbols)
            opposite_away = delayed(m, other_side(quotes.next_data, self.next_side).key)
            m.d.comb += [
                *quotes.read(self.next_symbol),
                *quotes.write(command.symbol, Cat(away_quote_of(command)), self.apply & op.quote, self.init),
                status.away.eq(quotes.read_data),
                status.opposite_away.eq(opposite_away),
            ]
        return m
