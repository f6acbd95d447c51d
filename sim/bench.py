"""The bench in Python, for cocotb and for Amaranth's simulator: plays a script to a core in its harness.

`bench.cpp` is its twin, which also counts the core's activity and the intervals between commands.
"""

import os
from contextlib import suppress
from typing import NoReturn, Protocol

from amaranth import Const

from subpenny.adapters.codec import COMMAND_BYTES, COMMAND_TAG, REPORT_BYTES, REPORT_TAG
from subpenny.hdl.words import MAX_IN_FLIGHT, Op
from subpenny.sim.script import RECORD, SILENCE, STEP, Record, Step

_COMMAND_VALID, _REPORT_READY, _IN_RESET = 1, 2, 4
_COMMAND_READY, _REPORT_VALID, _IDLE = 1, 2, 4
_WAIT = Const.cast(Op.WAIT).value
_DOZE_AFTER = 24  # quiet cycles; dozing off costs as much as several ticks


class Pins(Protocol):
    """A simulator's view of the harness, between two clock edges."""

    def status(self) -> int: ...

    def report(self) -> int: ...

    def set_controls(self, controls: int) -> None: ...

    def set_command(self, word: int) -> None: ...

    async def tick(self) -> None:
        """Passes one clock edge."""

    async def doze(self, most: int) -> int:
        """Passes from 1 to `most` edges, but none after one that changes the status, and says how many."""


class _Ended(Exception):
    """The host has gone, or the core has broken its contract."""


class _Dice:
    """Coin tosses, each with a length that is mostly short and now and then long."""

    def __init__(self, seed: int) -> None:
        self._state = seed
        self.heads = False

    def roll(self, scales: int) -> int:
        self._state = state = (self._state * 6364136223846793005 + 1442695040888963407) % 2**64
        self.heads = bool(state >> 63)
        return 1 + (state >> 32 & 0xFFFF) % (1 << (state >> 48 & 0x7FFF) % scales)


class Bench:
    def __init__(self, pins: Pins, steps_fd: int, records_fd: int, patience: int) -> None:
        self._pins, self._steps_fd, self._records_fd, self._patience = pins, steps_fd, records_fd, patience
        self._records = bytearray()
        self._controls = _IN_RESET  # as the core sees them in this cycle; nothing counts before the first reset
        self._status = self._command = 0
        self._resetting = False
        self._offered = self._first_at = 0
        self._taken_at = [0] * 256  # by tag
        self._is_wait = [False] * 256  # by tag: a `wait` may give any number of reports
        self._begin(0, 0, 0)

    async def play(self) -> None:
        """Returns when the script ends, or at the first fault."""
        steps = b""
        with suppress(_Ended, BrokenPipeError):
            while more := os.read(self._steps_fd, 1 << 12):
                steps += more
                whole = len(steps) - len(steps) % STEP.size
                for start in range(0, whole, STEP.size):
                    await self._step(steps[start : start + STEP.size])
                steps = steps[whole:]
                self._flush()

    async def _step(self, step: bytes) -> None:
        kind, first, second, third = STEP.unpack(step)
        match kind:
            case Step.OFFER:
                await self._offer(bytearray(step[1:]))
            case Step.RESET:
                await self._reset()
            case Step.BEGIN:
                self._begin(first, second, third)
            case Step.PAUSE:
                await self._pause(first)
            case Step.UNTIL:
                await self._pause(first - self._cycle - 1)
            case Step.DUE if self._offered:
                await self._pause(self._first_at + first - self._cycle - 1)
            case Step.STALL:
                self._stalled_until = self._cycle + 1 + first
            case Step.DRAIN:
                await self._drain()
            case Step.MARK:
                self._send(Record.MARKED, 0, 0, 0, 0)

    async def _offer(self, word: bytearray) -> None:
        if self._gap is not None:
            await self._settle()
            await self._pause(self._gap)
        if self._every is not None and self._offered:
            await self._pause(self._first_at + self._every * self._offered - self._cycle - 1)
        if self._jittery:
            length = self._pauses.roll(5)
            await self._pause(length if self._pauses.heads else 0)
        word[COMMAND_TAG] = tag = self._offered % 256
        self._is_wait[tag] = word[0] & 15 == _WAIT
        self._offered += 1
        self._command = int.from_bytes(word, "little")
        self._pins.set_command(self._command)
        await self._tick(_COMMAND_VALID)
        while not self._status & _COMMAND_READY:
            await self._tick(_COMMAND_VALID, self._patience)
        if self._every is not None and self._offered == 1:
            self._first_at = self._cycle
            self._send(Record.PACED, 0, 0, self._first_at, self._every)

    async def _reset(self) -> None:
        await self._tick(_IN_RESET)
        self._begin(0, 0, 0)
        self._resetting = True
        await self._tick(0)
        await self._settle()
        self._resetting = False

    def _begin(self, flags: int, spacing: int, seed: int) -> None:
        self._gap = spacing if flags & 1 else None
        self._every = spacing if flags & 4 else None
        self._jittery = bool(flags & 2)
        self._pauses, self._stalls = _Dice(seed), _Dice(~seed)
        self._cycle: int = 0
        self._quiet = self._next_roll = self._stalled_until = 0
        self._offered = self._taken = self._finished = 0  # counts of commands
        self._reporting = self._reports = 0  # the command of the latest report, and how many it has given
        self._held: int | None = None

    async def _drain(self) -> None:
        await self._settle()
        idle_at = self._cycle
        await self._pause(SILENCE)
        self._send(Record.DRAINED, 0, self._taken, idle_at, 0)

    async def _settle(self) -> None:
        while self._controls & _COMMAND_VALID or not self._status & _IDLE:
            await self._tick(0, self._patience)

    async def _pause(self, cycles: int) -> None:
        end = self._cycle + cycles
        while self._cycle < end:
            await self._tick(0, end - self._cycle)

    async def _tick(self, controls: int, most: int = 1) -> None:
        """Ends this cycle and starts the next with these controls. Passes up to `most` cycles if nothing happens."""
        if not self._controls & _IN_RESET:
            self._observe()
        self._cycle += 1
        if self._jittery and self._cycle >= self._next_roll:
            self._next_roll = self._cycle + self._stalls.roll(7)
        if self._cycle >= self._stalled_until and not (self._jittery and self._stalls.heads):
            controls |= _REPORT_READY
        if self._controls & _COMMAND_VALID and not controls & _COMMAND_VALID:
            # A core must not read a command that is not valid: spoil the one that it has just taken.
            self._pins.set_command(self._command ^ (1 << 8 * COMMAND_BYTES) - 1)

        if controls != self._controls:
            self._controls = controls
            self._pins.set_controls(controls)
            await self._pins.tick()
        elif self._quiet > _DOZE_AFTER and controls & _REPORT_READY and not self._jittery:
            skipped = await self._pins.doze(min(most, self._patience + 1 - self._quiet)) - 1
            self._cycle += skipped
            self._quiet += skipped
        else:
            await self._pins.tick()
        self._status = self._pins.status()

    def _observe(self) -> None:
        """Notes what moves at the coming edge, and holds the core to its contract."""
        status, offering = self._status, self._controls & _COMMAND_VALID
        self._quiet += 1
        if status & _IDLE:
            self._finished = self._taken
            if not offering:
                self._quiet = 0
        if offering and status & _COMMAND_READY:
            self._taken_at[self._taken % 256] = self._cycle
            self._taken += 1
            self._quiet = 0

        word = self._pins.report() if status & _REPORT_VALID else None
        if self._held is not None and word != self._held:
            self._fail(Record.UNSTEADY, self._reporting)
        if word is not None:
            if self._held is None:
                self._attribute(word)
            self._held = None if self._controls & _REPORT_READY else word
            if self._held is None:
                latency = self._cycle - self._taken_at[self._reporting % 256]
                self._send(Record.REPORT, word, self._reporting, self._cycle, latency)
            self._quiet = 0
        if self._quiet > self._patience:
            self._fail(Record.STUCK_IN_RESET if self._resetting else Record.STUCK, max(self._finished, self._reporting))

    def _attribute(self, word: int) -> None:
        """Finds the command of a report that has just appeared."""
        age = (self._taken - 1 - (word >> 8 * REPORT_TAG)) % 256
        index = self._taken - 1 - age
        if age >= MAX_IN_FLIGHT or index < self._reporting:
            self._fail(Record.STRAY, max(self._finished, self._reporting))
        if index < self._finished:
            self._fail(Record.LATE, index)
        self._reports = self._reports + 1 if index == self._reporting else 1
        self._reporting = index
        if self._reports > self._patience and not self._is_wait[index % 256]:
            self._fail(Record.ENDLESS, index)

    def _fail(self, fault: Record, index: int) -> NoReturn:
        self._send(fault, 0, index, self._cycle, max(self._taken - index - 1, 0))
        self._flush()
        raise _Ended

    def _send(self, kind: Record, word: int, index: int, cycle: int, count: int) -> None:
        self._records += RECORD.pack(kind, word.to_bytes(REPORT_BYTES, "little"), index, cycle, min(count, 2**32 - 1))
        if len(self._records) > 1 << 12:
            self._flush()

    def _flush(self) -> None:
        while self._records:
            del self._records[: os.write(self._records_fd, self._records)]
