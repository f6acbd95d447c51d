"""The parameters of a hash table, and the fields that they size."""

from typing import Annotated, NamedTuple

from amaranth import Value

from subpenny.hashing import TableSize, TabulationHash, hash_of_bank
from subpenny.hdl.lib.declarations import Flag, Record


class TableParameters(NamedTuple):
    size: TableSize
    key_bits: int
    value_bits: int
    bank: int = 0
    """For a part that serves one bank: its number."""

    @property
    def hash(self) -> TabulationHash:
        return hash_of_bank(self.bank, self.key_bits, self.size.bucket_bits)


TableKey = Annotated[Value, lambda table: table.key_bits]
TableValue = Annotated[Value, lambda table: table.value_bits]
Bucket = Annotated[Value, lambda table: table.size.bucket_bits]
Tag = Annotated[Value, lambda table: table.key_bits - table.size.bucket_bits]
"""The bits of a key that its home bucket does not imply. A key's *home* in a bank is the bucket that the hash gives."""
WayFlags = Annotated[Value, lambda table: table.size.ways]
EntryNumber = Annotated[Value, lambda table: table.size.entry_bits]
"""An entry's bucket, its way and its bank, lowest bits first."""
ProbeLength = Annotated[Value, lambda table: 1 if table.bank else table.size.longest_probe.bit_length()]
"""1 for a key in its home bucket, 2 for one in the next bucket, and so on. Keys leave home only in bank 0."""


class Entry(Record):
    """One word of one way."""

    probe_length: ProbeLength
    """It is 0 in a vacant entry."""
    tag: Tag
    value: TableValue


class Location(Record):
    """Where a key is, or where it can be put."""

    entry: EntryNumber
    probe_length: ProbeLength
    value: TableValue
    """What is stored with the key, if it is there."""


class Insertion(Record):
    key: TableKey
    location: Location


class LookUpResult(Record):
    """What is known about the current key. `LookUpResult.layout` takes `TableParameters`."""

    certain: Flag
    """`hit` is right. Otherwise the key is not at home, but may have overflowed."""
    hit: Flag
    """The key is in the table."""
    value: TableValue
    """With `hit`: what is stored with the key."""
    has_entry: Flag
    """The key is in the table, or a vacant entry has been found for it."""
    entry: EntryNumber
    """With `hit`: the key's entry. Otherwise the vacant one, from the cycle after `has_entry` was first high."""
