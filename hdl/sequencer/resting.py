"""Rules 3.3, 4.5, 4.6, 6.1 and 8: what is left of an order rests, is routed, or is cancelled."""

from amaranth import Cat, Mux, Signal, Value

from subpenny.commands import Kind, Peg, Routing
from subpenny.hdl.registers import delayed
from subpenny.hdl.sequencer.machine import Machine, routable
from subpenny.hdl.shapes import below_a_dollar, link_to
from subpenny.hdl.timers import Ask
from subpenny.hdl.words import Event
from subpenny.reports import Reason


def rest(x: Machine) -> None:
    """Goes on with a taker that has shares left and nothing more to trade with."""
    if not x.shapes.plain:
        x.steps.go("left_over")
        return
    # In `plain` its own side is already in view, so it rests in this very cycle.
    with x.m.If(x.taker.ioc):
        x.cancel_rest(Reason.IOC)
    with x.m.Elif(~_has_slot(x)):
        x.cancel_rest(Reason.FULL)
    with x.m.Else():
        x.m.d.comb += x.levels.add.eq(1)
        x.steps.go("rested")


def write(x: Machine) -> None:
    m, steps, taker, shapes = x.m, x.steps, x.taker, x.shapes
    _store(x)
    if not shapes.plain:
        _left_over(x)

    with steps.at("rested"), steps.until(~x.busy):
        with m.If(x.levels.full):
            x.cancel_rest(Reason.FULL)
        if shapes.options:
            with m.Elif(x.marketable):
                steps.go("expose")
        with m.Else():
            if shapes.plain:
                m.d.comb += x.own_quote.publish.eq(1)
            steps.go("idle" if shapes.plain else "finish")

    with steps.at("cancel_rest"):
        x.say(Event.CANCELLED, quantity=taker.quantity, reason=x.reason)
        with steps.until(x.can_say):
            release(x)
    _release(x)
    if shapes.equity:
        _seat(x)
        _route_retail(x)
    if shapes.options:
        _expose(x)


def release(x: Machine) -> None:
    """Goes on with a taker that has no open shares left."""
    x.m.d.sync += x.cursor.eq(x.taker_slot.index)
    with x.m.If(x.taker_slot.valid):
        x.steps.go("open_taker")
    with x.m.Else():
        x.steps.go("finish")


def _left_over(x: Machine) -> None:
    m, steps, taker, equity, lane = x.m, x.steps, x.taker, x.shapes.equity, _lane(x)
    with steps.at("left_over"):
        if equity:
            # No away bid is as high as the sells' midpoint, so a pegged order never routes.
            routes = (taker.routing == Routing.ROUTE) | (taker.kind == Kind.RETAIL_3)
            with m.If(routes & x.marketable & (taker.peg == Peg.NONE)):
                steps.go("route_retail")
        with (m.Elif if equity else m.If)(taker.ioc):
            x.cancel_rest(Reason.IOC)
        with m.Elif(equity & x.marketable & (taker.kind == Kind.DISPLAYED)):
            x.cancel_rest(Reason.WOULD_LOCK)
        with m.Elif(~_has_slot(x)):
            x.cancel_rest(Reason.FULL)
        if equity:
            with m.Elif(_apart(x)):
                x.look_at(taker.side, lane)
                steps.go("seat", after=3)
        with m.Else():
            x.look_at(taker.side, lane)
            steps.go("queue", after=2)
    with steps.at("queue"):
        m.d.comb += x.levels.add.eq(1)
        steps.go("rested")


def _has_slot(x: Machine) -> Value:
    return x.taker_slot.valid | x.directory.free.valid


def _apart(x: Machine) -> Value:
    return (x.taker.peg != Peg.NONE) | x.taker.stepped


def _lane(x: Machine) -> Value:
    if x.shapes.options:
        return x.marketable
    m, number = x.m, Signal.like(x.lane)
    below = delayed(m, below_a_dollar(x.taker.key, x.taker.side))
    for at, lane in enumerate(x.shapes.lanes):
        with m.If((x.taker.kind == lane.kind) & (below if lane.below_a_dollar else 1)):
            m.d.comb += number.eq(at)
    return number


def _store(x: Machine) -> None:
    """Writes the taker into the book, in the cycle in which a level or a seat is found for it."""
    m, taker, levels, orders, entry = x.m, x.taker, x.levels, x.orders, x.orders.new_entry
    slot = Mux(x.taker_slot.valid, x.taker_slot.index, x.directory.free.index)
    held_at = delayed(m, Mux(x.marketable, ~x.facing.key, taker.key)) if x.shapes.options else taker.key
    m.d.comb += [
        levels.key.eq(held_at),
        levels.slot.eq(slot),
        levels.shares.eq(taker.quantity),
        orders.store.eq(levels.added | (x.pegs.add if x.shapes.equity else 0)),
        orders.queued.eq(1),
        orders.last.eq(levels.behind),
        orders.new_slot.eq(slot),
        entry.id.eq(taker.id),
        entry.queue.eq(Cat(taker.symbol, taker.side, x.lane)),
        entry.home.eq(levels.home),
        x.directory.enrol.eq(orders.store & ~x.taker_slot.valid),
    ]
    if x.shapes.options:
        m.d.comb += [entry.routing.eq(taker.routing), entry.limit.eq(taker.key)]
        with m.If(orders.store):
            m.d.sync += x.taker_slot.eq(link_to(slot))
    else:
        m.d.comb += entry.post_only.eq(taker.post_only)
    if x.shapes.equity:
        terms = x.pegs.terms
        m.d.comb += [entry.kind.eq(taker.kind), terms.slot.eq(slot)]
        m.d.comb += [terms[name].eq(taker[name]) for name in ("key", "kind", "peg", "stepped", "offset", "step")]
        with m.If(x.steps["seat"]):
            m.d.comb += [entry.apart.eq(1), entry.home.eq(x.pegs.free.index), orders.queued.eq(0)]


def _seat(x: Machine) -> None:
    with x.steps.at("seat"):
        with x.m.If(x.pegs.free.valid):
            x.m.d.comb += x.pegs.add.eq(1)
            x.steps.go("finish")
        with x.m.Else():
            x.cancel_rest(Reason.FULL)


def _release(x: Machine) -> None:
    """If the taker's id was in use, that ends, unless it has shares out."""
    m, steps = x.m, x.steps
    with steps.at("release"):
        release(x)
    with steps.at("open_taker"):
        x.open(x.cursor)
        with steps.until(~x.busy):
            steps.go("retire", after=1)
    with steps.at("retire"), steps.until(x.timers.requests.ready if x.shapes.options else Value.cast(1)):
        none_out = x.taker_routed.out == 0 if x.shapes.options else Value.cast(1)
        m.d.comb += x.directory.retire.eq(none_out)
        if x.shapes.options:
            m.d.comb += x.orders.vacate.eq(~none_out)
            x.ask_timers(Ask.DROP)
        steps.go("finish")


def _route_retail(x: Machine) -> None:
    m, quantity, size = x.m, x.taker.quantity, x.facing.size
    all_of_it, more = delayed(m, quantity <= size), delayed(m, quantity - size)
    with x.steps.at("route_retail"):
        x.say(Event.ROUTED, quantity=Mux(all_of_it, quantity, size), price=x.away_price)
        with x.steps.until(x.can_say):
            m.d.sync += quantity.eq(more)
            with m.If(all_of_it):
                x.steps.go("finish")
            with m.Else():
                x.cancel_rest(Reason.IOC)


def _expose(x: Machine) -> None:
    with x.steps.at("expose"):
        x.say(Event.EXPOSED, quantity=x.taker.quantity, price=x.away_price)
        with x.steps.until(x.can_say):
            x.steps.go("start_timer")
    with x.steps.at("start_timer"):
        x.ask_timers(Ask.START, routable(x.taker.routing))
        with x.steps.until(x.timers.requests.ready):
            x.steps.go("finish")
