"""Time priority holds as the count of arrivals carries into each of its bits, which no run could wait for."""

from unittest.mock import patch

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.codec import REPORT_BYTES, Codec
from subpenny.commands import Kind, Side
from subpenny.golden_model.exchange import Exchange
from subpenny.hdl.core import Core
from subpenny.hdl.orders import Orders
from subpenny.hdl.sequencer import machine
from subpenny.hdl.shapes import STAMP
from subpenny.prices import CENT, DOLLAR
from subpenny.rulebooks import RULEBOOKS

from .naive import simulate

TEN = 10 * DOLLAR


def buy(id, limit=TEN + CENT, **terms):
    return c.Order(Side.BUY, id, 100, limit, **terms)


def sell(id, quantity=100, limit=TEN, **terms):
    return c.Order(Side.SELL, id, quantity, limit, **terms)


OPENING = [c.Rmo(0, True), c.Quote(TEN, TEN + 10 * CENT)]
RETAIL = sell(3, 200, kind=Kind.RETAIL_1)
# In each, only their times put order 1 before order 2, and the book ends empty.
RACES = {
    "byx": [
        [*OPENING, buy(1, kind=Kind.RPI), buy(2, kind=Kind.HIDDEN), RETAIL],
        [*OPENING, buy(1, TEN - CENT, kind=Kind.RPI, step=3 * CENT), buy(2, TEN, kind=Kind.RPI, step=2 * CENT), RETAIL],
        [
            c.Quote(TEN, TEN),
            sell(1, kind=Kind.HIDDEN, peg=c.Peg.MID),
            buy(2, kind=Kind.HIDDEN),
            c.Quote(TEN, TEN + 2 * CENT),
        ],
    ],
    "bx-options": [[c.Quote(TEN + CENT, TEN), sell(1), buy(2), c.Quote(None, None)]],
}


@pytest.mark.parametrize("name", RACES)
@pytest.mark.parametrize(
    "bits", [[32, STAMP - 1], pytest.param(range(1, STAMP), marks=pytest.mark.long)], ids=["two", "all"]
)
def test_the_earlier_order_is_first_across_a_carry(name, bits):
    rulebook, capacity, made = RULEBOOKS[name], Capacity(4, 4, 1, 2), []
    core, codec, model = Core(rulebook, capacity), Codec(1), Exchange(rulebook, c.Settings(), capacity)

    async def execute(ctx, command):
        ctx.set(core.commands.payload.as_value(), int.from_bytes(codec.encode(command), "little"))
        ctx.set(core.commands.valid, 1)
        await ctx.tick().until(core.commands.ready)
        ctx.set(core.commands.valid, 0)
        reports = []
        while not ctx.get(core.idle):
            if ctx.get(core.reports.valid):
                reports.append(codec.decode(ctx.get(core.reports.payload).as_bits().to_bytes(REPORT_BYTES, "little")))
            await ctx.tick()
        assert reports == model.execute(command)
        return reports

    async def testbench(ctx):
        ctx.set(core.reports.ready, 1)
        for bit in bits:
            for race in RACES[name]:
                ctx.set(made[0].arrivals, 2**bit - 1)
                reports = [report for command in race for report in await execute(ctx, command)]
                assert next(report.maker for report in reports if isinstance(report, r.Fill)) == 1
                assert ctx.get(made[0].arrivals) > 2**bit

    with patch.object(machine, "Orders", lambda shapes: made.append(Orders(shapes)) or made[0]):
        simulate(core, testbench)
