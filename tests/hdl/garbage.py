"""Memories at their worst: full of garbage at first, and block RAM gives garbage for a word being written."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from amaranth import Mux, Signal
from amaranth.lib import fifo, memory

from subpenny.hdl.lib import memories


@contextmanager
def dirty_memories(dice):
    """For whatever is elaborated meanwhile."""
    clean_ram = memories.block_ram

    def dirty_memory(*, shape, depth, init, **options):
        return memory.Memory(shape=shape, depth=depth, init=[dice.getrandbits(shape) for _ in range(depth)], **options)

    def dirty_ram(m, write, read_en, read_at):
        value = clean_ram(m, write, read_en, read_at)
        width = len(value)
        noise = Signal(width + 16, reset_less=True)
        garbled = Signal(reset_less=True)
        m.d.sync += noise.eq(noise * 5 + dice.getrandbits(len(noise)) * 2 + 1)
        garbage = Signal(width, reset_less=True)
        with m.If(read_en):
            m.d.sync += [garbled.eq(write[0] & (write[1] == read_at)), garbage.eq(noise[16:])]
        return Mux(garbled, garbage, value)

    with (
        patch.object(memories, "memory", SimpleNamespace(Memory=dirty_memory)),
        patch.object(fifo, "Memory", dirty_memory),
        patch.object(memories, "block_ram", dirty_ram),
    ):
        yield
