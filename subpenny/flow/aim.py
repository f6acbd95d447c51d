"""The parts of commands: ids, prices, quantities and live orders, chosen for where faults are likely to be."""

from collections import deque
from collections.abc import Sequence

from subpenny.commands import Kind, Side
from subpenny.flow import ids
from subpenny.flow.dice import Dice
from subpenny.flow.maker import SIDES, Maker
from subpenny.golden_model.book import Live, signed
from subpenny.golden_model.pricing import Protected, equity_tick
from subpenny.golden_model.venue import Venue
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY, MILL
from subpenny.text.literals import MAX_NUMBER


class Aim(Maker):
    """Where the flow is at work just now."""

    def __init__(self, venue: Venue, dice: Dice, symbols: int, places: Sequence[int]) -> None:
        super().__init__(venue, dice, "S0")
        self.places = places
        """The prices that a symbol may be centred on."""
        self.centres = {f"S{n}": places[n % len(places)] for n in range(symbols)}
        self.side = Side.BUY
        """Most resting orders are on this side."""
        self.width = 3
        """How many ticks from the centre most prices are within."""
        self.recent: deque[int] = deque([0], maxlen=6)
        """The ids in the latest commands."""
        self.serial = 0
        self.colliding = False
        """New ids have the same buckets in the core's hash table, and so soon overflow them."""

    def orders(self) -> list[Live]:
        book = self.book
        return [order for order in self.venue.orders.values() if order.book is book]

    def victim(self) -> Live | None:
        """Often one that a command still in the pipeline names, or the head of the book, or one with shares out."""
        dice = self.dice
        if dice.chance(0.35):
            return self.venue.orders.get(dice.one_of(self.recent[-1], *self.recent))
        if dice.chance(0.25) and (head := next(self.book.halves[self.some_side()].orders(), None)):
            return head
        orders = self.orders()
        if dice.chance(0.4):
            orders = [order for order in orders if order.out or order.held] or orders
        return dice.one_of(*orders) if orders else None

    def new_id(self) -> int:
        """Ids that are used again at once, that share their low or their high bits, or that differ in one bit."""
        dice = self.dice
        self.serial += 1
        for attempt in range(16):
            match dice.below(8):
                case _ if self.colliding and attempt < 8:  # there are few such ids, and all may be in use
                    id = dice.one_of(*ids.colliding_ids(self.capacity))
                case 0:
                    id = dice.one_of(*self.recent)
                case 1:
                    id = dice.one_of(*self.recent) ^ 1 << dice.below(32)
                case 2 | 3:
                    id = dice.below(256) << dice.one_of(0, 13, 16, 16, 24)
                case 4:
                    id = dice.one_of(0, MAX_NUMBER, 1 << 31, dice.below(1 << 16) * 0x10001)
                case 5:
                    id = dice.getrandbits(32)
                case _:
                    id = self.serial
            if id not in self.venue.orders:
                break
        return id

    def quantity(self) -> int:
        dice = self.dice
        if dice.chance(0.03):
            return dice.one_of(MAX_QUANTITY, MAX_QUANTITY - 1, 1 << 19, 1 << 16)
        if self.options:
            return dice.one_of(1, 1, 2, 5, 5, 10, dice.between(1, 30))
        return dice.one_of(1, 40, 50, 60, 99, 100, 100, 100, 101, 200, dice.between(1, 500))

    def amount(self) -> int:
        """A step or an offset."""
        dice = self.dice
        if dice.chance(0.06):
            return dice.one_of(MAX_PRICE, DOLLAR, 10 * DOLLAR)
        return MILL * dice.one_of(1, 1, 2, 4, 5, 9, 10, 10, 15, 20, dice.between(1, 60))

    def tick(self, kind: Kind, price: int) -> int:
        if self.equity:
            return equity_tick(kind, price)
        return self.venue.settings.mpv if self.options else 1

    def legal(self, price: int, kind: Kind) -> int:
        price = max(1, min(MAX_PRICE, price))
        tick = self.tick(kind, price)
        return max(tick, price - price % tick)

    def price(self, side: Side, ticks: int, kind: Kind = Kind.DISPLAYED) -> int:
        """`ticks` from the symbol's centre, in the direction that is more eager for `side`."""
        dice = self.dice
        centre = self.centres[self.symbol]
        tick = self.tick(Kind.DISPLAYED, centre)
        centre = self.legal(max(2 * tick, min(MAX_PRICE - tick, centre)), Kind.DISPLAYED)
        ticks = -ticks if side else ticks
        if self.equity and centre + ticks * tick < DOLLAR:
            tick = dice.one_of(1, 1, MILL, CENT if centre == DOLLAR else 1) if centre > CENT else 1
        price = centre + ticks * tick
        if kind == Kind.RPI and tick == CENT:
            price += MILL * dice.one_of(0, 0, 1, -1, 5, dice.between(-9, 9))
        return self.legal(price, kind)

    def inside(self, side: Side, kind: Kind) -> int:
        """At, just within or just outside the protected quote, or by its midpoint."""
        dice = self.dice
        quote = Protected.read(self.book, self.book.halves[side], self.rulebook.round_lot)
        if not quote.usable:
            return self.price(side, 0, kind)
        near = quote.usable_bid()  # signed, like `far`
        far = near + 6 * self.tick(Kind.DISPLAYED, abs(near)) if quote.ask is None else quote.ask
        nudge = dice.one_of(-1, 0, 1, 1, 2) * dice.one_of(self.tick(kind, abs(near)), MILL)
        price = dice.one_of(near + nudge, (near + far) // 2 + nudge, dice.between(near, far))
        return self.legal(signed(side, price), kind)

    def some_side(self) -> Side:
        return self.side if self.dice.chance(0.7) else SIDES[1 - self.side]
