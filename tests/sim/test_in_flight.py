"""Sweeps across levels, and orders that are amended while they are in flight. `play` checks each report."""

from itertools import pairwise

import pytest

from subpenny import reports as r
from subpenny.capacity import Capacity
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim import script

from ..hdl.flows import deep_churn, fleeting, sweeps
from .test_random_flow import TINY

stalls = pytest.mark.parametrize("jitter", [None, 1], ids=["flowing", "stalled"])


@stalls
@pytest.mark.parametrize("name", RULEBOOKS)
def test_sweeps_across_levels(play, name, jitter):
    answers = play(name, sweeps(name, 1, 400, Capacity()), jitter=jitter)
    fills = [answer for answer in answers if isinstance(answer.report, r.Fill)]
    assert sum(a.index == b.index and a.report.price != b.report.price for a, b in pairwise(fills)) > 200


@stalls
@pytest.mark.parametrize("name", ["plain", "byx", "bx-options"])
def test_the_top_trades_while_the_depths_change(play, name, jitter):
    answers = play(name, deep_churn(1, 6000), jitter=jitter)
    assert sum(isinstance(answer.report, r.Fill) for answer in answers) > 500


@stalls
@pytest.mark.parametrize("capacity", [Capacity(), TINY], ids=["roomy", "tiny"])
def test_orders_that_are_amended_at_once(play, capacity, jitter):
    answers = play("plain", fleeting(1, 8000), jitter=jitter, capacity=capacity)
    reasons = {answer.report.reason for answer in answers if isinstance(answer.report, r.Cancelled | r.Rejected)}
    assert reasons >= {r.Reason.USER, r.Reason.WOULD_TAKE, r.Reason.BAD_PRICE, r.Reason.BAD_QUANTITY}
    assert (r.Reason.FULL in reasons) == (capacity != Capacity())


def test_an_amendment_at_every_distance_behind_its_order(play):
    items = [item for at, command in enumerate(fleeting(2, 8000)) for item in (command, script.pause(at * at % 13))]
    assert sum(isinstance(answer.report, r.Replaced) for answer in play("plain", items)) > 1000
