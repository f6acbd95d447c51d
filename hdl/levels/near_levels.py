"""Keeps the few levels just behind each lane's best, so that the top of the book does not wait for its depths."""

from amaranth import Cat, Module, Mux
from amaranth.build import Platform
from amaranth.lib import fifo

from subpenny.hdl.levels.ladder import Action, Ladder, PricedLevel, SortedLevels
from subpenny.hdl.lib.declarations import Record, bits, vector
from subpenny.hdl.lib.logic import at_least, mux
from subpenny.hdl.lib.memories import LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, register, signal
from subpenny.hdl.parameters import LaneId


class Deferred(Record):
    action: Action
    lane: LaneId
    item: PricedLevel


class NearLevels(SortedLevels):
    """A cache in front of a `Ladder`. It gives the same answers, but has no `find`.

    Each lane has a short row here, best first, of levels that are better than all that the ladder has. A `push` enters
    it, and so does an `insert` that beats one of them. The level that falls off its end, and any request for a worse
    one, joins a FIFO that the ladder works off in its own time.

    Timing
    ------
    A request takes two cycles, and a `pop` is answered in the first. It stalls while the FIFO is full, and a `pop`
    from an empty row stalls until the ladder has caught up.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, request, width = self.parameters, self.requests.payload, self.parameters.near_levels
        level_layout, deferred = PricedLevel.layout(parameters), Deferred.layout(parameters)
        m.submodules.ladder = ladder = Ladder(parameters)
        m.submodules.waiting = waiting = fifo.SyncFIFOBuffered(width=deferred.size, depth=parameters.backlog)
        m.submodules.rows = rows = LutRam(vector(level_layout, width), parameters.lane_count)
        m.submodules.used = used = LutRam(bits(width), parameters.lane_count)  # a flag for each place of a row
        m.d.comb += ladder.init.eq(self.init)

        fsm = OneHotFSM(m, "idle", "compare", "move", "ask")
        action = register(Action.layout())
        lane = signal(LaneId.layout(parameters))
        item = register(level_layout)
        displaced = register(level_layout)
        listening = fsm.ongoing("idle", "move")
        with m.If(listening):
            m.d.sync += [action.eq(request.action), item.eq(request.item), displaced.eq(request.displaced)]
        next_lane = mux(listening & self.requests.valid, request.lane, lane)
        m.d.sync += lane.eq(next_lane)

        row, in_use, incoming = rows.read_data, used.read_data, mux(action.push, displaced, item)
        stays = delayed(m, Mux(action.pop, 0, Cat(each.key > item.key for each in row) & in_use))
        entering, leaving = action.insert | action.push, action.remove | action.pop
        near = action.push | (stays != in_use)
        after = signal(row.shape())
        for number, place in enumerate(after):
            made_way = mux(stays[number - 1], incoming, row[number - 1]) if number else incoming
            closed_up = row[min(number + 1, width - 1)]
            m.d.comb += place.eq(mux(stays[number], row[number], mux(entering, made_way, closed_up)))
        changing = fsm.ongoing("move") & near & (entering | leaving)
        m.d.comb += [
            *rows.read(next_lane),
            *used.read(next_lane),
            *rows.write(lane, after, changing),
            *used.write(lane, Mux(entering, Cat(1, in_use), in_use[1:]), changing, self.init),
        ]

        newest, oldest, passed = deferred(waiting.w_data), deferred(waiting.r_data), ladder.requests.payload
        has_space = delayed(m, ~at_least(waiting.level, parameters.backlog - 1))
        caught_up = fsm.ongoing("idle") & (waiting.level == 0)
        from_ladder = request.action.pop & ~used.next_data[0]
        m.d.comb += [
            newest.action.push.eq(near),
            newest.action.insert.eq(~near & action.insert),
            newest.action.remove.eq(~near & action.remove),
            newest.lane.eq(lane),
            newest.item.eq(mux(near, row[-1], item)),
            waiting.w_en.eq(fsm.ongoing("move") & Mux(near, entering & in_use[-1], entering | leaving)),
            waiting.r_en.eq(ladder.requests.ready),
            passed.item.eq(oldest.item),
            passed.displaced.eq(oldest.item),
            ladder.requests.valid.eq(waiting.r_rdy | caught_up & self.requests.valid & from_ladder),
            self.requests.ready.eq(Mux(from_ladder, caught_up & ladder.requests.ready, listening & has_space)),
        ]
        with m.If(waiting.r_rdy):
            m.d.comb += [passed.action.eq(oldest.action), passed.lane.eq(oldest.lane)]
        with m.Else():
            m.d.comb += [passed.action.pop.eq(1), passed.lane.eq(request.lane)]

        with fsm:
            for state in "idle", "move":
                with fsm.state(state):
                    with m.If(~(self.requests.valid & self.requests.ready)):
                        fsm.go("idle")
                    with m.Elif(from_ladder):
                        fsm.go("ask")
                    with m.Else():
                        fsm.go("compare")
            with fsm.state("compare"):
                fsm.go("move")
            with fsm.state("ask"), m.If(ladder.answer.valid):
                fsm.go("idle")

        known = in_use[0] | ladder.prefetched.valid & (ladder.prefetched.lane.as_value() == lane.as_value())
        m.d.comb += [
            self.answer.valid.eq(fsm.ongoing("compare") & action.pop | ladder.answer.valid),
            self.answer.payload.eq(mux(in_use[0], row[0], ladder.answer.payload)),
            self.prefetched.valid.eq(caught_up & known),
            self.prefetched.lane.eq(lane),
            self.busy.eq(~caught_up | ladder.busy),
            self.deep.eq(ladder.deep & self.requests.valid & ~self.requests.ready),
        ]
        return m
