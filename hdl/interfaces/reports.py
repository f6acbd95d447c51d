"""What the match stage and the markets ask the publish stage to send."""

from typing import Annotated, Any

from amaranth import Value

from subpenny.hdl.lib.declarations import At, Flag, Record
from subpenny.hdl.parameters import OrderId, Price, ReasonCode, Shares
from subpenny.hdl.words import Byte, Event, EventCode


class ReportRequest(Record):
    """Asks for a report, unless `event` is 0, and then for a `bbo`, if `check_quote` and the own quote has changed."""

    valid: Flag
    event: EventCode
    reason: ReasonCode
    interest: Annotated[Value, 2, At("reason")]
    """Of an `identifier`."""
    has_id: Flag
    id: OrderId
    symbol: Annotated[Byte, At("id")]
    """Of an `identifier`."""
    shares: Shares
    whole: Flag
    """The report gives `open` in place of `shares`. This is known too late in its cycle to choose between the two."""
    open: Shares
    price: Price
    unfilled: Annotated[Shares, At("price")]
    """Of a `returned`."""
    maker: OrderId
    check_quote: Flag
    tag: Byte
    """The match stage fills this in, and the next field."""
    with_change: Flag
    """A change went to the level stage in the same cycle."""

    def send(self, event: Event) -> list[Any]:
        """The statements that ask for a report of this kind."""
        return [self.valid.eq(1), self.event.eq(event)]
