"""What the random flow and the benchmark's workloads have in common."""

from subpenny.commands import Order, Side
from subpenny.flow.dice import Dice
from subpenny.golden_model.book import Book, Ladder
from subpenny.golden_model.venue import Venue
from subpenny.rulebooks import Form, Market

SIDES = tuple(Side)
DISPLAYED = Form()


class Maker:
    """A maker of order flow: dice, and the state of a golden model that runs alongside, which it only reads."""

    def __init__(self, venue: Venue, dice: Dice, symbol: str) -> None:
        self.venue, self.dice, self.rulebook, self.capacity = venue, dice, venue.rulebook, venue.capacity
        self.equity = venue.rulebook.market is Market.EQUITY
        self.options = venue.rulebook.market is Market.OPTIONS
        self.symbol = symbol

    @property
    def book(self) -> Book:
        return self.venue.books.get(self.symbol) or Book(self.symbol)

    def displayed(self, side: Side) -> Ladder:
        return self.book.halves[side].displayed

    def shares_in(self, side: Side, levels: int) -> int:
        """Those of the best few displayed levels."""
        ladder = self.displayed(side)
        return sum(ladder.levels[price].size for price in ladder.prices[-levels:])

    def either_side(self) -> Side:
        return SIDES[self.dice.getrandbits(1)]

    def unused_id(self) -> int:
        while (id := self.dice.getrandbits(32)) in self.venue.orders:
            pass
        return id

    def order(
        self, side: Side, quantity: int, limit: int | None, form: Form = DISPLAYED, id: int | None = None
    ) -> Order:
        """The caller sets the offset and the step, if the form has them."""
        order = Order(side, self.unused_id() if id is None else id, quantity, limit, self.symbol, form.kind, form.peg)
        order.routing, order.post_only = form.routing, form.post_only
        return order
