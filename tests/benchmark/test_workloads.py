"""The workloads do what their names say. This needs only the golden model."""

from collections import Counter

import pytest

from subpenny import commands as c
from subpenny import reports as r
from subpenny.benchmark.headline import ENHANCED, SWEPT_LEVELS, SWEPT_PEGS, SWEPT_SINGLES, probes
from subpenny.benchmark.workloads import book_of_size, make_workload, workloads_of
from subpenny.capacity import Capacity
from subpenny.golden_model.exchange import Exchange
from subpenny.rulebooks import RULEBOOKS


def replay(rulebook, workload, capacity=None):
    """Each measured command, with the orders that rest before it and its reports."""
    model = Exchange(rulebook, workload.settings, capacity)
    for command in workload.setup:
        model.execute(command)
    for command in workload.commands():
        resting = dict(model.venue.orders)
        yield command, resting, model.execute(command)


@pytest.mark.parametrize("capacity", [Capacity(), Capacity(32, 16)], ids=["default", "least"])
@pytest.mark.parametrize("name", RULEBOOKS)
def test_nothing_is_rejected_and_each_workload_has_its_character(name, capacity):
    rulebook = RULEBOOKS[name]
    for kind in workloads_of(rulebook):
        workload, seen = make_workload(kind, rulebook, capacity, 1, 1500), Counter()
        for command, _, reports in replay(rulebook, workload, capacity):
            seen.update([type(command), *map(type, reports)])
        assert workload.count == 1500 and seen[r.Rejected] == 0
        if capacity == Capacity():
            least = {
                "quiet": {c.Cancel: 400, r.Fill: 50},
                "cancel-heavy": {c.Cancel: 700, r.Bbo: 900},
                "sweeps": {r.Fill: 1000},
                "retail": {c.Quote: 250, r.Fill: 100, r.Identifier: 100},
                "timers": {r.Routed: 400, r.Returned: 200},
                "order-types": {r.Fill: 400, r.Triggered: 20},
            }[kind]
            assert not Counter(least) - seen, kind


@pytest.mark.parametrize("name", RULEBOOKS)
def test_each_probe_times_its_path_with_a_thousand_orders_resting(name):
    rulebook = RULEBOOKS[name]
    for probe in probes(rulebook):
        desk = probe.desk(rulebook, Capacity(), 1)
        timed = {probe.write(desk) for _ in range(40)}
        samples = [sample for at, sample in enumerate(replay(rulebook, desk.workload(probe.name))) if at in timed]
        assert len(samples) == 40
        for _, resting, reports in samples:
            first, *further = (report for report in reports if isinstance(report, probe.report))
            assert 1000 <= len(resting) <= 1000 + SWEPT_PEGS and max(resting) > 2**31
            if probe.thin:
                assert list(Counter(fill.price for fill in [first, *further]).values()) == [1] * SWEPT_SINGLES
            elif "pegged" in probe.name:
                assert [resting[fill.maker].terms.peg for fill in [first, *further]] == [c.Peg.MID] * SWEPT_PEGS
            elif probe.further:
                assert list(Counter(fill.price for fill in [first, *further]).values()) == [5] * SWEPT_LEVELS
            if "stepped-up" in probe.name:
                maker = resting[first.maker].terms
                assert sum(order.terms.step is not None for order in resting.values()) == ENHANCED
                assert first.price < maker.limit if maker.side else first.price > maker.limit


@pytest.mark.parametrize("size", [(80, 20), (800, 200)])
def test_a_book_keeps_its_size(size):
    rulebook = RULEBOOKS["plain"]
    *_, (_, resting, _) = replay(rulebook, book_of_size(rulebook, Capacity(), 1, 3000, size))
    assert len(resting) == pytest.approx(size[0], abs=8)
    assert 0.8 * size[1] <= len({order.limit for order in resting.values()}) <= size[1]
