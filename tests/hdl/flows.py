"""Flow that dwells on what ordinary random flow seldom has: long sweeps, and amendments right behind their orders."""

from itertools import count
from random import Random

from subpenny import commands as c
from subpenny.commands import Kind, Peg, Routing, Side
from subpenny.flow.ids import colliding_ids
from subpenny.prices import CENT, DOLLAR, MILL
from subpenny.rulebooks import RULEBOOKS, Market

TEN = 10 * DOLLAR


def sweeps(name, seed, rounds, capacity):
    """Levels of one to six orders, among rivals in other lanes and an away quote; many ids share their buckets."""
    dice, rulebook, numbers = Random(seed), RULEBOOKS[name], count(1)
    resting = [form for form in rulebook.forms if form.kind <= Kind.RPI]
    taking = [form for form in rulebook.forms if form.kind != Kind.RPI and not form.post_only]
    yield c.Rmo(0, True)
    for _ in range(rounds):
        side, crowded, symbol, ids = Side(dice.getrandbits(1)), dice.random() < 0.4, f"S{dice.randrange(2)}", []

        def price(cents, side=side):
            return TEN + (cents if side else -cents) * CENT

        def order(side, quantity, cents, form, symbol=symbol, crowded=crowded, ids=ids):
            ids.append(colliding_ids(capacity, 40)[len(ids)] if crowded else next(numbers))
            offset, step = CENT * (form.peg == Peg.OFFSET), MILL if form.stepped else None
            terms = form.kind, form.peg, offset, step, form.routing
            return c.Order(side, ids[-1], quantity, price(cents), symbol, *terms)

        def quote(symbol=symbol, side=side, price=price):
            sides = dice.choice([None, price(dice.randrange(12))]), dice.choice([None, price(dice.randrange(-6, 4))])
            return [] if rulebook.market is Market.PLAIN else [c.Quote(*(sides[::-1] if side else sides), symbol)]

        usual = dice.choice([form for form in resting if not form.peg and form.routing != Routing.SRCH])
        book = [(cents, usual) for cents in dice.sample(range(8), 5) for _ in range(dice.randint(1, 6))]
        book += [(dice.randrange(8), dice.choice(resting)) for _ in range(dice.choice([0, 0, 1, 3]))]
        yield from quote()
        yield from (order(side, dice.choice([1, 100]), *each) for each in dice.sample(book, len(book)))
        yield from quote() * dice.getrandbits(1)
        for _ in range(2):
            quantity = dice.randint(1, 12) * 100 + dice.randrange(8)
            yield order(Side(1 - side), quantity, dice.randrange(10), dice.choice(taking))
        yield from map(c.Cancel, ids)


def fleeting(seed, orders):
    """`plain` orders, most of them followed at once by their own `replace` or `cancel`, good or bad."""
    dice = Random(seed)

    def limit():
        return TEN + dice.randrange(-12, 13) * CENT

    def quantity():
        return dice.choice([1, 100, dice.randint(1, 999_999), dice.randint(1, 300)])

    for _ in range(orders):
        id, terms = dice.getrandbits(6) << dice.choice([0, 13, 26]), dice.choice([{}] * 8 + [{"ioc": True}])
        terms = terms or {"post_only": dice.random() < 0.3}
        yield c.Order(Side(dice.getrandbits(1)), id, quantity(), limit(), f"S{dice.randrange(2)}", **terms)
        while dice.random() < 0.4:
            yield dice.choice([c.Replace(id, quantity(), limit())] * 5 + [c.Replace(id, 0, TEN), c.Replace(id, 1, 0)])
        yield dice.choice([c.Cancel(id)] * 4 + [c.Cancel(id ^ 1 << dice.randrange(32)), c.Reduce(id, 1), c.Wait(id)])


def deep_churn(seed, count):
    """Hundreds of levels a side in two symbols, made and emptied in bursts at any depth, between sweeps of the top."""
    dice, made, resting = Random(seed), [], []
    while len(made) < count:
        depth = dice.choice([3, 8, 500, 500])
        for _ in range(dice.choice([1, 2, 6, 40])):
            side, symbol = dice.choice(list(Side)), dice.choice(["S1", "S1", "S2"])
            if dice.random() < 0.05:
                made.append(c.Order(side, len(made), 100 * dice.randint(1, 8), None, symbol=symbol))
            elif resting and dice.random() < len(resting) / 3000:
                made.append(c.Cancel(resting.pop(-dice.randint(1, min(depth, len(resting))))))
            else:
                away = dice.randint(1, depth) * CENT
                resting.append(len(made))
                made.append(c.Order(side, len(made), 100, 1000 * CENT + (away if side else -away), symbol=symbol))
    return made
