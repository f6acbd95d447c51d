"""The store of pegged and enhanced orders against a list for each side of each symbol."""

from collections import Counter
from random import Random

import pytest

from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg
from subpenny.hdl.shapes import KEY, Shapes
from subpenny.hdl.stores.pegs import Pegs
from subpenny.prices import CENT, MILL
from subpenny.rulebooks import RULEBOOKS

from .naive import simulate, wipe_all, wipe_signal

SYMBOLS, ORDERS = 2, 16


def summary(orders):
    hidden = [order for order in orders if order["kind"] == Kind.HIDDEN]
    near = [order for order in hidden if order["peg"] != Peg.MID]
    rpi = [o for o in orders if o["kind"] == Kind.RPI and (o["peg"] != Peg.OFFSET or o["offset"] >= MILL)]
    return {
        "count": len(orders),
        "mid_limit": max((order["key"] for order in hidden if order["peg"] == Peg.MID), default=0),
        "offset_limit": max((order["key"] for order in near), default=0),
        "offset": max((order["offset"] if order["peg"] == Peg.OFFSET else CENT for order in near), default=0),
        "rpi_limit": max((order["key"] for order in rpi), default=0),
    }


def fields(record):
    return {name: record[name] for name, _ in record.shape()}


class User:
    def __init__(self, ctx, unit, shapes, seen):
        self.ctx, self.unit, self.shapes, self.seen, self.dice = ctx, unit, shapes, seen, Random(0)
        self.lists = [([], []) for _ in range(SYMBOLS)]  # with the orders that have gone, until they are tidied away
        self.symbol, self.gone = 0, []

    def live(self, side):
        return [order for order in self.lists[self.symbol][side] if order not in self.gone]

    async def cycle(self, **inputs):
        """The inputs hold for this cycle alone."""
        for port, value in inputs.items():
            self.ctx.set(getattr(self.unit, port), value)
        await self.ctx.tick()
        for port, value in inputs.items():
            self.ctx.set(getattr(self.unit, port), {} if isinstance(value, dict) else 0)

    async def add(self, side):
        """A slot that has just come free on the other side may be used again at once."""
        dice, shapes, orders = self.dice, self.shapes, self.lists[self.symbol][side]
        in_use = {order["slot"] for sides in self.lists for each in sides for order in each if order not in self.gone}
        if len(in_use) == ORDERS or len(orders) == shapes.capacity.pegged or orders != self.live(side):
            return False
        freed = [order["slot"] for order in self.gone if order["slot"] not in in_use]
        self.seen["slot used again"] += bool(freed)
        form = dice.choice([f for f in shapes.rulebook.forms if f.kind <= Kind.RPI and (f.peg or f.stepped)])
        order = {
            "slot": dice.choice(freed or sorted(set(range(ORDERS)) - in_use)),
            "key": dice.randrange(1, 1 << KEY),
            **{name: getattr(form, name) for name in ("kind", "peg", "stepped")},
            "offset": dice.choice([0, MILL - 1, MILL, dice.getrandbits(KEY)]) * (form.peg == Peg.OFFSET),
            "step": dice.getrandbits(KEY) * form.stepped,
        }
        orders.append(order)
        self.seen["full"] += len(orders) == shapes.capacity.pegged
        await self.cycle(add=1, side=side, terms=order)
        for _ in range(2):
            assert self.ctx.get(self.unit.busy)
            await self.cycle()
        return True

    async def remove(self, side):
        if not self.live(side):
            return False
        self.gone.append(self.dice.choice(self.live(side)))
        await self.cycle(remove={"valid": 1, "index": self.gone[-1]["slot"]}, side=side)
        return True

    async def tidy(self, _=None):
        ctx, unit, sides, removed = self.ctx, self.unit, self.lists[self.symbol], []
        ctx.set(unit.may_tidy, 1)
        for _ in range(sum(len(orders) + 4 for orders in sides)):
            if not ctx.get(unit.busy):
                break
            if ctx.get(unit.removed.valid):
                removed.append(fields(ctx.get(unit.removed.terms)))
            await self.cycle()
        ctx.set(unit.may_tidy, 0)
        assert removed == [order for orders in sides for order in orders if order in self.gone]
        self.seen["both sides tidied"] += all(self.live(side) != sides[side] for side in range(2))
        self.lists[self.symbol], self.gone = (self.live(0), self.live(1)), []

    async def move(self, _):
        await self.tidy()
        self.symbol = self.dice.randrange(SYMBOLS)
        self.ctx.set(self.unit.symbol, self.symbol)
        await self.cycle()

    async def stop(self, _):
        await self.cycle(stop=1)
        return True

    async def scan(self, side):
        """To its end, or until something cuts it short."""
        ctx, unit, dice, orders = self.ctx, self.unit, self.dice, self.lists[self.symbol][side]
        due = [None] * (Pegs.FIRST_FOUND - 1) + [None if order in self.gone else order for order in orders]
        self.seen["scan passes over"] += orders != self.live(side)
        await self.cycle(scan={"valid": 1, "index": side})
        while True:
            found, more = ctx.get(unit.found), ctx.get(unit.scanning)
            assert (fields(found.terms) if found.valid else None) == due.pop(0)
            assert more or not any(due)
            cut = dice.choice([self.stop, self.add, self.remove])
            if dice.random() < 0.1 and await cut(dice.getrandbits(1)):
                self.seen["scan cut by", cut.__name__] += 1
                return
            await self.cycle()
            if not more:
                return

    def check(self):
        ctx, unit = self.ctx, self.unit
        assert not ctx.get(unit.busy) and not ctx.get(unit.found.valid) and ctx.get(unit.untidy) == bool(self.gone)
        for side, orders in enumerate(self.lists[self.symbol]):
            assert fields(ctx.get(unit.summaries[side])) == summary(orders)


@pytest.mark.parametrize(("name", "most"), [("byx", 4), ("bx", 3), ("arca", 1), ("amex", 6)])
def test_pegs(name, most):
    shapes = Shapes(RULEBOOKS[name], Capacity(orders=ORDERS, symbols=SYMBOLS, pegged=most))
    wipe, seen = wipe_signal(2), Counter()
    unit = Pegs(shapes, wipe)

    async def testbench(ctx):
        user = User(ctx, unit, shapes, seen)
        await wipe_all(ctx, wipe)
        for turn in range(900):
            usual = user.add if turn // 60 % 2 == 0 else user.remove
            actions = [user.add, user.add, user.remove, user.scan, user.scan, user.tidy, user.move, usual, usual]
            await user.dice.choice(actions)(user.dice.getrandbits(1))
            user.check()

    simulate(unit, testbench)
    points = ["full", "slot used again", "both sides tidied", "scan passes over"]
    points += [("scan cut by", cut) for cut in ("stop", "add", "remove")]
    assert [point for point in points if not seen[point]] == []
