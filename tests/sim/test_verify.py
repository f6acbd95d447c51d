"""`subpenny verify`. Its finding and shrinking of a difference is tried on an engine with a planted fault."""

import shlex
from dataclasses import replace
from functools import partial

import pytest

from subpenny.cli import verify as command
from subpenny.commands import Cancel, Order, Reduce
from subpenny.golden_model.engine import ModelEngine
from subpenny.reports import Cancelled, Rejected
from subpenny.rulebooks import RULEBOOKS
from subpenny.scenario import read_scenario
from subpenny.sim.verify import TINY, Trial, reports_due, run_trial, shrink

TRIAL = Trial(RULEBOOKS["plain"], TINY, seed=1, count=2000)


class ForgetsReductions(ModelEngine):
    """A `cancel` after a `reduce` of the same order reports one share too many."""

    def run(self, commands, settings):
        commands, reduced = list(commands), set()
        for answer in super().run(commands, settings):
            if isinstance(report := answer.report, Cancelled):
                if isinstance(commands[answer.index], Reduce):
                    reduced.add(report.id)
                elif isinstance(commands[answer.index], Cancel) and report.id in reduced:
                    answer.report = replace(report, quantity=report.quantity + 1)
            yield answer


class KeepsStaleRam(ModelEngine):
    """Once any run has cancelled an order, later runs say nothing of a rejected command."""

    stale = False

    def run(self, commands, settings):
        stale = self.stale
        for answer in super().run(commands, settings):
            self.stale |= isinstance(answer.report, Cancelled)
            if not (stale and isinstance(answer.report, Rejected)):
                yield answer


@pytest.mark.parametrize("rulebook", RULEBOOKS.values(), ids=RULEBOOKS)
def test_aiming_the_flow_does_not_disturb_the_model(rulebook):
    for case, due, _ in Trial(rulebook, TINY, seed=2, count=4000).cases():
        assert len(due) > 500 and due == reports_due(rulebook, TINY, case)


@pytest.mark.parametrize(("seed", "pace"), [(2, "back to back"), (1, "with back-pressure")])
def test_an_overlap_counts_only_at_the_pace_of_its_trial(seed, pace):
    reached = run_trial(replace(TRIAL, seed=seed), ModelEngine).coverage
    assert {point.rpartition(", ")[2] for point in reached if point.startswith("overlap")} == {pace}


def test_a_difference_shrinks_to_the_commands_that_it_needs():
    found = shrink(run_trial(TRIAL, ForgetsReductions), 600, ForgetsReductions)
    (case,) = found.cases
    assert [type(each) for each in case.commands] == [Order, Reduce, Cancel]
    assert found.options.jitter is None and found.difference.at == 2


def test_a_difference_that_needs_an_earlier_run_keeps_it():
    found = shrink(run_trial(TRIAL, KeepsStaleRam), 600, KeepsStaleRam)
    assert len(found.cases) == 2 and sum(len(case.commands) for case in found.cases) <= 3
    assert "the gateware gives nothing more, and the model `rejected" in found.difference.message


def test_a_difference_is_saved_as_a_scenario_and_nothing_is_written_over(invoke, monkeypatch, tmp_path):
    monkeypatch.setattr(command, "FastEngine", ForgetsReductions)
    monkeypatch.setattr(command, "shrink", partial(shrink, start=ForgetsReductions))
    monkeypatch.setattr(command, "_outcomes", lambda trials, jobs: (run_trial(t, ForgetsReductions) for t in trials))
    (tmp_path / "difference-plain-1.scn").write_text("mine")
    result = invoke("verify", "--rulebook", "plain", "--capacity", "tiny", "--commands", 4000, "--out", tmp_path)
    assert result.exit_code == 1 and "at `cancel" in result.stderr
    assert (tmp_path / "difference-plain-1.scn").read_text() == "mine"
    assert read_scenario(tmp_path / "difference-plain-2.scn").count == 3
    _, *replay = shlex.split(result.stderr.splitlines()[-1])
    assert replay[-8:] == "--orders 24 --levels 10 --symbols 4 --pegged 3".split()
    assert invoke(*replay, "--engine", "model").exit_code == 0


def test_the_gateware_passes_and_reaches_every_point(spawn):
    process = spawn("verify", "--rulebook", "plain", "--commands", 20_001, "--jobs", 2, "--require-coverage")
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    assert "agree on all 40,002 commands" in out and "not reached" not in out


@pytest.mark.parametrize(("more", "status"), [([], 0), (["--require-coverage"], 1)])
def test_points_that_are_not_reached_are_named(invoke, more, status):
    result = invoke("verify", "--rulebook", "plain", "--capacity", "default", "--commands", 200, "--jobs", 1, *more)
    assert result.exit_code == status and "not reached in plain: 8 full: orders" in result.stdout
    assert "not reached in plain: shape: 300 levels on a side, with back-pressure" in result.stdout
