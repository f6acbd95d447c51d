"""Pairs of orders that only their times tell apart, at each carry of the count of arrivals."""

import re

from subpenny import commands as c
from subpenny.commands import Kind, Peg, Side
from subpenny.hdl.parameters import SEQUENCE_BITS
from subpenny.hdl.words import COMMAND, Op
from subpenny.prices import CENT, DOLLAR

TEN = 10 * DOLLAR
COUNT = "arrivals"
"""The register in which an equity core keeps it."""


def path_of_count(verilog):
    """From the module `top`. In a flattened core, the register's own name has the path that it had before."""
    modules = dict(re.findall(r"(?ms)^module (\w+)(.*?)^endmodule", verilog))

    def holder(pattern):
        [found] = [(module, name) for module, text in modules.items() for name in re.findall(pattern, text)]
        return found

    module, path = holder(rf"(?m)^  reg \S+ ({COUNT}|\\\S+\.{COUNT} )[ ;]")
    while module != "top":
        module, instance = holder(rf"(?m)^  {module} +(\S+) +\(")
        path = f"{instance} .{path}"
    return path


def with_a_lever(verilog):
    """The harness's Verilog, in which `rlp N` sets the count so that the next order to count is the last below 2**N.

    The lever works only while SUBPENNY_LEVER is set.
    """
    lever = f"""
  reg lever;
  initial lever = $c1("std::getenv(\\"SUBPENNY_LEVER\\") != nullptr");
  always @(negedge clk)
    if (lever && controls[0] && command[3:0] == {Op.RLP.value})
      {path_of_count(verilog)} <= (64'd1 << command[{COMMAND["member"].offset} +: 6]) - 1;
"""
    end = verilog.index("endmodule", verilog.index("module top("))
    return verilog[:end] + lever + verilog[end:]


def _buy(id, limit=TEN + CENT, **terms):
    return c.Order(Side.BUY, id, 100, limit, **terms)


def _sell(id, **terms):
    return c.Order(Side.SELL, id, 100, TEN, **terms)


def _races():
    quote, retail, hidden = c.Quote(TEN, TEN + 10 * CENT), _sell(3, kind=Kind.RETAIL_1), {"kind": Kind.HIDDEN}
    pegged, rpi, enhanced = {**hidden, "peg": Peg.MID}, {"kind": Kind.RPI}, {"kind": Kind.RPI, "step": 3 * CENT}
    # Two pegs are told apart by their places in the list, and any other pair by the tie breaker.
    for first, second, taker in (
        (pegged, pegged, _sell(3)),
        (pegged, pegged, retail),
        (pegged, hidden, _sell(3)),
        (hidden, pegged, _sell(3)),
        (pegged, rpi, retail),
        (rpi, pegged, retail),
        (rpi, hidden, retail),
        (hidden, rpi, retail),
    ):
        yield [quote, _buy(1, **first), _buy(2, **second), taker]
    yield [quote, _buy(1, TEN, **enhanced), _buy(2, TEN, **enhanced), retail]
    for pair in (_sell(1, **pegged), _buy(2, **pegged)), (_buy(1, **pegged), _sell(2, **pegged)):
        yield [c.Quote(TEN, TEN), *pair, c.Quote(TEN, TEN + 2 * CENT)]


def races():
    """Each race ends in one fill, whose maker is order 1. They must be run one command at a time."""
    yield c.Rmo(0, True)
    for bit in range(1, SEQUENCE_BITS):
        for race in _races():
            yield from (c.Rlp(bit, False), *race, c.Cancel(1), c.Cancel(2))


def rigged_races():
    """The same races, with the count put back between the two orders."""
    yield c.Rmo(0, True)
    for quote, first, *others in _races():
        yield from (c.Rlp(9, False), quote, first, c.Rlp(8, False), *others, c.Cancel(1), c.Cancel(2))
