"""A simulator in a process of its own, so that it works while the host encodes and decodes."""

import fcntl
import os
import selectors
import subprocess
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from subpenny.errors import RunFailure
from subpenny.sim.script import RECORD
from subpenny.tools.toolchain import ToolFailure

PIPE_BYTES = 1 << 18
# A server makes a selector for each trip to the engine. Unlike epoll's, this one takes no system call to set up.
_Selector = getattr(selectors, "PollSelector", selectors.DefaultSelector)


class Launch(NamedTuple):
    arguments: list[str]
    environment: dict[str, str] | None = None
    folder: Path | None = None
    """Where it runs, if not in an empty folder of its own."""
    listener: Callable[[str], None] | None = None
    """Is given what it prints."""


class BenchProcess:
    """`launch` is given the bench's ends of the two pipes.

    A bench ends by itself when its script's pipe closes, so it cannot outlive the host by more than a watchdog's wait.
    """

    def __init__(self, launch: Callable[[int, int], Launch]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="subpenny-")
        self._log = Path(self._folder.name, "log")
        their_steps, steps = os.pipe()
        records, their_records = os.pipe()
        self._steps, self._records = open(steps, "wb", buffering=0), open(records, "rb", buffering=0)
        os.set_blocking(steps, False)
        for pipe in (steps, records):
            with suppress(AttributeError, OSError):  # only Linux can, and only up to a limit for each user
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        try:
            arguments, environment, folder, self._listener = launch(their_steps, their_records)
            with self._log.open("ab") as log:
                self._process = subprocess.Popen(
                    arguments,
                    env=environment,
                    cwd=folder or self._folder.name,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=(their_steps, their_records),
                    process_group=0,  # Ctrl-C is for the host, which then ends this in good order
                )
        except OSError as error:
            raise ToolFailure(f"the simulator did not start: {error}") from None
        finally:
            os.close(their_steps)
            os.close(their_records)
        self._heard = 0  # bytes of the log
        self._kill = weakref.finalize(self, _kill, self._process)

    def exchange(self, script: Iterable[bytes]) -> Iterator[bytes]:
        """Sends the script, and yields whole records, many at a time, for as long as it is asked to."""
        if self._listener and self._heard:  # the bench is waiting for steps, so it prints nothing meanwhile
            os.truncate(self._log, 0)
            self._heard = 0
        pieces = filter(None, script)
        unsent, received = memoryview(b""), b""
        with _Selector() as selector:
            selector.register(self._steps, selectors.EVENT_WRITE)
            selector.register(self._records, selectors.EVENT_READ)
            while True:
                ready = [key.fileobj for key, _ in selector.select()]
                if self._steps in ready:
                    unsent = unsent or memoryview(next(pieces, b""))
                    if not unsent or (sent := self._send(unsent)) is None:
                        selector.unregister(self._steps)
                    else:
                        unsent = unsent[sent:]
                if self._records in ready:
                    more = self._records.read(PIPE_BYTES)
                    self._relay()
                    if not more:
                        raise RunFailure(self._last_words())
                    received += more
                    whole = len(received) - len(received) % RECORD.size
                    yield received[:whole]
                    received = received[whole:]

    def close(self, patience: float = 0) -> None:
        """Ends the simulator, after giving it this many seconds to end by itself and finish its waveforms."""
        try:
            self._steps.close()
            self._records.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(patience)
        finally:
            self._kill()
            self._folder.cleanup()

    def _relay(self) -> None:
        if self._listener and self._log.stat().st_size > self._heard:
            with self._log.open("rb") as log:
                log.seek(self._heard)
                while lines := log.readlines(1 << 16):
                    self._listener(b"".join(lines).decode(errors="replace"))
                self._heard = log.tell()

    def _send(self, data: memoryview) -> int | None:
        """None if the bench has ended: its records will say why."""
        try:
            return self._steps.write(data) or 0
        except BrokenPipeError:
            return None

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        lines = self._log.read_text(errors="replace").strip().splitlines()[-20:]
        return "\n".join([f"the simulator ended in mid-run, with status {self._process.returncode}", *lines])


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
