"""Section 1: what is accepted. Each function gives the reason of the first check that fails, or None."""

from subpenny.commands import Cancel, Kind, Order, Peg, Quote, Reduce, Replace, Return
from subpenny.golden_model.book import Book
from subpenny.golden_model.pricing import equity_tick
from subpenny.golden_model.venue import Venue
from subpenny.prices import DOLLAR, MAX_PRICE, MAX_QUANTITY, MILL
from subpenny.reports import Reason
from subpenny.rulebooks import Market

RETAIL = frozenset({Kind.RETAIL_1, Kind.RETAIL_2, Kind.RETAIL_3})


class Checks:
    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self.rulebook = venue.rulebook
        self.equity = venue.rulebook.market is Market.EQUITY
        self.options = venue.rulebook.market is Market.OPTIONS

    def order(self, order: Order, book: Book) -> Reason | None:
        if (order.kind, order.peg, order.routing, order.step is not None, order.post_only) not in self.rulebook.forms:
            return self._fail("1.1 unsupported: terms")
        if (order.ioc or order.limit is None) and (order.post_only or order.kind == Kind.RPI):
            return self._fail("1.1 unsupported: ioc or market")
        if order.has_general_terms and (conflict := self._general_conflict(order)):
            return self._fail(conflict)
        if order.id in self.venue.orders:
            return self._fail("1.2 duplicate_id")
        if book.halted:
            return self._fail("1.3 halted: order")
        if not 1 <= order.quantity <= MAX_QUANTITY:
            return self._fail("1.4 bad_quantity: order")
        if order.minimum is not None and not 1 <= order.minimum <= order.quantity:
            return self._fail("9 bad_quantity: min")
        if order.show is not None and not 1 <= order.show <= MAX_QUANTITY:
            return self._fail("9 bad_quantity: show")
        if order.stop is not None and not 1 <= order.stop <= MAX_PRICE:
            return self._fail("9 bad_price: stop")
        if order.limit is not None and not 1 <= order.limit <= MAX_PRICE:
            return self._fail("1.5 bad_price: limit out of range")
        if order.limit is not None and order.limit % self._tick(order.kind, order.limit):
            return self._fail("1.5 bad_price: limit off its tick")
        if order.step is not None and not _in_mills(order.step):
            return self._fail("1.5 bad_price: step")
        if order.peg and order.peg == Peg.OFFSET:
            in_mills = order.kind == Kind.RPI and self.rulebook.rpi_offsets_in_mills
            if order.offset > MAX_PRICE or (in_mills and not _in_mills(order.offset)):
                return self._fail("1.5 bad_price: offset")
            if self._has_fine_offset(order):
                if order.limit is not None and order.limit >= DOLLAR:
                    return self._fail("1.5 bad_price: a fine offset from $1.00")
                self.venue.cover("1.5 a fine offset below $1.00")
        if order.kind in RETAIL:
            if order.member not in self.venue.rmos:
                return self._fail("1.6 not_rmo")
            if self.rulebook.providers and order.member in book.providers:
                return self._fail("1.6 not_rmo: an RLP here")
        if self.rulebook.providers and order.kind == Kind.RPI and order.member not in book.providers:
            if any(order.member in other.providers for other in self.venue.books.values()):
                return self._fail("1.7 not_assigned")
        return None

    def change(self, command: Cancel | Reduce | Replace) -> Reason | None:
        order = self.venue.orders.get(command.id)
        if order is None:
            return self._fail("1.2 unknown_order")
        if order.cancelled:
            return self._fail("1.2 unknown_order: already cancelled")
        if isinstance(command, Reduce) and not 1 <= command.quantity <= MAX_QUANTITY:
            return self._fail("1.4 bad_quantity: reduce")
        if isinstance(command, Replace):
            if order.book.halted:
                return self._fail("1.3 halted: replace")
            if not 1 <= command.quantity <= MAX_QUANTITY:
                return self._fail("1.4 bad_quantity: replace")
            if command.quantity + order.out > MAX_QUANTITY:
                return self._fail("1.4 bad_quantity: replace with shares out")
            if not self._legal(order.terms.kind, command.limit):
                return self._fail("1.5 bad_price: replace")
            if command.limit >= DOLLAR and self._has_fine_offset(order.terms):
                self.venue.cover("1.5 a replace keeps a fine offset from $1.00")
        return None

    def returned(self, command: Return) -> Reason | None:
        if not self.options:
            return self._fail("1.1 unsupported: return")
        order = self.venue.orders.get(command.id)
        if order is None:
            return self._fail("1.2 unknown_order: return")
        if not 1 <= command.filled + command.unfilled <= order.out:
            return self._fail("1.4 bad_quantity: return")
        return None

    def quote(self, quote: Quote) -> Reason | None:
        if not self.equity and not self.options:
            return self._fail("1.1 unsupported: quote")
        both = ((quote.bid, quote.bid_size), (quote.ask, quote.ask_size))
        sides = [(price, size) for price, size in both if price is not None]
        if not all(1 <= size <= MAX_QUANTITY for _, size in sides):
            return self._fail("1.4 bad_quantity: quote")
        if not all(self._legal(Kind.DISPLAYED, price) for price, _ in sides):
            return self._fail("1.5 bad_price: quote")
        return None

    def _general_conflict(self, order: Order) -> str | None:
        """Section 9's table of what is `unsupported`."""
        if not self.rulebook.general_terms:
            return "1.1 unsupported: terms"
        immediate, has_minimum = order.ioc or order.limit is None, order.minimum is not None
        if has_minimum + order.fok + (order.show is not None) + (order.stop is not None) > 1:
            return "1.1 unsupported: terms"  # no scenario file can say this, but a program can
        if has_minimum and not immediate:
            return "9 unsupported: min without ioc"
        if (has_minimum or order.fok) and (order.post_only or order.stp):
            return "9 unsupported: a minimum with post_only or stp"
        if order.show is not None and immediate:
            return "9 unsupported: show with ioc"
        if order.stop is not None and order.post_only:
            return "9 unsupported: stop with post_only"
        return None

    def _has_fine_offset(self, order: Order) -> bool:
        """One that a new order may have only below $1.00."""
        checked = self.rulebook.rpi_offsets_in_mills_from_a_dollar and order.kind == Kind.RPI
        return checked and order.peg == Peg.OFFSET and order.offset % MILL != 0

    def _tick(self, kind: Kind, price: int) -> int:
        if self.equity:
            return equity_tick(kind, price)
        return self.venue.settings.mpv if self.options else 1

    def _legal(self, kind: Kind, price: int) -> bool:
        return 1 <= price <= MAX_PRICE and price % self._tick(kind, price) == 0

    def _fail(self, point: str) -> Reason:
        """A point's name is its clause, the reason, and perhaps a colon and the case."""
        self.venue.cover(point)
        return Reason[point.split()[1].rstrip(":").upper()]


def _in_mills(amount: int) -> bool:
    return 0 < amount <= MAX_PRICE and amount % MILL == 0
