"""The diagrams of docs/state-machines.md have just the states and the transitions that the source has."""

import re
from contextlib import contextmanager

import pytest
from amaranth import Fragment, Module

from subpenny.capacity import Capacity
from subpenny.hdl.equity.uncrossing import Uncrossing
from subpenny.hdl.general.minimum import Minimum
from subpenny.hdl.levels.stage import LevelStage
from subpenny.hdl.levels.tree import Tree
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.match.amender import Amender
from subpenny.hdl.match.dispatcher import Dispatcher
from subpenny.hdl.match.finisher import Finisher
from subpenny.hdl.match.trader import Trader
from subpenny.hdl.options.reopening import Reopening
from subpenny.hdl.options.returns import Returns
from subpenny.hdl.options.routing import Router
from subpenny.hdl.parameters import Parameters
from subpenny.hdl.route_timer.timers import TimerLimits, Timers
from subpenny.rulebooks import RULEBOOKS

PARAMETERS = Parameters(RULEBOOKS["bx-options"], Capacity())
LEAN = Parameters(RULEBOOKS["plain"], Capacity(levels=8, symbols=1))  # its level stage has no machine inside it


@pytest.fixture
def transitions(monkeypatch):
    """Collects those of both kinds of state machine as they are elaborated, after one from `[*]` to the first state."""
    found, states = set(), []

    def noting_state(original):
        @contextmanager
        def state(self, name):
            found.update([] if states else [("[*]", name)])
            states.append(name)
            with original(self, name):
                yield

        return state

    def noting_successor(original):
        def go(self, name):
            found.update([] if name == states[-1] else [(states[-1], name)])
            original(self, name)

        return go

    monkeypatch.setattr(OneHotFSM, "state", noting_state(OneHotFSM.state))
    monkeypatch.setattr(OneHotFSM, "go", noting_successor(OneHotFSM.go))
    monkeypatch.setattr(Module, "State", noting_state(Module.State))
    monkeypatch.setattr(Module, "next", property(fset=noting_successor(Module.next.fset)))
    return found


@pytest.mark.parametrize(
    "unit",
    [Dispatcher, Amender, Trader, Finisher, LevelStage, Tree, Uncrossing, Timers, Router, Returns, Reopening, Minimum],
)
def test_a_diagram_is_that_of_the_source(root, unit, transitions):
    Fragment.get(unit({Timers: TimerLimits(2, 1), LevelStage: LEAN}.get(unit, PARAMETERS)), None)
    section = (root / "docs" / "state-machines.md").read_text().split(f"\n## {unit.__name__}\n")[1].split("\n## ")[0]
    assert set(re.findall(r"(\S+) --> (\w+)", section)) == transitions
