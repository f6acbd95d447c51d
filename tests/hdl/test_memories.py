"""Each kind of memory against a list, with reads at every distance from writes."""

from collections import Counter
from random import Random

import pytest

from subpenny.hdl.stores.memories import BareRam, ForwardingRam, Packed, Ram, Table, WideRam

from .naive import simulate, wipe_all, wipe_signal

# The cycles from a read to its `data`; the age of the newest write that it sees; and of one that leaves it undefined.
TIMING = {Ram: (2, 2, 1), BareRam: (1, 1, 0), ForwardingRam: (1, 0, None), Table: (1, 0, None)}
CASES = [(kind, depth) for kind in TIMING for depth in (1, 5)] + [(Table, 16), (Table, 17), (Table, 40)]


@pytest.mark.parametrize(("kind", "depth"), CASES)
def test_a_read_gives_the_last_write_that_it_should_see(kind, depth):
    wipe, dice, seen = wipe_signal(7), Random(depth), Counter()
    unit, (latency, sees, undefined) = kind(12, depth, wipe), TIMING[kind]

    async def testbench(ctx):
        await wipe_all(ctx, wipe)
        writes, due = [], []  # one of each for every cycle

        def stored(at, age):
            return next((value for to, value in reversed(writes[: max(0, len(writes) - age)]) if to == at), 0)

        for cycle in range(600):
            to, value, writing = dice.randrange(depth), dice.getrandbits(12), dice.random() < 0.5
            writes.append((to if writing else None, value))
            lately = [to for to, _ in writes[-4:] if to is not None]
            at, reading = dice.choice([*lately, dice.randrange(depth)]), kind not in (Ram, BareRam) or cycle % 7 != 3
            for port, each in zip((unit.write_at, unit.write_data, unit.write_en), (to, value, writing), strict=True):
                ctx.set(port, each)
            ctx.set(unit.read_at, at)
            ctx.set(unit.read_en, reading)

            ages = {age for age, (to, _) in enumerate(reversed(writes[-4:])) if to == at}
            seen.update(ages)
            due.append(due[-1] if not reading else None if undefined in ages else stored(at, sees))
            if cycle >= latency and due[cycle - latency] is not None:
                assert ctx.get(unit.data) == due[cycle - latency], cycle
                seen["checked"] += 1
            if kind is Table:
                assert ctx.get(unit.row) == stored(at, 1), cycle
            await ctx.tick()

    simulate(unit, testbench)
    assert len(seen) == 5 and min(seen.values()) > 50


@pytest.mark.parametrize("wide", [True, False], ids=["wide", "packed"])
def test_one_in_slices_gives_the_word_last_asked_for(wide):
    unit = WideRam(2 * WideRam.SLICE + 5, 4) if wide else Packed(ForwardingRam, 22, 4)
    dice, seen = Random(0), Counter()

    async def testbench(ctx):
        words, asked = {}, 0
        for cycle in range(400):
            to, value, writing = dice.randrange(4), dice.getrandbits(len(unit.data)), dice.random() < 0.5
            at, reading = dice.randrange(4), not wide or cycle == 0 or dice.random() < 0.5
            ports = unit.write_at, unit.write_data, unit.write_en, unit.read_at, unit.read_en
            for port, each in zip(ports, (to, value, writing, at, reading), strict=True):
                ctx.set(port, each)
            await ctx.tick()
            asked = at if reading else asked
            if writing:
                words[to] = value
            if asked in words:
                assert ctx.get(unit.data) == words[asked], cycle
                seen[reading, writing and to == asked] += 1

    simulate(unit, testbench)
    assert len(seen) == (4 if wide else 2)
