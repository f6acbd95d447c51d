"""The terms of section 9: minimums, reserves, self-trade prevention and stops.

`add_terms` puts them on the orders of every other episode. `episode` crowds them together, and aims each at its edge.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from subpenny import commands as c
from subpenny.commands import Command, SelfTrade, Side
from subpenny.flow.maker import DISPLAYED, SIDES
from subpenny.flow.stage import Stage, clear
from subpenny.flow.trader import Trader
from subpenny.golden_model.book import signed
from subpenny.prices import MAX_PRICE, MAX_QUANTITY
from subpenny.text.literals import MAX_NUMBER

Commands = Iterator[Command]
_MODES = SelfTrade.NEWEST, SelfTrade.OLDEST, SelfTrade.DECREMENT, SelfTrade.DECREMENT
_MOST_SLICES = 12
"""Each slice makes a fill, so many more would leave little else in the flow."""


def add_terms(trader: Trader, episode: Callable[[], Commands]) -> Commands:
    """Gives terms to none, a few or many of an episode's orders."""
    dice = trader.dice
    share = dice.one_of(0, 0, 0.1, 0.4)
    for command in episode():
        if isinstance(command, c.Order) and not command.has_general_terms and dice.chance(share):
            _add_some(trader, command)
        yield _with_few_slices(trader, command)


def _with_few_slices(trader: Trader, command: Command) -> Command:
    if isinstance(command, c.Replace) and (order := trader.venue.orders.get(command.id)) and order.terms.show:
        if _MOST_SLICES * order.terms.show < command.quantity <= MAX_QUANTITY:
            command.quantity = _MOST_SLICES * order.terms.show
    return command


def _add_some(trader: Trader, order: c.Order) -> None:
    dice, immediate = trader.dice, order.ioc or order.limit is None
    if immediate and dice.chance(0.5):
        _add_minimum(trader, order)
        return
    if dice.chance(0.35):
        order.stp = dice.one_of(*_MODES)
    if not immediate and dice.chance(0.6):
        _add_reserve(trader, order)
    elif not order.post_only and dice.chance(0.5):
        _add_stop(trader, order)


def _add_minimum(trader: Trader, order: c.Order) -> None:
    """Mostly within a share of what the book has, or of what its best few levels have."""
    dice, ladder = trader.dice, trader.aim.displayed(SIDES[1 - order.side])
    within = [price for price in ladder.prices if order.limit is None or price >= -signed(order.side, order.limit)]
    some = within if dice.chance(0.7) else within[-dice.between(1, 10) :]
    shares = sum(ladder.levels[price].size for price in some) + dice.one_of(0, 0, 1, 1, -1)
    minimum = max(1, min(MAX_QUANTITY, shares if dice.chance(0.7) else order.quantity))
    if dice.chance(0.4):
        order.fok, order.quantity, order.ioc = True, minimum, dice.chance(0.3)
    else:
        order.minimum, order.quantity = minimum, max(minimum, order.quantity)
        order.ioc = order.ioc or order.limit is not None


def _add_reserve(trader: Trader, order: c.Order) -> None:
    quantity = order.quantity
    sizes = quantity // 2, quantity // 3, quantity // _MOST_SLICES + 1, quantity - 1, quantity, MAX_QUANTITY
    order.show = max(1, min(MAX_QUANTITY, trader.dice.one_of(*sizes, *sizes[:3])))


def _add_stop(trader: Trader, order: c.Order) -> None:
    """By the last fill or the centre, and now and then at an end of the range."""
    aim, dice = trader.aim, trader.dice
    near = aim.book.last if aim.book.last and dice.chance(0.7) else aim.price(order.side, 0)
    stop = near + signed(order.side, dice.one_of(-1, 0, 1, 1, 1, 2, 2, dice.between(0, aim.width + 1)))
    order.stop = dice.one_of(1, MAX_PRICE) if dice.chance(0.03) else max(1, min(MAX_PRICE, stop))


def episode(trader: Trader) -> Commands:
    aim, dice = trader.aim, trader.dice
    scene = dice.one_of(_crowd, _crowd, _crowd, _crowd, _stops_in_a_row, _deep_minimums)
    fresh = [symbol for symbol in aim.centres if not (book := aim.venue.books.get(symbol)) or not book.last]
    if aim.capacity.levels < 48 and dice.chance(0.3):
        scene = _no_room
    elif fresh:
        aim.symbol, scene = dice.choice(fresh), _first_fill
    return (_with_few_slices(trader, command) for command in scene(trader))


def _crowd(trader: Trader) -> Commands:
    """Two members trade on a few ticks of one symbol or several, with some of the terms on most of their orders."""
    aim, dice = trader.aim, trader.dice
    if aim.book.halted:
        yield c.Resume(aim.symbol)
    yield from clear(trader, keep=dice.one_of(0, 5, 20))
    home, scatter, members = aim.symbol, dice.one_of(0, 0, 0.5), dice.sample(range(64), 2)

    def order(make: Callable[[], c.Order], *terms: Callable[[Trader, c.Order], None]) -> c.Order:
        made = make()
        made.member = dice.choice(members)
        made.post_only &= _add_minimum not in terms and _add_stop not in terms
        for add in terms:
            add(trader, made)
        return made

    def prevention(_: Trader, order: c.Order) -> None:
        """Often against the order that it would meet first, and within a share of that one's size."""
        order.stp = dice.one_of(*_MODES)
        maker = next(aim.book.halves[1 - order.side].orders(), None)
        if maker and dice.chance(0.9 if maker.terms.show else 0.4):  # a reserve seldom ranks first
            order.member, order.limit = maker.terms.member, abs(maker.limit)
            order.quantity = max(1, min(MAX_QUANTITY, maker.open + dice.one_of(0, 0, 1, -1)))

    always: list[Callable[[], Command]] = [lambda: order(trader.rest), lambda: order(trader.take), trader.change]
    features: list[list[Callable[[], Command]]] = [
        [lambda: order(trader.rest, _add_reserve)] * 3,
        [lambda: order(trader.take, _add_minimum), lambda: order(trader.rest, _add_reserve)],
        [lambda: order(trader.take, prevention), lambda: order(trader.rest, prevention, _add_reserve)] * 2,
        [lambda: order(trader.take, _add_stop), lambda: order(trader.rest, _add_stop), trader.change],
        [lambda: order(trader.take, _add_stop, prevention)],
        [lambda: _faulty(trader)] * 4,
    ]
    makers = always + [maker for feature in dice.sample(features, dice.between(1, 4)) for maker in feature]
    for _ in range(dice.between(20, 70)):
        aim.symbol = dice.one_of(*aim.centres) if dice.chance(scatter) else home
        aim.side = aim.either_side()
        yield dice.choice(makers)()


def _first_fill(trader: Trader) -> Commands:
    """No stop is due before a symbol's first fill, so that fill alone can make stops of both sides due together."""
    aim, dice = trader.aim, trader.dice
    stage = Stage(trader, aim.side, 4)
    far = stage.opposite(4)
    yield from stage.open()
    for side in dice.sample(SIDES * 3, 6):
        order = trader.order(DISPLAYED, side, dice.one_of(None, dice.choice(stage.prices + far.prices)))
        order.stop = dice.one_of(stage.prices[0], dice.choice(stage.prices + far.prices))
        yield order
    for each in (stage, far):
        for price in each.prices[:3]:
            yield each.rest(price)
    yield stage.take(1)


def _no_room(trader: Trader) -> Commands:
    """The levels run out, and stops that share one then want a level each."""
    aim, dice = trader.aim, trader.dice
    stage = Stage.somewhere(trader, 48)
    for id in list(aim.venue.orders):
        yield c.Cancel(id)
    yield from stage.open()
    yield stage.rest(stage.prices[0])
    yield stage.take(1)
    far = stage.opposite(6)
    for price in far.prices[:4]:
        yield replace(far.rest(price), stop=stage.prices[1])
    for price in stage.prices[1:]:
        if aim.venue.levels < aim.capacity.levels:
            yield stage.rest(price)
    yield replace(far.rest(far.prices[0]), stop=dice.choice(stage.prices[1:3]))
    yield stage.take(aim.shares_in(stage.side, 1) + 1)


def _stops_in_a_row(trader: Trader) -> Commands:
    """Stops of both sides at the prices of a side's levels, and an order that starts them off."""
    aim, dice = trader.aim, trader.dice
    stage = Stage.somewhere(trader, dice.between(3, 14))
    far = stage.opposite(2)
    yield from stage.open()
    for price in (*stage.prices, *dice.sample(stage.prices, 2)):
        yield stage.rest(price)
    yield far.rest(far.prices[1])
    yield far.take(1)  # so that the last fill is beyond all the stops
    for _ in range(dice.between(3, 2 * len(stage.prices))):
        side = far.side if dice.chance(0.8) else stage.side
        order = trader.order(DISPLAYED, side, dice.one_of(None, None, dice.choice(stage.prices)))
        order.stop = dice.choice(stage.prices) if side == far.side else dice.choice(far.prices + stage.prices[:2])
        yield order
        if dice.chance(0.25):
            yield stage.amend(order.id)
    for _ in range(4):
        yield stage.take(aim.shares_in(stage.side, dice.between(1, 3)) - dice.below(2))
        yield dice.one_of(stage.rest(dice.choice(stage.prices)), far.take(1), far.rest(far.prices[0]))


def _deep_minimums(trader: Trader) -> Commands:
    """Minimums that need many levels, hard on the heels of changes to those levels."""
    dice = trader.dice
    stage = Stage.somewhere(trader, dice.one_of(10, 20, 45))
    yield from stage.open()
    for price in dice.sample(stage.prices, len(stage.prices)):
        order = stage.rest(price)
        order.quantity = min(order.quantity, 500)
        if dice.chance(0.3):
            _add_reserve(trader, order)
        yield order
    for _ in range(12):
        for _ in range(dice.below(3)):
            yield stage.touch(dice.choice(stage.prices))
        order = stage.take(1, dice.one_of(None, dice.choice(stage.prices), stage.prices[-2]))
        _add_minimum(trader, order)
        yield order


def _faulty(trader: Trader) -> c.Order:
    """Terms that do not go together, or whose numbers are out of range or only just within it."""
    dice = trader.dice
    order = trader.order(DISPLAYED, dice.one_of(Side.BUY, Side.SELL), trader.aim.price(trader.aim.side, 0))
    size = dice.one_of(0, MAX_QUANTITY, MAX_QUANTITY + 1, (1 << 20) + 1, MAX_NUMBER)
    conditions: list[dict] = [
        {"minimum": dice.one_of(size, 1, order.quantity, order.quantity + 1), "ioc": dice.chance(0.8)},
        {"fok": True},
        {"show": size},
        {"stop": dice.one_of(0, MAX_PRICE, MAX_PRICE + 1, (1 << 31) + 5, MAX_NUMBER)},
    ]
    others: list[dict] = [{"ioc": True}, {"limit": None}, {"post_only": True}, {"stp": dice.one_of(*_MODES)}]
    others += [{"quantity": size}, {"limit": 0}, {"id": dice.one_of(*trader.aim.recent)}]
    others += others[:4]
    for terms in (dice.choice(conditions), *dice.sample(others, dice.one_of(0, 1, 1, 2))):
        order = replace(order, **terms)
    return order
