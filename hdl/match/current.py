"""The command that the match stage is working on."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.market import TakerUpdate
from subpenny.hdl.interfaces.orders import Order
from subpenny.hdl.keys import key_of
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.registers import register
from subpenny.hdl.parameters import CoreUnit, IdEntry, Slot, SymbolLink


class OwnSlot(Record):
    """Where the current order is stored, if it was in the book before and so enters again."""

    valid: Flag
    slot: Slot
    id_entry: IdEntry


class CurrentCommand(CoreUnit):
    """Holds the current command, which turns into the order that it enters, and says which symbol comes next.

    Every table of the symbols is read a cycle ahead, with the symbol of `look_ahead`.

    Ports
    -----
    initializing : in
        While it is high, the symbol is 0.
    waiting, waiting_valid : in
        The command in the admit stage, and whether there is one.
    accepting : in
        The dispatcher takes a waiting command in this cycle, for certain.
    closing : in
        The dispatcher takes one if the market is not busy, and if it is in the `same_symbol`.
    advance : in
        It does take one.
    symbol, next_symbol : in
        While valid, they are the market's choice of the current command's symbol, and of the next one's.
    order : in
        The record on the book's read port.
    recall : in
        The current command is an amendment, and takes on the terms of `order`, which it names.
    filling : in
        The current order loses as many shares as `order` has open.
    update : in
        The market's changes to the current order.
    command : out
        The current command.
    own_slot : out
        Its order's place in the book, if that has been recalled or enters again.
    look_ahead : out
        The waiting command, and the symbol and side of the next cycle.
    same_symbol : out
        The waiting command would begin in the current one's symbol.

    Timing
    ------
    `command` and `own_slot` are registers, and follow each input by one cycle. The other outputs are combinational.
    """

    initializing: In[Flag]
    waiting: In[Command]
    waiting_valid: In[Flag]
    accepting: In[Flag]
    closing: In[Flag]
    advance: In[Flag]
    symbol: In[SymbolLink]
    next_symbol: In[SymbolLink]
    order: In[Order]
    recall: In[Flag]
    filling: In[Flag]
    update: In[TakerUpdate]
    command: Out[Command]
    own_slot: Out[OwnSlot]
    look_ahead: Out[LookAhead]
    same_symbol: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        waiting, order, update, ahead = self.waiting, self.order, self.update, self.look_ahead
        command = register(Command.layout(self.parameters))
        own_slot = register(OwnSlot.layout(self.parameters))
        m.d.comb += [self.command.eq(command), self.own_slot.eq(own_slot)]

        # An amendment has no symbol until its order has been read, and the last one is the best guess.
        staying = Mux(self.symbol.valid, self.symbol.index, command.symbol)
        own = Mux(waiting.has_symbol, waiting.symbol, staying)
        coming = Mux(self.next_symbol.valid & self.waiting_valid, self.next_symbol.index, own)
        m.d.comb += [
            ahead.command.eq(waiting),
            ahead.advance.eq(self.advance),
            ahead.ending.eq(self.accepting | self.closing),
            ahead.symbol.eq(Mux(self.accepting, coming, staying)),
            ahead.side.eq(Mux(ahead.ending, waiting.side, command.side)),
            self.same_symbol.eq(coming == staying),
        ]

        # `advance` is known late. It comes first, so that it only enables the register, and steers none of its data.
        with m.If(self.advance):
            m.d.sync += [command.eq(waiting), own_slot.valid.eq(0)]
        m.d.sync += command.symbol.eq(Mux(self.initializing, 0, ahead.symbol))
        with m.If(self.recall | update.reenter):
            m.d.sync += [
                command.symbol.eq(order.symbol),
                command.side.eq(order.side),
                command.kind.eq(order.kind),
                command.pegged.eq(order.pegged),
                command.post_only.eq(order.post_only),
                own_slot.valid.eq(1),
                own_slot.slot.eq(order.slot),
                own_slot.id_entry.eq(order.id_entry),
            ]
        with m.If(self.recall):
            m.d.sync += command.order.key.eq(key_of(command.replace.price, order.side))
        with m.If(update.reenter):
            m.d.sync += [command.order.id.eq(order.id), command.order.key.eq(order.key)]
        with m.If(update.reenter | update.resize):
            m.d.sync += command.order.quantity.eq(update.quantity)
        with m.If(self.filling):
            m.d.sync += command.order.quantity.eq(command.order.quantity - order.open)
        return m
