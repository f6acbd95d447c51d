"""A command as the admit stage passes it on, and the look-ahead at the next one."""

from typing import Annotated

from amaranth import Value

from subpenny.commands import Kind
from subpenny.hdl.lib.declarations import At, Flag, Record
from subpenny.hdl.parameters import Key, Member, OrderId, PegCode, Price, SelfTradeCode, Shares, SideBit, Symbol


class Ops(Record):
    """Which command it is, one-hot, in the order of `words.Op`."""

    order: Flag
    cancel: Flag
    reduce: Flag
    replace: Flag
    returned: Flag
    quote: Flag
    halt: Flag
    resume: Flag
    rmo: Flag
    rlp: Flag
    wait: Flag
    settings: Flag


class WordFaults(Record):
    """The checks of rule 1 that a command has failed on its word alone."""

    unsupported: Flag
    bad_quantity: Flag
    bad_price: Flag
    bad_price_unless_rpi: Flag
    """The limit of a `replace` is on the tick of an RPI order, and of no other."""


class OrderFields(Record):
    """Of a new order. `cancel`, `reduce` and `replace` use the first two, and a `replace` then enters as an order."""

    id: OrderId
    quantity: Shares
    """While the order trades, the shares that it has left. A `cancel` asks for more shares than any order has."""
    key: Key
    """Its limit. That of a market order is beyond every price."""
    offset: Price
    step: Price


class GeneralFields(Record):
    """Of a new order in `general`: the terms of rule 9, which are all 0 if it has none."""

    id: OrderId
    quantity: Shares
    key: Key
    amount: Price
    """The minimum, the shares to show or the stop."""
    has_minimum: Flag
    fok: Flag
    has_show: Flag
    has_stop: Flag
    stp: SelfTradeCode


class ReplaceFields(Record):
    """Of a `replace`, until its order has been read. Only that tells the side, and so the key."""

    id: OrderId
    quantity: Shares
    price: Price


class ReturnFields(Record):
    id: OrderId
    filled: Shares
    unfilled: Shares


class QuoteFields(Record):
    has_bid: Flag
    has_ask: Flag
    bid_size: Annotated[Shares, At(32)]
    bid: Price
    ask: Price
    ask_size: Shares


class WaitFields(Record):
    nanoseconds: Annotated[Value, 48]


class SettingsFields(Record):
    timer: Annotated[Value, 32]
    mpv: Annotated[Value, 20]


class Command(Record):
    """A checked command. Its first seven fields are a union, of which `op` says which to read."""

    order: OrderFields
    general: Annotated[GeneralFields, At("order")]
    replace: Annotated[ReplaceFields, At("order")]
    returned: Annotated[ReturnFields, At("order")]
    quote: Annotated[QuoteFields, At("order")]
    wait: Annotated[WaitFields, At("order")]
    settings: Annotated[SettingsFields, At("order")]

    op: Ops
    amends: Flag
    """It names an order that is already there: it is a `cancel`, `reduce`, `replace` or `return`."""
    faults: WordFaults
    has_symbol: Flag
    """`symbol` is the command's own. An amendment has none until its order has been read."""
    symbol: Symbol
    tag: Annotated[Value, 8]
    member: Member
    on: Flag
    """An `rmo` or `rlp` grants the status, rather than withdrawing it."""

    # The terms of an order.
    side: SideBit
    kind: Annotated[Value, 3]
    peg: PegCode
    routing: Annotated[Value, 3]
    stepped: Flag
    post_only: Flag
    ioc: Flag
    """What is left after trading is cancelled. Retail orders have this, and market orders that cannot be routed."""
    pegged: Flag
    """It is pegged or enhanced, so it rests in no price level."""


class LookAhead(Record):
    """What the match stage will work on in the next cycle, so that tables can be read ahead of it."""

    command: Command
    """The command that waits in the admit stage."""
    advance: Flag
    """`command` becomes the current command at the end of this cycle. This is known late."""
    ending: Flag
    """The current command needs no more offers, so `command` may advance. This is known early."""
    symbol: Symbol
    """The symbol of the next cycle's current command. This is known early."""
    side: SideBit
    """Its side, if it is an order that needs an offer. This is known early."""


def is_retail(kind: Value) -> Value:
    """The retail kinds, and no others, have the top bit."""
    return kind[Kind.RETAIL_1.bit_length() - 1]
