"""Seeded random flow gives the same reports from gateware and model. `subpenny verify` does this at length."""

from collections import Counter

import pytest

from subpenny import commands as c
from subpenny.boards.defaults import BOARDS
from subpenny.capacity import Capacity
from subpenny.commands import Side
from subpenny.flow import random_flow
from subpenny.flow.coverage import Watcher, flow_points
from subpenny.golden_model.coverage import points_of
from subpenny.golden_model.exchange import Exchange
from subpenny.hdl.parameters import Parameters
from subpenny.prices import DOLLAR
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.sim.verify import TINY

SEEDS, COUNT = range(4), 4000
NEED_A_SMALL_BOOK = {"8 full: orders", "8 full: levels", "8 full: a stop", "8 full: a triggered order"}

# Kinds of report, each with its reason if it has one.
EVERYWHERE = {
    *("Accepted", "Replaced", "Fill", "Bbo", "Cancelled user", "Cancelled ioc"),
    *(f"Rejected {why}" for why in "unsupported duplicate_id unknown_order halted bad_quantity bad_price".split()),
}
BY_MARKET = {
    Market.PLAIN: {"Cancelled would_take"},
    Market.EQUITY: {"Cancelled would_take", "Cancelled would_lock", "Rejected not_rmo", "Identifier", "Routed"},
    Market.OPTIONS: {"Exposed", "Routed", "Returned", "Cancelled halted"},
}
BY_RULEBOOK = {"amex": {"Rejected not_assigned"}, "general": {"Triggered", "Cancelled self_trade"}}


def kinds_due(name):
    return EVERYWHERE | BY_MARKET[RULEBOOKS[name].market] | BY_RULEBOOK.get(name, set())


def run_flows(core):
    """The kinds of report that the gateware gave, and the coverage points that the same commands reach."""
    kinds, points = set(), Counter()
    for seed in SEEDS:
        flow = random_flow(core.rulebook, seed, COUNT, core.capacity)
        model = Exchange(core.rulebook, flow.settings, core.capacity)
        watcher, commands = Watcher(model.venue), []
        for command, reports in flow.played_on(model):
            watcher.see(command, reports)
            commands.append(command)
        points.update(model.coverage | watcher.coverage)
        print(f"seed {seed}")
        for answer in core.run(commands, flow.settings):
            reason = getattr(answer.report, "reason", None)
            kinds.add(type(answer.report).__name__ + (f" {reason.name.lower()}" if reason else ""))
    return kinds, set(points)


@pytest.mark.parametrize("jitter", [None, 1], ids=["back_to_back", "jitter"])
@pytest.mark.parametrize("name", RULEBOOKS)
def test_flow(engine, name, jitter):
    kinds, points = run_flows(engine("fast", name, jitter=jitter))
    assert kinds_due(name) - kinds == set()
    assert set(points_of(RULEBOOKS[name])) - NEED_A_SMALL_BOOK - points == set()
    assert set(flow_points(RULEBOOKS[name], Capacity())) - points == set()


# One rulebook of each market, since every capacity is another build.
@pytest.mark.parametrize("jitter", [None, 2], ids=["back_to_back", "jitter"])
@pytest.mark.parametrize("name", ["plain", "general", "byx", "bx-options"])
def test_flow_in_a_tiny_book(engine, name, jitter):
    kinds, points = run_flows(engine("fast", name, capacity=TINY, jitter=jitter))
    assert (kinds_due(name) | {"Cancelled full"}) - kinds == set()
    assert {point for point in points_of(RULEBOOKS[name]) if point.startswith("8 ")} - points == set()


@pytest.mark.parametrize("name", RULEBOOKS)
def test_the_core_falls_idle_after_any_command(engine, name):
    """A board's link waits for that, and back to back the next command would hide a unit that never rests."""
    flow = random_flow(name, 6, 8000)
    assert len(list(engine("fast", name, gap=0).run(flow.commands(), flow.settings))) > 4000


@pytest.mark.parametrize("name", RULEBOOKS)
def test_the_core_falls_idle_after_an_order_that_trades_and_rests(play, name):
    assert len(play(name, [c.Order(Side.BUY, 1, 100, DOLLAR), c.Order(Side.SELL, 2, 200, DOLLAR)])) == 5


@pytest.mark.parametrize("jitter", [None, 2], ids=["back_to_back", "jitter"])
def test_flow_in_the_lean_core_of_a_small_chip(engine, jitter):
    capacity = BOARDS["hx8k"].recipe.capacity
    assert Parameters(RULEBOOKS["plain"], capacity).lean
    kinds, _ = run_flows(engine("fast", "plain", capacity=capacity, jitter=jitter))
    assert (kinds_due("plain") | {"Cancelled full"}) - kinds == set()


@pytest.mark.parametrize("pace", [{}, {"gap": 0}, {"jitter": 3}], ids=["back_to_back", "idle", "jitter"])
@pytest.mark.parametrize("name", ["plain", "byx", "bx-options"])
def test_cocotb_and_the_compiled_bench_agree_to_the_cycle(engine, name, pace):
    flow = random_flow(name, 5, 600)
    fast, cocotb = (
        list(engine(bench, name, **pace).run(flow.commands(), flow.settings)) for bench in ("fast", "cocotb")
    )
    assert len(fast) > 300 and cocotb == fast


@pytest.mark.parametrize("name", ["plain", "byx", "bx-options"])
def test_amaranths_simulator_agrees_to_the_cycle(engine, name):
    flow = random_flow(name, 5, 120, TINY)
    fast, amaranth = (
        list(engine(bench, name, capacity=TINY, jitter=4).run(flow.commands(), flow.settings))
        for bench in ("fast", "amaranth")
    )
    assert len(fast) > 60 and amaranth == fast
