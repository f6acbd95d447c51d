"""Keeps the levels of every lane in price order, all but the best of each."""

from typing import Annotated

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record, Stream, Vector, vector
from subpenny.hdl.lib.free_list import FreeList
from subpenny.hdl.lib.logic import Link, at_least, index_width, link_to, mux, one_hot_mux
from subpenny.hdl.lib.memories import BlockRam, ForwardingRam, Init, LutRam
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal
from subpenny.hdl.parameters import CoreUnit, Key, LaneId, Level, Parameters


class PricedLevel(Record):
    key: Key
    level: Level


class Action(Record):
    """One-hot."""

    insert: Flag
    push: Flag
    """It inserts `displaced`, which is better than all the others and no better than `item`."""
    remove: Flag
    pop: Flag
    """It removes the best level, which is the answer."""
    find: Flag
    """It changes nothing. The answer is the best level below the key of `item`."""


class Request(Record):
    action: Action
    lane: LaneId
    item: PricedLevel
    displaced: PricedLevel


class Prefetched(Record):
    valid: Flag
    lane: LaneId


class SortedLevels(CoreUnit):
    """The ports of a unit that keeps each lane's levels in price order.

    Ports
    -----
    init : in
        It empties every lane after a reset.
    requests : stream, in
        What to do, and in which lane. Two never come in neighbouring cycles.
    answer : flow, out
        The answer to a `pop` or a `find`. It has the key 0 if there is no such level.
    prefetched : out
        While it is valid, the payload of `answer` is already what a `pop` of this lane would give.
    busy : out
        A request is still being worked on.
    deep : out
        The work is on levels far from the top.

    Timing
    ------
    Each kind gives its own.
    """

    init: In[Init]
    requests: In[Stream[Request]]
    answer: Out[Flow[PricedLevel]]
    prefetched: Out[Prefetched]
    busy: Out[Flag]
    deep: Out[Flag]


def row_count(parameters: Parameters) -> int:
    levels = parameters.capacity.levels
    return levels // parameters.row_width + min(parameters.lane_count, levels) + 1


RowLink = Annotated[Link, lambda parameters: Link.layout(index_width(row_count(parameters)))]


class Stack(Record):
    """A lane's top row, and the place of the last level in it."""

    row: RowLink
    last: Annotated[Value, lambda parameters: index_width(parameters.row_width)]


class RowTail(Record):
    """A row, but for its first level."""

    levels: Annotated[Vector[PricedLevel], lambda parameters: parameters.row_width - 1]
    below: RowLink


def _pick(values: list[Value], index: Value) -> Value:
    """As a tree of multiplexers. An index past the end gives any of them."""
    for at in range(len(index)):
        last = len(values) - 1
        values = [Mux(index[at], values[min(low + 1, last)], values[low]) for low in range(0, len(values), 2)]
    return values[0]


class Ladder(SortedLevels):
    """A lane is a stack of rows of levels. All its rows are full but the top one, and the best level is the last.

    A row is compared with a key all at once, and the levels that are better than the key move along by one.

    Timing
    ------
    A request takes two cycles for each row from the top down to its price, and is taken in the last cycle of the one
    before. The top row that was last used is cached, which saves a cycle of a `pop`, and outside equity of a `push`, if
    the ladder is idle.
    """

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, width, request = self.parameters, self.parameters.row_width, self.requests.payload
        count, level_layout = row_count(parameters), PricedLevel.layout(parameters)
        row_link, row_layout = Link.layout(index_width(count)), vector(level_layout, width)
        m.submodules.free = free = FreeList(count)
        m.submodules.stacks = stacks = LutRam(Stack.layout(parameters), parameters.lane_count)
        # A row's first level is written a step after the others, when the row below has given it up.
        m.submodules.firsts = firsts = ForwardingRam(level_layout, count)
        m.submodules.others = others = BlockRam(RowTail.layout(parameters), count)
        m.d.comb += free.init.eq(self.init)

        fsm = OneHotFSM(m, "idle", "load", "compare", "move", "grow", "pick", "tell")
        action = register(Action.layout())
        lane = register(LaneId.layout(parameters))
        item = register(level_layout)
        displaced = register(level_layout)
        carried = register(level_layout)
        top = register(Stack.layout(parameters))
        row = register(row_layout)
        at = register(index_width(count))
        below = register(row_link)
        above = register(row_link)
        at_top = register(1)
        grown = register(1)
        cached = Signal()
        dirty = Signal()
        incoming, first = mux(action.push, displaced, item), ~above.valid

        # Places past the end of the top row count as better than any key, so that they move and nothing else does.
        # `top` holds still in the cycle before a move, but for growing, so what follows from it is worked out then.
        past_the_end = Cat(at_top & (~top.row.valid | ~at_least(top.last, number)) for number in range(width))
        unused = delayed(m, past_the_end | fsm.ongoing("grow").replicate(width))
        better = Signal(width)
        m.d.comb += better.eq(Cat(level.key >= item.key for level in row) | unused)
        # Much hangs on whether the key lies below this row, so that is settled in the cycle before the move.
        worst = Mux(fsm.ongoing("load"), firsts.read_data.key, row[0].key)
        beyond = delayed(m, Cat(~action.remove, worst) > Cat(0, item.key))
        deeper = below.valid & (beyond | grown & first) & ~action.push & ~action.pop
        entering, leaving = action.insert | action.push, action.remove | action.pop
        full = delayed(m, ~top.row.valid | (top.last == width - 1))
        growing = entering & first & full & ~grown
        emptying = leaving & first & delayed(m, (top.last == 0) & top.row.valid, name="one_left")

        next_top = signal(Stack.layout(parameters))
        m.d.comb += next_top.eq(top)
        with m.If(fsm.ongoing("grow")):
            m.d.comb += [next_top.row.eq(link_to(free.allocate.payload, 0)), next_top.last.eq(0)]
        with m.Elif(fsm.ongoing("move") & first & ~growing):
            with m.If(entering):
                m.d.comb += [next_top.row.valid.eq(1), next_top.last.eq(Mux(grown, 0, top.last + 1))]
            with m.Elif(emptying):
                m.d.comb += [next_top.row.eq(below), next_top.last.eq(width - 1)]
            with m.Elif(leaving & top.row.valid):
                m.d.comb += next_top.last.eq(top.last - 1)
        m.d.sync += [top.eq(next_top), dirty.eq(0)]
        m.d.comb += [*stacks.read(request.lane), *stacks.write(lane, next_top, fsm.ongoing("move"), self.init)]

        read_at = Mux(fsm.ongoing("move") & deeper, below.index, stacks.async_data.row.index)
        m.d.comb += [
            *firsts.read(read_at),
            *others.read(read_at),
            *others.write(at, Cat(row.as_value()[level_layout.size :], below), dirty),
            *firsts.write(at, row[0], dirty),
        ]

        # Two select lines and an enable, so that each bit of the row is one four-way multiplexer.
        loading, stored = fsm.ongoing("load"), row_layout(Cat(firsts.read_data, others.read_data.levels))
        shifting, from_outside = fsm.ongoing("move") & ~growing & (entering | action.remove), loading | action.remove
        for number, level in enumerate(row):
            first_choice = Signal(name=f"first_choice{number}")
            m.d.comb += first_choice.eq(Mux(from_outside, loading, better[number - 1] if number else 0))
            inner = mux(first_choice, row[number - 1], incoming) if number else incoming
            outer = mux(first_choice, stored[number], row[number + 1] if number + 1 < width else carried)
            with m.If(loading | shifting & better[number]):
                m.d.sync += level.eq(mux(from_outside, outer, inner))

        # The answer's level addresses a block RAM, so it is picked out a cycle ahead.
        found = register(width)
        answered = register(parameters.level_bits)
        stored_best, best = (_pick([level.level for level in each], top.last) for each in (stored, row))
        m.d.sync += answered.eq(Mux(loading, stored_best, best))
        m.d.comb += self.answer.payload.key.eq(Mux(top.row.valid, _pick([level.key for level in row], top.last), 0))
        m.d.comb += self.answer.payload.level.eq(answered)
        found_level = one_hot_mux((found[number], level) for number, level in enumerate(row))

        def listen(kept: Value, still: bool) -> None:
            """Takes the next request. `kept` says that `row` is the top row of `lane`, or unless `still`, will be."""
            m.d.comb += self.requests.ready.eq(1)
            m.d.sync += [action.eq(request.action), item.eq(request.item), displaced.eq(request.displaced)]
            m.d.sync += [above.valid.eq(0), grown.eq(0), cached.eq(kept)]
            with m.If(~self.requests.valid):
                fsm.go("idle")
            with m.Elif(kept & (request.lane.as_value() == lane.as_value())):
                # In equity, whether it is a `push` is known too late for this.
                at_the_top = request.action.pop if parameters.equity else request.action.push | request.action.pop
                with m.If(at_the_top & still):
                    fsm.go("move")
                with m.Else():
                    fsm.go("compare")
            with m.Else():
                m.d.sync += [lane.eq(request.lane), top.eq(stacks.async_data), at_top.eq(1)]
                fsm.go("load")

        with fsm:
            with fsm.state("idle"):
                listen(cached, still=True)
            with fsm.state("load"):
                next_row = others.read_data.below
                m.d.sync += at.eq(Mux(first, top.row.index, below.index))
                m.d.sync += below.eq(link_to(next_row.index, next_row.valid & (~first | top.row.valid)))
                fsm.go("move")
            with fsm.state("compare"):
                fsm.go("move")
            with fsm.state("grow"), m.If(free.allocate.valid):
                m.d.comb += free.allocate.ready.eq(1)
                m.d.sync += [at.eq(free.allocate.payload), grown.eq(1)]
                fsm.go("move")
            with fsm.state("move"):
                with m.If(growing):
                    m.d.sync += below.eq(top.row)
                    fsm.go("grow")
                with m.Else():
                    m.d.sync += [dirty.eq(entering | action.remove), carried.eq(row[0])]
                    m.d.sync += found.eq(~better & Cat(better[1:], 1))
                    with m.If(action.insert & above.valid):
                        m.d.comb += firsts.write(above.index, mux(better[-1], row[-1], item), 1)
                    m.d.comb += [free.release.valid.eq(emptying), free.release.payload.eq(at)]
                    m.d.comb += self.answer.valid.eq(action.pop)
                    with m.If(deeper):
                        m.d.sync += [above.eq(link_to(at)), at_top.eq(emptying)]
                        fsm.go("load")
                    with m.Elif(action.find):
                        m.d.sync += cached.eq(at_top)
                        fsm.go("pick")
                    with m.Elif(emptying):
                        m.d.sync += cached.eq(0)
                        fsm.go("idle")
                    with m.Else():
                        listen(at_top, still=False)
            with fsm.state("pick"):
                m.d.sync += answered.eq(found_level.level)
                fsm.go("tell")
            with fsm.state("tell"):
                m.d.comb += [self.answer.valid.eq(1), self.answer.payload.key.eq(found_level.key)]
                fsm.go("idle")

        staying_idle = fsm.ongoing("idle") & fsm.entering("idle")
        m.d.comb += [
            self.prefetched.valid.eq(delayed_flag(m, staying_idle & cached, name="prefetched")),
            self.prefetched.lane.eq(lane),
            self.busy.eq(~fsm.ongoing("idle")),
            self.deep.eq(above.valid & self.busy),
        ]
        return m
