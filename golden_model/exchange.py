"""The way into the golden model: one command at a time, and section 7, what follows every command."""

from collections.abc import Callable
from typing import Any

from subpenny import commands as c
from subpenny.capacity import Capacity
from subpenny.errors import BadUsage
from subpenny.golden_model.book import MARKET, Best, Book, Live, signed
from subpenny.golden_model.checks import Checks
from subpenny.golden_model.equity import Equity
from subpenny.golden_model.general import General
from subpenny.golden_model.options import BxOptions
from subpenny.golden_model.venue import Venue
from subpenny.reports import Accepted, Bbo, Identifier, Reason, Rejected, Replaced, Report
from subpenny.rulebooks import Market, Rulebook, rulebook_named


class Exchange:
    """An exchange fresh from reset. With `explain`, its venue keeps the latest command's `grounds` and `touched`."""

    def __init__(
        self,
        rulebook: Rulebook | str,
        settings: c.Settings | None = None,
        capacity: Capacity | None = None,
        *,
        explain: bool = False,
    ) -> None:
        if isinstance(rulebook, str):
            rulebook = rulebook_named(rulebook)
        self.venue = venue = Venue(rulebook, settings or c.Settings(), capacity or Capacity(), explain)
        self._checks = Checks(venue)
        self._options = BxOptions(venue) if rulebook.market is Market.OPTIONS else None
        equity = Equity(venue)  # `plain` enters orders by the same rules, and has no use for the rest
        self._general = General(venue) if rulebook.general_terms else None
        self._rules = self._options or self._general or equity
        self._equity = equity if rulebook.market is Market.EQUITY else None
        # Each gives the book that it may have changed.
        self._handlers: dict[type, Callable[[Any], Book | None]] = {
            c.Order: self._order,
            c.Cancel: self._cancel,
            c.Reduce: self._reduce,
            c.Replace: self._replace,
            c.Return: self._return,
            c.Quote: self._quote,
            c.Halt: self._halt,
            c.Resume: self._resume,
            c.Rmo: self._rmo,
            c.Rlp: self._rlp,
            c.Wait: self._wait,
        }

    @property
    def coverage(self) -> dict[str, int]:
        """How often each point of `coverage.POINTS` has been reached."""
        return dict(self.venue.coverage)

    def execute(self, command: c.Command) -> list[Report]:
        venue = self.venue
        venue.reports = []
        if venue.explain:
            venue.grounds, venue.notes, venue.touched = [], {}, []
        if book := self._handlers[type(command)](command):
            self._after(book)
        return venue.reports

    def _after(self, book: Book) -> None:
        """Section 7."""
        if self.venue.explain and book not in self.venue.touched:
            self.venue.touched.append(book)
        if self._equity:
            self._equity.uncross(book)
        if self._general:
            self._general.trigger(book)

        own = bid, ask = self._rules.own_bid(book.buys), self._rules.own_bid(book.sells)
        if own != book.own:
            book.own = own
            self.venue.cover("7.2 bbo")
            bid_price, bid_size = bid or (None, 0)
            ask_price, ask_size = (-ask[0], ask[1]) if ask else (None, 0)
            self.venue.reports.append(Bbo(book.symbol, bid_price, bid_size, ask_price, ask_size))

        if self._equity and (interest := self._equity.interest(book)) != book.interest:
            book.interest = interest
            self.venue.cover(f"7.3 identifier {interest.name.lower()}")
            self.venue.reports.append(Identifier(book.symbol, interest))

    def _book(self, symbol: str) -> Book:
        books = self.venue.books
        if symbol not in books:
            if len(books) == self.venue.capacity.symbols:
                raise BadUsage(f"{symbol} is one symbol too many: the engine holds {len(books)}")
            books[symbol] = Book(symbol)
        return books[symbol]

    def _rejects(self, id: int | None, reason: Reason | None) -> bool:
        if reason is not None:
            self.venue.reports.append(Rejected(id, reason))
        return reason is not None

    def _order(self, terms: c.Order) -> Book | None:
        book = self._book(terms.symbol)
        if self._rejects(terms.id, self._checks.order(terms, book)):
            return None
        self.venue.reports.append(Accepted(terms.id))
        limit = MARKET if terms.limit is None else signed(terms.side, terms.limit)
        apart = bool(terms.peg) or terms.step is not None
        self._rules.enter(Live(terms, book, book.halves[terms.side], limit, terms.quantity, apart))
        return book

    def _cancel(self, command: c.Cancel) -> Book | None:
        """3.4, 6.5."""
        if self._rejects(command.id, self._checks.change(command)):
            return None
        order = self.venue.orders[command.id]
        self.venue.cover("3.4 cancel" if order.open else "6.5 cancel with none open")
        order.cancelled = True
        self.venue.cancel(order, order.open, Reason.USER)
        return order.book

    def _reduce(self, command: c.Reduce) -> Book | None:
        """3.4, 6.5."""
        if self._rejects(command.id, self._checks.change(command)):
            return None
        order = self.venue.orders[command.id]
        if order.open:
            self.venue.cover("3.4 reduce in part" if command.quantity < order.open else "3.4 reduce to nothing")
        else:
            self.venue.cover("6.5 reduce with none open")
        self.venue.cancel(order, min(command.quantity, order.open), Reason.USER)
        if self._options:
            self._options.reduced(order)
        return order.book

    def _replace(self, command: c.Replace) -> Book | None:
        """3.5, 6.5."""
        if self._rejects(command.id, self._checks.change(command)):
            return None
        order = self.venue.orders[command.id]
        self.venue.cover("6.5 replace with shares out" if order.out else "3.5 replace")
        self.venue.reports.append(Replaced(command.id))
        if self._general:
            self._general.replaced(order)
        self.venue.lift(order)
        if self.venue.timers.pop(order, None):
            self.venue.cover("6.3 dropped by a replace")
        if order.is_market and self._options:
            self.venue.cover("6.5 replace makes a market order a limit order")
        order.open, order.limit = command.quantity, signed(order.terms.side, command.limit)
        self._rules.enter(order)
        return order.book

    def _return(self, command: c.Return) -> Book | None:
        if self._rejects(command.id, self._checks.returned(command)):
            return None
        assert self._options
        order = self.venue.orders[command.id]
        self._options.returned(order, command.filled, command.unfilled)
        return order.book

    def _quote(self, quote: c.Quote) -> Book | None:
        book = self._book(quote.symbol)
        if self._rejects(None, self._checks.quote(quote)):
            return None
        moved = []
        for half, price, size in ((book.buys, quote.bid, quote.bid_size), (book.sells, quote.ask, quote.ask_size)):
            before, half.away = half.away, None if price is None else Best(signed(half.side, price), size)
            if before and (half.away is None or half.away.price != before.price):
                moved.append(half)
        if self._options:
            self._options.quoted(book, moved)
        return book

    def _halt(self, command: c.Halt) -> Book | None:
        book = self._book(command.symbol)
        self.venue.cover("7 halt in a halt" if book.halted else "7 halt")
        book.halted = True
        if self._options:
            self._options.halted(book)
        return book

    def _resume(self, command: c.Resume) -> Book | None:
        book = self._book(command.symbol)
        self.venue.cover("7 resume" if book.halted else "7 resume while running")
        if not book.halted:
            return None
        book.halted = False
        if self._options:
            self._options.resumed(book)
        return book

    def _rmo(self, command: c.Rmo) -> None:
        _assign(self.venue.rmos, command)

    def _rlp(self, command: c.Rlp) -> None:
        _assign(self._book(command.symbol).providers, command)

    def _wait(self, command: c.Wait) -> None:
        until = self.venue.clock + command.nanoseconds
        while self._options and (book := self._options.end_next_timer(until)):
            self._after(book)  # each timer that ends counts as a command of its own
        self.venue.clock = until


def _assign(members: set[int], command: c.Rmo | c.Rlp) -> None:
    if command.on:
        members.add(command.member)
    else:
        members.discard(command.member)
