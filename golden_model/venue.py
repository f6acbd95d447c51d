"""All of the model's state, and the moves that every section makes on it."""

from collections import OrderedDict, defaultdict
from dataclasses import dataclass

from subpenny.capacity import Capacity
from subpenny.commands import Order, Settings
from subpenny.golden_model import room
from subpenny.golden_model.book import Book, Live
from subpenny.golden_model.pricing import Protected
from subpenny.reports import Cancelled, Fill, Reason, Report
from subpenny.rulebooks import Rulebook


@dataclass(slots=True)
class Grounds:
    """Why a fill happened."""

    fill: Fill
    rule: str
    """The branch of the rules that made it. It starts with the clause."""
    taker: Order
    maker: Order
    quote: Protected | None
    """The protected quote, as the maker's side sees it. None in options."""
    maker_price: int | None
    """The maker's ranked price, or in options the one it was booked or held at."""
    over: tuple[int, int] | None
    """The id and trade price of the order that was stepped over."""


class Venue:
    def __init__(self, rulebook: Rulebook, settings: Settings, capacity: Capacity, explain: bool) -> None:
        self.rulebook = rulebook
        self.settings = settings
        self.capacity = capacity
        self.explain = explain

        self.books: dict[str, Book] = {}
        self.orders: dict[int, Live] = {}
        """By id: every order with shares open or out, but a new one only once it has rested."""
        self.levels = 0
        self.rmos: set[int] = set()
        self.arrivals = 0
        self.clock = 0
        self.timers: OrderedDict[Live, int] = OrderedDict()
        """Deadlines, in starting order. All timers have one length, so that is also the order in which they end."""

        self.coverage: defaultdict[str, int] = defaultdict(int)
        # Of the present command.
        self.reports: list[Report] = []
        self.grounds: list[Grounds] = []
        self.notes: dict[int, tuple[str, tuple[int, ...]]] = {}
        """Why a report other than a fill was made, by its place in `reports`: a rule, and the numbers it went by."""
        self.touched: list[Book] = []

    def cover(self, point: str) -> None:
        self.coverage[point] += 1

    def note(self, rule: str, *numbers: int) -> None:
        """Keeps the grounds of the next report."""
        if self.explain:
            self.notes[len(self.reports)] = rule, numbers

    def rest(self, order: Live, price: int, held: bool = False) -> bool:
        """Puts an order on the book, with a time later than all before it, or cancels it for want of room (8)."""
        lack = room.lacking(order, price, held, self.capacity, self.orders, self.levels)
        if lack:
            self.cover(f"8 full: {lack}")
            self.cancel(order, order.open, Reason.FULL)
            return False
        self.arrivals += 1
        order.time, order.held = self.arrivals, held
        self.orders[order.terms.id] = order
        self.levels += order.half.add(order, price)
        return True

    def lift(self, order: Live) -> None:
        """Takes an order off the book, if it is on it. It keeps its id, its shares and its timer."""
        if order.price is not None:
            self.levels -= order.half.remove(order)

    def take(self, order: Live, quantity: int) -> None:
        """Takes open shares off an order, on the book or not."""
        if quantity < order.open:
            order.half.shrink(order, quantity)
            order.open -= quantity
            return
        self.lift(order)
        order.open = 0
        self.timers.pop(order, None)  # 6.3
        if not order.out:  # 1: its id may be used again
            self.orders.pop(order.terms.id, None)

    def cancel(self, order: Live, quantity: int, reason: Reason) -> None:
        self.reports.append(Cancelled(order.terms.id, quantity, reason))
        if order.reserve:  # 9.2: the reserve goes first
            order.half.set_reserve(order, max(0, order.reserve - quantity))
        self.take(order, quantity)

    def fill(
        self,
        taker: Live,
        maker: Live,
        price: int,
        rule: str,
        quote: Protected | None = None,
        over: tuple[Live, int] | None = None,
    ) -> Fill:
        """Trades the smaller of the two open quantities, but none of the maker's reserve (9.2)."""
        fill = Fill(taker.terms.id, maker.terms.id, min(taker.open, maker.open - maker.reserve), abs(price))
        maker.book.last = fill.price
        self.reports.append(fill)
        self.cover(rule)
        if self.explain:
            ranked = quote.ranked_price(maker) if quote else maker.price
            passed = (over[0].terms.id, abs(over[1])) if over else None
            self.grounds.append(Grounds(fill, rule, taker.terms, maker.terms, quote, ranked and abs(ranked), passed))
        self.take(maker, fill.quantity)
        self.take(taker, fill.quantity)
        return fill
