"""In the whole core, a search of a directory sees what the command before it has just removed."""

from subpenny import commands as c
from subpenny.adapters.checked import Checked
from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.engine import Options
from subpenny.hdl.parameters import Parameters
from subpenny.reports import Fill
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.fast_engine import FastEngine

CAPACITY = Capacity(orders=128, levels=64, symbols=2, pegged=8)  # as in tests/built, to share the elaboration


def test_a_level_outside_its_bucket_is_emptied_and_made_again_at_once():
    rulebook = RULEBOOKS["plain"]
    low = (1 << Parameters(rulebook, CAPACITY).level_bits) + 2  # it has the same hash as its double
    high = 2 * low
    with Checked(FastEngine(rulebook, Options(capacity=CAPACITY))) as core:
        for between in range(4):
            commands = [c.Order(Side.BUY, 1, 100, low), c.Order(Side.BUY, 2, 100, high), *[c.Cancel(9)] * between]
            commands += [c.Cancel(2), c.Order(Side.BUY, 3, 50, high), c.Order(Side.SELL, 4, 200, low)]
            fills = [answer.report for answer in core.run(commands) if isinstance(answer.report, Fill)]
            assert fills == [Fill(4, 3, 50, high), Fill(4, 1, 100, low)]
