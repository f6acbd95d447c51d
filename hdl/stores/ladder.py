"""Keeps the levels of every lane in price order, all but the best of each."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import KEY, Shapes, assign, at_least, chosen, index_width, link, link_to
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.allocator import Allocator
from subpenny.hdl.stores.memories import BareRam, ForwardingRam, Table

# `push` inserts `displaced`, which is better than all the others and no better than `item`. `pop` removes the best, and
# `find` only looks for the best below a key: those two have an answer.
ACTIONS = data.StructLayout({"insert": 1, "push": 1, "remove": 1, "pop": 1, "find": 1})


def _pick(values: list[Value], index: Value) -> Value:
    """As a tree of multiplexers. An index past the end gives any of them."""
    for bit in index:
        values = [Mux(bit, values[min(low + 1, len(values) - 1)], values[low]) for low in range(0, len(values), 2)]
    return values[0]


class Ladder(wiring.Component):
    """A lane is a stack of rows of levels. All its rows are full but the top one, and the best level is the last.

    A row is compared with a key all at once, and the levels that are better than the key move along by one, so a
    request takes two cycles for each row from the top down to its price. The top row that was last used is kept at
    hand, which saves a `pop`, and outside equity a `push`, one if the ladder is idle. A request is taken in the last
    cycle of the one before, but never in two cycles running. `answer` has the key 0 if there is no such level.
    While `ahead` is valid, the payload of `answer` is already what a `pop` of that queue would give.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        self._level = data.StructLayout({"key": KEY, "level": shapes.level})
        request = data.StructLayout(
            {"action": ACTIONS, "queue": shapes.queue, "item": self._level, "displaced": self._level}
        )
        super().__init__(
            {
                "requests": In(stream.Signature(request)),
                "answer": Out(stream.Signature(self._level, always_ready=True)),
                "ahead": Out(data.StructLayout({"valid": 1, "queue": shapes.queue})),
                "busy": Out(1),
                "deep": Out(1),  # it is at work below a top row
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, width, request = self._shapes, self._shapes.row_width, self.requests.payload
        count = shapes.capacity.levels // width + min(shapes.queues, shapes.capacity.levels) + 1
        row_link = link(index_width(count))
        stack = data.StructLayout({"row": row_link, "last": index_width(width)})
        levels = data.ArrayLayout(self._level, width)
        m.submodules.free = free = Allocator(count, self._wipe)
        m.submodules.stacks = stacks = Table(stack, shapes.queues, self._wipe)
        # A row's first level is written a step after the others, when the row below has given it up.
        m.submodules.firsts = firsts = ForwardingRam(self._level, count)
        remainder = data.StructLayout({"levels": levels.size - self._level.size, "below": row_link})
        m.submodules.others = others = BareRam(remainder, count)

        steps = Steps(m, "idle")
        action, queue, item = register(ACTIONS, "action"), register(shapes.queue), register(self._level, "item")
        top, row = register(stack, "top"), register(levels, "row")
        at, below, above = register(len(top.row.index)), register(row_link, "below"), register(row_link, "above")
        at_top, at_hand, dirty, grown = register(1), Signal(), Signal(), register(1)
        carried, displaced = register(self._level, "carried"), register(self._level, "displaced")
        incoming = Mux(action.push, displaced, item)

        first = ~above.valid

        # Places past the end of the top row count as better than any key, so that they move and nothing else does.
        # `top` holds still in the cycle before a move, but for growing, so what follows from it is worked out then.
        unused = Cat(at_top & (~top.row.valid | ~at_least(top.last, number)) for number in range(width))
        unused = delayed(m, unused | steps["grow"].replicate(width))
        better = Signal(width)
        m.d.comb += better.eq(Cat(level.key >= item.key for level in row) | unused)
        # Much hangs on whether the key lies below this row, so that is settled in the cycle before the move.
        worst, beyond = Mux(steps["load"], firsts.data.key, row[0].key), register(1)
        m.d.sync += beyond.eq(Cat(~action.remove, worst) > Cat(0, item.key))
        deeper = below.valid & (beyond | grown & first) & ~action.push & ~action.pop
        entering, leaving = action.insert | action.push, action.remove | action.pop
        full = delayed(m, ~top.row.valid | (top.last == width - 1))
        growing = entering & first & full & ~grown
        emptying = leaving & first & delayed(m, (top.last == 0) & top.row.valid)

        next_top = Signal(stack)
        m.d.comb += next_top.eq(top)
        with m.If(steps["grow"]):
            m.d.comb += assign(next_top, row=link_to(free.free.index, 0), last=0)
        with m.Elif(steps["move"] & first & ~growing):
            with m.If(entering):
                m.d.comb += assign(next_top, row=link_to(top.row.index), last=Mux(grown, 0, top.last + 1))
            with m.Elif(emptying):
                m.d.comb += assign(next_top, row=below, last=width - 1)
            with m.Elif(leaving & top.row.valid):
                m.d.comb += next_top.last.eq(top.last - 1)
        m.d.sync += [top.eq(next_top), dirty.eq(0)]
        m.d.comb += [*stacks.read(request.queue), *stacks.write(queue, next_top, steps["move"])]

        read_at = Mux(steps["move"] & deeper, below.index, stacks.row.row.index)
        bits = row.as_value()
        m.d.comb += [
            *firsts.read(read_at),
            *others.read(read_at),
            *others.write(at, Cat(bits[self._level.size :], below), dirty),
            *firsts.write(at, row[0], dirty),
        ]

        def listen(kept: Const | Signal, still: bool) -> None:
            """Takes the next request. `kept` says that `row` is the top row of `queue`, or unless `still`, will be."""
            m.d.comb += self.requests.ready.eq(1)
            m.d.sync += [
                action.eq(request.action),
                item.eq(request.item),
                displaced.eq(request.displaced),
                above.valid.eq(0),
                grown.eq(0),
            ]
            m.d.sync += at_hand.eq(kept)
            with m.If(~self.requests.valid):
                steps.go("idle")
            with m.Elif(kept & (request.queue == queue)):
                # In equity, whether it is a `push` is known too late for this.
                at_the_top = request.action.pop if shapes.equity else request.action.push | request.action.pop
                with m.If(at_the_top & still):
                    steps.go("move")
                with m.Else():
                    steps.go("move", after=1)
            with m.Else():
                m.d.sync += [queue.eq(request.queue), top.eq(stacks.row), at_top.eq(1)]
                steps.go("load")

        with steps.at("idle"):
            listen(at_hand, still=True)
        with steps.at("load"):
            m.d.sync += at.eq(Mux(first, top.row.index, below.index))
            m.d.sync += below.eq(link_to(others.data.below.index, others.data.below.valid & (~first | top.row.valid)))
            steps.go("move")
        with steps.at("grow"), steps.until(free.free.valid):
            m.d.comb += free.take.eq(1)
            m.d.sync += [at.eq(free.free.index), grown.eq(1)]
            steps.go("move")

        # Two select lines and an enable, so that each bit of the row is one four-way multiplexer.
        loading, stored = steps["load"], levels(Cat(firsts.data, others.data.levels))
        shifting, from_outside = steps["move"] & ~growing & (entering | action.remove), loading | action.remove
        for number, level in enumerate(row):
            first_choice = Signal(name=f"first_choice{number}")
            m.d.comb += first_choice.eq(Mux(from_outside, loading, better[number - 1] if number else 0))
            inner = Mux(first_choice, row[number - 1], incoming) if number else incoming
            outer = Mux(first_choice, stored[number], row[number + 1] if number + 1 < width else carried)
            with m.If(loading | shifting & better[number]):
                m.d.sync += level.eq(Mux(from_outside, outer, inner))

        # The answer's level addresses a block RAM, so it is picked out a cycle ahead.
        found, answered = register(width), register(shapes.level)
        stored_best, best = (_pick([level.level for level in each], top.last) for each in (stored, row))
        m.d.sync += answered.eq(Mux(loading, stored_best, best))
        with steps.at("move"):
            with m.If(growing):
                m.d.sync += below.eq(top.row)
                steps.go("grow")
            with m.Else():
                m.d.sync += [dirty.eq(entering | action.remove), carried.eq(row[0])]
                m.d.sync += found.eq(~better & Cat(better[1:], 1))
                with m.If(action.insert & above.valid):
                    m.d.comb += firsts.write(above.index, Mux(better[-1], row[-1], item), 1)
                m.d.comb += [
                    free.give.eq(link_to(at, emptying)),
                    self.answer.valid.eq(action.pop),
                ]
                with m.If(deeper):
                    m.d.sync += [above.eq(link_to(at)), at_top.eq(emptying)]
                    steps.go("load")
                with m.Elif(action.find):
                    m.d.sync += at_hand.eq(at_top)
                    steps.go("pick")
                with m.Elif(emptying):
                    m.d.sync += at_hand.eq(0)
                    steps.go("idle")
                with m.Else():
                    listen(at_top, still=False)
        keys = [level.key for level in row]
        m.d.comb += assign(self.answer.payload, key=Mux(top.row.valid, _pick(keys, top.last), 0), level=answered)
        with steps.at("pick"):
            m.d.sync += answered.eq(chosen(zip(found, (level.level for level in row), strict=True)))
            steps.go("tell")
        with steps.at("tell"):
            m.d.comb += [self.answer.valid.eq(1), self.answer.payload.key.eq(chosen(zip(found, keys, strict=True)))]
            steps.go("idle")
        steps.finish()
        m.d.comb += assign(self.ahead, valid=history(m, steps["idle"] & steps.coming("idle") & at_hand, 1), queue=queue)
        m.d.comb += [self.busy.eq(~steps["idle"]), self.deep.eq(above.valid & self.busy)]
        return m
