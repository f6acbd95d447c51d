"""A serial port with a board on it: when to retry, and when to give up."""

import errno
import os
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress

import serial

from subpenny.boards.protocol import BAUD, PROTOCOL, STATUS_BYTES, Info
from subpenny.boards.session import Record, Session
from subpenny.errors import BadUsage, RunFailure

# All in seconds.
QUIET = 0.02
"""Silence for this long brings a retry. A USB adapter may keep bytes back for 16 ms."""
LONGEST_QUIET = 0.25
"""Each retry that brings not a byte doubles the time, up to this."""
PATIENCE = 3.0
"""How long the board may go without an undamaged frame. It answers a poll even while the core is at work."""


class LinkDown(RunFailure):
    """The board cannot be reached, or is not in the state in which it was left."""


class Connection:
    """Opens the port and asks the board what it is. Nothing is reset until `reset`.

    Time counts only inside its methods, so the caller may stay away for as long as it likes.
    """

    def __init__(self, port: str) -> None:
        self.port = port
        self._serial = _open(port)
        self._until_retry = self._quiet = QUIET
        self._since_frame = 0.0
        self._noise = False
        self.session = Session(None)
        try:
            self.info = self._greet()
        except BaseException:
            self.close()
            raise

    def reset(self) -> None:
        """Empties the engine and starts a new session."""
        status = self.session.status
        taken = (self.session.number, status[0] if status else None)
        # At random, so that a status left over from an earlier program is unlikely to pass for the answer.
        self.session = Session(random.SystemRandom().choice([n for n in range(1, 256) if n not in taken]))
        self._exchange(lambda: self.session.opened)
        if self.session.status and Info.from_bytes(self.session.status[2:]) != self.info:
            raise LinkDown(f"the board on {self.port} has been given another bitstream")

    def next_record(self, timeout: float) -> Record | None:
        """Sends what has been submitted to the session, and waits up to `timeout` seconds for a record."""
        records = self.session.records
        if not records:
            self._exchange(lambda: bool(records), timeout)
        return records.popleft() if records else None

    def flush(self) -> None:
        """Sends what has been submitted to the session."""
        if outgoing := self.session.outgoing():
            try:
                self._serial.write(outgoing)
            except serial.SerialTimeoutException:
                raise LinkDown(f"the port {self.port} has taken nothing for {PATIENCE:g} s") from None
            except OSError:
                raise self._unplugged() from None

    @property
    def closed(self) -> bool:
        return not self._serial.is_open

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()

    def _greet(self) -> Info:
        try:
            self._exchange(lambda: self.session.status is not None)
        except LinkDown as error:
            raise BadUsage(
                f"{error}. Check that it is on, that it holds a bitstream of `subpenny build` (its first LED "
                "blinks), and that this is its UART: a board often has a second port for programming."
            ) from None
        status = self.session.status or b""
        if status[2] != PROTOCOL or len(status) != STATUS_BYTES:
            raise BadUsage(
                f"the board on {self.port} speaks version {status[2]} of the link's protocol, and this subpenny "
                f"version {PROTOCOL}: build its bitstream again"
            )
        return Info.from_bytes(status[2:])

    def _exchange(self, finished: Callable[[], bool], timeout: float = float("inf")) -> None:
        session, before = self.session, time.monotonic()
        while not session.ousted:
            self.flush()
            frames, received = session.frames, self._read()
            session.receive(received)
            now = time.monotonic()
            # A long gap means that this process was stopped, which is not the board's fault.
            passed, before = min(now - before, LONGEST_QUIET), now
            self._watch(passed, any_byte=bool(received), any_frame=session.frames != frames)
            timeout -= passed
            if finished() or timeout <= 0:
                return
        raise LinkDown(f"the board on {self.port} was reset, by its button, its power or another program")

    def _watch(self, passed: float, *, any_byte: bool, any_frame: bool) -> None:
        self._since_frame = 0.0 if any_frame else self._since_frame + passed
        self._noise = not any_frame and (any_byte or self._noise)
        if self._since_frame > PATIENCE:
            self._since_frame = 0.0
            what = "only noise" if self._noise else "nothing"
            raise LinkDown(f"{what} came from the board on {self.port} for {PATIENCE:g} s")

        self._until_retry -= passed
        if any_byte:
            self._until_retry = self._quiet = QUIET
        elif self._until_retry <= 0:
            self.session.retry()
            self._until_retry = self._quiet = min(2 * self._quiet, LONGEST_QUIET)

    def _read(self) -> bytes:
        try:
            first = self._serial.read(1)
            return first and first + self._serial.read(self._serial.in_waiting)
        except OSError:
            raise self._unplugged() from None

    def _unplugged(self) -> LinkDown:
        return LinkDown(f"the port {self.port} has gone, as when a cable is pulled")


def _open(port: str) -> serial.Serial:
    # A pseudo-terminal, as of the emulated board, has no baud rate, and macOS lets it be given only a standard one.
    baud = 38_400 if re.fullmatch(r"/dev/(pts/|ttys)\d+", os.path.realpath(port)) else BAUD
    try:
        opened = serial.Serial(port, baud, timeout=QUIET / 4, write_timeout=PATIENCE, exclusive=True)
    except (OSError, ValueError) as error:
        advice = {
            errno.ENOENT: "there is no such port. `pyserial-ports` lists those that there are",
            errno.EACCES: "permission is denied. On Linux, join the group that owns it, usually `dialout`",
            errno.EAGAIN: "another program is using it",
            errno.EBUSY: "another program is using it",
        }
        cause = advice.get(getattr(error, "errno", 0), f"it is no serial port that runs at {BAUD:,} baud ({error})")
        raise BadUsage(f"cannot open {port}: {cause}") from None
    # On Linux this makes an FTDI adapter pass bytes on after 1 ms. Other ports do not have the setting.
    with suppress(ValueError, NotImplementedError, AttributeError):
        opened.set_low_latency_mode(True)
    return opened
