"""Equity: scenes that overtake a side's ranking while it is being worked out, or that only times can settle."""

from collections.abc import Callable, Iterator
from itertools import cycle, islice

from subpenny import commands as c
from subpenny.commands import Command, Kind, Peg
from subpenny.flow.maker import SIDES
from subpenny.flow.ranking_coverage import RETAIL_DISTANCES, peg_tier
from subpenny.flow.stage import Stage, clear
from subpenny.flow.trader import RMOS, Trader
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY
from subpenny.rulebooks import Form

Commands = Iterator[Command]


def ranking_scenes(trader: Trader, first: int) -> Callable[[], Commands]:
    """Each call gives the next scene in turn."""
    scenes = [_ties, _retail_after_a_change, _ties, _full_list, _ties, _retail_after_another_symbol]
    in_turn = islice(cycle(scenes), first % len(scenes), None)
    return lambda: next(in_turn)(_Spread(trader))


class _Spread:
    """An empty book under a quote that is twelve ticks wide, in which pegs and lanes can share a price."""

    def __init__(self, trader: Trader) -> None:
        self.trader, self.aim, self.dice = trader, trader.aim, trader.dice
        aim, dice = trader.aim, trader.dice
        if dice.chance(0.9) and (high := [name for name, at in aim.centres.items() if 2 * DOLLAR < at < MAX_PRICE]):
            aim.symbol = dice.choice(high)
        self.side, self.symbol = aim.side, aim.symbol
        self.stages = {side: Stage(trader, side, 6) for side in SIDES}

    def open(self) -> Commands:
        if self.aim.book.halted:
            yield c.Resume(self.symbol)
        yield from clear(self.trader, 0)
        for member in RMOS:
            if member not in self.aim.venue.rmos:
                yield c.Rmo(member, True)
        yield self.quote()

    def quote(self, depth: int = 5) -> c.Quote:
        bid, ask = (self.stages[side].prices[depth] for side in SIDES)
        return c.Quote(bid, ask, self.symbol)

    def rest(self, side: c.Side, depth: int, kind: Kind, pegged: bool = False) -> c.Order:
        """An odd lot, which leaves the quote as it is. A peg's limit binds, so it has the price of that depth."""
        forms = [form for form in self.trader.resting_forms if form.kind == kind and not form.post_only]
        forms = [form for form in forms if form.peg in ((Peg.MID, Peg.OFFSET) if pegged else (Peg.NONE,))]
        form = self.dice.choice([form for form in forms if not form.stepped])
        order = self.stages[side].rest(self.stages[side].prices[depth], form)
        order.quantity, order.member = self.dice.between(1, 40), 0
        if form.peg == Peg.OFFSET:
            order.offset = 10 * CENT
        return order

    def take(self, quantity: int, retail: bool = True) -> c.Order:
        order = self.trader.order(Form(Kind.RETAIL_1 if retail else Kind.DISPLAYED), SIDES[1 - self.side], None)
        order.quantity = quantity
        return order

    def nothing(self) -> Command:
        """A command that changes no book."""
        unknown = c.Cancel(self.aim.unused_id())
        return unknown if self.dice.chance(0.5) else c.Rmo(RMOS[0], True)

    def elsewhere(self) -> Command:
        """A command in another symbol, if there is one."""
        self.aim.symbol = self.dice.choice([name for name in self.aim.centres if name != self.symbol] or [self.symbol])
        command: Command = self.trader.quote() if self.dice.chance(0.5) else self.trader.improve()
        self.aim.symbol = self.symbol
        return command


def _ties(spread: _Spread) -> Commands:
    """A peg ties with one lane or with several, at the top of each side and further down."""
    dice, side = spread.dice, spread.side
    yield from spread.open()
    for retail in dice.sample([True, True, False], 3):
        kinds = peg_tier(spread.aim.rulebook) if retail else (Kind.HIDDEN,)
        pegs = [kind for kind in kinds if kind != Kind.DISPLAYED]
        orders = [(SIDES[1 - side], 0, Kind.HIDDEN, pegged) for pegged in (False, True) if dice.chance(0.7)]
        for depth in range(3):
            orders += [(side, depth, kind, False) for kind in dice.sample(kinds, dice.between(1, len(kinds)))]
            orders += [(side, depth, dice.choice(pegs), True)] * dice.one_of(1, 1, 2)
        for terms in dice.sample(orders, len(orders)):
            yield spread.rest(*terms)
        yield spread.take(dice.one_of(60, MAX_QUANTITY, MAX_QUANTITY), retail)
        yield from clear(spread.trader, 0)


def _retail_at_each_distance(
    spread: _Spread, event: Callable[[], list[Command]], between: Callable[[], Command]
) -> Commands:
    dice = spread.dice
    yield from spread.open()
    for _ in range(dice.between(2, 10)):
        order = spread.rest(spread.side, dice.below(3), Kind.RPI, pegged=dice.chance(0.8))
        order.quantity = 100
        yield order
    for distance in dice.sample(RETAIL_DISTANCES, len(RETAIL_DISTANCES)):
        yield from event()
        for _ in range(distance - 1):
            yield between()
        yield spread.take(dice.between(1, 10))


def _retail_after_a_change(spread: _Spread) -> Commands:
    dice = spread.dice

    def change() -> list[Command]:
        pegs = list(spread.aim.book.halves[spread.side].apart)
        match dice.below(7):
            case 0 | 1:
                return [spread.quote(dice.between(3, 5))]
            case 2 if len(pegs) > 2:
                return [c.Cancel(dice.choice(pegs))]
            case 3 if pegs:
                refused = c.Replace(dice.choice(pegs), 100, spread.stages[spread.side].prices[0])
                return [c.Halt(spread.symbol), refused, c.Resume(spread.symbol)]
        return [spread.rest(spread.side, dice.below(3), dice.one_of(Kind.HIDDEN, Kind.RPI), pegged=dice.chance(0.5))]

    def between() -> Command:
        return spread.elsewhere() if dice.chance(0.2) else spread.nothing()

    return _retail_at_each_distance(spread, change, between)


def _retail_after_another_symbol(spread: _Spread) -> Commands:
    def between() -> Command:
        return spread.quote(spread.dice.between(3, 5)) if spread.dice.chance(0.15) else spread.nothing()

    return _retail_at_each_distance(spread, lambda: [spread.elsewhere()], between)


def _full_list(spread: _Spread) -> Commands:
    """One order fills every peg of a full list, in another order than they came."""
    dice, retail = spread.dice, spread.dice.chance(0.5)
    yield from spread.open()
    kinds = [kind for kind in peg_tier(spread.aim.rulebook) if kind != Kind.DISPLAYED] if retail else [Kind.HIDDEN]
    for _ in range(min(spread.aim.capacity.pegged, 64)):
        yield spread.rest(spread.side, dice.below(4), dice.choice(kinds), pegged=True)
    yield spread.take(MAX_QUANTITY, retail)
