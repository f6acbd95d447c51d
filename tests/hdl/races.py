"""Pairs of orders that only their times tell apart, at each carry of the count of arrivals."""

from subpenny import commands as c
from subpenny.commands import Kind, Peg, Side
from subpenny.hdl.shapes import STAMP
from subpenny.hdl.words import COMMAND, Op
from subpenny.prices import CENT, DOLLAR

TEN = 10 * DOLLAR
FILLERS = 3


def with_a_lever(verilog, arrivals):
    """The harness's Verilog, in which `rlp N` sets the count so that the fourth order to rest is the last below 2**N.

    `arrivals` is that register's path. The lever works only while SUBPENNY_LEVER is set.
    """
    lever = f"""
  reg lever;
  initial lever = $c1("std::getenv(\\"SUBPENNY_LEVER\\") != nullptr");
  always @(negedge clk)
    if (lever && controls[0] && command[3:0] == {Op.RLP.value})
      {arrivals} <= ({STAMP}'d1 << command[{COMMAND["member"].offset} +: 6]) - {FILLERS + 1};
"""
    end = verilog.index("endmodule", verilog.index("module top("))
    return verilog[:end] + lever + verilog[end:]


def _buy(id, limit=TEN + CENT, **terms):
    return c.Order(Side.BUY, id, 100, limit, **terms)


def _sell(id, **terms):
    return c.Order(Side.SELL, id, 100, TEN, **terms)


def _equity():
    quote, retail, hidden = c.Quote(TEN, TEN + 10 * CENT), _sell(3, kind=Kind.RETAIL_1), {"kind": Kind.HIDDEN}
    pegged, enhanced = {**hidden, "peg": Peg.MID}, {"kind": Kind.RPI, "step": 3 * CENT}
    fillers = [_buy(10 + seat, TEN - 9 * CENT, **pegged) for seat in range(FILLERS)]
    # The seats decide in which order the two are compared, and whether in neighbouring cycles.
    for first, second in (0, 1), (1, 0), (0, 2), (2, 0):
        for limit, terms, taker in (
            (TEN + CENT, pegged, _sell(3)),
            (TEN + CENT, pegged, retail),
            (TEN, enhanced, retail),
        ):
            pair = c.Cancel(10 + first), _buy(1, limit, **terms), c.Cancel(10 + second), _buy(2, limit, **terms)
            yield [quote, *fillers, *pair, taker]
    yield [quote, *fillers, _buy(1, kind=Kind.RPI), _buy(2, **hidden), retail]
    for pair in (_sell(1, **pegged), _buy(2, **pegged)), (_buy(1, **pegged), _sell(2, **pegged)):
        yield [c.Quote(TEN, TEN), *fillers, *pair, c.Quote(TEN, TEN + 2 * CENT)]


def _options():
    fillers = [_buy(10 + seat, CENT) for seat in range(FILLERS)]
    for pair in (_sell(1), _buy(2)), (_buy(1), _sell(2)):
        yield [c.Quote(TEN + CENT, TEN), *fillers, *pair, c.Quote(None, None)]


RACES = {"byx": _equity, "bx-options": _options}


def races(name):
    """Each race ends in one fill, whose maker is order 1. They must be run one command at a time."""
    yield c.Rmo(0, True)
    for bit in range(2, STAMP):
        for race in RACES[name]():
            yield from (c.Rlp(bit, False), *race, *map(c.Cancel, (1, 2, 10, 11, 12)))
