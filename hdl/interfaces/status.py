"""What is known of a symbol besides its orders."""

from typing import Annotated

from amaranth import Cat, Mux, Value

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.lib.declarations import Flag, Pair, Record
from subpenny.hdl.parameters import Key, Shares

Halts = Annotated[Value, lambda parameters: 1 << parameters.symbol_bits]
"""A flag for each symbol: it is halted."""


class AwaySide(Record):
    """The other markets' best bid, or their best ask. A missing side has the key 0."""

    key: Key
    size: Shares


class SymbolStatus(Record):
    """Of the current command's symbol."""

    halted: Flag
    away: Pair[AwaySide]
    opposite_away: Key
    """The away price on the side that the current order trades with."""


def away_quote_of(command: Command) -> list[AwaySide]:
    """The bid and the ask of a `quote`. A missing bid comes with the price 0, which is already the key of none."""
    quote, side = command.quote, AwaySide.layout()
    return [side(Cat(quote.bid, quote.bid_size)), side(Cat(Mux(quote.has_ask, ~quote.ask, 0), quote.ask_size))]
