"""The slow path of a hash table, for a key whose home buckets are full."""

from amaranth import Cat, Module, Signal
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Unit, bits
from subpenny.hdl.lib.hash_table.bank import BucketContents
from subpenny.hdl.lib.hash_table.fields import Bucket, Location, TableParameters, Tag
from subpenny.hdl.lib.logic import lowest_set_bit, one_hot_index, one_hot_mux
from subpenny.hdl.lib.memories import BlockRam, Init
from subpenny.hdl.lib.registers import delayed, register


class OverflowSearch(Unit):
    """Linear probing in bank 0: reads the buckets after the current key's home, for the key or for a vacant entry.

    Each home bucket has a *bound*, which is no less than the probe length of any key that has overflowed from it, and
    is 0 if none has. A search goes as far as the bound, and on until the key has an entry. A removal leaves the bound
    too high, but the next search that misses sees all those keys and makes it exact again. So nothing builds up as
    keys come and go.

    Ports
    -----
    init : in
        While it is valid, every bound becomes 0.
    next_home : in
        The home bucket of the key that is being looked up, in the cycle in which the bank reads it.
    overflowed : out
        One cycle later: that bucket's bound is not 0.
    advance : in
        In that later cycle: the key becomes the current one.
    home, tag : in
        Those of the current key.
    has_entry : in
        The current key already has a vacant entry, so the search need not look for one.
    start : in
        Begins a search.
    scan : flow, out
        A bucket for the bank to read.
    contents : in
        One cycle later: the entries of that bucket.
    hit, vacancy : out
        The search has found the key at `location`; or that is a vacant entry, and the key has none yet.
    location : out
        With either flag: the entry.
    done : out
        This is the search's last cycle.

    Timing
    ------
    A search that ends in the second bucket after home, H::

        cycle     0   1    2    3    4    5
        start     1   0    0    0    0    0
        scan      .   H+1  H+2  H+3  H+4  .
        contents  .   .    H+1  H+2  H+3  H+4
        location  .   .    .    H+1  H+2  .
        done      0   0    0    0    1    0

    The bound is written in cycle 5, so `next_home` counts again from cycle 6.
    """

    init: In[Init]
    next_home: In[Bucket]
    overflowed: Out[Flag]
    advance: In[Flag]
    home: In[Bucket]
    tag: In[Tag]
    has_entry: In[Flag]
    start: In[Flag]
    scan: Out[Flow[Bucket]]
    contents: In[BucketContents]
    hit: Out[Flag]
    vacancy: Out[Flag]
    location: Out[Location]
    done: Out[Flag]

    def __init__(self, table: TableParameters) -> None:
        self._table = table
        super().__init__(table)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        size, length_bits = self._table.size, len(self.location.probe_length)
        m.submodules.bounds = bounds = BlockRam(bits(length_bits), size.buckets)
        m.d.comb += [*bounds.read(self.next_home), self.overflowed.eq(bounds.read_data != 0)]
        bound = register(length_bits)
        with m.If(self.advance):
            m.d.sync += bound.eq(bounds.read_data)

        # First cycle: a bucket is read.
        scanning = Signal()
        read_bucket = register(size.bucket_bits)
        compared_length = register(length_bits)  # the probe length of the bucket that is in `contents`
        m.d.comb += [self.scan.valid.eq(scanning), self.scan.payload.eq(read_bucket)]
        with m.If(scanning):
            m.d.sync += [read_bucket.eq(read_bucket + 1), compared_length.eq(compared_length + 1)]
        with m.Else():
            m.d.sync += [read_bucket.eq(self.home + 1), compared_length.eq(1)]

        # Second cycle: its entries are compared. One has the same home as the key if it has that probe length.
        same_home = Cat(entry.probe_length == compared_length for entry in self.contents)
        matching = delayed(m, same_home & Cat(entry.tag == self.tag for entry in self.contents))
        vacant = delayed(m, Cat(entry.probe_length == 0 for entry in self.contents))
        any_same_home = delayed(m, same_home.any())
        at_the_bound = delayed(m, compared_length >= bound)
        at_the_end = delayed(m, compared_length == size.longest_probe)
        values = [delayed(m, entry.value, name=f"value{way}") for way, entry in enumerate(self.contents)]
        probe_length = delayed(m, compared_length)
        bucket = delayed(m, read_bucket, 2)

        # Third cycle: the outcome is known.
        way = one_hot_index(matching | lowest_set_bit(vacant) & ~matching.any().replicate(size.ways))
        m.d.comb += [
            self.location.entry.eq(Cat(bucket, way)),
            self.location.probe_length.eq(probe_length),
            self.location.value.eq(one_hot_mux(zip(matching, values, strict=True))),
        ]
        exact_bound = register(length_bits)
        recording = Signal()
        m.d.comb += bounds.write(self.home, exact_bound, recording, self.init)
        m.d.sync += recording.eq(self.done & ~self.hit)
        with m.FSM():
            with m.State("idle"), m.If(self.start):
                m.d.sync += [scanning.eq(1), exact_bound.eq(0)]
                m.next = "first_read"
            with m.State("first_read"):
                m.next = "first_comparison"
            with m.State("first_comparison"):
                m.next = "probing"
            with m.State("probing"):
                m.d.comb += [self.hit.eq(matching.any()), self.vacancy.eq(vacant.any() & ~self.has_entry)]
                with m.If(any_same_home | self.vacancy):
                    m.d.sync += exact_bound.eq(probe_length)
                with m.If(matching.any() | at_the_bound & (self.has_entry | vacant.any()) | at_the_end):
                    m.d.comb += self.done.eq(1)
                    m.d.sync += scanning.eq(0)
                    m.next = "idle"
        return m
