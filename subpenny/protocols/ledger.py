"""The open orders, as an engine's reports tell of them. It decides nothing.

Reports say what happened to an id. OUCH and ITCH also need to know what that order was, when it came to rest, and a
number for it and for each fill that is never used again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from subpenny import commands as c
from subpenny import reports as r
from subpenny.errors import RunFailure
from subpenny.lines import format_command, format_report

FIRST_AWAY_MATCH = 10**12 + 1
"""Fills on other markets are not on the feed, so they are numbered apart from those that are."""


@dataclass(slots=True, eq=False)
class Open:
    """An order, from its entry or its latest `replace`."""

    terms: c.Order
    reference: int
    limit: int | None
    shares: int
    firm: bytes | None
    """The name to show with it, if any."""
    shown: int | None = None
    """The price at which it is displayed. None while it enters or waits, and if its kind is not displayed."""
    out: int = 0
    """Contracts that have been routed, and have not yet been returned."""
    cancelled: bool = False
    """It was cancelled with contracts out, so any that come back unfilled are cancelled too."""
    reserve: int = 0
    """The part of `shares` that a resting reserve order does not show (rule 9.2)."""


class Lifted(NamedTuple):
    """This order has left the book to enter again. The events that follow are of its successor."""

    order: Open


class Rested(NamedTuple):
    order: Open


class Moved(NamedTuple):
    """A resting order has a new place and a new reference. `old_reference` is None if it was not displayed."""

    order: Open
    old_reference: int | None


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
    were_open: bool = True
    """False for contracts that were cancelled as they came back from another market."""
    from_reserve: int = 0
    """The part of `shares` that was not shown."""


class Sliced(NamedTuple):
    """A reserve order shows a new slice, under a new reference."""

    order: Open


class Alerted(NamedTuple):
    """The exposure alert of a held order."""

    order: Open
    shares: int
    price: int


class SentAway(NamedTuple):
    order: Open
    shares: int
    price: int


class FilledAway(NamedTuple):
    order: Open
    shares: int
    price: int
    match: int


class Halted(NamedTuple):
    symbol: str
    on: bool


Event = Lifted | Rested | Moved | Traded | Cut | Sliced | Alerted | SentAway | FilledAway | Halted | r.Identifier


class Watcher(Protocol):
    """Is told which orders take up room in the book."""

    def rests(self, order: Open) -> None: ...
    def leaves(self, id: int) -> None: ...


class Ledger:
    """For `plain`, `general` and the equity rulebooks. `OptionsLedger` is for `bx-options`."""

    def __init__(self) -> None:
        self.orders: dict[int, Open] = {}
        """By the engine's id."""
        self.halted: set[str] = set()
        self.rmos: set[int] = set()
        self.rlps: set[tuple[int, str]] = set()
        """Each is a member and a symbol."""
        self.next_reference = 1
        self.matches = 0
        self.watcher: Watcher | None = None
        self._next_away_match = FIRST_AWAY_MATCH
        self._away: dict[str, c.Quote] = {}
        self._own: dict[str, r.Bbo] = {}

    def follow(self, command: c.Command, reports: Sequence[r.Report], firm: bytes | None = None) -> Iterator[Event]:
        """The events of one command, each as soon as the orders show it. `firm` is for an order that it enters."""
        if reports and type(reports[0]) is r.Rejected:
            return
        if type(command) in _OF_STATUS:
            yield from self._note_status(command)

        # This runs for every report of a day that is resumed, and comparing types is much quicker than `match`.
        entering: Open | None = None
        try:
            for report in reports:
                # No report says that an order rests. It has, once the reports are no longer of its own way in.
                if entering and not _acts(entering.terms.id, report):
                    if entering.shares:
                        yield self._rest(entering, entering.limit)
                    entering = None
                if type(report) is r.Bbo:
                    self._own[report.symbol] = report
                elif type(report) is r.Accepted and type(command) is c.Order:
                    entering = self._enter(command, command.limit, command.quantity, firm)
                elif type(report) is r.Fill:
                    yield (trade := self._trade(report))
                    if trade.maker.reserve and trade.maker.reserve == trade.maker.shares:
                        yield self._slice_again(trade.maker)
                elif type(report) is r.Cancelled:
                    yield self._cut(report)
                elif type(report) is r.Replaced and type(command) is c.Replace:
                    old = self.orders[report.id]
                    entering = self._enter(old.terms, command.limit, command.quantity, old.firm)
                    yield Lifted(old)
                elif type(report) is r.Routed:  # these shares take the away quote, and never come back (rule 4.5)
                    yield self._filled_away(self._take(report.id, report.quantity), report.quantity, report.price)
                elif type(report) is r.Triggered:
                    entering = self.orders[report.id]
                    entering.terms = replace(entering.terms, stop=None)
                elif type(report) is r.Identifier:
                    yield report
        except KeyError:
            raise not_open(command, report) from None
        if entering and entering.shares:
            yield self._rest(entering, entering.limit)

    def improves(self, trade: Traded) -> bool:
        """Whether the latest trade's price was better for its taker than the protected quote (rule 2.2)."""
        maker = trade.maker.terms
        quotes = [quote for quote in (self._away.get(maker.symbol), self._own.get(maker.symbol)) if quote]
        if maker.side == c.Side.BUY:
            return trade.price > max((quote.bid for quote in quotes if quote.bid), default=trade.price)
        return trade.price < min((quote.ask for quote in quotes if quote.ask), default=trade.price)

    def _note_status(self, command: c.Command) -> Iterator[Halted]:
        match command:
            case c.Quote():
                self._away[command.symbol] = command
            case c.Halt() | c.Resume():
                if (on := isinstance(command, c.Halt)) != (command.symbol in self.halted):
                    self.halted ^= {command.symbol}
                    yield Halted(command.symbol, on)
            case c.Rmo():
                (self.rmos.add if command.on else self.rmos.discard)(command.member)
            case c.Rlp():
                (self.rlps.add if command.on else self.rlps.discard)((command.member, command.symbol))

    def _enter(self, terms: c.Order, limit: int | None, shares: int, firm: bytes | None) -> Open:
        order = self.orders[terms.id] = Open(terms, self.next_reference, limit, shares, firm)
        self.next_reference += 1
        return order

    def _rest(self, order: Open, price: int | None) -> Rested:
        if order.terms.kind == _DISPLAYED and order.terms.stop is None:
            order.shown = price
            _slice(order)
        if self.watcher:
            self.watcher.rests(order)
        return Rested(order)

    def _cut(self, report: r.Cancelled) -> Cut:
        order = self._take(report.id, report.quantity)
        from_reserve = min(order.reserve, report.quantity)
        order.reserve -= from_reserve
        return Cut(order, report.quantity, report.reason, from_reserve=from_reserve)

    def _slice_again(self, order: Open) -> Sliced:
        _slice(order)
        order.reference = self.next_reference
        self.next_reference += 1
        return Sliced(order)

    def _trade(self, fill: r.Fill) -> Traded:
        self.matches += 1
        shares = fill.quantity
        return Traded(self._take(fill.taker, shares), self._take(fill.maker, shares), shares, fill.price, self.matches)

    def _filled_away(self, order: Open, shares: int, price: int) -> FilledAway:
        self._next_away_match += 1
        return FilledAway(order, shares, price, self._next_away_match - 1)

    def _take(self, id: int, shares: int) -> Open:
        order = self.orders[id]
        if shares > order.shares:
            raise KeyError(id)
        order.shares -= shares
        if not order.shares and not order.out:
            del self.orders[id]
            if self.watcher:
                self.watcher.leaves(id)
        return order


_OF_STATUS = frozenset({c.Quote, c.Halt, c.Resume, c.Rmo, c.Rlp})
_DISPLAYED = c.Kind.DISPLAYED


def not_open(command: c.Command, report: r.Report) -> RunFailure:
    said = f"`{format_command(command)}` with `{format_report(report)}`"
    return RunFailure(f"the engine answered {said}, but those shares are not open")


def _slice(order: Open) -> None:
    if order.terms.show is not None:
        order.reserve = max(0, order.shares - order.terms.show)


def _acts(id: int, report: r.Report) -> bool:
    if type(report) is r.Fill:
        return report.taker == id
    if type(report) is r.Cancelled and report.reason == r.Reason.SELF_TRADE:  # it may name the maker (rule 9.3)
        return True
    return (type(report) is r.Cancelled or type(report) is r.Routed) and report.id == id
