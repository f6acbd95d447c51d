"""Finds an order by its id, or a level by its price."""

from functools import reduce
from operator import xor
from typing import Annotated, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, In, Out, Record, Unit, bits
from subpenny.hdl.lib.logic import Link, lowest_set_bit, one_hot_index, one_hot_mux
from subpenny.hdl.lib.memories import BlockRam, Init
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal


class Geometry(NamedTuple):
    """A table of `2**entry_bits` entries, in buckets of `2**way_bits`."""

    key_bits: int
    value_bits: int
    entry_bits: int
    way_bits: int
    rotation: int = 0

    @property
    def bucket_bits(self) -> int:
        return self.entry_bits - self.way_bits

    @property
    def distance_bits(self) -> int:
        return max(1, self.bucket_bits - 1)  # half of the buckets hold all the keys that there can be


HashKey = Annotated[Value, lambda geometry: geometry.key_bits]
HashValue = Annotated[Value, lambda geometry: geometry.value_bits]
EntryNumber = Annotated[Value, lambda geometry: geometry.entry_bits]
Bucket = Annotated[Value, lambda geometry: geometry.bucket_bits]
Tag = Annotated[Value, lambda geometry: geometry.key_bits - geometry.bucket_bits]


class Result(Record):
    certain: Flag
    """`hit` is right."""
    hit: Flag
    value: HashValue
    has_entry: Flag
    """`entry` is the key's own, or a free one that it may take."""
    entry: EntryNumber


class Hashed(Record):
    """A key, as its home bucket and its other bits."""

    home: Bucket
    tag: Tag


class Entry(Record):
    used: Flag
    distance: Annotated[Value, lambda geometry: geometry.distance_bits]
    """How many buckets it lies after its home."""
    tag: Tag
    value: HashValue


class Write(Record):
    insert: Flag
    remove: Flag
    number: EntryNumber
    home: Bucket
    entry: Entry


def fold(key: Value, width: int, rotation: int) -> Value:
    """The hash: the XOR of the key's pieces, each rotated by `rotation` more bits than the one before."""
    pieces = (Cat(key[at : at + width], Const(0, width))[:width] for at in range(0, len(key), width))
    return reduce(xor, (piece.rotate_left(number * rotation) for number, piece in enumerate(pieces)))


class HashTable(Unit):
    """A hash table with linear probing, at most half full, whose buckets are read whole.

    A key whose home bucket is full goes into the nearest after it that has a free entry, and the home bucket remembers
    how far that was. So a collision costs cycles, never a key.

    Ports
    -----
    init : in
        It empties the table after a reset.
    next_key : in
        It is looked up in every cycle.
    advance : in
        The last cycle's `next_key` becomes the current key.
    look_up, key : in
        `key` is looked up in place of `next_key`, and becomes the current key.
    result : out
        What is known of the current key. It takes in every `insert` and `remove` so far, and follows a later `remove`.
    search : in
        It makes `result` certain and gives it an entry, at a bucket a cycle. No `insert` or `remove` may come until
        the search ends, and no `advance` until three cycles after that.
    searched : out
        This is the last cycle of a search.
    insert, value : in
        The current key is stored with `value`, at the entry of `result`.
    remove : in
        This entry becomes free.

    Timing
    ------
    ::

        cycle     0   1   2   3   4   5
        next_key  A   .   .   .   .   .
        advance   .   1   .   .   .   .
        look_up   .   .   .   B   .   .
        result    .   .   A   A   A   B
    """

    init: In[Init]
    next_key: In[HashKey]
    advance: In[Flag]
    look_up: In[Flag]
    key: In[HashKey]
    result: Out[Result]
    search: In[Flag]
    searched: Out[Flag]
    insert: In[Flag]
    value: In[HashValue]
    remove: In[Annotated[Link, lambda geometry: Link.layout(geometry.entry_bits)]]

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        super().__init__(geometry)
        self._current = register(Hashed.layout(geometry))
        self._result = register(Result.layout(geometry))
        self._distance = register(geometry.distance_bits)  # of the entry of the result
        self._furthest = register(geometry.distance_bits)  # of any key with the current key's home
        self._bucket = register(geometry.bucket_bits)  # the next that a search reads

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        geometry, init, width = self.geometry, self.init, self.geometry.bucket_bits
        asked = Mux(self.look_up, self.key, self.next_key)
        probe = Hashed.layout(geometry)(Cat(fold(asked, width, geometry.rotation), asked[width:]))
        probed = delayed(m, probe)

        # The writes that a read misses: this cycle's, the one that the RAM is taking, and the one that it last took.
        inserting = signal(Write.layout(geometry))
        removing = signal(Write.layout(geometry))
        writing = register(Write.layout(geometry))
        m.d.comb += [
            inserting.insert.eq(self.insert),
            inserting.number.eq(self.result.entry),
            inserting.home.eq(self._current.home),
            inserting.entry.eq(Cat(1, self._distance, self._current.tag, self.value)),
            removing.remove.eq(self.remove.valid),
            removing.number.eq(self.remove.index),
        ]
        m.d.sync += writing.eq(inserting)
        with m.If(self.remove.valid):
            m.d.sync += [writing.remove.eq(1), writing.number.eq(removing.number), writing.entry.used.eq(0)]
        written = delayed(m, writing)

        fsm = OneHotFSM(m, "idle", "start", "prime", "scan", "record")
        ways = []
        for number in range(1 << geometry.way_bits):
            m.submodules[f"way{number}"] = ram = BlockRam(Entry.layout(geometry), 1 << width)
            mine = (writing.insert | writing.remove) & (writing.number[width:] == number)
            entry = Cat(writing.entry.used & ~init.valid, writing.entry.as_value()[1:])
            m.d.comb += ram.read(Mux(fsm.ongoing("start", "prime", "scan"), self._bucket, probe.home))
            m.d.comb += ram.write(Mux(init.valid, init.address, writing.number), entry, mine | init.valid)
            ways.append(ram.read_data)
        m.submodules.furthest = furthest = BlockRam(bits(geometry.distance_bits), 1 << width)
        m.d.comb += furthest.read(probe.home)

        m.d.sync += self._result.eq(self.result)
        with m.If(self.remove.valid & (self.remove.index == self.result.entry)):
            m.d.sync += self._result.hit.eq(0)
        advancing = self.advance | delayed_flag(m, self.look_up, name="looked_up")
        hits, answer, distance = self._look(
            m, probed, ways, (written, writing, inserting, removing), furthest.read_data
        )
        values = [delayed(m, way.value, name=f"value{number}") for number, way in enumerate(ways)]
        self._add_hit(m, Mux(advancing, hits, 0), values)
        with m.If(advancing):
            m.d.sync += [self._result.eq(answer), self._distance.eq(distance), self._current.eq(probed)]
            m.d.sync += [self._furthest.eq(furthest.read_data), self._bucket.eq(probed.home + 1)]
        self._search(m, fsm, ways, values, furthest)
        return m

    def _look(
        self, m: Module, key: Hashed, ways: list[Entry], missed: tuple[Write, ...], furthest: Value
    ) -> tuple[Value, Result, Value]:
        """The way of its home bucket that holds a key; the result if none does; and that result's distance.

        All are set right for the writes that the read missed.
        """
        width = self.geometry.bucket_bits
        used: Value = Cat(way.used for way in ways)
        written: Value = Const(0, len(ways))
        inserts = []
        for number, write in enumerate(missed):
            here = write.number[:width] == key.home
            way = Cat(here & (write.number[width:] == each) for each in range(len(ways)))
            filled, cleared = Mux(write.insert, way, 0), Mux(write.remove, way, 0)
            written |= filled | cleared
            # The last removal is known late, so its entry is not yet offered.
            used = used & ~cleared | filled if write is not missed[-1] else used
            same = write.insert & (write.home == key.home) & (write.entry.tag == key.tag)
            undone = Cat(later.remove & (later.number == write.number) for later in missed[number + 1 :])
            inserts.append((same & ~undone.any(), write))
        inserted, latest = Cat(flag for flag, _ in inserts).any(), one_hot_mux(inserts)

        hits = Signal(len(ways))
        vacant = Signal(len(ways))
        answer = signal(Result.layout(self.geometry))
        m.d.comb += [
            hits.eq(Cat(_holds(m, way, key) for way in ways) & ~written),
            vacant.eq(~used),
            answer.certain.eq(inserted | (furthest == 0)),
            answer.hit.eq(inserted),
            answer.value.eq(latest.entry.value),
            answer.has_entry.eq(inserted | vacant.any()),
            answer.entry.eq(Mux(inserted, latest.number, Cat(key.home, one_hot_index(lowest_set_bit(vacant))))),
        ]
        return hits, answer, latest.entry.distance

    def _add_hit(self, m: Module, hits: Value, values: list[Value]) -> None:
        """`hits` comes late in its cycle, so all that follows from it is done in the next."""
        hit_way, result = delayed(m, hits, name="hit_way"), self.result
        value = one_hot_mux((hit_way[way], each) for way, each in enumerate(values))
        m.d.comb += [result.eq(self._result), result.value.eq(self._result.value | value)]
        with m.If(hit_way.any()):
            m.d.comb += [result.certain.eq(1), result.hit.eq(1), result.has_entry.eq(1)]
            m.d.comb += result.entry[self.geometry.bucket_bits :].eq(one_hot_index(hit_way))

    def _search(
        self, m: Module, fsm: OneHotFSM, ways: list[Entry], values: list[Value], furthest: BlockRam[Value]
    ) -> None:
        """Reads the buckets after the key's home, as far as keys with that home lie, and on until an entry is free."""
        key, result, bucket, width = self._current, self._result, self._bucket, self.geometry.distance_bits
        reading = register(width)  # the distance of the bucket whose entries are on the RAM's outputs
        same_home = Cat(way.used & (way.distance == reading) for way in ways)
        search_hits = delayed(m, same_home & Cat(way.tag == key.tag for way in ways))
        any_same_home = delayed(m, same_home.any())
        search_vacant = delayed(m, ~Cat(way.used for way in ways))
        judged = delayed(m, reading)
        judged_bucket = delayed(m, bucket, 2)
        far_enough = register(1)
        needed = register(width)  # how far the next search from this home must go
        at_the_end = far_enough | (judged >= self._furthest)

        def read_on() -> None:
            m.d.sync += [reading.eq(reading + 1), bucket.eq(bucket + 1)]
            with m.If(reading == (1 << width) - 2):  # round to its home, which may have emptied since
                m.d.sync += bucket.eq(key.home)

        def take(way: Value) -> None:
            m.d.sync += [result.has_entry.eq(1), result.entry.eq(Cat(judged_bucket, one_hot_index(way)))]
            m.d.sync += self._distance.eq(judged)

        with fsm:
            with fsm.state("idle"):
                m.d.sync += [reading.eq(1), far_enough.eq(0), needed.eq(self._distance)]
                with m.If(self.search):
                    fsm.go("start")  # by then the RAM has taken the last write
            with fsm.state("start"):
                m.d.sync += bucket.eq(Mux(width == 1, key.home, bucket + 1))
                fsm.go("prime")
            with fsm.state("prime"):
                read_on()
                fsm.go("scan")
            with fsm.state("scan"):
                read_on()
                with m.If(any_same_home & (judged > needed)):
                    m.d.sync += needed.eq(judged)
                with m.If(search_hits.any()):
                    value = one_hot_mux((search_hits[way], each) for way, each in enumerate(values))
                    m.d.sync += [result.hit.eq(1), result.value.eq(value)]
                    take(search_hits)
                with m.Elif(search_vacant.any() & ~result.has_entry):
                    take(lowest_set_bit(search_vacant))
                    with m.If(judged > needed):
                        m.d.sync += needed.eq(judged)
                m.d.sync += far_enough.eq(at_the_end)
                with m.If(search_hits.any() | at_the_end & (result.has_entry | search_vacant.any()) | (judged == 0)):
                    m.d.sync += [result.certain.eq(1), bucket.eq(key.home + 1)]
                    m.d.comb += self.searched.eq(1)
                    fsm.go("record")
            with fsm.state("record"):
                m.d.sync += self._furthest.eq(needed)
                fsm.go("idle")
        m.d.comb += furthest.write(key.home, needed, fsm.ongoing("record") & ~result.hit, self.init)


def _holds(m: Module, entry: Entry, key: Hashed) -> Value:
    """Whether an entry of a key's home bucket is that key.

    It is a tree of four-input gates. Unless they are kept, synthesis makes a chain of them, up to three times as deep.
    """
    at_home = Cat(entry.used, ~entry.distance)
    terms = [entry.tag[at : at + 2] == key.tag[at : at + 2] for at in range(0, len(key.tag), 2)]
    terms += [at_home[at : at + 4].all() for at in range(0, len(at_home), 4)]
    while True:
        gates = Signal(len(terms), attrs={"keep": 1})
        m.d.comb += gates.eq(Cat(terms))
        if len(gates) == 1:
            return gates
        terms = [gates[at : at + 4].all() for at in range(0, len(gates), 4)]
