"""Ordinary flow that is hard on a matcher's tables: many symbols at once, gateways' ids, and a deep book."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, islice
from random import Random

from subpenny import commands as c
from subpenny.benchmark.market_day import SETTINGS, market_day, opening
from subpenny.benchmark.workloads import LOT, Workload
from subpenny.capacity import Capacity
from subpenny.commands import Command, Settings, Side
from subpenny.flow.maker import SIDES
from subpenny.golden_model.book import signed
from subpenny.importers.lobster.messages import Event, Message
from subpenny.prices import CENT, DOLLAR
from subpenny.rulebooks import Rulebook

SYMBOLS = 16
PIECE = 3000
"""The rows of a LOBSTER file that make one symbol."""
SESSIONS = 64
ID_LEVELS = 20
# How a gateway makes an id from the session's number, that session's count of its orders, and the count of all orders.
ID_SCHEMES: dict[str, Callable[[int, int, int], int]] = {
    "sequential": lambda session, own, total: total,
    "session-high": lambda session, own, total: session << 24 | own,
    "session-middle": lambda session, own, total: session << 11 | own,
    "session-low": lambda session, own, total: own << 8 | session,
    "decimal": lambda session, own, total: session * 10**7 + own,
    "stride": lambda session, own, total: total * 2049,
}
_SHARES = 10_000
"""In a resting order of `ids` or `deep`. A trade takes one, so it leaves the book's shape as it is."""


def nearly_all(room: int) -> int:
    """8,000 of 8,192, and 2,000 of 2,048."""
    return room * 125 // 128


def gateway_ids(scheme: str, capacity: Capacity, seed: int, length: int) -> Workload:
    """A nearly full book on few levels, with the ids of one of `ID_SCHEMES`."""
    random, counters = Random(seed), [count(1) for _ in range(SESSIONS)]

    def ids() -> Iterator[int]:
        for total in count(1):
            session = random.randrange(SESSIONS)
            yield ID_SCHEMES[scheme](session, next(counters[session]), total) % 2**32

    depth = min(ID_LEVELS, capacity.levels) // 2
    places = [(SIDES[number % 2], number // 2 % depth + 1) for number in range(nearly_all(capacity.orders))]
    return _renewed(f"ids-{scheme}", places, ids(), random, length)


def deep_book(capacity: Capacity, seed: int, length: int) -> Workload:
    """One order a level, on nearly all the levels. The farthest is emptied and made again as often as the best."""
    levels = nearly_all(min(capacity.levels, capacity.orders))
    places = [(SIDES[number % 2], number // 2 + 1) for number in range(levels)]
    return _renewed("deep", places, count(1), Random(seed), length)


def _renewed(name: str, places: list[tuple[Side, int]], ids: Iterator[int], random: Random, length: int) -> Workload:
    """An order rests at each place: a side, and its cents from the middle.

    Then orders are cancelled and entered again, each as likely, and one command in 21 trades.
    """
    middle = (max(cents for _, cents in places) + 200) * CENT
    resting: dict[int, int] = {}  # ids, by place
    in_use: set[int] = set()
    unused = (id for id in ids if id not in in_use)  # in a long run, a scheme's counter overflows its field

    def enter(at: int) -> Command:
        side, cents = places[at]
        resting[at] = next(unused)
        in_use.add(resting[at])
        return c.Order(side, resting[at], _SHARES, middle - signed(side, cents * CENT))

    def take(side: Side, shares: int) -> Command:
        return c.Order(side, next(unused), shares, middle + signed(side, 3 * CENT), ioc=True)

    def renew() -> Iterator[Command]:
        for turn in count():
            at = random.randrange(len(places))
            in_use.remove(resting[at])
            yield c.Cancel(resting[at])
            yield enter(at)
            if turn % 10 == 0:
                yield take(random.choice(SIDES), 1)

    setup = [enter(at) for at in random.sample(range(len(places)), len(places))]
    commands = list(islice(renew(), length))
    return Workload(name, length, lambda: commands, Settings(), setup, [take(side, 3 * _SHARES) for side in SIDES])


def symbols_of_files(files: Sequence[Iterable[Message]], rulebook: Rulebook, capacity: Capacity, seed: int) -> Workload:
    """Each symbol is a market day of `PIECE` rows. The files give pieces in turn, for as long as they have rows."""
    rows = [iter(file) for file in files]
    pieces = [list(islice(rows[number % len(rows)], PIECE)) for number in range(min(SYMBOLS, capacity.symbols))]
    commands = list(_interleaved(pieces, rulebook, Random(seed)))
    return Workload("symbols, from LOBSTER", len(commands), lambda: commands, SETTINGS)


def made_up_symbols(rulebook: Rulebook, capacity: Capacity, seed: int, length: int) -> Workload:
    """The same with no file. The books keep to about half of the capacity, so a small one has fewer symbols."""
    random, room = Random(seed), min(capacity.orders, capacity.levels) // 2
    symbols = min(SYMBOLS, capacity.symbols, max(2, room // 16))
    most = max(2, min(100, room // symbols))
    pieces = [list(islice(_made_up_rows(random, most), length // symbols + 1)) for _ in range(symbols)]
    commands = list(islice(_interleaved(pieces, rulebook, random), length))
    return Workload("symbols", len(commands), lambda: commands, SETTINGS)


def _made_up_rows(random: Random, most: int) -> Iterator[Message]:
    """A LOBSTER file of a stock with up to this many orders, whose price wanders. One row in twenty is an execution."""
    middle, orders = random.randint(20, 600) * DOLLAR, dict[int, Message]()
    for line in count(1):
        middle = max(2 * DOLLAR, middle + random.choice([-CENT, 0, 0, 0, CENT]))
        side = random.choice(SIDES)
        facing = (order for order in orders.values() if order.side != side)
        best = min(facing, key=lambda order: signed(side, order.price), default=None)  # the earliest of equals
        if best and random.random() < 0.05:
            yield orders.pop(best.line)._replace(event=Event.EXECUTION)
        elif len(orders) > random.randrange(most // 2, most):
            yield orders.pop(random.choice(list(orders)))._replace(event=Event.DELETE)
        else:
            price = signed(side, middle) - (1 + min(99, int(random.expovariate(0.2)))) * CENT
            price = min(price, signed(side, best.price) - CENT) if best else price  # it must not cross
            orders[line] = Message(line, 0, Event.NEW, line, random.randint(1, 5) * LOT, abs(price), side)
            yield orders[line]


def _interleaved(pieces: Sequence[Sequence[Message]], rulebook: Rulebook, random: Random) -> Iterator[Command]:
    """The pieces' market days, shuffled together so that each keeps its order. Ids are numbered as they first come."""
    days = {f"S{n}": list(market_day(piece, rulebook, random.getrandbits(32)))[::-1] for n, piece in enumerate(pieces)}
    ids: dict[tuple[str, int], int] = {}
    yield from opening(rulebook)
    while days := {symbol: left for symbol, left in days.items() if left}:
        (symbol,) = random.choices(list(days), [len(left) for left in days.values()])
        command = days[symbol].pop()
        if isinstance(command, c.Order | c.Quote):
            command.symbol = symbol
        if isinstance(command, c.Order | c.Cancel | c.Reduce | c.Return):
            command.id = ids.setdefault((symbol, command.id), len(ids))
        yield command
