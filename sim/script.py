"""What a bench is told, and what it answers: two pipes of fixed-size records.

`bench.cpp` and `bench.py` both follow this, and give the same answers, cycle for cycle. Simulated time stands still
while a bench waits for its next step, so nothing depends on how quickly the host is.
"""

import struct
from collections.abc import Iterable
from enum import IntEnum

from subpenny.adapters.codec import REPORT_BYTES

STEP = struct.Struct("<B3Qx")
"""A `Step` and three numbers, or `Step.OFFER` and a command word."""
RECORD = struct.Struct(f"<B{REPORT_BYTES}s2QI")
"""A `Record`, a report word, a command's index, a cycle and a count."""

SILENCE = 32
"""The cycles for which `drain` listens to an idle core."""


class Step(IntEnum):
    OFFER = 0
    RESET = 1
    BEGIN = 2
    PAUSE = 3
    UNTIL = 4
    STALL = 5
    DRAIN = 6
    MARK = 7
    DUE = 8


class Record(IntEnum):
    REPORT = 0  # the count is its latency
    DRAINED = 1  # the index is the number of commands taken; the cycle, the first in which the core was idle
    ACTIVITY = 2  # the index is a bit of the harness's `activity`; the cycle, in how many that bit alone was high
    MARKED = 3
    PACED = 4  # with `every`, before any report: the cycle is the first command's edge; the count is `every`
    INTERVAL = 5  # the index is the cycles from taking a command to taking the next; the cycle, how often that was
    # The rest are faults, after which the bench ends. The count is how many later commands the core had taken.
    STUCK = 6
    STUCK_IN_RESET = 7
    ENDLESS = 8
    UNSTEADY = 9
    LATE = 10
    STRAY = 11


def offer(words: Iterable[bytes]) -> bytes:
    """Offers each word until the core is about to take it. The bench fills in the tag."""
    return b"\0".join([b"", *words])


def reset() -> bytes:
    """Resets the core for one cycle, whatever it is doing, and waits until it is idle."""
    return STEP.pack(Step.RESET, 0, 0, 0)


def begin(gap: int | None = None, jitter: int | None = None, every: int | None = None) -> bytes:
    """Counts commands, cycles and activity from 0 again, and sets the pace (see `Options`). The core must be idle."""
    assert gap is None or every is None
    flags = (gap is not None) | (jitter is not None) << 1 | (every is not None) << 2
    return STEP.pack(Step.BEGIN, flags, gap or every or 0, (jitter or 0) % 2**64)


def pause(cycles: int) -> bytes:
    """Offers nothing for this long."""
    return STEP.pack(Step.PAUSE, cycles, 0, 0)


def until(cycle: int) -> bytes:
    """Offers nothing that the core could take before this clock edge."""
    return STEP.pack(Step.UNTIL, cycle, 0, 0)


def due(cycles: int) -> bytes:
    """As `until`, but counted from the edge that took the first command, after a `begin` with `every`."""
    return STEP.pack(Step.DUE, cycles, 0, 0)


def stall(cycles: int) -> bytes:
    """Takes no report for this long, while the steps that follow go on."""
    return STEP.pack(Step.STALL, cycles, 0, 0)


def drain() -> bytes:
    """Waits until the core is idle, and checks that nothing more comes out."""
    return STEP.pack(Step.DRAIN, 0, 0, 0)


def mark() -> bytes:
    """Asks for a `Record.MARKED`, which shows that all steps before it are done."""
    return STEP.pack(Step.MARK, 0, 0, 0)
