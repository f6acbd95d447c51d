"""The price levels of all lanes."""

from functools import reduce
from operator import or_

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.allocator import Allocator
from subpenny.hdl.finder import Finder, level_layout
from subpenny.hdl.hints import Hints, hint_shifts
from subpenny.hdl.links import Links
from subpenny.hdl.memories import Ram, Table
from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import KEY, SHARES, Shapes, link_to


def loss_layout(shapes: Shapes) -> data.StructLayout:
    """What has left one level: shares, and with them perhaps its head, its tail, or all its orders."""
    return data.StructLayout({"shares": SHARES, "head": shapes.slot_link, "tail": shapes.slot_link, "emptied": 1})


class Levels(wiring.Component):
    """Keeps each lane as a list of levels in order of price, with its best in a table.

    `top` follows `queue` by a cycle, and `level` answers `read` in two.

    `add` puts the order in `slot` at the back of the level at `key`; `queue` has held still for two cycles and `key`
    for one, and both do until it is `added`, or `full` is set. A new best level is added in the same cycle.
    `shrink` applies `loss` to `level`. Whatever alters a lane's best level shows once in `change`, at the latest in
    the first cycle in which `busy` is low again; new work may start in the cycle after that.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "queue": In(shapes.queue),
                "top": Out(shapes.top),
                "read": In(shapes.level_link),
                "level": Out(level_layout(shapes)),
                "add": In(1),
                "key": In(KEY),
                "slot": In(shapes.slot),
                "shares": In(SHARES),
                "added": Out(1),
                "home": Out(shapes.level),
                "behind": Out(shapes.slot_link),
                "full": Out(1),
                "shrink": In(1),
                "loss": In(loss_layout(shapes)),
                "change": Out(shapes.top_change),
                "busy": Out(1),
                "searching": Out(1),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, level, loss, top = self._shapes, self.level, self.loss, self.top
        count = shapes.capacity.levels
        m.submodules.places = places = Allocator(count, self._wipe)
        m.submodules.links = links = Links(shapes.level)
        m.submodules.finder = finder = Finder(shapes)
        m.submodules.labels = labels = Ram(level.label.shape(), count, self._wipe)
        m.submodules.sizes = sizes = Ram(shapes.size, count)
        m.submodules.heads = heads = Ram(shapes.slot, count)
        m.submodules.tails = tails = Ram(shapes.slot, count)
        m.submodules.tops = tops = Table(shapes.top, shapes.queues)

        # When the best level goes, the one behind it is read and takes its place.
        was_top, removing = ~level.links.ahead.valid, self.shrink & loss.emptied
        promote = removing & was_top & level.links.behind.valid
        promoting = history(m, promote, 2)

        read, sought, index = Signal(shapes.level_link), register(shapes.level), register(shapes.level)
        sources = (
            (self.read.valid, self.read.index),
            (finder.read.valid, finder.read.index),
            (finder.read_ahead, level.links.ahead.index),
            (finder.read_behind | self.shrink, level.links.behind.index),
        )
        m.d.comb += read.eq(reduce(or_, (Mux(chosen, link_to(source), 0) for chosen, source in sources)))
        with m.If(read.valid):
            m.d.sync += sought.eq(read.index)
        m.d.sync += index.eq(sought)  # of the level that shows
        for field, ram in (level.label, labels), (level.size, sizes), (level.head, heads), (level.tail, tails):
            m.d.comb += [*ram.read(read.index, read.valid), field.eq(ram.data)]
        m.d.comb += [links.read.eq(read), level.links.eq(links.found), *tops.read(self.queue), top.eq(tops.data)]

        beats_top = delayed(m, self.key > top.key)
        m.d.comb += [
            finder.start.eq(self.add & ~beats_top),
            finder.queue.eq(delayed(m, self.queue)),
            finder.key.eq(self.key),
            finder.top.eq(top.level.index),
            finder.at_top.eq(delayed(m, self.key == top.key)),
            finder.level.eq(level),
        ]

        needs_level = self.add & beats_top | finder.above | finder.below
        creating, existing = needs_level & places.free.valid, finder.join | self.shrink
        home = Mux(existing, index, places.free.index)
        label, size = Signal(level.label.shape()), Signal(shapes.size)
        head = Mux(self.shrink & loss.head.valid, loss.head.index, Mux(existing, level.head, self.slot))
        with m.If(existing):
            m.d.comb += [label.key.eq(level.label.key), label.queue.eq(level.label.queue)]
            m.d.comb += size.eq(Mux(self.shrink, level.size - loss.shares, level.size + self.shares))
        with m.Else():
            m.d.comb += [label.key.eq(self.key), label.queue.eq(finder.queue), label.live.eq(1), size.eq(self.shares)]
        with m.If(finder.above):
            m.d.comb += [links.between.ahead.eq(level.links.ahead), links.between.behind.eq(link_to(index))]
        with m.Elif(finder.below):
            m.d.comb += [links.between.ahead.eq(link_to(index)), links.between.behind.eq(level.links.behind)]
        with m.Else():
            m.d.comb += links.between.behind.eq(top.level)
        m.d.comb += [
            *labels.write(home, label, creating | removing),
            *sizes.write(home, size, creating | existing),
            *heads.write(home, head, creating | self.shrink),
            *tails.write(
                home, Mux(self.shrink, loss.tail.index, self.slot), self.added | self.shrink & loss.tail.valid
            ),
            links.insert.eq(creating),
            links.node.eq(places.free.index),
            links.removing.eq(self.shrink),
            links.remove.eq(removing),
            links.gap.eq(level.links),
            places.take.eq(creating),
            places.give.eq(link_to(index, removing)),
            self.added.eq(creating | finder.join),
            self.home.eq(home),
            self.behind.eq(link_to(level.tail, finder.join)),
            self.busy.eq(self.shrink | promoting[0] | finder.busy),
            self.searching.eq(finder.busy),
        ]
        m.d.sync += self.full.eq(needs_level & ~places.free.valid)

        # The wipe empties the table of tops, and whatever else follows `change`, by this same way.
        change, queue, best = self.change, register(shapes.queue), register(shapes.top)
        alters_top = creating & ~finder.busy | existing & was_top & ~promote
        m.d.sync += [change.valid.eq(alters_top | promoting[0] | self._wipe.valid), best.level.eq(link_to(home))]
        m.d.sync += [best.key.eq(label.key), best.head.eq(head), best.size.eq(size)]
        with m.If(removing | self._wipe.valid):
            m.d.sync += best.eq(0)
        with m.If(~promoting[0]):
            m.d.sync += queue.eq(Mux(self._wipe.valid, self._wipe.index, label.queue))
        m.d.comb += change.queue.eq(queue)
        with m.If(promoting[1]):
            m.d.comb += [change.top.level.eq(link_to(index)), change.top.key.eq(level.label.key)]
            m.d.comb += [change.top.head.eq(level.head), change.top.size.eq(level.size)]
        with m.Else():
            m.d.comb += change.top.eq(best)
        m.d.comb += tops.write(change.queue, change.top, change.valid)

        if hint_shifts(shapes):
            # A level that goes leaves a neighbour as the hint for its stretches.
            m.submodules.hints = hints = Hints(shapes, self._wipe)
            heir = Mux(level.links.behind.valid, level.links.behind.index, level.links.ahead.index)
            m.d.comb += [
                hints.queue.eq(finder.queue),
                hints.key.eq(self.key),
                finder.hints.eq(hints.near),
                hints.note.eq(delayed(m, self.added | removing)),
                hints.noted_queue.eq(queue),
                hints.noted_key.eq(delayed(m, label.key)),
                hints.level.eq(delayed(m, Mux(self.shrink, heir, home))),
            ]
        return m
