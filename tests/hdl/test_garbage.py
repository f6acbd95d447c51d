"""The core relies on nothing that a simulator gives it and a chip may not.

Every memory and register starts full of garbage, and block RAM gives garbage for a word that is being written.
"""

import random
import re
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from amaranth import Mux, Signal
from amaranth.lib import memory

from subpenny.adapters.checked import Checked
from subpenny.capacity import Capacity
from subpenny.engine import Options
from subpenny.flow import random_flow
from subpenny.hdl import directory, memories, timers
from subpenny.hdl.shapes import Shapes
from subpenny.rulebooks import RULEBOOKS
from subpenny.sim.engine import core_design
from subpenny.sim.fast_engine import FastEngine
from subpenny.sim.verilator import Design
from subpenny.tools.cache import digest

from .short_cuts import fleeting, sweeps

CAPACITY = Capacity(orders=64, levels=40, symbols=3, pegged=4)  # more than 32 levels, so that there are hints


def dirty(design):
    dice = random.Random(1)
    clean_ram = memories.block_ram

    def dirty_memory(*, shape, depth, init, **options):
        return memory.Memory(shape=shape, depth=depth, init=[dice.getrandbits(shape) for _ in range(depth)], **options)

    def dirty_ram(m, width, depth, write, read_en, read_at):
        value = clean_ram(m, width, depth, write, read_en, read_at)
        noise, collided = Signal(width + 16, reset_less=True), Signal(reset_less=True)
        m.d.sync += noise.eq(noise * 5 + dice.getrandbits(len(noise)) * 2 + 1)
        garbage = Signal(width, reset_less=True)
        with m.If(read_en):
            m.d.sync += [collided.eq(write[0] & (write[1] == read_at)), garbage.eq(noise[16:])]
        return Mux(collided, garbage, value)

    def dirty_register(match):
        width = int(match[2] or 0) + 1
        return f"{match[1]} = {width}'h{dice.getrandbits(width):x};"

    def verilog():
        with (
            patch.object(memories, "memory", SimpleNamespace(Memory=dirty_memory)),
            patch.object(memories, "block_ram", dirty_ram),
            patch.object(directory, "block_ram", dirty_ram),
            patch.object(timers, "block_ram", dirty_ram),
        ):
            text = design.verilog()
        text, registers = re.subn(r"(?m)^(  reg (?:\[(\d+):0\] )?\S+ ?) = \d+'h\w+;$", dirty_register, text)
        assert registers > 100 and text.count("reg collided") == text.count("no_rw_check") > 10
        return text

    return Design(f"{design.name}, with garbage", digest(design.key, Path(__file__).read_bytes()), verilog)


@pytest.mark.parametrize(
    "name", ["bx-options", *(pytest.param(name, marks=pytest.mark.long) for name in ("plain", "byx"))]
)
def test_flow_over_garbage(name):
    rulebook = RULEBOOKS[name]
    design = dirty(core_design(rulebook, CAPACITY))
    for seed in range(8):
        flow = random_flow(rulebook, seed, 4000, CAPACITY)
        options = Options(capacity=CAPACITY, jitter=seed if seed % 3 == 2 else None)
        with Checked(FastEngine(rulebook, options, design)) as core:  # a new simulator: the garbage is back
            assert sum(1 for _ in core.run(flow.commands(), flow.settings)) > 3000
    for commands in sweeps(name, 2, 300, Shapes(rulebook, CAPACITY).bucket), *[fleeting(3, 4000)] * (name == "plain"):
        with Checked(FastEngine(rulebook, Options(capacity=CAPACITY), design)) as core:
            assert sum(1 for _ in core.run(commands)) > 3000
