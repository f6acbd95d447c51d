"""Random flow: what it reaches, and what it shows of the model's symmetry."""

from collections import Counter
from dataclasses import replace

import pytest

from subpenny.adapters.mirror import Mirror
from subpenny.capacity import Capacity
from subpenny.commands import Order, Quote, Resume, Side
from subpenny.flow import random_flow
from subpenny.flow.coverage import Watcher, flow_points
from subpenny.golden_model.coverage import points_of
from subpenny.golden_model.exchange import Exchange
from subpenny.prices import CENT, DOLLAR, MAX_PRICE
from subpenny.rulebooks import RULEBOOKS, Market
from subpenny.scenario import parse_scenario, scenario_lines

each_rulebook = pytest.mark.parametrize("rulebook", RULEBOOKS.values(), ids=RULEBOOKS)


@each_rulebook
def test_flow_reaches_every_coverage_point(rulebook):
    reached = Counter()
    for seed, count, capacity in (
        *((seed, 2500, Capacity()) for seed in range(4)),
        (2, 1000, Capacity(12, 32, 4, 1)),
        (3, 1000, Capacity(64, 6, 4, 1)),
    ):
        flow = random_flow(rulebook, seed, count, capacity)
        model = Exchange(rulebook, flow.settings, capacity)
        watcher = Watcher(model.venue)
        for command, reports in flow.played_on(model):
            watcher.see(command, reports)
        reached.update(model.coverage | watcher.coverage)
    assert set(reached) == {*points_of(rulebook), *flow_points(rulebook, Capacity())}


def watched(text):
    scenario = parse_scenario(text.replace(";", "\n"))
    model = Exchange(scenario.rulebook)
    watcher = Watcher(model.venue)
    for command in scenario.commands():
        watcher.see(command, model.execute(command))
    return {point.partition(": ")[2] for point in watcher.coverage}


LEVEL, TOP = "the same level, 1 apart", "the top of the same side, 1 apart"


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("buy 1 1 1; sell 2 1 2", set()),
        ("cancel 1;" + "halt;" * 7 + "cancel 1", {"the same id, 8 apart"}),
        ("cancel 1;" + "halt;" * 8 + "cancel 1", set()),
        ("cancel 1; cancel 65537", {"ids that differ only in high bits, 1 apart"}),
        ("cancel 1; halt; cancel 3535", {"ids that share a bucket, 2 apart"}),  # in bank 0
        ("cancel 1; cancel 893", {"ids that share a bucket, 1 apart"}),  # in bank 1
        ("buy 1 1 2; buy 2 1 3", {TOP}),
        ("buy 1 1 3; buy 2 1 2; buy 3 1 2", {LEVEL}),
        ("buy 1 1 1; symbol B; buy 2 1 1", {"the same price in another symbol, 1 apart"}),
        (
            "buy 1 1 1; cancel 1; buy 1 1 1",
            {LEVEL, TOP, "the same id, 1 apart", "an id used again after its cancel, 1 apart"}
            | {"a level emptied and made again, 1 apart"},
        ),
        (
            "buy 1 1 1; sell 2 1 1; cancel 1; sell 1 1 5",
            {LEVEL, TOP, "the same id, 1 apart", "the same id, 2 apart", "an order named after it was filled, 1 apart"}
            | {"an id used again after its last fill, 2 apart"},
        ),
    ],
)
def test_an_overlap_is_counted_only_where_there_is_one(text, points):
    assert watched(f"rulebook plain; {text}") == points


@pytest.mark.parametrize(
    ("point", "least", "each", "after"),
    [
        ("30 levels on a side", 30, "buy {0} 100 {0}", ""),
        ("a deep side emptied from the top", 30, "buy {0} 100 {0}", "sell 0 9999 market"),
        ("a level made far from the top", 30, "buy {0} 100 {0}", "buy 0 1 0.50"),
        ("a queue of 50 orders", 50, "buy {0} 100 1", ""),
        ("20 odd-lot levels above the own quote", 20, "buy {0} 99 {0}", "buy 0 100 0.50"),
        ("the limits of 8 pegs start to bind", 8, "buy {0} 1 5 hidden mid", "quote 1 2; quote 6 7"),
        ("the limits of 8 pegs stop binding", 8, "buy {0} 1 5 hidden mid", "quote 6 7; quote 1 2"),
        ("8 changes of symbol in a row", 8, "symbol S{0}; halt", ""),
    ],
)
def test_a_shape_is_counted_from_its_stated_size(point, least, each, after):
    for size in least - 1, least:
        text = ";".join(["rulebook bx", *map(each.format, range(1, size + 1)), after])
        assert (point in watched(text)) == (size == least)


PEG, LANE = "buy 1 1 10.02 hidden mid", "buy 2 1 10.02 hidden"
RETAIL, SELL = "sell 9 99 market retail=1", "sell 9 99 market"


@pytest.mark.parametrize(
    ("point", "reaches", "misses"),
    [
        ("a peg and lanes, 2-way", f"{PEG}; {LANE}; {SELL}", f"{PEG}; buy 2 1 10.02 rpi; {SELL}"),
        (
            "a peg and lanes, 4-way",
            f"{PEG}; {LANE}; buy 3 1 10.02 rpi; buy 4 1 10.02; {RETAIL}",
            f"{PEG}; {LANE}; buy 3 1 10.02 rpi; buy 4 1 10.02 passive; {RETAIL}",
        ),
        (
            "a peg and a lane in mid-sweep",
            f"{PEG}; {LANE}; buy 3 1 10.03 hidden mid; {SELL}",
            f"{PEG}; {LANE}; buy 3 1 10.01 hidden mid; {SELL}",
        ),
        (
            "a peg and a lane at the top of both sides",
            f"{PEG}; {LANE}; sell 3 1 10.08 hidden mid; sell 4 1 10.08 hidden",
            f"{PEG}; {LANE}; sell 5 1 10.08; sell 3 1 10.08 hidden mid; sell 4 1 10.08 hidden",
        ),
        (
            "a full list of pegs swept",
            *(";".join([*(f"buy {10 + n} 1 10.02 hidden mid" for n in range(pegs)), SELL]) for pegs in (32, 31)),
        ),
        ("a retail order after a change, 2 apart", f"{PEG}; cancel 7; {RETAIL}", f"{PEG}; {LANE}; {RETAIL}"),
        (
            "a retail order after another symbol, 2 apart",
            f"symbol B; halt; symbol A; {PEG}; {RETAIL}",
            f"{PEG}; symbol B; halt; symbol A; {RETAIL}",
        ),
    ],
)
def test_a_conflict_over_a_ranking_is_counted_only_where_there_is_one(point, reaches, misses):
    opening = "rulebook arca; rmo 0 on; symbol A; quote 10.00 10.10"
    assert point in watched(f"{opening}; {reaches}")
    assert point not in watched(f"{opening}; {misses}")


@each_rulebook
def test_flow_repeats_and_can_be_written_as_a_file(rulebook):
    flow = random_flow(rulebook, 3, 1500)
    scenario = parse_scenario("".join(scenario_lines(rulebook, flow.commands(), flow.settings)))
    assert (scenario.rulebook, scenario.settings, scenario.count) == (rulebook, flow.settings, 1500)
    assert list(scenario.commands()) == list(flow.commands()) != list(random_flow(rulebook, 4, 1500).commands())


def with_reaches_that_reflect(commands, centre):
    """Under a one-sided quote, only the ends of the legal prices cap a reach, and those do not reflect."""
    if centre != MAX_PRICE:
        return [replace(c, step=min(c.step, 10 * CENT)) if getattr(c, "step", None) else c for c in commands]
    symbols = sorted({c.symbol for c in commands if hasattr(c, "symbol")})
    return [
        replace(c, bid=c.bid or centre - DOLLAR, ask=c.ask or centre) if isinstance(c, Quote) else c
        for c in [*(Quote(None, None, symbol) for symbol in symbols), *commands]
    ]


@each_rulebook
@pytest.mark.parametrize("centre", [DOLLAR // 5, 10 * DOLLAR, MAX_PRICE])
def test_the_two_sides_are_treated_alike(rulebook, centre):
    flow = random_flow(rulebook, 5, 1500, centres=[centre])
    commands = list(flow.commands())
    if rulebook.market is Market.OPTIONS:  # "buys, then sells" does not swap, so keep to one side of the away market
        commands = [Quote(None, c.ask, c.symbol, 1, c.ask_size) if isinstance(c, Quote) else c for c in commands]
        assert any(isinstance(command, Resume) for command in commands)
    if rulebook.step_up:
        commands = with_reaches_that_reflect(commands, centre)
    if rulebook.general_terms:  # likewise; stops of both sides fall due together only at a symbol's first fill
        symbols = sorted({command.symbol for command in commands if isinstance(command, Order)})
        commands[:0] = [Order(side, side, 1, centre, symbol) for symbol in symbols for side in Side]
    mirror = Mirror(rulebook, flow.settings, commands)
    assert mirror.exact
    model, image = Exchange(rulebook, flow.settings), Exchange(rulebook, flow.settings)
    for command in commands:
        assert image.execute(mirror.command(command)) == list(map(mirror.report, model.execute(command))), command
