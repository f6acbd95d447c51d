"""Rule 7.2: the exchange's own quote, and whether it differs from that last reported."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.hdl.interfaces.levels import BestLevelUpdate
from subpenny.hdl.keys import price_of
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, Record
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.parameters import CoreUnit, LevelSize, Price, Symbol


class QuoteSide(Record):
    """A missing side has a price and a size of 0."""

    price: Price
    size: LevelSize


class OwnQuote(CoreUnit):
    """Keeps each symbol's own quote, and a copy of it as it was last reported.

    Only one symbol can differ from its copy, since every command ends with a check of its own symbol.

    Ports
    -----
    init : in
        It empties the tables after a reset.
    update : in
        While it is valid, it is the new bid or ask of a symbol.
    symbol : out
        The symbol that was last updated.
    sides : out
        That symbol's bid and ask.
    differs : out
        They are not what was last reported.
    reported : in
        They are being reported.

    Timing
    ------
    The outputs follow `update` and `reported` by one cycle.
    """

    init: In[Init]
    update: In[BestLevelUpdate]
    symbol: Out[Symbol]
    sides: Out[Pair[QuoteSide]]
    differs: Out[Flag]
    reported: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        update, layout, symbols = self.update, QuoteSide.layout(self.parameters), self.parameters.capacity.symbols
        with m.If(update.valid):
            m.d.sync += self.symbol.eq(update.lane.symbol)
        side_differs = Signal(2)
        for side, name in enumerate(("bid", "ask")):
            m.submodules[name] = current = LutRam(layout, symbols)
            m.submodules[f"reported_{name}"] = copy = LutRam(layout, symbols)
            present = update.key.any()
            new = Cat(price_of(update.key, present & side), Mux(present, update.size, 0))
            m.d.comb += [
                *current.write(update.lane.symbol, new, update.valid & (update.lane.side == side), self.init),
                *current.read(self.symbol),
                *copy.write(self.symbol, current.async_data, self.reported, self.init),
                *copy.read(self.symbol),
                self.sides[side].eq(current.async_data),
                side_differs[side].eq(current.async_data.as_value() != copy.async_data.as_value()),
            ]
        m.d.comb += self.differs.eq(side_differs.any())
        return m
