"""Seeded random order flow, made to find faults rather than to look like a market.

It comes in short episodes, each with a symbol and a mood, and crowds a few ticks at the awkward prices. A golden model
runs alongside, only so that commands can be aimed: at live orders, at the best price, at the next deadline.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import TypeVar

from subpenny import commands as c
from subpenny.capacity import Capacity
from subpenny.commands import Command, Kind, Peg, Routing, Settings, Side
from subpenny.golden_model.book import Book, Live
from subpenny.golden_model.checks import RETAIL
from subpenny.golden_model.exchange import Exchange
from subpenny.golden_model.pricing import Protected, equity_tick
from subpenny.literals import MAX_NUMBER
from subpenny.prices import CENT, DAY, DOLLAR, MAX_PRICE, MAX_QUANTITY, MAX_TIMER, MEMBERS, MILL, MIN_TIMER, MPVS
from subpenny.rulebooks import Form, Market, Rulebook, rulebook_named

# $10, $1.00, $0.20, the top and the bottom of the range, and a price whose neighbours differ in most of their bits.
CENTRES = (10 * DOLLAR, DOLLAR, DOLLAR // 5, MAX_PRICE, 1, 1 << 30)

_T = TypeVar("_T")

_SYMBOLS = 8
_RMOS = (1, 2, MEMBERS - 1)
_MEMBERS = (0, 0, 0, 0, *_RMOS, 32)

# How often each kind of command comes, by mood. A rulebook leaves out those that it lacks.
_MOODS = (
    {"rest": 8, "take": 3, "retail": 4, "quote": 2, "change": 4, "wait": 3, "return": 3, "rare": 1, "bad": 1},
    {"rest": 12, "retail": 2, "quote": 1, "change": 1, "wait": 1},
    {"rest": 2, "improve": 8, "retail": 7, "quote": 1, "take": 4, "wait": 3},
    {"rest": 1, "improve": 6, "retail": 6, "change": 1, "take": 2, "return": 2},
    {"rest": 4, "take": 4, "retail": 1, "quote": 8, "wait": 3, "return": 2},
    {"rest": 3, "take": 2, "change": 9, "wait": 3, "return": 4, "bad": 2},
    {"rest": 5, "take": 8, "retail": 2, "quote": 2, "wait": 6, "return": 3, "change": 2},
    {"rest": 2, "take": 3, "retail": 1, "quote": 2, "change": 3, "wait": 3, "return": 3, "rare": 4, "bad": 14},
)
_HALTED = {"rest": 1, "retail": 1, "quote": 2, "change": 5, "wait": 1, "return": 3, "rare": 2, "bad": 1, "resume": 3}
_LACKS = {
    Market.PLAIN: {"retail", "improve", "quote", "wait", "return"},
    Market.EQUITY: {"wait", "return"},
    Market.OPTIONS: {"retail", "improve"},
}


@dataclass(frozen=True)
class Flow:
    """Like a scenario: the same commands each time that it is gone through, and none kept in memory."""

    rulebook: Rulebook
    seed: int
    count: int
    capacity: Capacity
    centres: Sequence[int]
    settings: Settings

    def commands(self) -> Iterator[Command]:
        return _Trader(self).commands()


def random_flow(
    rulebook: Rulebook | str,
    seed: int,
    count: int,
    capacity: Capacity | None = None,
    centres: Sequence[int] = CENTRES,
) -> Flow:
    """`count` commands. Run them with the flow's `settings`, on an engine of this `capacity`."""
    if isinstance(rulebook, str):
        rulebook = rulebook_named(rulebook)
    random = Random(f"settings {seed}")
    timer = random.choice([MIN_TIMER, MAX_TIMER, 200_000_000, random.randint(MIN_TIMER, MAX_TIMER)])
    settings = Settings(max(MIN_TIMER, min(timer, DAY // (2 * count + 1))), MPVS[seed % len(MPVS)])
    return Flow(rulebook, seed, count, capacity or Capacity(), centres, settings)


class _Trader:
    def __init__(self, flow: Flow) -> None:
        self.flow, self.rulebook = flow, flow.rulebook
        self.market = flow.rulebook.market
        self.random = Random(f"{flow.rulebook.name} {flow.seed}")
        self.exchange = Exchange(flow.rulebook, flow.settings, flow.capacity)
        self.venue = self.exchange.venue
        # Now and then every symbol that the engine holds, so that the last is used too.
        symbols = min(flow.capacity.symbols, 256 if flow.seed % 4 == 3 else _SYMBOLS)
        self.centres = {f"S{n}": flow.centres[n % len(flow.centres)] for n in range(symbols)}
        self.symbol = "S0"
        self.recent: deque[int] = deque([0], maxlen=6)
        self.serial = 0
        self.side = Side.BUY
        self.width = 3
        forms = self.rulebook.forms
        self.resting_forms = [form for form in forms if form.kind not in RETAIL]
        self.taking_forms = [form for form in self.resting_forms if form.kind != Kind.RPI]
        self.retail_forms = [form for form in forms if form.kind in RETAIL]
        unseen = [form for form in self.resting_forms if form.kind != Kind.DISPLAYED]
        self.improving_forms = unseen + [form for form in unseen if form.kind == Kind.RPI or form.stepped] + [Form()]
        self.makers: dict[str, Callable[[], Command]] = {
            "rest": self.rest,
            "take": self.take,
            "improve": self.improve,
            "retail": self.retail,
            "quote": self.quote,
            "change": self.change,
            "wait": self.wait,
            "return": self.returned,
            "resume": lambda: c.Resume(self.symbol),
            "rare": self.rare,
            "bad": self.bad,
        }

    def commands(self) -> Iterator[Command]:
        for _, command in zip(range(self.flow.count), self.episodes(), strict=False):
            self.exchange.execute(command)
            if hasattr(command, "id"):
                self.recent.append(command.id)
            yield command

    def episodes(self) -> Iterator[Command]:
        for member in _RMOS:
            yield c.Rmo(member, True)
        while True:
            self.symbol = home = self.one_of(*self.centres)
            self.side, self.width = self.one_of(*Side), self.one_of(1, 2, 3, 3, 5, 5, 12)
            yield from self.prepare()
            mood, scatter = self.one_of(*_MOODS), self.one_of(0, 0, 0.1, 0.7)
            for _ in range(self.random.randint(5, 50)):
                self.symbol = self.one_of(*self.centres) if self.chance(scatter) else home
                weights = _HALTED if self.book.halted else mood
                names = [name for name in weights if name not in _LACKS[self.market]]
                yield self.makers[self.random.choices(names, [weights[name] for name in names])[0]]()

    def prepare(self) -> Iterator[Command]:
        """Keeps the book from silting up, and now and then sets a scene that chance alone seldom would."""
        if self.chance(0.03):  # the price jumps, and leaves the book behind
            self.centres[self.symbol] = self.one_of(*self.flow.centres)
        keep = self.one_of(0, 4, 10, 10, 30, 30, 100)
        orders = self.orders()
        self.random.shuffle(orders)
        for order in orders[keep:]:
            if not order.cancelled:
                yield c.Cancel(order.terms.id)
            if order.out and self.chance(0.8):
                yield c.Return(order.terms.id, 0, order.out)
        if self.market is not Market.PLAIN and self.chance(0.6):
            yield self.quote(orderly=True)
        if self.chance(0.02):
            yield from self.pile()
        elif self.market is Market.OPTIONS and self.chance(0.25):
            yield from self.cross_the_book()
        elif self.market is Market.EQUITY and self.centres[self.symbol] == DOLLAR and self.chance(0.4):
            yield from self.straddle()

    def pile(self) -> Iterator[Command]:
        """Many orders of one form on one side, past the room for pegged ones, and perhaps an order to sweep them."""
        form = self.one_of(*self.resting_forms, *(form for form in self.resting_forms * 2 if form.peg))
        side, spread = self.side, self.one_of(0, 3, 40, 1 << 20)
        for _ in range(self.one_of(12, min(self.flow.capacity.pegged, 64) + 3)):
            ticks = -self.random.randint(0, spread if len(self.flow.centres) > 1 else 3)
            yield self.order(form, side, self.price(side, ticks, form.kind))
        if self.chance(0.7):
            form = self.one_of(Form(), *self.retail_forms)
            yield replace(self.order(form, Side(1 - side), None), quantity=MAX_QUANTITY)

    def cross_the_book(self) -> Iterator[Command]:
        """Options: the away market moves onto orders that have shares out, in a halt or not."""
        side, halt = self.side, self.chance(0.5)
        yield c.Quote(self.price(Side.BUY, -1), self.price(Side.SELL, -1), self.symbol, 1, 2)
        for _ in range(3):
            yield self.order(self.one_of(*self.resting_forms), side, self.price(side, self.random.randint(0, 2)))
        yield c.Wait(min(self.flow.settings.timer, DAY - self.venue.clock))
        if halt:
            yield c.Halt(self.symbol)
        yield self.quote()
        yield self.one_of(self.returned, self.change, self.wait)()
        yield c.Reduce(self.one_of(*self.recent), 1)

    def straddle(self) -> Iterator[Command]:
        """A protected quote with one side below $1.00, and interest on both sides of that line."""
        yield c.Quote(DOLLAR - self.one_of(1, 2, 15, 100, 301), DOLLAR + self.one_of(0, 1, 2, 3) * CENT, self.symbol)
        for price in (DOLLAR - self.one_of(1, 2, 10), DOLLAR + self.one_of(0, MILL, CENT)):
            form = self.one_of(*(form for form in self.improving_forms if form.kind == Kind.RPI))
            yield self.order(form, self.side, price)
        yield self.retail()

    # Commands

    def order(self, form: Form, side: Side, limit: int | None) -> c.Order:
        order = c.Order(side, self.new_id(), self.quantity(), limit, self.symbol, form.kind, form.peg)
        order.routing, order.post_only = form.routing, form.post_only
        order.member = self.one_of(*(_RMOS if form.kind in RETAIL else _MEMBERS))
        if form.peg == Peg.OFFSET:
            in_mills = form.kind == Kind.RPI and self.rulebook.rpi_offsets_in_mills
            order.offset = self.amount() if in_mills or self.chance(0.5) else self.one_of(0, 1, 2, 9, 11, 99, 101)
        if form.stepped:
            order.step = self.amount()
        return order

    def rest(self) -> c.Order:
        form, side = self.one_of(*self.resting_forms, Form(), Form()), self.some_side()
        ticks = self.random.randint(-self.width, self.width if form.peg or self.chance(0.3) else 0)
        return self.order(form, side, self.price(side, ticks, form.kind))

    def take(self) -> c.Order:
        form, side = self.one_of(*self.taking_forms), self.one_of(*Side)
        order = self.order(form, side, self.price(side, self.random.randint(0, self.width + 1)))
        if not form.post_only:
            order.ioc = self.chance(0.15 if self.market is Market.OPTIONS else 0.35)
            order.limit = None if self.chance(0.08) else order.limit
        if self.chance(0.2):
            order.quantity = min(MAX_QUANTITY, order.quantity * 7)
        return order

    def improve(self) -> c.Order:
        """Interest for a retail order to meet."""
        form, side = self.one_of(*self.improving_forms), self.some_side()
        order = self.order(form, side, self.inside(side, form.kind))
        if form.kind == Kind.DISPLAYED:
            order.quantity = self.one_of(1, 30, 50, 99)
        return order

    def retail(self) -> c.Order:
        form, side = self.one_of(*self.retail_forms), Side(1 - self.some_side())
        limit = self.one_of(None, self.price(side, self.width + 1), self.inside(side, form.kind))
        order = self.order(form, side, limit)
        order.ioc = self.chance(0.2)
        if self.chance(0.4):
            order.quantity = min(MAX_QUANTITY, order.quantity * 4)
        return order

    def quote(self, orderly: bool = False) -> c.Quote:
        least = 1 if orderly else self.one_of(0, 0, -self.width)  # below 1 it may lock or cross
        bid = self.price(Side.BUY, -self.random.randint(least, self.width))
        ask = self.price(Side.SELL, -self.random.randint(min(least, 0), self.width))
        quote = c.Quote(bid, ask, self.symbol, self.quantity(), self.quantity())
        if orderly:
            return quote
        if self.book.buys.away and self.chance(0.25):
            quote.bid = self.book.buys.away.price
        if self.book.sells.away and self.chance(0.25):
            quote.ask = -self.book.sells.away.price
        if self.chance(0.07):
            quote.bid, quote.bid_size = None, self.one_of(0, 1, MAX_NUMBER)
        if self.chance(0.07):
            quote.ask, quote.ask_size = None, self.one_of(0, 1, MAX_NUMBER)
        return quote

    def change(self) -> Command:
        order = self.victim()
        if order is None:
            return c.Cancel(self.one_of(*self.recent))
        id, side, kind = order.terms.id, order.terms.side, order.terms.kind
        match self.random.randrange(3):
            case 0:
                return c.Cancel(id)
            case 1:
                near = max(1, min(MAX_QUANTITY, order.open + self.one_of(-1, 0, 1)))
                return c.Reduce(id, self.one_of(1, near, order.open // 2 + 1, self.quantity()))
        self.symbol = order.book.symbol
        moved = self.price(side, self.random.randint(-self.width, self.width), kind)
        most = MAX_QUANTITY - order.out + self.one_of(0, 1)
        quantity = most if self.chance(0.3 if order.out else 0.02) else self.quantity()
        return c.Replace(id, quantity, self.one_of(abs(order.limit), moved, moved))

    def wait(self) -> c.Wait:
        timer, clock = self.flow.settings.timer, self.venue.clock
        due = next(iter(self.venue.timers.values()), clock + timer) - clock
        lengths = [0, 1, due - 1, due, due, due + 1, timer // 3, timer // 2, timer, 2 * timer, 3 * timer + 1]
        if not self.venue.timers and clock < DAY // 4:
            lengths += [(1 << self.random.randint(30, 44)) - self.one_of(0, 1, timer)]  # to carry into the high bits
        return c.Wait(min(self.one_of(*lengths), DAY - clock))

    def returned(self) -> Command:
        orders = [order for order in self.orders() if order.out]
        if not orders:
            return self.take()
        order = self.one_of(*orders)
        shares = self.one_of(order.out, order.out, self.random.randint(1, order.out))
        filled = self.one_of(0, 0, shares, self.random.randint(0, shares))
        return c.Return(order.terms.id, filled, shares - filled)

    def rare(self) -> Command:
        member = self.one_of(*_MEMBERS[3:])
        assigned = [(m, book.symbol) for book in self.venue.books.values() for m in sorted(book.providers)]
        match self.random.randrange(8):
            case 0 | 1 | 2 if self.book.halted or self.chance(0.6):
                return c.Halt(self.symbol)
            case 3:
                return c.Resume(self.symbol)
            case 4:
                return c.Rmo(member, member not in self.venue.rmos or self.chance(0.3))
            case 5 | 6 if len(assigned) > self.random.randrange(4):
                member, symbol = self.one_of(*assigned)
                return c.Rlp(member, False, symbol)
            case 5 | 6:
                return c.Rlp(member, self.chance(0.9), self.symbol)
        missing = [member for member in _RMOS if member not in self.venue.rmos]
        return c.Rmo(missing[0], True) if missing else self.wait()

    def bad(self) -> Command:
        """A command with a fault, or with several, since the first failing check must give the reason."""
        live = self.victim()
        id = live.terms.id if live and self.chance(0.85) else self.new_id()
        size = self.one_of(0, MAX_QUANTITY + 1, 1 << 20, (1 << 20) + 100, MAX_NUMBER)
        near = self.price(self.side, 0)
        price = self.one_of(
            0, MAX_PRICE + 1, MAX_PRICE + CENT, (1 << 31) + near, MAX_NUMBER, near + 1, near + MILL, near + CENT + 5
        )
        match self.random.randrange(12):
            case 0:
                return c.Reduce(id, size)
            case 1 | 2:
                return c.Replace(id, *self.one_of((size, near), (100, price), (size, price)))
            case 3:
                over = live.out + 1 if live else 1
                return c.Return(id, *self.one_of((0, 0), (over, 0), (1, over - 1), (MAX_NUMBER, 2), (1 << 20, 1)))
            case 4 | 5:
                quote = self.quote()
                for field in self.random.sample(["bid", "ask", "bid_size", "ask_size"], self.one_of(1, 1, 2)):
                    setattr(quote, field, size if field.endswith("size") else price)
                return quote

        order = self.order(self.one_of(*self.rulebook.forms, *self.improving_forms), self.side, near)
        amount = self.one_of(0, 1, MILL + 5, MAX_PRICE + 1, MAX_PRICE + MILL, MAX_NUMBER - 5)
        faults: list[dict] = [
            {"id": id},
            {"quantity": size},
            {"limit": price},
            {"limit": near + self.one_of(1, 5, MILL, 50)},
            {"member": self.random.randrange(MEMBERS)},
            self.one_of({"ioc": True}, {"limit": None}),
            self.one_of({"post_only": True, "ioc": True}, {"post_only": True}, {"step": MILL}),
            self.one_of({"kind": self.one_of(*Kind)}, {"routing": self.one_of(*Routing)}),
            {"peg": self.one_of(*Peg), "offset": 0},
        ]
        if order.step is not None and self.chance(0.5):
            order.step = amount
        elif order.peg == Peg.OFFSET and self.chance(0.5):
            order.offset = amount
        for fault in self.random.sample(faults, self.one_of(0, 1, 1, 1, 2, 3)):
            order = replace(order, **fault)
        return order if order.peg == Peg.OFFSET else replace(order, offset=0)

    # Their parts

    @property
    def book(self) -> Book:
        return self.venue.books.get(self.symbol) or Book(self.symbol)

    def orders(self) -> list[Live]:
        book = self.book
        return [order for order in self.venue.orders.values() if order.book is book]

    def victim(self) -> Live | None:
        """Often one that a command still in the pipeline names, or the head of the book, or one with shares out."""
        if self.chance(0.35):
            return self.venue.orders.get(self.one_of(self.recent[-1], *self.recent))
        if self.chance(0.25) and (head := next(self.book.halves[self.some_side()].orders(), None)):
            return head
        orders = self.orders()
        if self.chance(0.4):
            orders = [order for order in orders if order.out or order.held] or orders
        return self.one_of(*orders) if orders else None

    def new_id(self) -> int:
        """Ids that are used again at once, that share their low or their high bits, or that differ in one bit."""
        self.serial += 1
        for _ in range(4):
            match self.random.randrange(8):
                case 0:
                    id = self.one_of(*self.recent)
                case 1:
                    id = self.one_of(*self.recent) ^ 1 << self.random.randrange(32)
                case 2 | 3:
                    id = self.random.randrange(256) << self.one_of(0, 13, 16, 16, 24)
                case 4:
                    id = self.one_of(0, MAX_NUMBER, 1 << 31, self.random.randrange(1 << 16) * 0x10001)
                case 5:
                    id = self.random.getrandbits(32)
                case _:
                    id = self.serial
            if id not in self.venue.orders:
                break
        return id

    def quantity(self) -> int:
        if self.chance(0.03):
            return self.one_of(MAX_QUANTITY, MAX_QUANTITY - 1, 1 << 19, 1 << 16)
        if self.market is Market.OPTIONS:
            return self.one_of(1, 1, 2, 5, 5, 10, self.random.randint(1, 30))
        return self.one_of(1, 40, 50, 60, 99, 100, 100, 100, 101, 200, self.random.randint(1, 500))

    def amount(self) -> int:
        """A step or an offset."""
        if self.chance(0.06):
            return self.one_of(MAX_PRICE, DOLLAR, 10 * DOLLAR)
        return MILL * self.one_of(1, 1, 2, 4, 5, 9, 10, 10, 15, 20, self.random.randint(1, 60))

    def tick(self, kind: Kind, price: int) -> int:
        if self.market is Market.EQUITY:
            return equity_tick(kind, price)
        return self.flow.settings.mpv if self.market is Market.OPTIONS else 1

    def legal(self, price: int, kind: Kind) -> int:
        price = max(1, min(MAX_PRICE, price))
        tick = self.tick(kind, price)
        return max(tick, price - price % tick)

    def price(self, side: Side, ticks: int, kind: Kind = Kind.DISPLAYED) -> int:
        """`ticks` from the symbol's centre, in the direction that is more eager for `side`."""
        centre = self.centres[self.symbol]
        tick = self.tick(Kind.DISPLAYED, centre)
        centre = self.legal(max(2 * tick, min(MAX_PRICE - tick, centre)), Kind.DISPLAYED)
        ticks = -ticks if side else ticks
        if self.market is Market.EQUITY and centre + ticks * tick < DOLLAR:
            tick = self.one_of(1, 1, MILL, CENT if centre == DOLLAR else 1) if centre > CENT else 1
        price = centre + ticks * tick
        if kind == Kind.RPI and tick == CENT:
            price += MILL * self.one_of(0, 0, 1, -1, 5, self.random.randint(-9, 9))
        return self.legal(price, kind)

    def inside(self, side: Side, kind: Kind) -> int:
        """At, just within or just outside the protected quote, or by its midpoint."""
        quote = Protected.read(self.book, self.book.buys, self.rulebook.round_lot)
        if not quote.usable:
            return self.price(side, 0, kind)
        bid, ask = quote.sides()
        near, inwards = (ask, -1) if side else (bid, 1)
        nudge = self.one_of(-1, 0, 1, 1, 2) * self.one_of(self.tick(kind, near), MILL)
        anywhere = self.random.randint(bid, ask)
        return self.legal(self.one_of(near + inwards * nudge, quote.midpoint() + nudge, anywhere), kind)

    def some_side(self) -> Side:
        return self.side if self.chance(0.7) else Side(1 - self.side)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def one_of(self, *choices: _T) -> _T:
        return choices[int(self.random.random() * len(choices))]
