"""One bank of a hash table: a hash function, and the memories that it addresses."""

from functools import reduce
from operator import xor
from typing import Annotated

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hashing import TabulationHash, characters_of
from subpenny.hdl.lib.declarations import Flow, In, Out, Record, Unit, Vector
from subpenny.hdl.lib.hash_table.fields import Bucket, Entry, TableKey, TableParameters, WayFlags
from subpenny.hdl.lib.memories import BlockRam, Init
from subpenny.hdl.lib.registers import delayed

BucketContents = Annotated[Vector[Entry], lambda table: table.size.ways]


class BankWrite(Record):
    ways: WayFlags
    """The way that is written, if any."""
    bucket: Bucket
    entry: Entry


class Bank(Unit):
    """Reads all ways of a key's home bucket at once, and compares them with the key.

    Ports
    -----
    init : in
        While it is valid, every entry becomes vacant.
    key : in
        The key to look up. There is one in every cycle.
    scan : flow, in
        A bucket to read in place of the key's home.
    write : in
        An entry to store.
    next_home : out
        The key's home bucket, at once.
    home : out
        The same, one cycle later.
    contents : out
        The entries of the bucket that was read.
    matching, vacant : out
        Which of those entries hold the key, and which hold nothing. Both come late in their cycle.

    Timing
    ------
    All outputs but `next_home` follow `key` and `scan` by one cycle. They show the writes that came before the read. An
    entry that is written in the very cycle of the read gives anything.
    """

    init: In[Init]
    key: In[TableKey]
    scan: In[Flow[Bucket]]
    write: In[BankWrite]
    next_home: Out[Bucket]
    home: Out[Bucket]
    contents: Out[BucketContents]
    matching: Out[WayFlags]
    vacant: Out[WayFlags]

    def __init__(self, table: TableParameters) -> None:
        self._table = table
        super().__init__(table)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        table, init, write = self._table, self.init, self.write
        home = delayed(m, self.next_home)
        tag = delayed(m, tag_of(self.key, table.hash))
        m.d.comb += [self.next_home.eq(_bucket_of(m, self.key, table.hash)), self.home.eq(home)]

        for number in range(table.size.ways):
            m.submodules[f"way{number}"] = way = BlockRam(Entry.layout(table), table.size.buckets)
            stored = way.read_data
            m.d.comb += [
                *way.read(Mux(self.scan.valid, self.scan.payload, self.next_home)),
                *way.write(Mux(init.valid, init.address, write.bucket), write.entry, init.valid | write.ways[number]),
                self.contents[number].eq(stored),
                self.matching[number].eq(_holds(m, stored, tag, f"way{number}")),
                self.vacant[number].eq(stored.probe_length == 0),
            ]
            with m.If(init.valid):
                m.d.comb += way.write_data.probe_length.eq(0)
        return m


def tag_of(key: Value, hash: TabulationHash) -> Value:
    return Cat(key[position] for position in hash.tag_bits)


def _bucket_of(m: Module, key: Value, hash: TabulationHash) -> Value:
    """`TabulationHash.bucket` in three levels of LUTs: the tables, the XORs of four words, and the XOR of those."""
    words = []
    for positions, table in zip(characters_of(hash.tag_bits), hash.tables, strict=True):
        character = Cat(key[position] for position in positions)
        columns = (Cat(Const(word >> bit & 1) for word in table) for bit in range(len(hash.direct_bits)))
        words.append(Cat(Const.cast(column).bit_select(character, 1) for column in columns))
    words[-1] ^= Cat(key[position] for position in hash.direct_bits)  # the last character is often short
    words = [_kept(m, word, f"word{number}") for number, word in enumerate(words)]
    fours = [_kept(m, reduce(xor, words[at : at + 4]), f"words_from{at}") for at in range(0, len(words), 4)]
    return reduce(xor, fours)


def _holds(m: Module, entry: Entry, tag: Value, name: str) -> Value:
    """Whether an entry of a key's home bucket holds that key. It is a tree of four-input gates."""
    at_home = Cat(entry.probe_length[0], ~entry.probe_length[1:])
    terms = [entry.tag[at : at + 2] == tag[at : at + 2] for at in range(0, len(tag), 2)]
    terms += [at_home[at : at + 4].all() for at in range(0, len(at_home), 4)]
    while True:
        gates = _kept(m, Cat(terms), f"{name}_equal_in_{len(terms)}_parts")
        if len(gates) == 1:
            return gates
        terms = [gates[at : at + 4].all() for at in range(0, len(gates), 4)]


def _kept(m: Module, gates: Value, name: str) -> Value:
    """One level of a tree. Unless it is kept, synthesis makes a chain of the tree, up to three times as deep."""
    kept = Signal(len(gates), name=name, attrs={"keep": 1})
    m.d.comb += kept.eq(gates)
    return kept
