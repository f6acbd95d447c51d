"""Finds an order by its id, or a level by its price."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record, Unit
from subpenny.hdl.lib.hash_table.bank import Bank, tag_of
from subpenny.hdl.lib.hash_table.fields import (
    EntryNumber,
    Insertion,
    Location,
    LookUpResult,
    TableKey,
    TableParameters,
    TableValue,
)
from subpenny.hdl.lib.hash_table.overflow import OverflowSearch
from subpenny.hdl.lib.logic import lowest_set_bit, mux, one_hot_index, one_hot_mux
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal


class _Write(Record):
    fills: Flag
    vacates: Flag
    entry: EntryNumber


class HashTable(Unit):
    """A hash table with two choices (d-left hashing), which answers a look-up in two cycles.

    A key has a home bucket in each of two banks, and both are read at once. A new key goes into the one with more
    vacant entries, so the buckets fill evenly and it is rare for both to be full. A key that does find both full
    overflows into a later bucket of bank 0, where a search has to find it. So collisions cost cycles, and never a key.
    A key stays in its entry until it is removed, and the entry's number can serve as an address in other memories.

    The table answers for one key at a time, the *current* key. Look-ups of other keys go on meanwhile.

    Ports
    -----
    init : in
        While it is valid, the table is emptied.
    next_key : in
        A key to look up. There is one in every cycle.
    advance : in
        The key of the cycle before becomes the current key.
    look_up : flow, in
        A key to look up in place of `next_key`. It becomes the current key with no `advance`.
    result : out
        What is known about the current key. It takes account of every insertion and removal of an earlier cycle, but
        an entry which has just been vacated may be offered a cycle late.
    search : in
        Begins a search, after which the result is `certain` and, unless the table is full, `has_entry`. It may come
        only if one of the two was low in this cycle or the one before.
    search_done : out
        This is the search's last cycle. Nothing may be inserted or removed from `search` up to here. `look_up` may come
        again in the second cycle after this one, and `advance` in the third.
    insert : flow, in
        Stores the current key, with this value, in `result.entry`. The result must be a certain miss, whose `has_entry`
        was already high in the cycle before. It means nothing afterwards.
    remove : flow, in
        An entry to vacate, which must be in use. It never comes together with `insert`. If it is the current key's, the
        result becomes a miss, and that entry is the one on offer.

    Timing
    ------
    A key K is looked up, missed and inserted, as early as can be. Then it is looked up again::

        cycle             0   1   2   3   4
        next_key          K   .   K   .   .
        advance             .   1   0   1   .
        result.hit        .   .   0   0   1
        result.has_entry  .   .   1   1   1
        result.entry      .   .   .   E   E
        insert.valid      .   .   0   1   0

    `search_done` follows `search` by two cycles, and one more for each bucket that is searched.
    """

    init: In[Init]
    next_key: In[TableKey]
    advance: In[Flag]
    look_up: In[Flow[TableKey]]
    result: Out[LookUpResult]
    search: In[Flag]
    search_done: Out[Flag]
    insert: In[Flow[TableValue]]
    remove: In[Flow[EntryNumber]]

    def __init__(self, table: TableParameters) -> None:
        self._table = table
        super().__init__(table)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        table, size, result, insert, remove = self._table, self._table.size, self.result, self.insert, self.remove
        banks = [Bank(table._replace(bank=number)) for number in range(size.banks)]
        m.submodules.overflow = overflow = OverflowSearch(table)

        # First cycle: the key's home buckets are read.
        key = Mux(self.look_up.valid, self.look_up.payload, self.next_key)
        for number, bank in enumerate(banks):
            m.submodules[f"bank{number}"] = bank
            m.d.comb += [bank.init.eq(self.init), bank.key.eq(key), bank.scan.payload.eq(overflow.scan.payload)]
            m.d.comb += bank.scan.valid.eq(overflow.scan.valid & (number == 0))  # keys overflow only in bank 0
        read_key = delayed(m, key)
        advancing = self.advance | delayed_flag(m, self.look_up.valid, name="looked_up")

        # What is known about the current key, but for a hit in the cycle before.
        current_key = register(table.key_bits)
        homes = [register(size.bucket_bits, name=f"home{number}") for number in range(size.banks)]
        certain = register(1)
        hit = register(1)
        located = register(1)  # `location` is the key's, or one that it may have
        location = register(Location.layout(table))
        vacant = register(size.banks * size.ways)  # the entries of the home buckets that hold no key

        inserting = signal(Insertion.layout(table))
        m.d.comb += [inserting.key.eq(current_key), inserting.location.eq(location)]
        m.d.comb += inserting.location.value.eq(insert.payload)
        latest, latest_stays = self._latest_insertion(m, inserting)

        # An insertion or a removal is written in the next cycle.
        write = register(_Write.layout(table))
        m.d.sync += [
            write.fills.eq(insert.valid),
            write.vacates.eq(remove.valid),
            write.entry.eq(Mux(remove.valid, remove.payload, location.entry)),
        ]
        self._store(m, banks, write, latest)

        # Second cycle: the buckets are compared with the key. Insertions are two or more cycles apart, so the only keys
        # that the read can have missed are this cycle's and the latest.
        matching, now_vacant = self._forward(m, banks, write, location.entry)
        is_inserting = insert.valid & (read_key == current_key)
        is_latest = latest_stays & (read_key == latest.key)

        # Third cycle: block RAM leaves time for no more than the comparison, so a hit is put into the result only now.
        matched = delayed(m, Mux(advancing, matching, 0))
        stored = [entry for bank in banks for entry in bank.contents]
        values = [delayed(m, entry.value, name=f"value{number}") for number, entry in enumerate(stored)]
        m.d.comb += [
            result.certain.eq(certain | matched.any()),
            result.hit.eq(hit | matched.any()),
            result.value.eq(location.value | one_hot_mux(zip(matched, values, strict=True))),
            result.has_entry.eq(located | matched.any() | vacant.any()),
            result.entry.eq(Mux(matched.any(), self._entry_at(homes, matched), location.entry)),
        ]

        m.d.sync += [
            certain.eq(result.certain | overflow.done),
            hit.eq(result.hit & ~(remove.valid & (remove.payload == result.entry))),
            located.eq(result.has_entry),
            location.value.eq(result.value),
            location.entry.eq(Mux(located | matched.any(), result.entry, self._entry_at(homes, self._choose(vacant)))),
            vacant.eq(vacant | self._among(homes, write.entry, write.vacates)),
        ]
        with m.If(overflow.hit | overflow.vacancy):
            m.d.sync += [hit.eq(overflow.hit), located.eq(1), location.eq(overflow.location)]
        with m.If(advancing):
            forwarded = is_inserting | is_latest
            source = mux(is_inserting, inserting.location, latest.location)
            m.d.sync += [
                current_key.eq(read_key),
                Cat(homes).eq(Cat(bank.home for bank in banks)),
                certain.eq(forwarded | ~overflow.overflowed),
                hit.eq(forwarded),
                located.eq(forwarded),
                location.entry.eq(source.entry),
                location.probe_length.eq(Mux(forwarded, source.probe_length, 1)),
                location.value.eq(Mux(forwarded, source.value, 0)),
                vacant.eq(now_vacant),
            ]

        m.d.comb += [
            overflow.init.eq(self.init),
            overflow.next_home.eq(banks[0].next_home),
            overflow.advance.eq(advancing),
            overflow.home.eq(homes[0]),
            overflow.tag.eq(tag_of(current_key, table.hash)),
            overflow.has_entry.eq(located),
            overflow.start.eq(self.search),
            overflow.contents.eq(banks[0].contents),
            self.search_done.eq(overflow.done),
        ]
        self.expose(probe_length=location.probe_length)
        return m

    def _latest_insertion(self, m: Module, inserting: Insertion) -> tuple[Insertion, Value]:
        """The latest insertion of an earlier cycle, and whether its key will still be in the table after this one."""
        latest = register(Insertion.layout(self._table))
        latest_is_stored = Signal()
        stays = latest_is_stored & ~(self.remove.valid & (self.remove.payload == latest.location.entry))
        m.d.sync += latest_is_stored.eq(stays | self.insert.valid)
        with m.If(self.insert.valid):
            m.d.sync += latest.eq(inserting)
        return latest, stays

    def _store(self, m: Module, banks: list[Bank], write: _Write, latest: Insertion) -> None:
        """Fills an entry with the latest insertion, or vacates it."""
        size, writing = self._table.size, write.fills | write.vacates
        for number, bank in enumerate(banks):
            ways = range(number * size.ways, (number + 1) * size.ways)
            m.d.comb += [
                bank.write.ways.eq(Cat(writing & (write.entry[size.bucket_bits :] == way) for way in ways)),
                bank.write.bucket.eq(write.entry[: size.bucket_bits]),
                bank.write.entry.probe_length.eq(Mux(write.fills, latest.location.probe_length, 0)),
                bank.write.entry.tag.eq(tag_of(latest.key, self._table._replace(bank=number).hash)),
                bank.write.entry.value.eq(latest.location.value),
            ]

    def _forward(self, m: Module, banks: list[Bank], write: _Write, inserted_entry: Value) -> tuple[Value, Value]:
        """The banks' `matching` and `vacant`, corrected for the changes that their read has missed.

        Those are, oldest first: the write during the read, this cycle's write, and this cycle's insertion or removal.
        """
        homes = [bank.home for bank in banks]
        matching, vacant = Cat(bank.matching for bank in banks), Cat(bank.vacant for bank in banks)
        last_write = delayed(m, write)
        for missed in last_write, write:
            changed = self._among(homes, missed.entry, missed.fills | missed.vacates)
            matching &= ~changed
            vacant = vacant & ~changed | Mux(missed.vacates, changed, 0)
        # The removal is known late in the cycle, so its entry is offered only once it is being written.
        matching &= ~self._among(homes, self.remove.payload, self.remove.valid)
        return matching, vacant & ~self._among(homes, inserted_entry, self.insert.valid)

    def _among(self, homes: list[Value], entry: Value, valid: Value) -> Value:
        """A flag for each entry of the home buckets: whether it is `entry`, and that is valid."""
        size = self._table.size
        bucket, way = entry[: size.bucket_bits], entry[size.bucket_bits :]
        return Cat(valid & (bucket == homes[at // size.ways]) & (way == at) for at in range(size.banks * size.ways))

    def _entry_at(self, homes: list[Value], flags: Value) -> Value:
        """The number of the one entry of the home buckets whose flag is set."""
        return Cat(Mux(flags[self._table.size.ways :].any(), homes[-1], homes[0]), one_hot_index(flags))

    def _choose(self, vacant: Value) -> Value:
        """The flag of a vacant entry in the emptier home. A tie goes to bank 1, since bank 0 takes the overflow."""
        ways = self._table.size.ways
        first, second = vacant[:ways], vacant[ways:]
        if not len(second):
            return lowest_set_bit(first)
        return Mux(sum(first) > sum(second), lowest_set_bit(first), lowest_set_bit(second) << ways)[: len(vacant)]
