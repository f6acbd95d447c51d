"""Finds an order by its id, or a level by its price."""

from functools import reduce
from operator import xor

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import assign, chosen, copy, first_of, link
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.memories import BareRam


def fold(name: Value, width: int, turn: int) -> Value:
    """A hash: the XOR of the name's pieces, each rotated by `turn` more bits than the one before.

    With the name's bits from `width` up, it gives the name back.
    """
    pieces = (Cat(name[at : at + width], Const(0, width))[:width] for at in range(0, len(name), width))
    return reduce(xor, (piece.rotate_left(number * turn) for number, piece in enumerate(pieces)))


def found_layout(place: int, value: int) -> data.StructLayout:
    return data.StructLayout(
        {
            "certain": 1,  # `hit` is right
            "hit": 1,
            "value": value,
            "placed": 1,  # `place` is the name's, or one that it may have
            "place": place,
        }
    )


class Directory(wiring.Component):
    """A hash table of `2**place` places, at most half of them in use, in buckets of `2**way` that are read at once.

    A name whose own bucket is full goes into the nearest after it that has room, and its own bucket remembers how far
    that was. So a collision costs cycles, never a name.

    `next` is looked up in every cycle, and `adopt` makes the last cycle's the current name. So does `again`, two cycles
    later, for `name`. `found` is then right for every `insert` and `remove` so far, and follows a later `remove`.
    A place that is being removed as a name is adopted is not offered to it.
    If it is not `certain` or not `placed`, `search` makes it so, at a bucket a cycle; `searched` is its last cycle.
    No `insert` or `remove` may come from then on until it ends, and no `adopt` until three cycles after.
    """

    def __init__(self, name: int, value: int, place: int, way: int, wipe: data.View, turn: int = 0) -> None:
        self._way, self._bucket, self._wipe, self._turn = way, place - way, wipe, turn
        self._distance = max(1, self._bucket - 1)  # half of the buckets hold all the names that there can be
        super().__init__(
            {
                "next": In(name),
                "adopt": In(1),
                "again": In(1),
                "name": In(name),
                "search": In(1),
                "searched": Out(1),
                "found": Out(found_layout(place, value)),
                "insert": In(1),  # the current name, at its place
                "value": In(value),
                "remove": In(link(place)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        width, wipe = self._bucket, self._wipe
        # A name is kept as its bucket and its other bits.
        hashed = data.StructLayout({"home": width, "rest": len(self.name) - width})
        entry = data.StructLayout(
            {"used": 1, "distance": self._distance, "rest": hashed["rest"].width, "value": len(self.value)}
        )
        write = data.StructLayout(
            {"insert": 1, "remove": 1, "place": len(self.found.place), "home": width, "entry": entry}
        )
        asked = Mux(self.again, self.name, self.next)
        probe = hashed(Cat(fold(asked, width, self._turn), asked[width:]))
        probed, current = delayed(m, probe), register(hashed)
        found, distance = register(self.found.shape(), "result"), register(self._distance)

        # The writes that a read misses: this cycle's, the one that the RAM is taking, and the one that it last took.
        inserting, removing, taking = Signal(write), Signal(write), register(write)
        m.d.comb += [
            *assign(inserting, insert=self.insert, place=self.found.place, home=current.home),
            *assign(inserting.entry, used=1, distance=distance, rest=current.rest, value=self.value),
            *assign(removing, remove=self.remove.valid, place=self.remove.index),
        ]
        m.d.sync += taking.eq(inserting)
        with m.If(self.remove.valid):
            m.d.sync += [*copy(taking, removing, ("remove", "place")), taking.entry.used.eq(0)]
        missed = delayed(m, taking), taking, inserting, removing

        steps, bucket = Steps(m, "idle"), register(width)
        read_at = Mux(steps.among("start", "prime", "scan"), bucket, probe.home)
        ways = []
        for number in range(1 << self._way):
            m.submodules[f"way{number}"] = ram = BareRam(entry, 1 << width)
            mine = (taking.insert | taking.remove) & (taking.place[width:] == number)
            at, used = Mux(wipe.valid, wipe.index, taking.place), taking.entry.used & ~wipe.valid
            m.d.comb += ram.read(read_at)
            m.d.comb += ram.write(at, Cat(used, taking.entry.as_value()[1:]), mine | wipe.valid)
            ways.append(ram.data)
        m.submodules.reach = reach = BareRam(self._distance, 1 << width, wipe)
        m.d.comb += reach.read(probe.home)

        furthest = register(self._distance)
        m.d.sync += found.eq(self.found)
        with m.If(self.remove.valid & (self.remove.index == self.found.place)):
            m.d.sync += found.hit.eq(0)
        adopting = self.adopt | history(m, self.again, 1)
        hits, answer, far = self._look(m, probed, ways, missed, reach.data)
        values = [delayed(m, way.value) for way in ways]
        self._add_hit(m, found, Mux(adopting, hits, 0), values)
        with m.If(adopting):
            m.d.sync += [found.eq(answer), distance.eq(far), current.eq(probed)]
            m.d.sync += [furthest.eq(reach.data), bucket.eq(probed.home + 1)]
        self._search(m, steps, ways, values, current, found, distance, bucket, furthest, reach)
        return m

    def _look(
        self, m: Module, name: data.View, ways: list[data.View], missed: tuple[data.View, ...], reach: Value
    ) -> tuple[Value, data.View, Value]:
        """The way of its own bucket that holds a name; what holds if none does; and its distance.

        All are set right for the writes that the read missed.
        """
        width = self._bucket
        used, written = Cat(way.used for way in ways), Const(0, len(ways))
        inserts = []
        for number, write in enumerate(missed):
            here = write.place[:width] == name.home
            way = Cat(here & (write.place[width:] == each) for each in range(len(ways)))
            filled, cleared = Mux(write.insert, way, 0), Mux(write.remove, way, 0)
            written |= filled | cleared
            # The last removal is known late, so its place is not yet offered.
            used = used & ~cleared | filled if write is not missed[-1] else used
            same = write.insert & (write.home == name.home) & (write.entry.rest == name.rest)
            undone = Cat(later.remove & (later.place == write.place) for later in missed[number + 1 :])
            inserts.append((same & ~undone.any(), write))
        inserted, latest = Cat(flag for flag, _ in inserts).any(), missed[0].shape()(chosen(inserts))

        hits, vacant = Signal(len(ways)), Signal(len(ways))
        m.d.comb += [hits.eq(Cat(_holds(m, way, name) for way in ways) & ~written), vacant.eq(~used)]
        answer = Signal(self.found.shape())
        m.d.comb += assign(
            answer,
            certain=inserted | (reach == 0),
            hit=inserted,
            value=latest.entry.value,
            placed=inserted | vacant.any(),
            place=Mux(inserted, latest.place, Cat(name.home, _number(first_of(vacant)))),
        )
        return hits, answer, latest.entry.distance

    def _add_hit(self, m: Module, found: data.View, hits: Value, values: list[Value]) -> None:
        """`hits` comes late in its cycle, so all that follows from it is done in the next."""
        way = delayed(m, hits)
        m.d.comb += [self.found.eq(found), self.found.value.eq(found.value | chosen(zip(way, values, strict=True)))]
        with m.If(way.any()):
            m.d.comb += assign(self.found, certain=1, hit=1, placed=1)
            m.d.comb += self.found.place[self._bucket :].eq(_number(way))

    def _search(
        self,
        m: Module,
        steps: Steps,
        ways: list[data.View],
        values: list[Value],
        name: data.View,
        found: data.View,
        distance: Signal,
        bucket: Signal,
        furthest: Signal,
        reach: BareRam,
    ) -> None:
        """Reads the buckets after the name's own, as far as its fellows lie, and on until there is room."""
        reading = register(self._distance)  # the distance of the bucket whose entries show
        fellows = Cat(way.used & (way.distance == reading) for way in ways)
        hits = delayed(m, fellows & Cat(way.rest == name.rest for way in ways))
        any_fellow, vacant = delayed(m, fellows.any()), delayed(m, ~Cat(way.used for way in ways))
        judged, at = delayed(m, reading), delayed(m, bucket, 2)
        far_enough, needed = register(1), register(self._distance)
        at_the_end = far_enough | (judged >= furthest)

        def read_on() -> None:
            m.d.sync += [reading.eq(reading + 1), bucket.eq(bucket + 1)]
            with m.If(reading == (1 << self._distance) - 2):  # round to its own, which may have emptied since
                m.d.sync += bucket.eq(name.home)

        with steps.at("idle"):
            m.d.sync += [reading.eq(1), far_enough.eq(0), needed.eq(distance)]
            with steps.until(self.search):
                steps.go("start")  # by then the RAM has taken the last write
        with steps.at("start"):
            m.d.sync += bucket.eq(Mux(self._distance == 1, name.home, bucket + 1))
            steps.go("prime")
        with steps.at("prime"):
            read_on()
            steps.go("scan")
        with steps.at("scan"):
            read_on()
            with m.If(any_fellow & (judged > needed)):
                m.d.sync += needed.eq(judged)
            with m.If(hits.any()):
                value = chosen(zip(hits, values, strict=True))
                m.d.sync += assign(found, hit=1, value=value, placed=1, place=Cat(at, _number(hits)))
                m.d.sync += distance.eq(judged)
            with m.Elif(vacant.any() & ~found.placed):
                m.d.sync += assign(found, placed=1, place=Cat(at, _number(first_of(vacant))))
                m.d.sync += distance.eq(judged)
                with m.If(judged > needed):
                    m.d.sync += needed.eq(judged)
            m.d.sync += far_enough.eq(at_the_end)
            with steps.until(hits.any() | at_the_end & (found.placed | vacant.any()) | (judged == 0)):
                m.d.sync += [found.certain.eq(1), bucket.eq(name.home + 1)]
                m.d.comb += self.searched.eq(1)
                steps.go("record")
        with steps.at("record"):
            # Having seen all its fellows, the search knows how far the next must go.
            m.d.comb += reach.write(name.home, needed, ~found.hit)
            m.d.sync += furthest.eq(needed)
            steps.go("idle")
        steps.finish()


def _holds(m: Module, entry: data.View, name: data.View) -> Value:
    """Whether an entry of a name's own bucket is that name.

    It is a tree of four-input gates. Unless they are kept, synthesis makes a chain of them, up to three times as deep.
    """
    at_home = Cat(entry.used, ~entry.distance)
    terms = [entry.rest[at : at + 2] == name.rest[at : at + 2] for at in range(0, len(name.rest), 2)]
    terms += [at_home[at : at + 4].all() for at in range(0, len(at_home), 4)]
    while True:
        level = Signal(len(terms), attrs={"keep": 1})
        m.d.comb += level.eq(Cat(terms))
        if len(level) == 1:
            return level
        terms = [level[at : at + 4].all() for at in range(0, len(level), 4)]


def _number(one_hot: Value) -> Value:
    places = range((len(one_hot) - 1).bit_length())
    return Cat(Cat(bit for at, bit in enumerate(one_hot) if at >> place & 1).any() for place in places)
