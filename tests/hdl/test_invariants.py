"""In whole cores on random flow, every state machine stays one-hot, and no two units request one port at once."""

from pathlib import Path

import pytest

from subpenny.adapters.checked import Checked
from subpenny.capacity import Capacity
from subpenny.commands import Cancel
from subpenny.engine import Options
from subpenny.errors import RunFailure
from subpenny.flow import random_flow
from subpenny.hdl.core import Core
from subpenny.hdl.lib.invariants import checked_invariants, invariant
from subpenny.hdl.words import Op
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.harness import Harness
from subpenny.sim.verilator import Design
from subpenny.tools.cache import digest, gateware_digest

CAPACITY = Capacity(orders=32, levels=16, symbols=2, pegged=4)
TRIPWIRE = 0x5EE_FA11


class WithATripwire(Core):
    """It has one more invariant, which a command can break. That shows that the simulator does check them."""

    def elaborate(self, platform):
        m, word = super().elaborate(platform), self.commands.payload
        invariant(m, ~(self.commands.valid & (word.op == Op.CANCEL) & (word.body.order.id == TRIPWIRE)), "tripped")
        return m


def checking_design(rulebook):
    def verilog():
        with checked_invariants():
            text = Harness(WithATripwire(rulebook, CAPACITY)).verilog()
        assert text.count("not one-hot") >= 4 and text.count("request one port at once") >= 3
        return text

    key = digest(gateware_digest(rulebook, CAPACITY), Path(__file__).read_bytes())
    return Design(f"the {rulebook.name} core, with its invariants", key, verilog)


@pytest.mark.parametrize(
    "name", ["plain", "amex", "bx-options", *(pytest.param(n, marks=pytest.mark.long) for n in ("byx", "general"))]
)
def test_the_invariants_hold(name):
    rulebook = RULEBOOKS[name]
    design = checking_design(rulebook)
    for seed, jitter in enumerate([None, 1]):
        with Checked(FastEngine(rulebook, Options(capacity=CAPACITY, jitter=jitter), design)) as core:
            flow = random_flow(rulebook, seed, 5000, CAPACITY)
            assert sum(1 for _ in core.run(flow.commands(), flow.settings)) > 3000
            with pytest.raises(RunFailure, match="tripped"):
                list(core.run([Cancel(TRIPWIRE)]))
