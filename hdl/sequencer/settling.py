"""Rule 7: after a command, the own quote and the offers are brought up to date, and what has changed is reported."""

from amaranth import Cat, Mux, Signal

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.sequencer import entering, uncrossing
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import BOOKED, HELD, KEY, TOP_KEY
from subpenny.prices import MAX_PRICE


def write(x: Machine) -> None:
    m, steps, shapes = x.m, x.steps, x.shapes
    with steps.at("finish"), steps.until(~x.busy):
        if shapes.plain:
            m.d.comb += x.own_quote.publish.eq(1)
            x.done()
        elif shapes.options:
            steps.go("next_job")
        else:
            # A replaced order that was kept apart gets back the terms that only its seat held.
            with m.If(x.entering & x.orders.entry.apart):
                m.d.sync += [x.taker[name].eq(x.pegs.found[name]) for name in ("peg", "stepped", "offset", "step")]
            steps.go("refresh")
    if not shapes.plain:
        _refresh(x)


def _refresh(x: Machine) -> None:
    """Comes back to `refresh` until nothing is stale; the own quote goes first, since the offers depend on it."""
    m, steps, shapes = x.m, x.steps, x.shapes
    surveyed = Signal()
    with steps.at("refresh"):
        for side in 0, 1:
            with (m.Elif if side else m.If)(x.stale_quote[side]):
                m.d.sync += x.stale_quote[side].eq(0)
                x.look_at(side, HELD if shapes.options else 0)
                steps.go("own_quote")
        for side in 0, 1:
            with m.Elif(x.stale_offers[side]):
                m.d.sync += [x.stale_offers[side].eq(0), surveyed.eq(1)]
                x.look_at(side)
                steps.go("survey", after=1)
        with m.Elif(x.entering):
            m.d.sync += x.entering.eq(0)
            entering.enter_after_looking(x)
        if shapes.equity:
            with m.Elif(surveyed):
                m.d.sync += surveyed.eq(0)
                x.look_at(0)
                steps.go("face")
        with m.Else():
            steps.go("publish")

    with steps.at("survey"):
        m.d.comb += [x.survey.start.eq(1), x.scan_pegs.eq(1)]
        steps.go("surveying")
    with steps.at("surveying"), steps.until(x.survey.done):
        steps.go("refresh")
    with steps.at("publish"):
        m.d.comb += x.own_quote.publish.eq(1)
        steps.go("published")

    if shapes.equity:
        _own_quote_in_round_lots(x)
        uncrossing.write(x)
    else:
        _own_quote_with_held(x)
        with steps.at("published"), steps.until(x.can_say):
            with m.If(x.taker.op.wait):
                steps.go("wait_on")
            with m.Else():
                x.done()
    _note_changes(x)


def _note_changes(x: Machine) -> None:
    m, change = x.m, x.levels.change
    with m.If(change.valid):
        m.d.sync += x.stale_offers.bit_select(change.queue.side, 1).eq(1)
        if x.shapes.options:
            m.d.sync += x.stale_quote.bit_select(change.queue.side, 1).eq(1)
    if x.shapes.equity:
        # A round lot may lie behind the best level, so any change to displayed orders counts.
        taken, shown = delayed(m, x.orders.take), delayed(m, x.orders.entry)
        with m.If(taken & (shown.queue.lane == 0)):
            m.d.sync += x.stale_quote.bit_select(shown.queue.side, 1).eq(1)
        with m.If(x.steps["queue"] & (x.lane == 0)):
            m.d.sync += x.stale_quote.bit_select(x.side, 1).eq(1)
        with m.If(taken & shown.apart | x.steps["seat"]):
            m.d.sync += x.stale_offers.bit_select(x.side, 1).eq(1)
        with m.If(x.own_quote.moved):
            m.d.sync += x.stale_offers.eq(0b11)


def _own_quote_in_round_lots(x: Machine) -> None:
    """Rule 2.1: walks the displayed levels to the first round lot, at three cycles a level."""
    m, steps, level, own = x.m, x.steps, x.levels.level, x.own_quote
    cursor = register(x.shapes.level_link)
    with steps.at("own_quote"):
        steps.go("first_lot")
    with steps.at("first_lot"):
        m.d.sync += cursor.eq(x.levels.top.level)
        steps.go("next_lot")
    with steps.at("next_lot"):
        x.level_read.choose(cursor.index)
        with m.If(cursor.valid):
            steps.go("count_lot", after=1)
        with m.Else():
            m.d.comb += own.update.eq(1)
            steps.go("refresh", after=1)
    with steps.at("count_lot"):
        m.d.sync += cursor.eq(level.links.behind)
        with m.If(level.size >= x.shapes.rulebook.round_lot):
            steps.go("round_lot")
        with m.Else():
            steps.go("next_lot")
    with steps.at("round_lot"):
        m.d.comb += [own.update.eq(1), own.value.eq(Cat(level.label.key, 1, level.size))]
        steps.go("refresh", after=1)


def _own_quote_with_held(x: Machine) -> None:
    """Rule 6.7. All the held orders of a side are at one price."""
    m, steps, top, own = x.m, x.steps, x.levels.top, x.own_quote
    held, shown_at = register(top.shape()), register(KEY)
    with steps.at("own_quote"):
        m.d.sync += x.lane.eq(BOOKED)
        steps.go("held_top")
    with steps.at("held_top"):
        m.d.sync += [held.eq(top), shown_at.eq(top.key - x.status.mpv)]
        steps.go("add_held", after=1)

    legal = delayed(m, held.level.valid & Mux(x.side, shown_at >= TOP_KEY - MAX_PRICE, shown_at != 0))
    below = delayed(m, top.key < shown_at)
    joins = delayed(m, top.level.valid & held.level.valid & ((top.key == held.key) | (top.key == shown_at)))
    both = delayed(m, top.size + held.size)
    with steps.at("add_held"):
        m.d.comb += own.update.eq(1)
        steps.go("refresh")
    with m.If(legal & below):
        m.d.comb += own.value.eq(Cat(shown_at, 1, held.size))
    with m.Else():
        m.d.comb += own.value.eq(Cat(top.key, top.level.valid, Mux(joins, both, top.size)))
