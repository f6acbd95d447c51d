"""Random flow: what it reaches, and what it shows of the model's symmetry."""

from collections import Counter

import pytest

from subpenny.adapters.mirror import Mirror
from subpenny.capacity import Capacity
from subpenny.commands import Quote, Resume
from subpenny.flow import random_flow
from subpenny.golden_model.coverage import points_of
from subpenny.golden_model.exchange import Exchange
from subpenny.prices import DOLLAR, MAX_PRICE
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import parse_scenario, scenario_lines

each_rulebook = pytest.mark.parametrize("rulebook", RULEBOOKS.values(), ids=RULEBOOKS)


@each_rulebook
def test_flow_reaches_every_coverage_point(rulebook):
    reached = Counter()
    for seed, count, capacity in (
        (1, 4000, Capacity()),
        (2, 1000, Capacity(12, 32, 4, 1)),
        (3, 1000, Capacity(64, 6, 4, 1)),
    ):
        flow = random_flow(rulebook, seed, count, capacity)
        model = Exchange(rulebook, flow.settings, capacity)
        for command in flow.commands():
            model.execute(command)
        reached.update(model.coverage)
    assert sorted(reached) == points_of(rulebook)


@each_rulebook
def test_flow_repeats_and_can_be_written_as_a_file(rulebook):
    flow = random_flow(rulebook, 3, 1500)
    scenario = parse_scenario("".join(scenario_lines(rulebook, flow.commands(), flow.settings)))
    assert (scenario.rulebook, scenario.settings, scenario.count) == (rulebook, flow.settings, 1500)
    assert list(scenario.commands()) == list(flow.commands()) != list(random_flow(rulebook, 4, 1500).commands())


@each_rulebook
@pytest.mark.parametrize("centre", [DOLLAR // 5, 10 * DOLLAR, MAX_PRICE])
def test_the_two_sides_are_treated_alike(rulebook, centre):
    flow = random_flow(rulebook, 5, 1500, centres=[centre])
    commands = list(flow.commands())
    if rulebook.market is Market.OPTIONS:  # "buys, then sells" does not swap, so keep to one side of the away market
        commands = [Quote(None, c.ask, c.symbol, 1, c.ask_size) if isinstance(c, Quote) else c for c in commands]
        assert any(isinstance(command, Resume) for command in commands)
    mirror = Mirror(rulebook, flow.settings, commands)
    assert mirror.exact
    model, image = Exchange(rulebook, flow.settings), Exchange(rulebook, flow.settings)
    for command in commands:
        assert image.execute(mirror.command(command)) == list(map(mirror.report, model.execute(command))), command
