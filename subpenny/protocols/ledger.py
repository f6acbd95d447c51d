"""The open orders, as an engine's reports tell of them. It decides nothing.

Reports say what happened to an id. OUCH and ITCH also need to know what that order was, when it came to rest, and a
number for it and for each fill that is never used again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from subpenny import commands as c
from subpenny import reports as r
from subpenny.errors import BadUsage, RunFailure
from subpenny.lines import format_command, format_report
from subpenny.rulebooks import Market, Rulebook


def require_shares(rulebook: Rulebook) -> None:
    if rulebook.market is Market.OPTIONS:
        raise BadUsage(f"OUCH and ITCH are for `plain` and the equity rulebooks; {rulebook.name} trades options")


@dataclass(slots=True, eq=False)
class Open:
    """An order, from its entry or its latest `replace`."""

    terms: c.Order
    reference: int
    limit: int | None
    shares: int
    firm: bytes | None
    """The name to show with it, if any."""
    resting: bool = False


class Lifted(NamedTuple):
    """A `replace` took this order off the book. The events that follow are of its successor."""

    order: Open


class Rested(NamedTuple):
    order: Open


class Traded(NamedTuple):
    taker: Open
    maker: Open
    shares: int
    price: int
    match: int


class Cut(NamedTuple):
    order: Open
    shares: int
    reason: r.Reason


class Halted(NamedTuple):
    symbol: str
    on: bool


Event = Lifted | Rested | Traded | Cut | Halted | r.Identifier


class Ledger:
    def __init__(self) -> None:
        self.orders: dict[int, Open] = {}
        """By the engine's id."""
        self.halted: set[str] = set()
        self.next_reference = 1
        self._matches = 0
        self._away: dict[str, c.Quote] = {}
        self._own: dict[str, r.Bbo] = {}

    def follow(self, command: c.Command, reports: Sequence[r.Report], firm: bytes | None = None) -> Iterator[Event]:
        """The events of one command, each as soon as the orders show it. `firm` is for an order that it enters."""
        if reports and isinstance(reports[0], r.Rejected):
            return
        if isinstance(command, c.Quote):
            self._away[command.symbol] = command
        elif isinstance(command, c.Halt | c.Resume):
            if (on := isinstance(command, c.Halt)) != (command.symbol in self.halted):
                self.halted ^= {command.symbol}
                yield Halted(command.symbol, on)

        entering: Open | None = None
        for report in reports:
            # No report says that an order rests. It has, once the reports are no longer of its own way in.
            if entering and not _acts(entering.terms.id, report):
                yield from self._rest(entering)
                entering = None
            try:
                match report:
                    case r.Accepted() if isinstance(command, c.Order):
                        entering = self._enter(command, command.limit, command.quantity, firm)
                    case r.Bbo():
                        self._own[report.symbol] = report
                    case r.Fill():
                        self._matches += 1
                        taker, maker = (self._take(id, report.quantity) for id in (report.taker, report.maker))
                        yield Traded(taker, maker, report.quantity, report.price, self._matches)
                    case r.Cancelled():
                        yield Cut(self._take(report.id, report.quantity), report.quantity, report.reason)
                    case r.Replaced() if isinstance(command, c.Replace):
                        old = self.orders[report.id]
                        entering = self._enter(old.terms, command.limit, command.quantity, old.firm)
                        yield Lifted(old)
                    case r.Routed():
                        self._take(report.id, report.quantity)
                    case r.Identifier():
                        yield report
            except KeyError:
                said = f"`{format_command(command)}` with `{format_report(report)}`"
                raise RunFailure(f"the engine answered {said}, but those shares are not open") from None
        if entering:
            yield from self._rest(entering)

    def improves(self, trade: Traded) -> bool:
        """Whether the latest trade's price was better for its taker than the protected quote (rule 2.2)."""
        maker = trade.maker.terms
        quotes = [quote for quote in (self._away.get(maker.symbol), self._own.get(maker.symbol)) if quote]
        if maker.side == c.Side.BUY:
            return trade.price > max((quote.bid for quote in quotes if quote.bid), default=trade.price)
        return trade.price < min((quote.ask for quote in quotes if quote.ask), default=trade.price)

    def _enter(self, terms: c.Order, limit: int | None, shares: int, firm: bytes | None) -> Open:
        order = self.orders[terms.id] = Open(terms, self.next_reference, limit, shares, firm)
        self.next_reference += 1
        return order

    def _rest(self, order: Open) -> Iterator[Rested]:
        if order.shares:
            order.resting = True
            yield Rested(order)

    def _take(self, id: int, shares: int) -> Open:
        order = self.orders[id]
        if shares > order.shares:
            raise KeyError(id)
        order.shares -= shares
        if not order.shares:
            del self.orders[id]
        return order


def _acts(id: int, report: r.Report) -> bool:
    if isinstance(report, r.Fill):
        return report.taker == id
    return isinstance(report, r.Cancelled | r.Routed) and report.id == id
