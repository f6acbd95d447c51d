"""One side of a book, on which a scene is played at chosen prices."""

from collections.abc import Iterator

from subpenny import commands as c
from subpenny.commands import Command, Kind, Side
from subpenny.flow.maker import DISPLAYED, SIDES
from subpenny.flow.trader import Trader
from subpenny.golden_model.book import Live, signed
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY
from subpenny.rulebooks import Form


def clear(trader: Trader, keep: int) -> Iterator[Command]:
    """Cancels all but a few of the symbol's orders."""
    orders = trader.aim.orders()
    trader.dice.shuffle(orders)
    for order in orders[keep:]:
        if not order.cancelled:
            yield c.Cancel(order.terms.id)
        if order.out and trader.dice.chance(0.8):
            yield c.Return(order.terms.id, 0, order.out)


class Stage:
    """`prices` start next to the symbol's centre, and go outwards by `stride` ticks, or less if there is no room."""

    def __init__(self, trader: Trader, side: Side, depth: int, stride: int = 1) -> None:
        self.trader, self.aim, self.dice, self.side = trader, trader.aim, trader.dice, side
        aim, first = trader.aim, trader.aim.price(side, -1)
        room = MAX_PRICE - first if side else first - 1
        tick = aim.tick(Kind.DISPLAYED, first)
        if aim.equity and side and first + depth * stride >= DOLLAR:
            tick = CENT
        step = tick * max(1, min(stride, room // (tick * depth)))
        self.prices = [aim.legal(first - signed(side, step * n), Kind.DISPLAYED) for n in range(depth)]

    @classmethod
    def somewhere(cls, trader: Trader, depth: int, stride: int = 1) -> "Stage":
        """In a symbol that is seldom at an end of the range of prices, on a side that has room for the depth."""
        aim, dice = trader.aim, trader.dice
        if dice.chance(0.9) and (roomy := [name for name, at in aim.centres.items() if CENT < at < MAX_PRICE]):
            aim.symbol = dice.one_of(*roomy)
        stages = [cls(trader, side, depth, stride) for side in (aim.side, SIDES[1 - aim.side])]
        stage = max(stages, key=lambda stage: len(set(stage.prices)))
        aim.side = stage.side
        return stage

    def opposite(self, depth: int) -> "Stage":
        return Stage(self.trader, SIDES[1 - self.side], depth)

    def open(self) -> Iterator[Command]:
        """An empty book, with an away quote that is out of the way."""
        aim = self.aim
        if aim.book.halted:
            yield c.Resume(aim.symbol)
        yield from clear(self.trader, 0)
        if aim.equity or aim.options:
            near, far = self.prices[-1], self.opposite(12).prices[-1]
            bid, ask = (far, near) if self.side else (near, far)
            yield c.Quote(bid, ask, aim.symbol) if self.dice.chance(0.8) else c.Quote(None, None, aim.symbol)

    def rank_of_the_best(self) -> int:
        """The place in `prices` of the best displayed level, or the next outwards."""
        levels = self.aim.displayed(self.side).prices
        at = (n for n, price in enumerate(self.prices) if levels and signed(self.side, price) <= levels[-1])
        return next(at, len(self.prices) // 2)

    def queue(self, price: int) -> list[Live]:
        level = self.aim.displayed(self.side).levels.get(signed(self.side, price))
        return list(level.values()) if level else []

    def rest(self, price: int, form: Form = DISPLAYED, id: int | None = None) -> c.Order:
        return self.trader.order(form, self.side, price, id)

    def take(self, quantity: int, limit: int | None = None) -> c.Order:
        order = self.trader.order(DISPLAYED, SIDES[1 - self.side], limit)
        order.quantity, order.ioc = max(1, min(MAX_QUANTITY, quantity)), True
        return order

    def amend(self, id: int) -> Command:
        """The order need not be live."""
        order, dice = self.aim.venue.orders.get(id), self.dice
        shares = max(1, order.open if order else 0)
        match dice.below(4):
            case 0:
                return c.Reduce(id, dice.one_of(1, shares // 2 + 1, shares))
            case 1:
                same = abs(order.limit) if order and not order.is_market and dice.chance(0.5) else None
                return c.Replace(id, self.aim.quantity(), same or dice.choice(self.prices))
        return c.Cancel(id)

    def touch(self, price: int) -> Command:
        """Makes or joins the level, amends its first, its last or any order, or trades with it if it is the best."""
        dice, queue = self.dice, self.queue(price)
        if not queue or dice.chance(0.3):
            return self.rest(price)
        if dice.chance(0.5) and self.aim.displayed(self.side).prices[-1] == signed(self.side, price):
            size = self.aim.shares_in(self.side, 1)
            return self.take(dice.one_of(1, queue[0].open, queue[0].open + 1, size - 1, size, size + 1), price)
        return self.amend(dice.one_of(queue[0], queue[-1], dice.choice(queue)).terms.id)

    def sweep(self) -> Iterator[Command]:
        """Takes all that it can, so that the reports show every level and queue in its order."""
        for _ in range(20):
            levels = len(self.aim.displayed(self.side).prices)
            yield self.take(MAX_QUANTITY)
            if len(self.aim.displayed(self.side).prices) in (0, levels):
                return
