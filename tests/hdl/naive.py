"""What the unit tests share: a simulator, and the tables of cycles in the units' docstrings."""

import inspect
import re
from random import Random

import pytest
from amaranth.sim import Simulator

from subpenny.commands import Side
from subpenny.hdl.lib.invariants import checked_invariants

from .garbage import dirty_memories

sides = pytest.mark.parametrize("side", Side, ids=["buys", "sells"])


def simulate(unit, testbench):
    with dirty_memories(Random(0)), checked_invariants():
        simulator = Simulator(unit)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()


async def initialize(ctx, init, address_bits):
    """What a core does after a reset, up to the cycle in which its first command may reach a memory."""
    for address in range(1 << address_bits):
        ctx.set(init, {"valid": 1, "address": address})
        await ctx.tick()
    ctx.set(init, {})
    await ctx.tick().repeat(2)


def put(ctx, unit, **ports):
    for name, value in ports.items():
        ctx.set(getattr(unit, name), value)


def fields(value, due):
    """Those fields of a record's value that the dictionary `due` names, to be compared with it."""
    if isinstance(due, dict):
        return {name: fields(value[name], each) for name, each in due.items()}
    return [fields(value[at], each) for at, each in enumerate(due)] if isinstance(due, list) else value


def stream_through(unit, cases, latency):
    """Gives a pipeline one case a cycle. A case is its inputs by port, and a check that is due `latency` later."""

    async def testbench(ctx):
        for cycle in range(len(cases) + latency):
            if cycle < len(cases):
                put(ctx, unit, **cases[cycle][0])
            if cycle >= latency:
                cases[cycle - latency][1](ctx)
            await ctx.tick()

    simulate(unit, testbench)


def cycle_table(unit):
    """The table in the section Timing of its docstring: for each row, its cell in each cycle."""
    table = re.search(r"^ +cycle .*\n((?:    .+\n?)+)", inspect.getdoc(unit), re.MULTILINE)[1]
    rows = (re.split(r" {2,}", line.strip(), maxsplit=1) for line in table.splitlines())
    return {name: [int(cell) if cell.isdigit() else cell for cell in cells.split()] for name, cells in rows}


def assert_table(unit, cycles):
    """`cycles` is what was seen, as a dictionary of rows for each cycle. A flag may be anything under `.` or `?`."""
    for name, cells in cycle_table(unit).items():
        seen = [cycle[name] for cycle in cycles[: len(cells)]]
        due = [each if cell in (".", "?") and each in (0, 1) else cell for each, cell in zip(seen, cells, strict=True)]
        assert seen == due, name
