"""Keeps the few levels just behind each lane's best, so that the top of the book does not wait for its depths."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, fifo, wiring

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import Shapes, assign, at_least
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.ladder import ACTIONS, Ladder
from subpenny.hdl.stores.memories import Table


class NearLevels(wiring.Component):
    """Stands in front of a `Ladder`, with its ports and its answers, but has no `find`.

    Each lane has a short row here, best first, of levels that are better than all that the ladder has. A `push` enters
    it, and so does an `insert` that beats one of them. The level that falls off its end, and any request for a worse
    one, joins a queue that the ladder works off in its own time.

    A request takes two cycles, and a `pop` is answered in the first. It stalls while that queue is full, and a `pop`
    from an empty row stalls until the ladder has caught up. `deep` says that the ladder's walk is the cause.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        self._ladder = Ladder(shapes, wipe)
        super().__init__(self._ladder.signature)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, request, steps = self._shapes, self.requests.payload, Steps(m, "idle")
        level, width = self.answer.payload.shape(), shapes.near_levels
        deferred = data.StructLayout({"action": ACTIONS, "queue": shapes.queue, "item": level})
        m.submodules.ladder = ladder = self._ladder
        m.submodules.waiting = waiting = fifo.SyncFIFOBuffered(width=deferred.size, depth=shapes.backlog)
        m.submodules.rows = rows = Table(data.ArrayLayout(level, width), shapes.queues)
        m.submodules.used = used = Table(width, shapes.queues, self._wipe)  # a flag for each place of a row

        action, queue = register(ACTIONS, "action"), Signal(shapes.queue)
        item, displaced = register(level, "item"), register(level, "displaced")
        listening = steps.among("idle", "move")
        with m.If(listening):
            m.d.sync += [action.eq(request.action), item.eq(request.item), displaced.eq(request.displaced)]
        coming = Mux(listening & self.requests.valid, request.queue, queue)
        m.d.sync += queue.eq(coming)

        row, incoming = rows.data, Mux(action.push, displaced, item)
        stays = delayed(m, Mux(action.pop, 0, Cat(each.key > item.key for each in row) & used.data))
        entering, leaving = action.insert | action.push, action.remove | action.pop
        near = action.push | (stays != used.data)
        after = Signal.like(row)
        for number, place in enumerate(after):
            made_way = Mux(stays[number - 1], incoming, row[number - 1]) if number else incoming
            closed_up = row[min(number + 1, width - 1)]
            m.d.comb += place.eq(Mux(stays[number], row[number], Mux(entering, made_way, closed_up)))
        changing = steps["move"] & near & (entering | leaving)
        m.d.comb += [
            *rows.read(coming),
            *used.read(coming),
            *rows.write(queue, after, changing),
            *used.write(queue, Mux(entering, Cat(1, used.data), used.data[1:]), changing),
        ]

        newest, oldest = deferred(waiting.w_data), deferred(waiting.r_data)
        room = delayed(m, ~at_least(waiting.level, shapes.backlog - 1))
        caught_up = steps["idle"] & (waiting.level == 0)
        from_ladder = request.action.pop & ~used.coming[0]
        passed = ladder.requests.payload
        m.d.comb += [
            *assign(newest.action, push=near, insert=~near & action.insert, remove=~near & action.remove),
            *assign(newest, queue=queue, item=Mux(near, row[-1], item)),
            waiting.w_en.eq(steps["move"] & Mux(near, entering & used.data[-1], entering | leaving)),
            waiting.r_en.eq(ladder.requests.ready),
            *assign(passed, action=oldest.action, queue=oldest.queue, item=oldest.item, displaced=oldest.item),
            ladder.requests.valid.eq(waiting.r_rdy | caught_up & self.requests.valid & from_ladder),
            self.requests.ready.eq(Mux(from_ladder, caught_up & ladder.requests.ready, listening & room)),
        ]
        with m.If(~waiting.r_rdy):
            m.d.comb += assign(passed, action=ACTIONS.const({"pop": 1}), queue=request.queue)

        for step in "idle", "move":
            with steps.at(step):
                with m.If(~(self.requests.valid & self.requests.ready)):
                    steps.go("idle")
                with m.Elif(from_ladder):
                    steps.go("ask")
                with m.Else():
                    steps.go("compare")
        with steps.at("compare"):
            steps.go("move")
        with steps.at("ask"), steps.until(ladder.answer.valid):
            steps.go("idle")
        steps.finish()

        known = used.data[0] | ladder.ahead.valid & (ladder.ahead.queue == queue)
        m.d.comb += [
            self.answer.valid.eq(steps["compare"] & action.pop | ladder.answer.valid),
            self.answer.payload.eq(Mux(used.data[0], row[0], ladder.answer.payload)),
            *assign(self.ahead, valid=caught_up & known, queue=queue),
            self.busy.eq(~caught_up | ladder.busy),
            self.deep.eq(ladder.deep & self.requests.valid & ~self.requests.ready),
        ]
        return m
