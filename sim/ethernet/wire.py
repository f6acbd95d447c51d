"""The far end of a simulated board's cable: frames go in and come out, with their times at the RGMII pins."""

import struct
import subprocess
import weakref
import zlib
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Self

from subpenny.boards.design import Design
from subpenny.boards.links.ethernet.mac import DELIMITER, PREAMBLE, PREAMBLE_BYTES, SHORTEST_FRAME
from subpenny.boards.links.protocol import CHECKSUM_BYTES
from subpenny.errors import RunFailure
from subpenny.sim import verilator
from subpenny.sim.ethernet.rgmii import simulated_board

_MESSAGE = struct.Struct("=IIQQ")
_SEND, _RUN, _RUN_WHILE_BUSY, _BEAT = range(4)
_SENT, _HEARD, _PROBED, _PAUSED = range(4)
_FEMTOSECONDS = 1_000_000  # in a nanosecond
_OPENING = bytes([PREAMBLE] * (PREAMBLE_BYTES - 1) + [DELIMITER])
_DRIFT = Fraction(
    1_000_050, 1_000_000
)  # the core's oscillator is this slow, so the two clocks pass through every phase


class Frame(NamedTuple):
    """Times are in nanoseconds, from the first bit of the preamble to the last of the FCS."""

    raw: bytes
    """From the destination address through the FCS."""
    start: float
    end: float
    from_board: bool


def sealed(content: bytes) -> bytes:
    """With its padding and its FCS."""
    padded = content.ljust(SHORTEST_FRAME - CHECKSUM_BYTES, b"\0")
    return padded + zlib.crc32(padded).to_bytes(CHECKSUM_BYTES, "little")


class Wire:
    """Time passes only in `run`. The simulator ends with this process, if not before.

    Each change of the probes in the mask `watched` is added to `probed`, with its time.
    """

    def __init__(self, design: Design, watched: int = 0, board: verilator.Design | None = None) -> None:
        """`board` is another than `simulated_board` makes of the design."""
        assert design.address
        self.address = design.address
        program = verilator.build(board or simulated_board(design), Path(__file__).with_suffix(".cpp"))
        period = round(_DRIFT * 10**9 * _FEMTOSECONDS / design.clock_hz)
        self._process = subprocess.Popen(
            [program, str(period), str(watched), str(int(self.address))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        assert self._process.stdin and self._process.stdout
        self._orders, self._events = self._process.stdin, self._process.stdout
        self.close = weakref.finalize(self, _end, self._process)
        self.now = 0.0
        self.resting = False
        """Nothing will happen until a frame is sent."""
        self.probed: list[tuple[float, int]] = []

    def send(self, raw: bytes, at: float = 0) -> None:
        """Queues a frame, to start at this time, or as soon after as the gap behind the one before allows."""
        self._order(_MESSAGE.pack(_SEND, len(_OPENING + raw), round(at * _FEMTOSECONDS), 0) + _OPENING + raw)
        self.resting = False

    def beat(self) -> None:
        self._order(_MESSAGE.pack(_BEAT, 0, 0, 0))

    def run(self, nanoseconds: float, *, while_busy: bool = True) -> list[Frame]:
        """The frames that end meanwhile, either way. It stops early after one from the board."""
        until = round((self.now + nanoseconds) * _FEMTOSECONDS)
        self._order(_MESSAGE.pack(_RUN_WHILE_BUSY if while_busy else _RUN, 0, 0, until), flush=True)
        frames: list[Frame] = []
        while len(message := self._events.read(_MESSAGE.size)) == _MESSAGE.size:
            kind, value, start, end = _MESSAGE.unpack(message)
            if kind == _PAUSED:
                self.now, self.resting = end / _FEMTOSECONDS, bool(value)
                return sorted(frames, key=lambda frame: frame.end)
            if kind == _PROBED:
                self.probed.append((end / _FEMTOSECONDS, value))
            else:
                raw = self._events.read(value).removeprefix(_OPENING)
                frames.append(Frame(raw, start / _FEMTOSECONDS, end / _FEMTOSECONDS, kind == _HEARD))
        raise RunFailure(f"the simulator ended with status {self._process.wait()}")

    def _order(self, message: bytes, *, flush: bool = False) -> None:
        with suppress(BrokenPipeError):  # `run` then finds that it has ended
            self._orders.write(message)
            if flush:
                self._orders.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(BrokenPipeError), process:
        process.kill()
