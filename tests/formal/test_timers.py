"""The route-timer unit ends just the timers that a naive list would, each at its moment, for any requests, for ever."""

from amaranth import Array, Cat, Mux, Signal
from amaranth.lib import data

from subpenny.hdl.route_timer.timers import TimerLimits, TimerOp, Timers

from .prover import Proof


def timers_proof(slot_bits, longest, longest_wait):
    proof, slots = Proof(), range(1 << slot_bits)
    m, unit = proof.m, proof.add(Timers(TimerLimits(slot_bits, 1, longest, longest_wait)))
    awake = proof.initialize(unit.init, slot_bits)
    length, request, ready = (
        proof.fixed(len(unit.length)),
        proof.free(unit.requests.payload.shape()),
        unit.requests.ready,
    )
    proof.assume((length >= 1) & (length <= longest) & (request.op <= max(TimerOp)))
    m.d.comb += [
        unit.length.eq(length),
        unit.requests.payload.eq(request),
        unit.requests.valid.eq(proof.free(1) & awake),
    ]
    proof.assume(unit.requests.valid | (request.op != TimerOp.WAIT))  # the unit loads a wait's length, valid or not

    # The naive list: how long each timer has to go, and how many started before it. No clock, so nothing to wrap.
    layout = data.StructLayout({"running": 1, "symbol": 1, "side": 1, "to_go": len(length), "place": slot_bits})
    timers, left = [Signal(layout) for _ in slots], Signal.like(request.nanoseconds)
    taken = unit.requests.valid & ready
    waits = taken & request.op.matches(TimerOp.WAIT, TimerOp.WAIT_ON)
    wait = Mux(request.op == TimerOp.WAIT, request.nanoseconds, left)
    count = sum(timer.running for timer in timers)
    first, soonest = Signal(slot_bits), Signal(len(length))
    for slot, timer in enumerate(timers):
        with m.If(timer.running & (timer.place == 0)):
            m.d.comb += [first.eq(slot), soonest.eq(timer.to_go)]
    ends = waits & (count != 0) & (soonest <= wait)
    passed = Mux(ends, soonest, wait)
    stops = [
        timer.running
        & (
            ends & (first == slot)
            | taken & (request.op == TimerOp.DROP) & (request.slot == slot)
            | taken & (request.op == TimerOp.PURGE) & (request.symbol == timer.symbol)
        )
        for slot, timer in enumerate(timers)
    ]
    with m.If(waits):
        m.d.sync += [left.eq(wait - passed), *(timer.to_go.eq(timer.to_go - passed) for timer in timers)]
    for slot, timer in enumerate(timers):
        gone_ahead = sum(stop & (other.place < timer.place) for stop, other in zip(stops, timers, strict=True))
        m.d.sync += [timer.running.eq(timer.running & ~stops[slot]), timer.place.eq(timer.place - gone_ahead)]
        with m.If(taken & (request.op == TimerOp.START) & (request.slot == slot) & ~timer.running):
            m.d.sync += timer.eq(Cat(1, request.symbol, request.side, length, count))

    proof.claim(unit.ending == proof.history(ends, 1))
    proof.claim(unit.first.index == proof.delayed(first), when=unit.ending)
    first_row = Cat(unit.first_symbol, unit.first_side)
    proof.claim(first_row == proof.delayed(Array(Cat(t.symbol, t.side) for t in timers)[first]), when=unit.ending)
    longest_request = 5 * len(slots) + 5
    busy = Signal(range(longest_request + 1))
    m.d.sync += busy.eq(Mux(ready, 0, busy + 1))
    proof.claim(busy < longest_request)
    # The list is in starting order, and that is the order of the deadlines.
    for slot, timer in enumerate(timers):
        proof.claim((timer.place < count) & (timer.to_go <= length), when=timer.running)
        for other in timers[:slot] + timers[slot + 1 :]:
            with m.If(timer.running & other.running):
                proof.claim(timer.place != other.place)
                proof.claim(timer.to_go <= other.to_go, when=timer.place < other.place)

    # What the induction needs: between two requests, the unit's memories hold that list.
    state = unit.exposed
    proof.claim(state.fsm.ongoing("idle") & (count == 0), when=~awake)
    with m.If(ready & awake):
        proof.claim((state.wait_left == left) & (unit.first.valid == (count != 0)))
        for slot, timer in enumerate(timers):
            record = proof.words(state.records)[slot]
            row = Cat(timer.symbol, timer.side)
            proof.claim(record.running == timer.running)
            with m.If(timer.running):
                proof.claim(record.end == (state.now + timer.to_go)[: len(length)])
                proof.claim(Cat(record.symbol, record.side) == row)
                proof.claim(first_row == row, when=timer.place == 0)
                proof.claim((unit.first.index == slot) & (state.first_end == record.end), when=timer.place == 0)
                proof.claim(state.last == slot, when=timer.place == count - 1)
                for way, step, end in (state.aheads, -1, 0), (state.behinds, 1, count - 1):
                    neighbour = Array(timers)[proof.words(way)[slot]]
                    proof.claim(neighbour.running & (neighbour.place == timer.place + step), when=timer.place != end)

    proof.cover(unit.ending & (state.first_end < state.now))  # across the wrap of the clock
    proof.cover(ends & (request.op == TimerOp.WAIT_ON) & (soonest == 0))  # two end together
    proof.cover(Cat(stops).any() & (request.op == TimerOp.PURGE) & (sum(stops) < count))
    proof.cover(count == len(slots))
    return proof, longest_request


def test_timers():
    proof, longest_request = timers_proof(slot_bits=1, longest=7, longest_wait=15)
    proof.by_induction(longest_request + 5)
    proof.covers_within(40)
