"""Seeded order flow that looks like a market, for measuring. Ids are random; the book is around $1,000, in cents."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from subpenny import commands as c
from subpenny.capacity import Capacity
from subpenny.commands import Command, Kind, Peg, Routing, Settings, Side
from subpenny.flow.dice import Dice
from subpenny.flow.maker import Maker
from subpenny.golden_model.book import Live
from subpenny.golden_model.exchange import Exchange
from subpenny.prices import CENT, DOLLAR, MILL
from subpenny.reports import Fill, Report
from subpenny.rulebooks import Market, Rulebook

MIDDLE = 1000 * DOLLAR
HALF_SPREAD = 10 * CENT
LOT = 100
TIMER = 1_000_000
ORDERS, LEVELS = 1000, 200
"""What rests in the book, unless the capacity is less than twice as much."""
LEAST_QUEUE = 4
"""Orders to a level. With one, time priority would go untried, and every fill of a sweep would empty a level."""


@dataclass
class Workload:
    name: str
    count: int
    commands: Callable[[], Iterable[Command]]
    """Gives the same commands each time."""
    settings: Settings
    setup: list[Command] = field(default_factory=list)
    """What fills the book first. It is not measured."""
    audit: list[Command] = field(default_factory=list)
    """Orders whose fills show what book it left. They are given only where none of its own reports is checked."""


def inward(side: Side, distance: int) -> int:
    """The price that is this far from the middle, on this side of it."""
    return MIDDLE + distance if side else MIDDLE - distance


class Desk(Maker):
    """Writes a workload."""

    def __init__(self, rulebook: Rulebook, capacity: Capacity, seed: int, size: tuple[int, int] | None = None) -> None:
        self.settings = Settings(timer=TIMER)
        self.exchange = Exchange(rulebook, self.settings, capacity)
        super().__init__(self.exchange.venue, Dice(seed), c.DEFAULT_SYMBOL)
        orders = min(ORDERS, capacity.orders // 2)
        self.orders, levels = size or (orders, min(LEVELS, capacity.levels // 2, orders // LEAST_QUEUE))
        self.depth = max(1, levels // 2)
        """The levels on each side."""
        self.live = self.venue.orders
        self.commands: list[Command] = []
        self._displayed: list[int] = []  # ids, of which some are no longer live

        if rulebook.market is not Market.PLAIN:  # outside the book, so that it stops no fill
            self.quote(*[HALF_SPREAD + (self.depth + 10) * CENT] * 2)
        if self.equity:
            self.give(c.Rmo(0, True))
        places = [(Side(number % 2), number // 2 % self.depth) for number in range(self.orders)]
        for side, level in self.dice.sample(places, len(places)):
            self.rest(side, self.price(side, level))
        self.setup, self.commands = self.commands, []

    def workload(self, name: str, count: int | None = None) -> Workload:
        commands = self.commands[:count]
        return Workload(name, len(commands), lambda: commands, self.settings, self.setup)

    def give(self, command: Command) -> list[Report]:
        self.commands.append(command)
        return self.exchange.execute(command)

    def price(self, side: Side, level: int) -> int:
        return inward(side, HALF_SPREAD + level * CENT)

    def near_the_top(self, side: Side) -> int:
        return self.price(side, min(self.depth - 1, int(self.dice.expovariate(6 / self.depth))))

    def rest(self, side: Side, limit: int) -> int:
        self.give(order := self.order(side, self.dice.randint(1, 5) * LOT, limit))
        self._displayed.append(order.id)
        return order.id

    def resting(self) -> Live:
        """Any displayed order, each as likely."""
        ids = self._displayed
        while True:
            if not ids:
                self.rest(Side.BUY, self.price(Side.BUY, 0))
            at = self.dice.randrange(len(ids))
            if ids[at] in self.live:
                return self.live[ids[at]]
            ids[at] = ids[-1]
            ids.pop()

    def take(self, side: Side, quantity: int, *, refill: bool, ioc: bool = True) -> None:
        """A marketable order against this side. With `refill`, each order that it finishes is put back as a new one."""
        order = self.order(Side(1 - side), quantity, self.price(side, self.depth - 1))
        order.ioc = ioc
        for report in self.give(order):
            if refill and isinstance(report, Fill) and report.maker not in self.live:
                self.rest(side, report.price)

    def quote(self, below: int, above: int, size: int = 10_000) -> None:
        self.give(c.Quote(MIDDLE - below, MIDDLE + above, bid_size=size, ask_size=size))

    def retail(self, side: Side, quantity: int, kind: Kind = Kind.RETAIL_1) -> list[Report]:
        """A retail order against this side."""
        order = self.order(Side(1 - side), quantity, inward(side, HALF_SPREAD))
        order.kind = kind
        return self.give(order)

    def routable(self, side: Side, quantity: int, distance: int) -> c.Order:
        """An options order priced through an away quote that is this far from the middle."""
        order = self.order(side, quantity, inward(side, -distance))
        order.routing = self.dice.choice([Routing.SEEK, Routing.SRCH])
        self.give(order)
        return order

    def churn(self, price: Callable[[Side], int]) -> None:
        """Adds or cancels an order, so that the book keeps its size."""
        if len(self.live) + self.dice.randint(-3, 3) < self.orders:
            self.rest(side := self.either_side(), price(side))
        else:
            self.give(c.Cancel(self.resting().terms.id))


def _quiet(desk: Desk) -> None:
    """Orders come and go near the top of the book; one command in twenty trades."""
    roll = desk.dice.random()
    if roll < 0.05:
        desk.take(desk.either_side(), desk.dice.randint(1, 4) * LOT, refill=False)
    elif roll < 0.12:
        terms = desk.resting().terms
        desk.give(c.Replace(terms.id, terms.quantity, desk.near_the_top(terms.side)))
    elif roll < 0.15:
        desk.give(c.Reduce(desk.resting().terms.id, LOT))
    else:
        desk.churn(desk.near_the_top)


def _cancel_heavy(desk: Desk) -> None:
    """Quotes flicker inside the spread: a few orders, cancelled at once, so that the best price keeps moving."""
    sides = [desk.either_side() for _ in range(desk.dice.randint(1, 4))]
    ids = [desk.rest(side, desk.price(side, -desk.dice.randrange(9))) for side in sides]
    for id in desk.dice.sample(ids, len(ids)):
        desk.give(c.Cancel(id))


def _sweeps(desk: Desk) -> None:
    """An order takes 2 to 20 levels, and they fill up again."""
    side = desk.either_side()
    desk.take(side, desk.shares_in(side, desk.dice.randint(2, 20)), refill=True)


def _retail(desk: Desk) -> None:
    """The away quote moves inside the book, RPI and hidden orders of every form rest inside that, and retail comes."""
    dice = desk.dice
    forms = [form for form in desk.rulebook.forms if form.kind in (Kind.RPI, Kind.HIDDEN)]
    ids = []
    for _ in range(dice.randint(4, 12)):
        form, side = dice.choice(forms), desk.either_side()
        order = desk.order(side, dice.randint(1, 5) * LOT, inward(side, dice.randint(1, 3) * CENT), form)
        order.offset = dice.randint(1, 15) * MILL if form.peg == Peg.OFFSET else 0
        order.step = dice.randint(1, 30) * MILL if form.stepped else None
        desk.give(order)
        ids.append(order.id)
        if dice.chance(0.7):
            desk.quote(dice.randint(3, 7) * CENT, dice.randint(3, 7) * CENT)
        if dice.chance(0.6):
            desk.retail(desk.either_side(), dice.randint(1, 3) * LOT)
    for id in ids:
        if id in desk.live:
            desk.give(c.Cancel(id))


def _timers(desk: Desk) -> None:
    """Up to 500 routable orders are exposed within one timer's length; their timers end in bursts, and they return."""
    side, count = desk.either_side(), desk.dice.randint(1, max(1, min(500, desk.capacity.orders // 2)))
    desk.quote(5 * CENT, 5 * CENT)
    orders = []
    for _ in range(count):
        orders.append(desk.routable(side, desk.dice.randint(1, 20), 5 * CENT))
        if desk.dice.chance(0.2):
            desk.give(c.Wait(TIMER // count))
    for _ in range(10):
        desk.give(c.Wait(TIMER // 10))
    for order in orders:
        desk.give(c.Return(order.id, order.quantity, 0))


def _order_types(desk: Desk) -> None:
    """Four members trade near the top of the book, and a third of their orders have a term of rule 9."""
    dice, side = desk.dice, desk.either_side()
    roll, lots = dice.random(), dice.randint(1, 5)
    if roll < 0.16:
        order = desk.order(Side(1 - side), lots * LOT, desk.price(side, dice.randrange(desk.depth)))
        taking: list[dict[str, Any]] = [{"ioc": True}, {"fok": True}, {"ioc": True, "minimum": LOT}]
        taking.append({"ioc": True, "stp": dice.choice([mode for mode in c.SelfTrade if mode])})
        terms = dice.choice(taking)
    elif len(desk.live) + dice.randint(-3, 3) >= desk.orders:
        id = dice.choice(list(desk.live))
        desk.give(c.Reduce(id, LOT) if dice.chance(0.1) else c.Cancel(id))
        return
    elif roll < 0.22:  # a level or two beyond the best price, so that many fall due
        best = abs(ladder.prices[-1]) if (ladder := desk.displayed(side)).prices else MIDDLE
        order, beyond = desk.order(Side(1 - side), lots * LOT, None), dice.randint(0, 2) * CENT
        terms = {"stop": best + beyond if side else best - beyond}
    else:
        order = desk.order(side, lots * LOT, desk.near_the_top(side))
        terms = {"quantity": 2 * lots * LOT, "show": LOT} if roll < 0.34 else {}
    desk.give(replace(order, member=dice.randrange(4), **terms))


# Each writes a few commands, and is called again and again.
WORKLOADS: dict[str, tuple[Callable[[Desk], None], tuple[Market, ...]]] = {
    "quiet": (_quiet, tuple(Market)),
    "cancel-heavy": (_cancel_heavy, tuple(Market)),
    "sweeps": (_sweeps, tuple(Market)),
    "retail": (_retail, (Market.EQUITY,)),
    "timers": (_timers, (Market.OPTIONS,)),
    "order-types": (_order_types, (Market.PLAIN,)),
}


def workloads_of(rulebook: Rulebook) -> list[str]:
    names = [name for name, (_, markets) in WORKLOADS.items() if rulebook.market in markets]
    return [name for name in names if name != "order-types" or rulebook.general_terms]


def make_workload(name: str, rulebook: Rulebook, capacity: Capacity, seed: int, count: int) -> Workload:
    desk = Desk(rulebook, capacity, seed)
    while len(desk.commands) < count:
        WORKLOADS[name][0](desk)
    workload = desk.workload(name, count)
    for side in Side:
        shares = min(desk.shares_in(side, desk.depth), 600 * LOT)  # a design may well count in 16 bits
        workload.audit.append(desk.order(Side(1 - side), max(shares, LOT), desk.price(side, desk.depth - 1)))
    return workload


def book_of_size(rulebook: Rulebook, capacity: Capacity, seed: int, count: int, size: tuple[int, int]) -> Workload:
    """Orders come and go at all levels alike, in a book of so many orders and levels; one command in twenty trades."""
    desk = Desk(rulebook, capacity, seed, size)
    while len(desk.commands) < count:
        if desk.dice.chance(0.05):
            desk.take(desk.either_side(), desk.dice.randint(1, 4) * LOT, refill=True)
        else:
            desk.churn(lambda side: desk.price(side, desk.dice.randrange(desk.depth)))
    return desk.workload(f"{size[0]} orders on {size[1]} levels", count)
