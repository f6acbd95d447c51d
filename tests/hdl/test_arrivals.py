"""Time priority holds as the count of arrivals carries into each of its bits, 2**32 among them."""

from pathlib import Path

import pytest

from subpenny.adapters.checked import Checked
from subpenny.capacity import Capacity
from subpenny.commands import Rlp
from subpenny.engine import Options
from subpenny.errors import Mismatch
from subpenny.reports import Fill
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim import verilator
from subpenny.sim.engine import core_design
from subpenny.sim.fast_engine import FastEngine
from subpenny.tools.cache import digest

from .races import races, rigged_races, with_a_lever

CAPACITY = Capacity(orders=128, levels=64, symbols=2, pegged=8)  # as in tests/built, to share the elaboration


def test_the_earlier_order_is_first_across_every_carry(monkeypatch):
    monkeypatch.setenv("SUBPENNY_LEVER", "1")
    rulebook, commands = RULEBOOKS["byx"], list(races())
    plain = core_design(rulebook, CAPACITY)
    design = verilator.Design(
        f"{plain.name}, with a lever",
        digest(plain.key, Path(__file__).with_name("races.py").read_bytes()),
        lambda: with_a_lever(verilator.elaborate(plain).read_text()),
    )
    with Checked(FastEngine(rulebook, Options(capacity=CAPACITY, gap=0), design)) as core:
        makers = [answer.report.maker for answer in core.run(commands) if isinstance(answer.report, Fill)]
        assert makers == [1] * sum(isinstance(command, Rlp) for command in commands)

        # The lever does work: it can make the later order seem the earlier.
        with pytest.raises(Mismatch):
            list(core.run(rigged_races()))
