"""The directory against a dictionary, with names that collide, and writes at every distance from a look-up."""

from collections import Counter, deque
from random import Random

import pytest

from subpenny.hdl.stores.directory import Directory

from .naive import simulate, wipe_all, wipe_signal

NAME, VALUE = 9, 5
DISTANCES = range(5)  # cycles from a write to an `adopt`: the first three are forwarded


def home(name, bits):
    return name and name % (1 << bits) ^ home(name >> bits, bits)


class User:
    """Does anything that the contract allows, and holds `found` to the dictionary in every cycle."""

    def __init__(self, ctx, unit, place, way, seen):
        self.ctx, self.unit, self.seen, self.dice = ctx, unit, seen, Random(place + way)
        self.bits, self.ways, self.most = place - way, 1 << way, 1 << place - 1
        self.entries = {}  # by name: its place and value
        self.writes = deque([None] * len(DISTANCES), maxlen=len(DISTANCES))  # the latest first
        self.current = self.looked_up = None
        self.again, self.filling, self.overflowed = False, True, set()

    def choose_names(self):
        """Enough to fill the table from the last bucket alone, so that a search wraps; and some others."""
        dice, names, last = self.dice, range(1 << NAME), (1 << self.bits) - 1
        crowd = dice.sample([name for name in names if home(name, self.bits) == last], self.most + 1)
        self.names = dice.choice([crowd, crowd[: self.ways + 1], []]) + dice.sample(names, dice.choice([2, self.most]))

    def check(self):
        found = self.ctx.get(self.unit.found)
        if self.current is not None:
            assert found.certain or (not found.hit and home(self.current, self.bits) in self.overflowed)
            assert not found.certain or found.hit == (self.current in self.entries)
            if found.hit:
                assert found.placed and (found.place, found.value) == self.entries[self.current]
            elif found.placed:
                assert found.place not in [place for place, _ in self.entries.values()]
        return found

    async def cycle(self, *, adopt=False, again=False, search=False, write=None):
        ctx, unit, dice = self.ctx, self.unit, self.dice
        lately = [each[1] for each in (write, *self.writes) if each]
        next, other = (dice.choice(dice.choice([self.names, self.names, lately or self.names])) for _ in range(2))
        kind, name = write or (None, None)
        value, place = dice.getrandbits(VALUE), ctx.get(unit.found.place)
        inputs = {"next": next, "name": other, "adopt": adopt, "again": again, "search": search, "value": value}
        for port, each in (inputs | {"insert": kind == "insert"}).items():
            ctx.set(getattr(unit, port), each)
        index = self.entries.pop(name)[0] if kind == "remove" else dice.randrange(2 * self.most)
        ctx.set(unit.remove, {"valid": kind == "remove", "index": index})
        if kind == "insert":
            self.entries[name], self.current = (place, value), None  # `found` has done its job
            if place % (1 << self.bits) != home(name, self.bits):
                self.overflowed.add(home(name, self.bits))
        self.writes.appendleft(write)
        searched = ctx.get(unit.searched)
        await ctx.tick()
        if adopt or self.again:
            self.adopted()
        self.looked_up, self.again = other if again else next, again
        return searched

    def adopted(self):
        self.current, bucket = self.looked_up, home(self.looked_up, self.bits)
        for distance, write in enumerate(self.writes):
            if write and home(write[1], self.bits) == bucket:
                self.seen[write[0], distance, "name" if write[1] == self.current else "bucket"] += 1
        # Where nothing collides, nothing needs a search.
        taken = sum(place % (1 << self.bits) == bucket for place, _ in self.entries.values())
        just_freed = bool(self.writes[0]) and self.writes[0][0] == "remove"  # that place is offered a cycle later
        assert self.ctx.get(self.unit.found.placed) or taken + just_freed >= self.ways

    async def search(self):
        cycles = 1
        self.seen["search", "right after a write"] += bool(self.writes[0])
        while not await self.cycle(search=cycles == 1):
            cycles += 1
            assert cycles <= (1 << self.bits) // 2 + 5
        self.overflowed.add(home(self.current, self.bits))
        found = self.check()
        assert found.certain and (found.placed or len(self.entries) == self.most)
        self.seen["search", "hit" if found.hit else "miss"] += 1
        await self.cycle()
        await self.cycle()

    async def act(self):
        dice, found, room = self.dice, self.check(), len(self.entries) < self.most
        known = self.current is not None
        if known and not self.again and not (found.certain and (found.placed or not room)) and dice.random() < 0.6:
            return await self.search()
        write = None
        if known and room and found.certain and found.placed and not found.hit and dice.random() < 0.7:
            write = "insert", self.current
        elif self.entries and dice.random() < (0.05 if self.filling else 0.5):
            wanted = [name for name in (self.current, self.looked_up) if name in self.entries]
            write = "remove", dice.choice(dice.choice([wanted, []]) or list(self.entries))
            self.seen["remove", "current"] += write[1] == self.current
        self.seen["full"] += not room
        await self.cycle(adopt=dice.random() < 0.5, again=dice.random() < 0.1, write=write)


@pytest.mark.parametrize(("place", "way"), [(2, 0), (4, 0), (3, 1), (5, 2), (5, 3)])
def test_directory(place, way):
    wipe, seen = wipe_signal(place), Counter()
    unit = Directory(NAME, VALUE, place, way, wipe)

    async def testbench(ctx):
        user = User(ctx, unit, place, way, seen)
        await wipe_all(ctx, wipe)
        for turn in range(16):
            user.choose_names()
            user.filling = turn % 4 < 2
            await user.cycle()
            for _ in range(150):
                await user.act()

    simulate(unit, testbench)
    overlaps = [(write, at, same) for write in ("insert", "remove") for at in DISTANCES for same in ("name", "bucket")]
    points = [*overlaps, ("remove", "current"), "full"]
    points += [("search", how) for how in ("hit", "miss", "right after a write")]
    assert [point for point in points if not seen[point]] == []
