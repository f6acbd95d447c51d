"""The streams that the core's stages offer hold their words while stalled, and the last stage loses no report."""

import pytest
from amaranth import Signal

from subpenny.capacity import Capacity
from subpenny.hdl.admit.admit import Admit
from subpenny.hdl.interfaces.reports import ReportRequest
from subpenny.hdl.parameters import Parameters
from subpenny.hdl.publish.publish import Publish
from subpenny.hdl.words import Event
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof
from .streams import claim_steady


def test_checked_commands():
    proof = Proof()
    unit = proof.add(Admit(Parameters(RULEBOOKS["byx"], Capacity())))
    proof.loosen(unit.commands.valid, unit.commands.payload, unit.enable, unit.checked.ready, unit.mpv)
    claim_steady(proof, unit.checked)
    proof.claim(~unit.commands.ready, when=unit.checked.valid | ~unit.enable)
    proof.claim(unit.checked.valid, when=proof.history(unit.commands.valid & unit.commands.ready, 1))
    proof.by_induction(2)
    proof.covers_within(4)


@pytest.mark.parametrize("rulebook", ["byx", "amex"])
def test_reports(rulebook):
    """The core's reports are those of the publish stage, which keeps the rule whatever it is given."""
    proof = Proof()
    unit = proof.add(Publish(Parameters(RULEBOOKS[rulebook], Capacity(symbols=2))))
    proof.initialize(unit.init, 1)
    proof.loosen(unit.request, unit.quotes.valid, unit.quotes.payload, unit.reports.ready)
    if RULEBOOKS[rulebook].clearing_price:
        proof.loosen(unit.withhold)
    claim_steady(proof, unit.reports)
    proof.claim(~unit.idle, when=unit.reports.valid)
    proof.by_induction(2)
    proof.covers_within(4)


@pytest.mark.parametrize(("backlog", "depth"), [(2, 12), pytest.param(4, 12, marks=pytest.mark.long)])
def test_reports_leave_once_and_in_order(backlog, depth):
    """For any requests that `space` allows, changes that finish at any pace, and any stalls.

    Each request has for its tag the number of reports so far, not counting quotes.
    """
    proof, parameters = Proof(), Parameters(RULEBOOKS["plain"], Capacity(symbols=1))
    parameters.backlog = backlog
    m, unit = proof.m, proof.add(Publish(parameters))  # its tables start empty
    request, reports, state = Signal(ReportRequest.layout()), unit.reports, unit.exposed
    told, heard, unfinished = (Signal(range(depth + 1)) for _ in range(3))

    had_space, has_report = proof.history(unit.space, 1), proof.free(1)
    m.d.comb += [
        request.valid.eq(proof.free(1) & (unit.space | had_space)),
        request.with_change.eq(proof.free(1) & (unit.space | ~proof.history(request.valid & request.with_change, 1))),
        request.check_quote.eq(proof.free(1)),
        request.event.as_value().eq(has_report * Event.FILL.value),
        request.tag.eq(told + has_report),
        unit.request.eq(request),
        unit.quotes.valid.eq(proof.free(1) & (unfinished != 0)),
    ]
    proof.loosen(unit.quotes.payload.valid, unit.quotes.payload.key[0], reports.ready)
    quoting, leaves = reports.payload.event == Event.BBO, reports.valid & reports.ready
    m.d.sync += [
        told.eq(told + (request.valid & has_report)),
        heard.eq(heard + (leaves & ~quoting)),
        unfinished.eq(unfinished + (request.valid & request.with_change) - unit.quotes.valid),
    ]

    proof.claim(reports.payload.tag == heard + ~quoting, when=reports.valid)
    proof.claim((heard == told) & (unfinished == 0), when=unit.idle)
    proof.claim(reports.valid, when=proof.history(unit.idle & request.valid & has_report, 1))
    for queue in state.requests, state.quotes:
        proof.claim(queue.w_rdy, when=queue.w_en)
        proof.cover(~queue.w_rdy)
    proof.cover(leaves & quoting & (heard != 0) & (heard != told))
    proof.to_depth(depth)
    proof.covers_within(depth)
