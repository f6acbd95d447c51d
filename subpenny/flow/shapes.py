"""Books of the shapes that take a core off its usual path. Each scene builds one, works it, and then takes it away."""

from collections.abc import Callable, Iterator
from functools import partial

from subpenny import commands as c
from subpenny.commands import Command, Side
from subpenny.flow.coverage import DEEP, DEEPEST, LONG_QUEUE, ODD_LOT_LEVELS
from subpenny.flow.maker import DISPLAYED
from subpenny.flow.overlap import Overlaps
from subpenny.flow.stage import Stage
from subpenny.flow.trader import Trader

Commands = Iterator[Command]


def scenes(trader: Trader, overlaps: Overlaps) -> list[Callable[[], Commands]]:
    deep, equity = partial(_deep_book, trader, overlaps), trader.aim.equity
    wanted = [
        (True, partial(deep, DEEP + 5, 70)),
        (True, partial(_long_queue, trader)),
        (equity, partial(_binding_pegs, trader)),
        (True, partial(deep, DEEPEST + 5, DEEPEST + 20)),
        (equity, partial(_odd_lots, trader)),
        (True, partial(_changing_symbols, trader)),
        (True, partial(deep, DEEP, DEEPEST)),
    ]
    return [scene for applies, scene in wanted if applies]


def _deep_book(trader: Trader, overlaps: Overlaps, least: int, most: int) -> Commands:
    aim, dice = trader.aim, trader.dice
    depth = min(dice.between(least, most), aim.capacity.levels + 2, aim.capacity.orders + 2)
    stage = Stage.somewhere(trader, depth, dice.one_of(1, 1, 2, 37, 1 << 12) if len(aim.places) > 1 else 1)
    yield from stage.open()
    both = [stage, stage.opposite(depth)] if depth < 100 and dice.chance(0.5) else [stage]
    forms = [DISPLAYED]
    if least == DEEP and dice.chance(0.5):  # several kinds, each with levels of its own
        forms = [form for form in trader.resting_forms if not form.peg and not form.stepped]

    places = [(each, each.prices[rank]) for rank in range(depth) for each in both]
    for each, price in dice.one_of(places, places[::-1], dice.sample(places, len(places))):
        yield each.rest(price, dice.choice(forms))
    yield from _churn(both, 20)
    yield from overlaps.pairs(stage, 2)
    if least > DEEP:
        yield from _thin(stage)
    yield from _drain(stage)
    for price in dice.sample(stage.prices, min(depth, DEEP + 8)):
        yield stage.rest(price)
    yield from _churn(both, 20)
    for each in both:
        yield from each.sweep()


def _churn(stages: list[Stage], count: int) -> Commands:
    """Near the top, and anywhere."""
    dice = stages[0].dice
    for _ in range(count):
        stage = dice.choice(stages)
        near = min(stage.rank_of_the_best() + dice.below(dice.one_of(2, 10, 40)), len(stage.prices) - 1)
        yield stage.touch(dice.one_of(stage.prices[near], dice.choice(stage.prices)))


def _thin(stage: Stage) -> Commands:
    """Most levels behind the best are cancelled, so that a tree's nodes borrow from either side and merge."""
    dice, prices = stage.dice, stage.prices[stage.rank_of_the_best() + 1 :]
    order = dice.one_of(dice.sample(prices, len(prices)), prices[::-1], prices[::2] + prices[1::2])
    for price in order[:-DEEP]:
        yield from (c.Cancel(each.terms.id) for each in stage.queue(price))
        if dice.chance(0.1):
            yield from _churn([stage], 1)


def _drain(stage: Stage) -> Commands:
    """From the top, by cancels, or by orders that take a level or many, and perhaps with other work going on."""
    aim, dice = stage.aim, stage.dice
    ways, busy = dice.one_of([0, 0, 0, 8], [1, 1, 8], [0, 1, 2, 5, 20], [17, 33, 0]), dice.one_of(0, 0.3)
    for _ in range(2 * len(stage.prices)):
        ladder = aim.displayed(stage.side)
        if not ladder.prices:
            return
        if levels := dice.choice(ways):
            yield stage.take(aim.shares_in(stage.side, levels))
        else:
            yield c.Cancel(ladder.levels[ladder.prices[-1]].first().terms.id)
        if dice.chance(busy):
            yield from _churn([stage], 1)


def _long_queue(trader: Trader) -> Commands:
    aim, dice = trader.aim, trader.dice
    stage = Stage.somewhere(trader, 4)
    yield from stage.open()
    price, held = stage.prices[0], aim.options and dice.chance(0.5)
    if held:
        yield c.Quote(price, None, aim.symbol) if stage.side else c.Quote(None, price, aim.symbol)
    for _ in range(min(dice.between(LONG_QUEUE, 2 * LONG_QUEUE), aim.capacity.orders + 2)):
        yield stage.rest(price, dice.choice(trader.resting_forms) if held else DISPLAYED)
    for _ in range(40):
        if queue := stage.queue(price):
            some = stage.take(sum(order.open for order in queue[: dice.between(1, 3)]) - dice.below(2))
            yield dice.one_of(some, stage.amend(dice.one_of(queue[0], queue[-1], dice.choice(queue)).terms.id))
        if dice.chance(0.4):
            yield stage.rest(dice.one_of(price, price, stage.prices[1]))
    if held:
        yield trader.wait()
        yield trader.quote()
    yield from stage.sweep()


def _odd_lots(trader: Trader) -> Commands:
    """Round lots come and go among many levels of odd lots, so that the own quote jumps over them."""
    aim, dice = trader.aim, trader.dice
    depth = min(dice.between(ODD_LOT_LEVELS + 4, 60), aim.capacity.levels)
    stage = Stage.somewhere(trader, depth)
    yield from stage.open()

    def lot(rank: int, quantity: int) -> c.Order:
        order = stage.rest(stage.prices[rank])
        order.quantity = quantity
        return order

    for rank in dice.sample(range(depth), depth):
        yield lot(rank, 100 if rank >= depth - 3 else dice.one_of(1, 40, 50, 99))
    for _ in range(40):
        own = aim.book.own[stage.side]
        match dice.below(7):
            case 0 | 1:
                yield lot(dice.below(depth), dice.one_of(1, 50, 60, 99, 100))
            case 2 | 3 if own:
                id = dice.choice(stage.queue(abs(own[0]))).terms.id
                yield c.Cancel(id) if dice.chance(0.5) else c.Reduce(id, max(1, own[1] - 99))
            case 4:
                yield stage.take(dice.one_of(1, 40, 100))
            case 5:
                yield dice.one_of(trader.improve, trader.retail)()
            case _:
                yield stage.touch(dice.choice(stage.prices))
    yield from stage.sweep()


def _binding_pegs(trader: Trader) -> Commands:
    """The protected quote creeps and jumps through the limits of many pegged orders, and back."""
    aim, dice = trader.aim, trader.dice
    stage = Stage.somewhere(trader, 16)
    yield from stage.open()
    side, forms = stage.side, [form for form in trader.resting_forms if form.peg]
    forms = dice.one_of(forms, forms, [dice.choice(forms)])

    def peg() -> c.Order:
        form, at = dice.choice(forms), side if dice.chance(0.9) else Side(1 - side)
        return trader.order(form, at, aim.price(side, dice.between(-4, 4), form.kind))

    def quote(ticks: int) -> c.Quote:
        prices = aim.price(side, ticks), aim.price(side, ticks + dice.one_of(1, 1, 2, 3, 6))
        return c.Quote(min(prices), max(prices), aim.symbol)

    yield quote(at := -14)
    for _ in range(min(aim.capacity.pegged, dice.between(20, 32))):
        yield peg()
    for at in (-14, 6, -14, 0):
        yield quote(at)
    for _ in range(50):
        pegs = list(aim.book.halves[side].apart)
        match dice.below(10):
            case 0 | 1 | 2 | 3:
                yield quote(at := dice.one_of(max(-8, at - 1), min(6, at + 1), dice.between(-8, 6)))
            case 4:  # the own quote moves them too
                yield stage.touch(aim.price(side, at + 1))
            case 5 | 6:
                order = dice.one_of(trader.retail(), stage.take(1))
                order.quantity = aim.quantity()
                yield order
            case 7 if pegs:
                yield stage.amend(dice.choice(pegs))
            case _:
                yield peg()
    for _ in range(min(aim.capacity.pegged, 64) + 5 - len(aim.book.halves[side].apart)):  # until there is no room
        yield peg()
    yield quote(at)
    order = trader.retail()
    order.limit, order.quantity = None, 10_000
    yield order
    yield from stage.sweep()


def _changing_symbols(trader: Trader) -> Commands:
    """A few symbols trade at the same prices, and no two commands in a row are for one of them."""
    aim, dice = trader.aim, trader.dice
    symbols = dice.sample(list(aim.centres), min(len(aim.centres), dice.one_of(2, 2, 3, 5)))
    before, centre = dict(aim.centres), aim.centres[aim.symbol]
    aim.centres.update(dict.fromkeys(symbols, centre))
    makers: list[Callable[[], Command]] = [trader.rest, trader.rest, trader.take]
    makers += [trader.quote] * (aim.equity or aim.options) + [trader.improve, trader.retail] * aim.equity
    for _ in range(60):
        aim.symbol = dice.choice([symbol for symbol in symbols if symbol != aim.symbol] or symbols)
        head = next(aim.book.halves[aim.some_side()].orders(), None)
        if aim.book.halted:
            yield c.Resume(aim.symbol)
        else:
            yield c.Cancel(head.terms.id) if head and dice.chance(0.25) else dice.choice(makers)()
    aim.centres.update(before)
