"""The level stage."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import fifo

from subpenny.hdl.interfaces.levels import BestLevelUpdate, LevelChange
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.levels.ladder import Ladder, PricedLevel
from subpenny.hdl.levels.near_levels import NearLevels
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record
from subpenny.hdl.lib.logic import at_least, one_hot_mux
from subpenny.hdl.lib.memories import BlockRam, ForwardingRam, Init, LutRam, compact_ram
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal
from subpenny.hdl.parameters import HELD_LANE, QUOTED_LANE, CoreUnit, LaneId, LevelSize, Slot


class LevelRecord(Record):
    size: LevelSize
    head: Slot
    round_lot: Annotated[Value, lambda parameters: int(parameters.equity)]


class LevelStage(CoreUnit):
    """Keeps each level's size and first order, and each lane's best level. The ladder keeps the other levels in order.

    In equity a displayed level is in the quoted lane while it is a round lot. It changes lanes by leaving one and then
    entering the other.

    Ports
    -----
    init : in
        It empties every lane after a reset.
    changes : flow, in
        The changes to the levels. They wait in a FIFO while the stage is busy, and the backlog bounds their number.
    best_update : out
        It is valid whenever a lane's best level has changed in price, size or first order.
    done : out
        This is the last cycle of a change. The `lane` of `best_update` is then that change's.
    quotes : flow, out
        One word for each change, a cycle after `done`. Its own `valid` is set if the own quote may have changed.
    busy : out
        A change is being worked on.
    deep : out
        The ladder is at work far from the top.

    Timing
    ------
    A change that reaches an idle stage::

        cycle              0   1   2   3
        changes.valid      1   0   0   0
        best_update.valid  0   0   1   0
        done               0   0   1   0
        quotes.valid       0   0   0   1

    A change takes two cycles, or three if it empties a best level, and twice that if its level changes lanes. A level
    that a fill has swept takes one, if the ladder has the next prefetched. Only the ladder stalls the stage.
    """

    init: In[Init]
    changes: In[Flow[LevelChange]]
    best_update: Out[BestLevelUpdate]
    done: Out[Flag]
    quotes: Out[Flow[BestLevelUpdate]]
    busy: Out[Flag]
    deep: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, update, lot = self.parameters, self.best_update, self.parameters.rulebook.round_lot
        change_layout = LevelChange.layout(parameters)
        m.submodules.ladder = ladder = (NearLevels if parameters.near_levels else Ladder)(parameters)
        m.submodules.waiting = waiting = fifo.SyncFIFO(width=change_layout.size, depth=parameters.backlog - 2)
        m.submodules.records = records = compact_ram(
            BlockRam if parameters.lean else ForwardingRam, LevelRecord.layout(parameters), 1 << parameters.level_bits
        )
        fsm = OneHotFSM(m, "idle", "compare", "write", "ask", "promote")

        arriving, stored = self.changes.payload, records.read_data
        incoming = change_layout(Mux(waiting.r_rdy, waiting.r_data, arriving))
        change = register(change_layout)
        listening = Signal()  # `incoming` becomes `change`
        m.d.comb += [
            ladder.init.eq(self.init),
            waiting.w_data.eq(arriving),
            waiting.w_en.eq(self.changes.valid & (waiting.r_rdy | ~listening)),
            waiting.r_en.eq(listening),
            self.busy.eq(~fsm.ongoing("idle") | ladder.busy),
            self.deep.eq(ladder.deep),
        ]

        round_lot = register(1)
        changing_lanes = Signal()
        lane = signal(LaneId.layout(parameters))
        lane_number = Mux(round_lot, QUOTED_LANE, change.lane.number)
        m.d.comb += [lane.eq(change.lane), lane.number.eq(lane_number)]
        key = register(KEY_BITS)
        level = register(parameters.level_bits)
        answer, prefetched = ladder.answer.payload, ladder.prefetched

        # The writes reach far, so they have their own copy of the address. They come a step after the change was
        # compared, but for a level that was prefetched.
        row, prefetched_row = (
            Cat(change.lane.side, change.lane.symbol),
            Cat(prefetched.lane.side, prefetched.lane.symbol),
        )
        written_row = delayed(m, Mux(fsm.ongoing("compare", "ask"), row, prefetched_row))
        bests = []
        for number in range(len(parameters.lanes)):
            table = LutRam(PricedLevel.layout(parameters), 2 * parameters.capacity.symbols)
            m.submodules[f"best{number}"] = table
            m.d.comb += table.read(row)
            m.d.comb += table.write(written_row, Cat(key, level), update.valid & (lane_number == number), self.init)
            bests.append(table.async_data)
        best = one_hot_mux((lane_number == number, each) for number, each in enumerate(bests))
        is_best = Cat((each.level == change.level) & each.key.any() for each in bests).any()
        beats_best = Cat(change.key > each.key for each in bests).bit_select(lane_number, 1)

        arriving_lane = Mux(arriving.displayed & at_least(arriving.shares, lot), QUOTED_LANE, arriving.lane.number)
        same_lane = Cat(arriving.lane.symbol, arriving.lane.side, arriving_lane) == prefetched.lane.as_value()
        popping = Signal()
        known_ahead = ~waiting.r_rdy & arriving.swept & prefetched.valid & ~popping & same_lane & (not parameters.lean)
        m.d.sync += [key.eq(answer.key), level.eq(answer.level), popping.eq(listening & known_ahead)]

        size = register(parameters.size_bits)
        head = register(parameters.slot_bits)
        at_top = register(1)
        is_round_lot, finding = at_least(size, lot), change.find_next & (parameters.options or parameters.general)
        request, action = ladder.requests.payload, ladder.requests.payload.action
        storing = fsm.ongoing("write") & (change.created | change.resized)
        m.d.comb += [
            request.lane.eq(lane),
            request.item.eq(Cat(change.key, change.level)),
            request.displaced.eq(best),
            action.insert.eq(change.created & ~beats_best),
            action.push.eq(change.created & beats_best & best.key.any()),
            action.remove.eq(change.emptied & ~is_best),
            action.pop.eq(change.emptied & is_best),
            action.find.eq(finding),
            *records.read(Mux(fsm.ongoing("ask") | arriving.swept & ~waiting.r_rdy, answer.level, incoming.level)),
            *records.write(change.level, Cat(size, head, is_round_lot), storing),
            update.price_changed.eq(~change.resized),
            update.changing_lanes.eq(changing_lanes),
            update.lane.number.eq(lane_number),
            Cat(update.lane.side, update.lane.symbol).eq(written_row),
            update.key.eq(key),
            update.head.eq(head),
            update.size.eq(size),
        ]

        def take_next_change() -> None:
            m.d.comb += [listening.eq(1), self.done.eq(~fsm.ongoing("idle"))]
            m.d.sync += [change.eq(incoming), changing_lanes.eq(0)]
            m.d.sync += round_lot.eq(incoming.displayed & at_least(incoming.shares, lot))
            with m.If(known_ahead):
                fsm.go("promote")
            with m.Elif(waiting.r_rdy | self.changes.valid):
                fsm.go("compare")
            with m.Else():
                fsm.go("idle")

        def enter_other_lane_or_finish() -> None:
            with m.If(changing_lanes & change.emptied):
                m.d.sync += [change.emptied.eq(0), change.created.eq(1), round_lot.eq(~round_lot)]
                fsm.go("compare")
            with m.Else():
                take_next_change()

        with fsm:
            with fsm.state("idle"):
                take_next_change()
            with fsm.state("compare"):
                with m.If(~changing_lanes):
                    old_size = Mux(change.resized, stored.size, 0)
                    m.d.sync += size.eq(old_size + Mux(change.adding, change.shares, -change.shares))
                    m.d.sync += head.eq(Mux(change.head.valid, change.head.index, stored.head))
                with m.If(change.resized):
                    m.d.sync += round_lot.eq(change.displayed & stored.round_lot)
                # A held order's own key is its limit, not its level's price.
                held = change.resized & (lane_number == HELD_LANE) & parameters.options
                m.d.sync += [key.eq(Mux(held, best.key, change.key)), level.eq(change.level)]
                m.d.sync += at_top.eq(Mux(change.created, beats_best, change.resized & is_best))
                needs_ladder = change.created | change.emptied | finding
                m.d.comb += ladder.requests.valid.eq(needs_ladder)
                with m.If(ladder.requests.ready | ~needs_ladder):
                    with m.If(action.pop | action.find):
                        fsm.go("ask")
                    with m.Else():
                        fsm.go("write")
            with fsm.state("write"):
                m.d.comb += update.valid.eq(at_top)
                with m.If(change.resized & change.displayed & (round_lot != is_round_lot)):
                    m.d.sync += [changing_lanes.eq(1), change.resized.eq(0), change.emptied.eq(1)]
                    fsm.go("compare")
                with m.Else():
                    enter_other_lane_or_finish()
            with fsm.state("ask"), m.If(ladder.answer.valid):
                fsm.go("promote")
            with fsm.state("promote"):
                m.d.comb += [update.head.eq(stored.head), update.size.eq(stored.size)]
                m.d.comb += [
                    update.valid.eq(~finding),
                    update.found_next.eq(finding),
                    ladder.requests.valid.eq(popping),
                ]
                enter_other_lane_or_finish()

        quote = register(BestLevelUpdate.layout(parameters))
        m.d.comb += [self.quotes.valid.eq(delayed_flag(m, self.done, name="was_done")), self.quotes.payload.eq(quote)]
        with m.If(update.valid & ((lane_number == QUOTED_LANE) | parameters.options)):
            m.d.sync += quote.eq(update)
        with m.Elif(self.quotes.valid | self.init.valid):
            m.d.sync += quote.valid.eq(0)
        return m
