"""The rest stage."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import HELD, KEY, QUOTED, Shapes, assign, at_least, chosen, copy
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.ladder import Ladder
from subpenny.hdl.stores.memories import BareRam, ForwardingRam, Table, ram_of
from subpenny.hdl.stores.near_levels import NearLevels


class Rest(wiring.Component):
    """Keeps each level's size and first order, and each lane's best level. The `Ladder` keeps the rest in order.

    A change takes two cycles, or three if it empties a best level; twice that if its level becomes or ceases to be a
    round lot. A level that a fill has swept takes one, if the ladder has the next at hand. Only the ladder stalls it,
    and the changes wait meanwhile. `top` tells of every change to a best level, and `done` marks the last cycle of a
    change. A cycle later `quotes` has one word for it, which is `valid` if the own quote may have moved.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "changes": In(stream.Signature(shapes.change, always_ready=True)),
                "top": Out(shapes.top),
                "done": Out(1),
                "quotes": Out(stream.Signature(shapes.top, always_ready=True)),
                "busy": Out(1),
                "deep": Out(1),  # the ladder is at work below a top row
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, top, steps = self._shapes, self.top, Steps(m, "idle")
        m.submodules.ladder = ladder = (NearLevels if shapes.near_levels else Ladder)(shapes, self._wipe)
        m.submodules.waiting = waiting = fifo.SyncFIFO(width=shapes.change.size, depth=shapes.backlog - 2)
        record = data.StructLayout({"size": shapes.size, "head": shapes.slot, "round_lot": int(shapes.equity)})
        kind = BareRam if shapes.lean else ForwardingRam
        m.submodules.levels = levels = ram_of(kind, record, 1 << shapes.level)

        incoming = shapes.change(Mux(waiting.r_rdy, waiting.r_data, self.changes.payload))
        change, listening = register(shapes.change, "change"), Signal()
        m.d.comb += [
            waiting.w_data.eq(self.changes.payload),
            waiting.w_en.eq(self.changes.valid & (waiting.r_rdy | ~listening)),
            waiting.r_en.eq(listening),
            self.busy.eq(~steps["idle"] | ladder.busy),
            self.deep.eq(ladder.deep),
        ]

        # A displayed level is in the quoted lane while it is a round lot. It moves by leaving one and entering another.
        round_lot, moving, lot = register(1), Signal(), shapes.rulebook.round_lot
        queue, lane = Signal(shapes.queue), Mux(round_lot, QUOTED, change.queue.lane)
        m.d.comb += [queue.eq(change.queue), queue.lane.eq(lane)]
        bests, best_layout = [], ladder.answer.payload.shape()
        row = Cat(change.queue.side, change.queue.symbol)
        key, level, answer = register(KEY), register(shapes.level), ladder.answer.payload
        # A copy for the writes, which reach far. They come a step later, but for a level that was known ahead.
        written = delayed(
            m, Mux(steps["compare"] | steps["ask"], row, Cat(ladder.ahead.queue.side, ladder.ahead.queue.symbol))
        )
        for number in range(len(shapes.lanes)):
            m.submodules[f"best{number}"] = table = Table(best_layout, 2 * shapes.capacity.symbols, self._wipe)
            m.d.comb += [*table.read(row), *table.write(written, Cat(top.key, level), top.valid & (lane == number))]
            bests.append(table.row)
        best = best_layout(chosen((lane == number, each) for number, each in enumerate(bests)))
        is_best = Cat((each.level == change.level) & each.key.any() for each in bests).any()
        beats_best = Cat(change.key > each.key for each in bests).bit_select(lane, 1)

        fresh, ahead, popping = self.changes.payload, ladder.ahead, Signal()
        fresh_lane = Mux(fresh.displayed & at_least(fresh.shares, lot), QUOTED, fresh.queue.lane)
        at_hand = (
            ahead.valid & ~popping & (Cat(fresh.queue.symbol, fresh.queue.side, fresh_lane) == ahead.queue.as_value())
        )
        known_ahead = ~waiting.r_rdy & fresh.swept & at_hand & (not shapes.lean)
        m.d.sync += [key.eq(answer.key), level.eq(answer.level), popping.eq(listening & known_ahead)]

        def finish() -> None:
            m.d.comb += [listening.eq(1), self.done.eq(~steps["idle"])]
            m.d.sync += [change.eq(incoming), moving.eq(0)]
            m.d.sync += round_lot.eq(incoming.displayed & at_least(incoming.shares, lot))
            with m.If(known_ahead):
                steps.go("promote")
            with m.Elif(waiting.r_rdy | self.changes.valid):
                steps.go("compare")
            with m.Else():
                steps.go("idle")

        def finish_or_enter() -> None:
            with m.If(moving & change.emptied):
                m.d.sync += [change.emptied.eq(0), change.created.eq(1), round_lot.eq(~round_lot)]
                steps.go("compare")
            with m.Else():
                finish()

        with steps.at("idle"):
            finish()

        size, head, at_top = register(shapes.size), register(shapes.slot), register(1)
        is_round_lot, probe = at_least(size, lot), change.probe & shapes.options
        request, action = ladder.requests.payload, ladder.requests.payload.action
        m.d.comb += [
            request.queue.eq(queue),
            *assign(request, item=Cat(change.key, change.level), displaced=best),
            action.insert.eq(change.created & ~beats_best),
            action.push.eq(change.created & beats_best & best.key.any()),
            *assign(action, remove=change.emptied & ~is_best, pop=change.emptied & is_best, find=probe),
            *levels.read(Mux(steps["ask"] | fresh.swept & ~waiting.r_rdy, answer.level, incoming.level)),
            *levels.write(
                change.level, Cat(size, head, is_round_lot), steps["write"] & (change.created | change.resized)
            ),
        ]

        with steps.at("compare"):
            reorders = change.created | change.emptied | probe
            old = Mux(change.resized, levels.data.size, 0)
            with m.If(~moving):
                m.d.sync += size.eq(old + Mux(change.adding, change.shares, -change.shares))
                m.d.sync += head.eq(Mux(change.head.valid, change.head.index, levels.data.head))
            with m.If(change.resized):
                m.d.sync += round_lot.eq(change.displayed & levels.data.round_lot)
            # A held order's own key is its limit, not its level's price.
            held = shapes.options & change.resized & (lane == HELD)
            m.d.sync += [key.eq(Mux(held, best.key, change.key)), level.eq(change.level)]
            m.d.sync += at_top.eq(Mux(change.created, beats_best, change.resized & is_best))
            m.d.comb += ladder.requests.valid.eq(reorders)
            with steps.until(ladder.requests.ready | ~reorders):
                with m.If(action.pop | action.find):
                    steps.go("ask")
                with m.Else():
                    steps.go("write")

        m.d.comb += assign(top, queue=queue, key=key, head=head, size=size, moved=~change.resized, moving=moving)
        m.d.comb += Cat(top.queue.side, top.queue.symbol).eq(written)
        with steps.at("write"):
            m.d.comb += top.valid.eq(at_top)
            with m.If(change.resized & change.displayed & (round_lot != is_round_lot)):
                m.d.sync += [moving.eq(1), change.resized.eq(0), change.emptied.eq(1)]
                steps.go("compare")
            with m.Else():
                finish_or_enter()

        with steps.at("ask"), steps.until(ladder.answer.valid):
            steps.go("promote")
        with steps.at("promote"):
            m.d.comb += [*copy(top, levels.data, ("head", "size")), top.valid.eq(~probe)]
            m.d.comb += [top.probed.eq(probe), ladder.requests.valid.eq(popping)]
            finish_or_enter()
        steps.finish()

        quote = register(shapes.top, "quote")
        m.d.comb += [self.quotes.valid.eq(history(m, self.done, 1)), self.quotes.payload.eq(quote)]
        with m.If(top.valid & ((lane == QUOTED) | shapes.options)):
            m.d.sync += quote.eq(top)
        with m.Elif(self.quotes.valid | self._wipe.valid):
            m.d.sync += quote.valid.eq(0)
        return m
