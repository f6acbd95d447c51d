"""The streams that the core's stages offer hold their words while stalled, and the last stage loses no report."""

import pytest
from amaranth import Signal

from subpenny.capacity import Capacity
from subpenny.hdl.admit.admit import Admit
from subpenny.hdl.publish.publish import Publish
from subpenny.hdl.registers import history
from subpenny.hdl.shapes import NOTICE, Shapes
from subpenny.hdl.words import Event
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof
from .streams import claim_steady


def test_checked_commands():
    proof = Proof()
    unit = proof.add(Admit(Shapes(RULEBOOKS["byx"], Capacity())))
    proof.loosen(unit.commands.valid, unit.commands.payload, unit.open, unit.checked.ready, unit.mpv)
    claim_steady(proof, unit.checked)
    proof.claim(~unit.commands.ready, when=unit.checked.valid | ~unit.open)
    proof.claim(unit.checked.valid, when=history(proof.m, unit.commands.valid & unit.commands.ready, 1))
    proof.by_induction(2)
    proof.covers_within(4)


@pytest.mark.parametrize("rulebook", ["byx", "amex"])
def test_reports(rulebook):
    """The core's reports are those of the publish stage, which keeps the rule whatever it is given."""
    proof = Proof()
    wipe, _ = proof.wipe(1)
    unit = proof.add(Publish(Shapes(RULEBOOKS[rulebook], Capacity(symbols=2)), wipe))
    proof.loosen(unit.notice, unit.quotes.valid, unit.quotes.payload, unit.reports.ready)
    if RULEBOOKS[rulebook].clearing_price:
        proof.loosen(unit.withheld)
    claim_steady(proof, unit.reports)
    proof.claim(~unit.idle, when=unit.reports.valid)
    proof.by_induction(2)
    proof.covers_within(4)


@pytest.mark.parametrize(("backlog", "depth"), [(2, 12), pytest.param(4, 12, marks=pytest.mark.long)])
def test_reports_leave_once_and_in_order(backlog, depth):
    """For any notices that `room` allows, changes that finish at any pace, and any stalls.

    Each notice has for its tag the number of reports so far, not counting quotes.
    """
    proof, shapes = Proof(), Shapes(RULEBOOKS["plain"], Capacity(symbols=1))
    shapes.backlog = backlog
    m, unit = proof.m, proof.add(Publish(shapes, None))  # its tables start empty
    notice, reports, inside = Signal(NOTICE), unit.reports, proof.inside(unit)
    told, heard, unfinished = (Signal(range(depth + 1)) for _ in range(3))

    had_room, speaks = history(m, unit.room, 1), proof.free(1)
    m.d.comb += [
        notice.valid.eq(proof.free(1) & (unit.room | had_room)),
        notice.change.eq(proof.free(1) & (unit.room | ~history(m, notice.valid & notice.change, 1))),
        notice.quote.eq(proof.free(1)),
        notice.event.as_value().eq(speaks * Event.FILL.value),
        notice.tag.eq(told + speaks),
        unit.notice.eq(notice),
        unit.quotes.valid.eq(proof.free(1) & (unfinished != 0)),
    ]
    proof.loosen(unit.quotes.payload.valid, unit.quotes.payload.key[0], reports.ready)
    quoting, leaves = reports.payload.event == Event.BBO, reports.valid & reports.ready
    m.d.sync += [
        told.eq(told + (notice.valid & speaks)),
        heard.eq(heard + (leaves & ~quoting)),
        unfinished.eq(unfinished + (notice.valid & notice.change) - unit.quotes.valid),
    ]

    proof.claim(reports.payload.tag == heard + ~quoting, when=reports.valid)
    proof.claim((heard == told) & (unfinished == 0), when=unit.idle)
    proof.claim(reports.valid, when=history(m, unit.idle & notice.valid & speaks, 1))
    for queue in inside.notices, inside.quotes:
        proof.claim(queue.w_rdy, when=queue.w_en)
        proof.cover(~queue.w_rdy)
    proof.cover(leaves & quoting & (heard != 0) & (heard != told))
    proof.to_depth(depth)
    proof.covers_within(depth)
