"""Which command comes next: episodes of trading take turns with `overlap`, `shapes`, `unbounded` and `rankings`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle, islice

from subpenny import commands as c
from subpenny.commands import Command, Kind, Peg, Routing, Side
from subpenny.flow import general
from subpenny.flow.faults import bad
from subpenny.flow.maker import SIDES
from subpenny.flow.overlap import Overlaps
from subpenny.flow.rankings import ranking_scenes
from subpenny.flow.shapes import scenes
from subpenny.flow.stage import clear
from subpenny.flow.trader import RMOS, Trader
from subpenny.flow.unbounded import one_sided_quote, routable_market_orders
from subpenny.prices import CENT, DAY, DOLLAR, MAX_QUANTITY, MILL
from subpenny.rulebooks import Form, Market

Makers = tuple[Callable[[], Command], ...]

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
_HALTED = {"rest": 1, "retail": 1, "quote": 2, "change": 5, "wait": 1, "return": 3, "rare": 2, "bad": 1}
_HALTED |= {"halt": 1, "resume": 4}
_LACKS = {
    Market.PLAIN: {"retail", "improve", "quote", "wait", "return"},
    Market.EQUITY: {"wait", "return"},
    Market.OPTIONS: {"retail", "improve"},
}


def episodes(trader: Trader, first_scene: int) -> Iterator[Command]:
    """Without end. The model must have executed each command before the next is asked for."""
    aim, dice = trader.aim, trader.dice
    moods, halted = [_makers(trader, mood) for mood in _MOODS], _makers(trader, _HALTED)
    overlaps = Overlaps(trader)
    in_turn = scenes(trader, overlaps)
    shapes = islice(cycle(in_turn), first_scene % len(in_turn), None)
    strands = [lambda: _trading(trader, dice.choice(moods), halted), overlaps.episode, lambda: next(shapes)()]
    # The strand that is furthest behind goes next, so its share of the flow is in inverse proportion to its cost.
    costs, spent = [1, 2, 2], [0, 60, 200]
    if aim.equity or aim.options:
        strands.append(partial(one_sided_quote if aim.equity else routable_market_orders, trader))
        costs.append(4)
        spent.append(100)
    if aim.equity:
        strands.append(ranking_scenes(trader, first_scene))
        costs.append(3)
        spent.append(150)
    if aim.rulebook.general_terms:
        strands = [partial(general.add_terms, trader, strand) for strand in strands]
        strands.append(partial(general.episode, trader))
        costs.append(1)
        spent.append(-100)  # it goes first, while there are symbols that have had no fill
    for member in RMOS:
        yield c.Rmo(member, True)
    while True:
        aim.symbol = dice.one_of(*aim.centres)
        aim.side, aim.width = dice.one_of(*SIDES), dice.one_of(1, 2, 3, 3, 5, 5, 12)
        aim.colliding = dice.chance(0.5 if aim.colliding else 0.1)
        turn = spent.index(min(spent))
        for command in strands[turn]():
            spent[turn] += costs[turn]
            yield command


def _trading(trader: Trader, mood: Makers, halted: Makers) -> Iterator[Command]:
    """Clears up, perhaps sets a scene, and then trades in one mood."""
    aim, dice = trader.aim, trader.dice
    home, scatter = aim.symbol, dice.one_of(0, 0, 0.1, 0.7)
    yield from _prepare(trader)
    for _ in range(dice.between(5, 50)):
        aim.symbol = dice.one_of(*aim.centres) if dice.chance(scatter) else home
        yield dice.one_of(*(halted if aim.book.halted else mood))()


def _makers(trader: Trader, mood: dict[str, int]) -> Makers:
    """What makes each kind of command, as many times over as the mood weighs it."""
    makers: dict[str, Callable[[], Command]] = {
        "rest": trader.rest,
        "take": trader.take,
        "improve": trader.improve,
        "retail": trader.retail,
        "quote": trader.quote,
        "change": trader.change,
        "wait": trader.wait,
        "return": trader.returned,
        "halt": trader.halt,
        "resume": trader.resume,
        "rare": trader.rare,
        "bad": partial(bad, trader),
    }
    lacks = _LACKS[trader.aim.rulebook.market]
    return tuple(makers[name] for name, weight in mood.items() if name not in lacks for _ in range(weight))


def _prepare(trader: Trader) -> Iterator[Command]:
    """Keeps the book from silting up, and now and then sets a scene that chance alone seldom would."""
    aim, dice = trader.aim, trader.dice
    if dice.chance(0.03):  # the price jumps, and leaves the book behind
        aim.centres[aim.symbol] = dice.one_of(*aim.places)
    yield from clear(trader, keep=dice.one_of(0, 4, 10, 10, 30, 30, 100))
    if (aim.equity or aim.options) and dice.chance(0.6):
        yield trader.quote(orderly=True)
    if dice.chance(0.02):
        yield from _pile(trader)
    elif aim.options and dice.chance(0.4):
        yield from dice.one_of(_cross_the_book, _cross_the_book, _cross_a_srch_order)(trader)
    elif aim.equity and aim.centres[aim.symbol] == DOLLAR and dice.chance(0.4):
        yield from _straddle(trader)
    elif aim.equity and dice.chance(0.08):
        yield from _route_and_trade_on(trader)
    elif aim.rulebook.rpi_offsets_in_mills_from_a_dollar and len(aim.places) > 1 and dice.chance(0.06):
        yield from _carry_an_offset(trader)


def _pile(trader: Trader) -> Iterator[Command]:
    """Many orders of one form on one side, past the room for pegged ones, and perhaps an order to sweep them."""
    aim, dice = trader.aim, trader.dice
    form = dice.one_of(*trader.resting_forms, *(form for form in trader.resting_forms * 2 if form.peg))
    side, spread = aim.side, dice.one_of(0, 3, 40, 1 << 20)
    for _ in range(dice.one_of(12, min(aim.venue.capacity.pegged, 64) + 3)):
        ticks = -dice.between(0, spread if len(aim.places) > 1 else 3)
        yield trader.order(form, side, aim.price(side, ticks, form.kind))
    if dice.chance(0.7):
        form = dice.one_of(Form(), *trader.retail_forms)
        yield replace(trader.order(form, Side(1 - side), None), quantity=MAX_QUANTITY)


def _cross_the_book(trader: Trader) -> Iterator[Command]:
    """Options: the away market moves onto orders that have shares out, in a halt or not."""
    aim, dice = trader.aim, trader.dice
    side, halt = aim.side, dice.chance(0.5)
    yield c.Quote(aim.price(Side.BUY, -1), aim.price(Side.SELL, -1), aim.symbol, 1, 2)
    for _ in range(3):
        yield trader.order(dice.one_of(*trader.resting_forms), side, aim.price(side, dice.between(0, 2)))
    yield c.Wait(min(aim.venue.settings.timer, DAY - aim.venue.clock))
    if halt:
        yield c.Halt(aim.symbol)
    yield trader.quote()
    yield dice.one_of(trader.returned, trader.change, trader.wait)()
    yield c.Reduce(dice.one_of(*aim.recent), 1)


def _cross_a_srch_order(trader: Trader) -> Iterator[Command]:
    """Options: the away market, itself crossed or not, moves through booked orders, which then trade as they wait."""
    aim, dice = trader.aim, trader.dice
    side, other = aim.side, Side(1 - aim.side)
    yield c.Quote(None, None, aim.symbol)
    for _ in range(3):
        routing = dice.one_of(Routing.SRCH, Routing.SRCH, Routing.SEEK)
        order = trader.order(Form(routing=routing), side, aim.price(side, dice.between(1, 3)))
        yield replace(order, quantity=dice.between(2, 9))
    for _ in range(2):
        away = {side: aim.price(side, dice.between(-1, 1)), other: aim.price(side, dice.between(-1, 1))}
        yield c.Quote(away[Side.BUY], away[Side.SELL], aim.symbol)
        for _ in range(2):
            order = trader.order(Form(), other, dice.one_of(None, aim.price(side, dice.between(-1, 2))))
            yield replace(order, quantity=dice.between(1, 5))


def _route_and_trade_on(trader: Trader) -> Iterator[Command]:
    """A small away quote, orders at it and behind it, and a retail order that wants more than it has."""
    aim, dice = trader.aim, trader.dice
    side = aim.side
    yield c.Quote(aim.price(Side.BUY, -1), aim.price(Side.SELL, -1), aim.symbol, aim.quantity(), aim.quantity())
    for _ in range(dice.between(1, 5)):
        form = dice.one_of(*trader.resting_forms)
        yield trader.order(form, side, aim.price(side, dice.between(-4, -1), form.kind))
    forms = [form for form in trader.retail_forms if form.routing or form.kind == Kind.RETAIL_3]
    order = trader.order(dice.one_of(*forms), Side(1 - side), dice.one_of(None, aim.price(side, -3)))
    yield replace(order, quantity=dice.one_of(600, 2000, MAX_QUANTITY))


def _carry_an_offset(trader: Trader) -> Iterator[Command]:
    """An offset that is legal only below $1.00 is taken above it by a `replace`, and then has to be rounded."""
    aim, dice = trader.aim, trader.dice
    order = trader.order(Form(Kind.RPI, Peg.OFFSET), aim.side, DOLLAR - 1)
    yield replace(order, offset=dice.one_of(1, 9, 11, 15, 99, 101))
    yield c.Replace(order.id, 100, max(DOLLAR, aim.price(aim.side, 2)))
    yield trader.retail()


def _straddle(trader: Trader) -> Iterator[Command]:
    """A protected quote with one side below $1.00, and interest on both sides of that line."""
    aim, dice = trader.aim, trader.dice
    yield c.Quote(DOLLAR - dice.one_of(1, 2, 15, 100, 301), DOLLAR + dice.one_of(0, 1, 2, 3) * CENT, aim.symbol)
    for price in (DOLLAR - dice.one_of(1, 2, 10), DOLLAR + dice.one_of(0, MILL, CENT)):
        form = dice.one_of(*(form for form in trader.improving_forms if form.kind == Kind.RPI))
        yield trader.order(form, aim.side, price)
    yield trader.retail()
