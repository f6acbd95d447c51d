"""The commands of a server's day, as a scenario that is whole whenever the process is killed."""

import datetime
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from subpenny.capacity import Capacity
from subpenny.commands import DEFAULT_SYMBOL, Command, Wait
from subpenny.errors import BadFile
from subpenny.lines import format_command, format_time
from subpenny.prices import DAY
from subpenny.rulebooks import Rulebook
from subpenny.text.packing import display_name

_PAGE = 4096
"""A kill can stop a write where two pages meet. No line lies across such a place, so none is ever left half written."""


def check_unused(path: Path) -> None:
    name = display_name(path)
    if str(path) == "-" or path.suffix.lower() in (".gz", ".xz", ".bz2", ".zip"):
        raise BadFile(name, None, "a journal is a plain file, so that it is whole after a kill; name it FILE.scn")
    if path.is_file() and path.stat().st_size:
        advice = "name a new file for --journal. To go on from an earlier journal's book, give that as FILE"
        raise BadFile(name, None, f"it is not empty, and a journal is never written over; {advice}")
    if not path.parent.is_dir():
        raise BadFile(name, None, "cannot be written: its folder does not exist")


class Journal:
    """`time` counts nanoseconds from the midnight before the server started."""

    def __init__(self, path: Path, rulebook: Rulebook, capacity: Capacity, time: int) -> None:
        check_unused(path)
        self._name = display_name(path)
        self._symbol, self._time, self._waited, self._size = DEFAULT_SYMBOL, time, 0, 0
        try:
            self._file = path.open("ab", buffering=0)
        except OSError as error:
            raise BadFile(self._name, None, f"cannot be written: {error.strerror}") from None
        sizes = " ".join(f"--{name} {size}" for name, size in asdict(capacity).items())
        self._append(
            [
                f"# A journal of `subpenny serve`. The engine's capacities were {sizes}",
                f"rulebook {rulebook.name}",
                f"date {datetime.date.today()}",
                f"time {format_time(time)}",
            ]
        )

    def write(self, time: int, commands: Iterable[tuple[Command, str]]) -> None:
        """Each command comes with a comment, in ASCII, or none. The system has them all when this returns."""
        lines = []
        waits = [(Wait(time - self._time), "")] if time > self._time else []
        self._time = time
        for command, comment in (*waits, *commands):
            if isinstance(command, Wait):  # a file's clock stops at 24 hours; no fill of shares depends on it
                command = Wait(min(command.nanoseconds, DAY - self._waited))
                self._waited += command.nanoseconds
            elif (symbol := getattr(command, "symbol", self._symbol)) != self._symbol:
                self._symbol = symbol
                lines.append(f"symbol {symbol}")
            lines.append(f"{format_command(command)}  # {comment}" if comment else format_command(command))
        self._append(lines)

    def close(self) -> None:
        self._file.close()

    def _append(self, lines: list[str]) -> None:
        data = bytearray()
        for line in lines:
            if len(line) >= (room := _PAGE - (self._size + len(data)) % _PAGE):
                data += b"\n".rjust(room)
            data += line.encode() + b"\n"
        done = 0
        try:
            while done < len(data):
                done += self._file.write(data[done:])
        except OSError as error:
            with suppress(OSError):  # none of these commands will run
                os.ftruncate(self._file.fileno(), self._size)
            raise BadFile(self._name, None, f"cannot be written, so trading stops: {error.strerror}") from None
        self._size += len(data)
