"""Our host, on the UART of a simulated bitstream and in its time."""

import subprocess
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from subpenny.boards.hosts.connection import LinkDown
from subpenny.boards.hosts.serial_connection import UartConnection
from subpenny.boards.hosts.serial_session import Session

_STEP_SECONDS = 100e-6  # as in uart.h
# The host's waits allow for USB adapters and busy computers. Simulated in full, each would take minutes.
_HASTE = 100


class Simulator(NamedTuple):
    command: list[str | Path]
    """A program that takes the clock as one more argument, and holds the dialogue of `uart.h`."""
    clock_hz: Fraction
    """As the bitstream's PLL makes it from the board's oscillator."""


class BitstreamConnection(UartConnection):
    """A run repeats exactly."""

    greeting_advice = "On a real board it would not answer either."

    def __init__(self, simulator: Simulator, name: str) -> None:
        self.seconds = 0.0
        """How much time has been simulated."""
        self._waited = 0.0
        self._unsent = b""
        command = [*simulator.command, str(round(simulator.clock_hz))]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0)
        super().__init__(name, Session(None))

    @property
    def patience(self) -> float:
        """Time for a dozen frames. A faulty bitstream is full of random levels, which are slow to simulate."""
        return 4e-3 * _HASTE

    def duration(self, seconds: float) -> str:
        return f"{seconds / _HASTE * 1000:.0f} ms of simulated time"

    def flush(self) -> None:
        self._unsent += self.session.outgoing()

    @property
    def closed(self) -> bool:
        return self._process.returncode is not None

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # leaving it closes the pipes
            pass

    def _choose(self, numbers: list[int]) -> int:
        return numbers[0]

    def _read(self) -> list[bytes]:
        assert self._process.stdin and self._process.stdout
        with suppress(BrokenPipeError):
            self._process.stdin.write(self._unsent.hex().encode() + b"\n")
            self._process.stdin.flush()
        if not (line := self._process.stdout.readline().decode()):
            raise LinkDown(f"the simulator ended with status {self._process.wait()}")
        queued, _, received = line.partition(" ")
        self._unsent = b""
        self.seconds += _STEP_SECONDS
        if not int(queued):  # the board cannot be late in answering what is still on its way
            self._waited += _STEP_SECONDS * _HASTE
        return [bytes.fromhex(received)] if received.strip() else []

    def _now(self) -> float:
        return self._waited
