"""The words of the core's two streams. They are the same for every rulebook and capacity.

A bit that a command does not use is 0, or the command is rejected as `unsupported`. In a report, the fields that its
kind does not use hold anything.

Both streams follow Amaranth's rules: a word moves at a clock edge at which `valid` and `ready` are both high, and once
`valid` is high, it and the word stay as they are until then.
"""

from typing import TYPE_CHECKING, Annotated, Any

from amaranth import Value
from amaranth.lib.enum import EnumView

from subpenny.hdl.lib.declarations import At, Flag, In, Interface, Out, Record, Stream, UnionRecord

if TYPE_CHECKING:  # mypy knows only the standard library's enumerations
    from enum import Enum
else:
    from amaranth.lib.enum import Enum


class Op(Enum, shape=4):
    ORDER = 1
    CANCEL = 2
    REDUCE = 3
    REPLACE = 4
    RETURN = 5
    QUOTE = 6
    HALT = 7
    RESUME = 8
    RMO = 9
    RLP = 10
    WAIT = 11
    SETTINGS = 12  # legal only as the first command after a reset


class Event(Enum, shape=4):
    ACCEPTED = 1
    REPLACED = 2
    REJECTED = 3
    FILL = 4
    CANCELLED = 5
    EXPOSED = 6
    ROUTED = 7
    RETURNED = 8
    BBO = 9
    IDENTIFIER = 10
    TRIGGERED = 11


Number = Annotated[Value, 32]
Byte = Annotated[Value, 8]
EventCode = Annotated[EnumView, Event]


class OrderBody(Record):
    """ORDER uses all of this, but `price` only without `market`, `offset` only with that peg, `step` only if `stepped`.

    CANCEL uses `id`. REDUCE also uses `quantity`, and REPLACE also `price`.
    """

    id: Number
    quantity: Number
    price: Number
    offset: Number
    step: Number


class GeneralBody(Record):
    """Of an ORDER with `on`, which has one or more of the terms of rule 9."""

    id: Number
    quantity: Number
    price: Number
    amount: Number
    """The minimum, the shares to show or the stop, if one of their flags is set."""
    has_minimum: Flag
    fok: Flag
    has_show: Flag
    has_stop: Flag
    stp: Annotated[Value, 2]
    """A `subpenny.commands.SelfTrade`."""


class ReturnBody(Record):
    id: Number
    filled: Number
    unfilled: Number


class QuoteBody(Record):
    """The price of a missing side is 0, and its size is ignored."""

    has_bid: Flag
    has_ask: Flag
    bid_size: Annotated[Number, At(32)]
    bid: Number
    ask: Number
    ask_size: Number


class WaitBody(Record):
    nanoseconds: Annotated[Value, 48]
    """A day at most."""


class SettingsBody(Record):
    timer: Number
    mpv: Number


class CommandBody(UnionRecord):
    order: OrderBody
    returned: ReturnBody
    quote: QuoteBody
    wait: WaitBody
    settings: SettingsBody
    general: GeneralBody


class CommandWord(Record):
    op: Annotated[EnumView, Op]
    # The terms of an ORDER, with the codes of `subpenny.commands`.
    side: Flag
    kind: Annotated[Value, 3]
    peg: Annotated[Value, 2]
    routing: Annotated[Value, 3]
    market: Flag
    stepped: Flag
    ioc: Flag
    post_only: Flag
    on: Flag
    """RMO and RLP use this. In an ORDER it says that the body is a `GeneralBody`."""
    member: Annotated[Value, 6]
    """ORDER, RMO and RLP use this."""
    symbol: Byte
    """ORDER, QUOTE, HALT, RESUME and RLP use this. It is below the capacity in symbols."""
    tag: Byte
    """Any value. It comes back in each of the command's reports."""
    body: CommandBody


class OrderReport(Record):
    """In a FILL, `id` is the taker's. In RETURNED, `quantity` is the filled shares."""

    id: Number
    quantity: Annotated[Value, 20]
    price: Annotated[Number, At(72)]
    unfilled: Annotated[Value, 20, At("price")]
    maker: Number


class BboReport(Record):
    """A missing side has a price and a size of 0."""

    bid: Number
    bid_size: Annotated[Value, 40]
    ask: Number
    ask_size: Annotated[Value, 40]


class ReportBody(UnionRecord):
    order: OrderReport
    bbo: BboReport


class ReportWord(Record):
    event: EventCode
    reason: Annotated[Value, 4]
    """In REJECTED and CANCELLED, a `subpenny.reports.Reason`."""
    interest: Annotated[Value, 2]
    """In IDENTIFIER, a `subpenny.reports.Interest`."""
    has_id: Flag
    """In REJECTED, whether the command named an order."""
    reserved: Annotated[Value, 5]
    symbol: Byte
    """BBO and IDENTIFIER use this."""
    tag: Byte
    body: ReportBody


class CorePorts(Interface):
    commands: In[Stream[CommandWord]]
    reports: Out[Stream[ReportWord]]
    idle: Out[Flag]


# The same as Amaranth's layouts and signature, for the hosts and the exports, which walk through their fields.
ORDER_BODY: Any = OrderBody.layout()
RETURN_BODY: Any = ReturnBody.layout()
QUOTE_BODY: Any = QuoteBody.layout()
WAIT_BODY: Any = WaitBody.layout()
SETTINGS_BODY: Any = SettingsBody.layout()
COMMAND: Any = CommandWord.layout()
ORDER_REPORT: Any = OrderReport.layout()
BBO_REPORT: Any = BboReport.layout()
REPORT: Any = ReportWord.layout()
CORE_PORTS = CorePorts.signature_for(None)

MAX_IN_FLIGHT = 32
"""A report belongs to one of this many commands most lately taken, so a counter's low bits will do for a tag."""
