"""On a small whole core, to a bounded depth: the shares of an order are conserved, whichever id the solver picks."""

import pytest
from amaranth import Array, Mux, Signal
from amaranth.lib import data

from subpenny.capacity import Capacity
from subpenny.hdl.core import Core
from subpenny.hdl.registers import history
from subpenny.hdl.shapes import SHARES
from subpenny.hdl.words import Event, Op
from subpenny.rulebooks import RULEBOOKS

from .prover import Proof
from .streams import claim_steady

CAPACITY = Capacity(orders=2, levels=2, symbols=1, pegged=1)
DEPTH = 23  # each further cycle takes the solver about three times as long


def core_proof(name):
    proof = Proof(garbage=False)
    m, core, watched = proof.m, proof.add(Core(RULEBOOKS[name], CAPACITY)), proof.fixed(2)
    x, command, report = proof.inside(core).x, core.commands.payload, core.reports.payload

    # Any order, cancel, reduce or replace, among 4 ids, 3 prices and 7 quantities, and the illegal 0 of those two.
    op, tag, terms = proof.free(2) + 1, Signal(2), command.body.order
    is_order = op == Op.ORDER.value
    m.d.comb += [
        core.commands.valid.eq(proof.free(1)),
        core.reports.ready.eq(proof.free(1)),
        command.op.as_value().eq(op),
        command.tag.eq(tag),
        *(command[flag].eq(is_order & proof.free(1)) for flag in ("side", "ioc", "post_only")),
        terms.id.eq(proof.free(2)),
        terms.quantity.eq(Mux(op == Op.CANCEL.value, 0, proof.free(3))),
        terms.price.eq(Mux(is_order | (op == Op.REPLACE.value), proof.free(2), 0)),
    ]
    quantities = Array(Signal(3) for _ in range(4))
    with m.If(core.commands.valid & core.commands.ready):
        m.d.sync += [quantities[tag].eq(terms.quantity), tag.eq(tag + 1)]

    # The ledger: shares in, less those filled and cancelled, from the reports alone.
    owed, told, sent = Signal(SHARES), report.body.order, core.reports.valid & core.reports.ready
    event, mine, my_fill = report.event, told.id == watched, (told.id == watched) | (told.maker == watched)
    with m.If(sent):
        with m.If((event == Event.ACCEPTED) & mine):
            proof.claim(owed == 0)
            m.d.sync += owed.eq(quantities[report.tag[:2]])
        with m.If((event == Event.REPLACED) & mine):
            proof.claim(owed != 0)
            m.d.sync += owed.eq(quantities[report.tag[:2]])
        with m.If((event == Event.FILL) & my_fill | (event == Event.CANCELLED) & mine):
            proof.claim((told.quantity != 0) & (told.quantity <= owed))
            m.d.sync += owed.eq(owed - told.quantity)

    # The book: the open shares under that id, in the slots that the allocator has handed out.
    slots, used = proof.inside(x.directory).slots, Signal(CAPACITY.orders)
    m.d.sync += used.eq((used | slots.take << slots.free.index) & ~(slots.give.valid << slots.give.index))
    proof.claim(slots.free.valid & ~used.bit_select(slots.free.index, 1), when=slots.take)
    places, used_levels = proof.inside(x.levels).places, Signal(CAPACITY.levels)
    m.d.sync += used_levels.eq(
        (used_levels | places.take << places.free.index) & ~(places.give.valid << places.give.index)
    )
    proof.claim(places.free.valid & ~used_levels.bit_select(places.free.index, 1), when=places.take)
    entries = (data.View(x.shapes.entry, word) for word in proof.words(x.orders, "entries"))
    book = zip(used, entries, proof.words(x.orders, "quantities"), strict=True)
    open_shares = sum(Mux(in_use & (entry.id == watched), shares, 0) for in_use, entry, shares in book)
    at_rest = core.idle & history(m, core.idle, 1)  # a write takes a cycle to reach its memory
    proof.claim(open_shares == owed, when=at_rest)
    claim_steady(proof, core.reports)

    proof.cover(at_rest & (open_shares != 0))
    proof.cover(sent & (event == Event.FILL) & (told.maker == watched))
    proof.cover(sent & (event == Event.REPLACED) & mine)
    proof.cover(sent & (event == Event.CANCELLED) & mine & (told.quantity < owed))
    proof.cover(used.all())
    return proof


@pytest.mark.long
def test_shares_are_conserved():
    proof = core_proof("plain")
    proof.covers_within(DEPTH)
    proof.to_depth(DEPTH)
