"""The hash table against a dictionary, with keys that collide, and writes at every distance from a look-up."""

from collections import Counter, deque
from random import Random

import pytest

from subpenny.hashing import TableSize, hash_of_bank
from subpenny.hdl.lib.hash_table.fields import TableParameters
from subpenny.hdl.lib.hash_table.table import HashTable

from .naive import initialize, simulate

KEY_BITS, VALUE_BITS = 11, 5
DISTANCES = range(5)  # cycles from a write to an `advance`: the first three are forwarded


class User:
    """Does anything that the contract allows, and holds `result` to the dictionary in every cycle."""

    def __init__(self, ctx, unit, size, seen):
        self.ctx, self.unit, self.size, self.seen, self.dice = ctx, unit, size, seen, Random(size.entry_bits)
        hashes = [hash_of_bank(bank, KEY_BITS, size.bucket_bits) for bank in range(size.banks)]
        self.homes = {key: tuple(hash.bucket(key) for hash in hashes) for key in range(1 << KEY_BITS)}
        self.stored = {}  # by key: its entry and value
        self.writes = deque([None] * len(DISTANCES), maxlen=len(DISTANCES))  # the latest first
        self.current = self.looked_up = None
        self.must_advance = self.had_entry = self.was_unsettled = False
        self.filling = True
        self.emptier_home = None  # the entries of which one has to be on offer in the next cycle
        self.may_be_uncertain = set()  # the homes in bank 0 whose bound may be above 0

    def choose_keys(self):
        """Enough with the same homes to fill the table, the last in bank 0 so that a search wraps; and some others."""
        dice, size = self.dice, self.size
        homes = (size.buckets - 1, dice.randrange(size.buckets))[: size.banks]
        crowd = dice.sample([key for key in self.homes if self.homes[key] == homes], size.keys + 1)
        others = dice.sample(list(self.homes), dice.choice([2, size.keys]))
        self.keys = dice.choice([crowd, crowd[: size.banks * size.ways + 1], []]) + others

    def home_entries(self, key):
        """For each bank, the entries of the key's home."""
        ways, buckets, homes = self.size.ways, self.size.buckets, enumerate(self.homes[key])
        return [{home + (bank * ways + way) * buckets for way in range(ways)} for bank, home in homes]

    def overflowed(self, key):
        return not any(self.stored[key][0] in entries for entries in self.home_entries(key))

    def in_use(self):
        return {entry for entry, _ in self.stored.values()}

    def check(self):
        result, key = self.ctx.get(self.unit.result), self.current
        if key is not None:
            assert result.certain or (not result.hit and self.homes[key][0] in self.may_be_uncertain)
            assert not result.certain or result.hit == (key in self.stored)
            if result.hit:
                assert result.has_entry and (result.entry, result.value) == self.stored[key]
            elif self.had_entry:
                assert result.has_entry and result.entry not in self.in_use()
        return result

    async def cycle(self, *, advance=False, look_up=False, search=False, write=None):
        ctx, unit, dice = self.ctx, self.unit, self.dice
        lately = [each[1] for each in (write, *self.writes) if each]
        next_key, other = (dice.choice(dice.choice([self.keys, self.keys, lately or self.keys])) for _ in range(2))
        kind, key = write or (None, None)
        value, result = dice.getrandbits(VALUE_BITS), ctx.get(unit.result)
        entry = self.stored.pop(key)[0] if kind == "remove" else dice.getrandbits(self.size.entry_bits)
        for port, valid, payload in (
            (unit.look_up, look_up, other),
            (unit.insert, kind == "insert", value),
            (unit.remove, kind == "remove", entry),
        ):
            ctx.set(port.valid, valid)
            ctx.set(port.payload, payload)
        for port, each in (unit.next_key, next_key), (unit.advance, advance), (unit.search, search):
            ctx.set(port, each)
        if kind == "insert":
            self.stored[key], self.current = (result.entry, value), None  # the result has done its job
            self.seen["overflow"] += self.overflowed(key)
        self.writes.appendleft(write)
        self.had_entry, self.was_unsettled = result.has_entry, not (result.certain and result.has_entry)
        done = ctx.get(unit.search_done)
        await ctx.tick()
        if advance or self.must_advance:
            self.advanced()
        elif self.emptier_home is not None:
            assert ctx.get(unit.result.entry) in self.emptier_home
            self.emptier_home = None
        self.looked_up, self.must_advance = other if look_up else next_key, look_up
        return done

    def advanced(self):
        key = self.current = self.looked_up
        self.had_entry = self.was_unsettled = False
        for distance, write in enumerate(self.writes):
            if write and self.homes[write[1]] == self.homes[key]:
                self.seen[write[0], distance, "key" if write[1] == key else "homes"] += 1
        # A key with room at home needs no search for it, and goes where there is more. A tie goes to bank 1.
        result, self.emptier_home = self.ctx.get(self.unit.result), None
        if not (self.writes[0] and self.writes[0][0] == "remove"):  # that entry is offered a cycle later
            vacant = max(reversed([entries - self.in_use() for entries in self.home_entries(key)]), key=len)
            assert result.has_entry or not vacant
            self.emptier_home = vacant if vacant and not result.hit else None

    async def search(self):
        cycles, home = 1, self.homes[self.current][0]
        self.seen["search", "right after a write"] += bool(self.writes[0])
        while not await self.cycle(search=cycles == 1):
            cycles += 1
            assert cycles <= self.size.longest_probe + 2
        self.seen["search", "to the end"] += cycles == self.size.longest_probe + 2
        self.may_be_uncertain.add(home)
        result = self.check()
        assert result.certain and (result.has_entry or len(self.stored) == self.size.keys)
        self.seen["search", "hit" if result.hit else "miss"] += 1
        await self.cycle()
        await self.cycle()
        # A search that misses forgets the keys that overflowed and have gone.
        at_home = any(self.ctx.get(self.unit.result.entry) in entries for entries in self.home_entries(self.current))
        away = [key for key in self.stored if self.homes[key][0] == home and self.overflowed(key)]
        if not result.hit and result.has_entry and at_home and not away:
            self.may_be_uncertain.remove(home)
            self.seen["search", "clears the bound"] += 1

    async def act(self):
        dice, result, room = self.dice, self.check(), len(self.stored) < self.size.keys
        known = self.current is not None
        unsettled = self.was_unsettled or not (result.certain and result.has_entry)
        if known and not self.must_advance and unsettled and dice.random() < 0.6:
            return await self.search()
        write = None
        if known and room and result.certain and self.had_entry and not result.hit and dice.random() < 0.9:
            write = "insert", self.current
        elif self.stored and dice.random() < (0.03 if self.filling else 0.4):
            wanted = [key for key in (self.current, self.looked_up) if key in self.stored]
            write = "remove", dice.choice(dice.choice([wanted, []]) or list(self.stored))
            self.seen["remove", "current"] += write[1] == self.current
        self.seen["full"] += not room
        await self.cycle(advance=dice.random() < 0.4, look_up=dice.random() < 0.1, write=write)


# The keys, banks, ways and buckets.
@pytest.mark.parametrize("size", [(2, 2, 1, 2), (6, 1, 1, 8), (8, 2, 1, 8), (8, 2, 2, 4), (16, 2, 4, 4)], ids=str)
def test_hash_table(size):
    size, seen = TableSize(*size), Counter()
    unit = HashTable(TableParameters(size, KEY_BITS, VALUE_BITS))

    async def testbench(ctx):
        user = User(ctx, unit, size, seen)
        await initialize(ctx, unit.init, size.bucket_bits)
        for turn in range(16):
            user.choose_keys()
            user.filling = turn % 4 < 2
            await user.cycle()
            for _ in range(200):
                await user.act()

    simulate(unit, testbench)
    points = [(write, at, same) for write in ("insert", "remove") for at in DISTANCES for same in ("key", "homes")]
    points += [("remove", "current"), "full", ("search", "miss"), ("search", "right after a write")]
    if size.keys > size.banks * size.ways:
        points += ["overflow", *(("search", how) for how in ("hit", "to the end", "clears the bound"))]
    assert [point for point in points if not seen[point]] == []
