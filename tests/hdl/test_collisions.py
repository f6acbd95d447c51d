"""In the whole core, a search of a hash table sees what the command before it has just removed."""

from itertools import count, islice

from subpenny import commands as c
from subpenny.adapters.checked import Checked
from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.engine import Options
from subpenny.hashing import hashes_of
from subpenny.hdl.interfaces.book import LevelName
from subpenny.hdl.parameters import Parameters
from subpenny.reports import Fill
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.fast_engine import FastEngine

CAPACITY = Capacity(orders=128, levels=64, symbols=2, pegged=8)  # as in tests/built, to share the elaboration


def test_a_level_outside_its_homes_is_emptied_and_made_again_at_once():
    rulebook = RULEBOOKS["plain"]
    parameters = Parameters(rulebook, CAPACITY)
    hashes = hashes_of(parameters.level_table, LevelName.layout(parameters).size)
    colliding = (price for price in count(1) if not any(hash.bucket(price) for hash in hashes))
    *others, low, high = islice(colliding, 2 * parameters.level_table.ways + 1)  # the last finds both homes full
    book = [c.Order(Side.BUY, 10 + number, 100, price) for number, price in enumerate(others)]
    with Checked(FastEngine(rulebook, Options(capacity=CAPACITY))) as core:
        for between in range(4):
            commands = [*book, c.Order(Side.BUY, 1, 100, low), c.Order(Side.BUY, 2, 100, high)]
            commands += [c.Cancel(9)] * between
            commands += [c.Cancel(2), c.Order(Side.BUY, 3, 50, high), c.Order(Side.SELL, 4, 200, low)]
            fills = [answer.report for answer in core.run(commands) if isinstance(answer.report, Fill)]
            assert fills == [Fill(4, 3, 50, high), Fill(4, 1, 100, low)]
