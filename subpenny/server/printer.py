"""Standard output and error, which must never hold up trading."""

import os
import threading
from contextlib import suppress
from queue import Full, Queue
from typing import TextIO

_BACKLOG = 10_000


class Printer:
    """Lines to a standard stream, from a thread of its own: a reader that stops loses lines, and holds up nobody."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._lines: Queue[str | None] = Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._print, daemon=True)
        self._thread.start()

    def say(self, line: str | None) -> None:
        with suppress(Full):
            self._lines.put_nowait(line)

    def close(self) -> None:
        self.say(None)
        self._thread.join(1)

    def _print(self) -> None:
        for line in iter(self._lines.get, None):
            data = f"{line}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while data and self._stream:  # past its buffer, whose lock a stuck thread would hold at exit
                    data = data[os.write(self._stream.fileno(), data) :]
