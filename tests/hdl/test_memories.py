"""Each kind of memory against a list, with reads at every distance from writes."""

from collections import Counter
from random import Random

import pytest
from amaranth import Module, Signal

from subpenny.hdl.lib.declarations import bits
from subpenny.hdl.lib.memories import BlockRam, ForwardingRam, Init, LutRam, PipelinedRam, SplitRam, WideRam

from .naive import initialize, simulate

# The read latency; the age of the newest write that a read sees; and that of one which leaves it undefined.
TIMING = {PipelinedRam: (2, 2, 1), BlockRam: (1, 1, 0), ForwardingRam: (1, 0, None), LutRam: (1, 0, None)}
CASES = [(kind, depth) for kind in TIMING for depth in (1, 5)] + [(LutRam, 16), (LutRam, 17), (LutRam, 40)]


@pytest.mark.parametrize(("kind", "depth"), CASES)
def test_a_read_gives_the_last_write_that_it_should_see(kind, depth):
    m, init, dice, seen = Module(), Signal(Init.layout()), Random(depth), Counter()
    m.submodules.unit = unit = kind(bits(12), depth)
    write_port, (latency, sees, undefined) = (Signal(7), Signal(12), Signal()), TIMING[kind]
    m.d.comb += unit.write(*write_port, init)

    async def testbench(ctx):
        await initialize(ctx, init, 7)
        writes, due = [], []  # one of each for every cycle

        def stored(at, age):
            return next((value for to, value in reversed(writes[: max(0, len(writes) - age)]) if to == at), 0)

        for cycle in range(600):
            to, value, writing = dice.randrange(depth), dice.getrandbits(12), dice.random() < 0.5
            writes.append((to if writing else None, value))
            lately = [to for to, _ in writes[-4:] if to is not None]
            at, reading = (
                dice.choice([*lately, dice.randrange(depth)]),
                kind not in (PipelinedRam, BlockRam) or cycle % 7 != 3,
            )
            for port, each in zip(write_port, (to, value, writing), strict=True):
                ctx.set(port, each)
            ctx.set(unit.read_address, at)
            ctx.set(unit.read_enable, reading)

            ages = {age for age, (to, _) in enumerate(reversed(writes[-4:])) if to == at}
            seen.update(ages)
            due.append(due[-1] if not reading else None if undefined in ages else stored(at, sees))
            if cycle >= latency and due[cycle - latency] is not None:
                assert ctx.get(unit.read_data) == due[cycle - latency], cycle
                seen["checked"] += 1
            if kind is LutRam:
                assert ctx.get(unit.async_data) == stored(at, 1), cycle
            await ctx.tick()

    simulate(m, testbench)
    assert len(seen) == 5 and min(seen.values()) > 50


@pytest.mark.parametrize("wide", [True, False], ids=["wide", "split"])
def test_one_in_slices_gives_the_word_last_asked_for(wide):
    unit = WideRam(bits(2 * WideRam.SLICE_BITS + 5), 4) if wide else SplitRam(ForwardingRam, bits(22), 4)
    dice, seen = Random(0), Counter()

    async def testbench(ctx):
        words, asked = {}, 0
        for cycle in range(400):
            to, value, writing = dice.randrange(4), dice.getrandbits(len(unit.read_data)), dice.random() < 0.5
            at, reading = dice.randrange(4), not wide or cycle == 0 or dice.random() < 0.5
            ports = unit.write_address, unit.write_data, unit.write_enable, unit.read_address, unit.read_enable
            for port, each in zip(ports, (to, value, writing, at, reading), strict=True):
                ctx.set(port, each)
            await ctx.tick()
            asked = at if reading else asked
            if writing:
                words[to] = value
            if asked in words:
                assert ctx.get(unit.read_data) == words[asked], cycle
                seen[reading, writing and to == asked] += 1

    simulate(unit, testbench)
    assert len(seen) == (4 if wide else 2)
