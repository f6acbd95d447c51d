"""Pairs of commands that conflict, at each distance at which a pipeline could hold both."""

from collections.abc import Callable, Iterator
from itertools import product

from subpenny import commands as c
from subpenny.commands import Command
from subpenny.flow import ids
from subpenny.flow.coverage import DISTANCES
from subpenny.flow.stage import Stage
from subpenny.flow.trader import RMOS, Trader
from subpenny.golden_model.book import Book, signed
from subpenny.prices import MAX_QUANTITY

Commands = Iterator[Command]
Pair = Callable[[Stage, Commands], Commands]
"""Gives what the two commands need, then the first, then the commands in between, and then the second."""


def _top(stage: Stage) -> int:
    """The best price, or a better one."""
    return stage.prices[max(0, stage.rank_of_the_best() - stage.dice.one_of(0, 0, 1))]


def _some_price(stage: Stage) -> int:
    return _top(stage) if stage.dice.chance(0.4) else stage.dice.choice(stage.prices[:-1])


def _any_order(stage: Stage, id: int | None = None) -> c.Order:
    form = stage.dice.choice(stage.trader.resting_forms)
    return stage.rest(_some_price(stage), form, id)


def _same_id(stage: Stage, between: Commands) -> Commands:
    yield (order := _any_order(stage))
    if stage.dice.chance(0.5):
        yield stage.amend(order.id)
    yield from between
    yield stage.amend(order.id) if stage.dice.chance(0.8) else _any_order(stage, order.id)


def _amended_after_a_fill(stage: Stage, between: Commands) -> Commands:
    yield (order := stage.rest(price := _top(stage)))
    yield stage.take(stage.aim.shares_in(stage.side, 1) - stage.dice.one_of(0, order.quantity // 2), price)
    yield from between
    yield stage.amend(order.id)


def _used_again_after_a_fill(stage: Stage, between: Commands) -> Commands:
    yield (order := stage.rest(price := _top(stage)))
    yield stage.take(stage.dice.one_of(stage.aim.shares_in(stage.side, 1), MAX_QUANTITY), price)
    yield from between
    yield _any_order(stage, order.id)


def _used_again_after_a_cancel(stage: Stage, between: Commands) -> Commands:
    yield (order := _any_order(stage))
    yield c.Cancel(order.id) if stage.dice.chance(0.7) else c.Reduce(order.id, order.quantity)
    yield from between
    yield _any_order(stage, order.id)


def _kindred(stage: Stage, between: Commands, one: int, other: int) -> Commands:
    """Each of the two ids comes, or is there already and is amended."""
    there = [id for id in (other, one) if stage.dice.chance(0.5)]
    for id in there:
        yield _any_order(stage, id)
    yield stage.amend(one) if one in there else _any_order(stage, one)
    yield from between
    yield stage.amend(other) if other in there or stage.dice.chance(0.2) else _any_order(stage, other)


def _high_bits(stage: Stage, between: Commands) -> Commands:
    id = stage.aim.new_id()
    return _kindred(stage, between, id, ids.with_other_high_bits(stage.dice, id))


def _same_bucket(stage: Stage, between: Commands) -> Commands:
    id = stage.aim.new_id()
    return _kindred(stage, between, id, ids.sharing_a_bucket(stage.dice, id, stage.aim.capacity))


def _same_level(stage: Stage, between: Commands) -> Commands:
    price = _some_price(stage)
    for _ in range(stage.dice.below(3)):
        yield stage.rest(price)
    yield stage.touch(price)
    yield from between
    yield stage.touch(price)


def _level_made_again(stage: Stage, between: Commands) -> Commands:
    price = _some_price(stage)
    yield stage.rest(price)
    if price == stage.prices[stage.rank_of_the_best()] and stage.dice.chance(0.6):
        yield stage.take(stage.aim.shares_in(stage.side, 1), price)
    else:
        for order in stage.queue(price):
            yield c.Cancel(order.terms.id)
    yield from between
    yield stage.rest(price)


def _same_top(stage: Stage, between: Commands) -> Commands:
    yield stage.touch(_top(stage))
    yield from between
    yield stage.touch(_top(stage))


def _same_price_elsewhere(stage: Stage, between: Commands) -> Commands:
    aim, price = stage.aim, _some_price(stage)
    yield stage.touch(price)
    yield from between
    order = stage.rest(price)
    others = [symbol for symbol in aim.centres if symbol != aim.symbol]
    order.symbol = stage.dice.choice([s for s in others if _rests(order, aim.venue.books.get(s))] or list(aim.centres))
    yield order


def _rests(order: c.Order, book: Book | None) -> bool:
    """Whether nothing but a pegged order could stop it."""
    if book is None:
        return True
    other = book.halves[order.side].opposite
    best = [ladder.prices[-1] for ladder in other.ladders if ladder.prices] + ([other.away.price] if other.away else [])
    return not book.halted and all(price < signed(other.side, order.limit or 0) for price in best)


_PAIRS: tuple[Pair, ...] = (
    *(_same_id, _amended_after_a_fill, _used_again_after_a_fill, _used_again_after_a_cancel, _high_bits, _same_bucket),
    *(_same_level, _level_made_again, _same_top, _same_price_elsewhere),
)


def _bystanders(stage: Stage, count: int) -> Commands:
    """Commands that keep out of the way. They are all of one kind or mixed, since each kind takes its own time."""
    aim, dice, other = stage.aim, stage.dice, stage.opposite(6)
    kinds = dice.one_of(range(6), [dice.below(6)])
    own: list[int] = []
    for _ in range(count):
        match dice.choice(kinds):
            case 0:
                yield c.Cancel(aim.unused_id())
            case 1:
                yield c.Rmo(RMOS[0], True)
            case 2 if (bid := aim.book.buys.away) and (ask := aim.book.sells.away):
                yield c.Quote(bid.price, -ask.price, aim.symbol, aim.quantity(), aim.quantity())
            case 3 | 4 if own:
                yield c.Cancel(own.pop())
            case kind:
                behind = kind == 3 and aim.displayed(stage.side).prices
                place, price = (stage, stage.prices[-1]) if behind else (other, dice.choice(other.prices))
                own.append(aim.unused_id())
                yield place.rest(price, id=own[-1])


class Overlaps:
    """Deals every pair at every distance, in random order, before any comes again."""

    def __init__(self, trader: Trader) -> None:
        self.trader = trader
        self._deck: list[tuple[Pair, int]] = []

    def pairs(self, stage: Stage, count: int) -> Commands:
        for _ in range(count):
            if not self._deck:
                self._deck = list(product(_PAIRS, DISTANCES))
                stage.dice.shuffle(self._deck)
            pair, distance = self._deck.pop()
            yield from pair(stage, _bystanders(stage, distance - 1))

    def episode(self) -> Commands:
        stage = Stage.somewhere(self.trader, 16)
        yield from stage.open()
        for price in stage.dice.sample(stage.prices[8:], stage.dice.below(5)):
            yield stage.rest(price)
        yield from self.pairs(stage, 10)
