"""A server's day as a scenario, with all else that is needed to resume it in the comments.

    buy 1000000001 100 10.00 member=1  # ALICE T1 enter T1QxICAg... 5f1c09ab
    `--- a statement, or none ------'    `--- a note, or none -----' `------' the CRC-32 of all lines up to here

`docs/journal.md` lists the notes. `chains` and `gateway` give them their meaning, and `resume` reads them back.
"""

import datetime
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self
from zlib import crc32

from subpenny.capacity import Capacity
from subpenny.commands import DEFAULT_SYMBOL, Command, Settings
from subpenny.errors import BadFile
from subpenny.lines import format_command, format_time
from subpenny.rulebooks import Rulebook
from subpenny.scenario import scenario_lines
from subpenny.text.journals import JOURNAL_MARK, check_no_server_on, lock
from subpenny.text.packing import display_name

FORMAT = 2
"""Format 1 has no checksums, and of the notes only a user and a token."""
CONTINUED = " ..."
"""Ends a note whose line counts only if the next is there too."""

_PAGE = 4096
"""A kill can stop a write where two pages meet. No line lies across such a place, so none is ever left half written."""


@dataclass(frozen=True)
class Heading:
    """What is fixed as a day begins."""

    rulebook: Rulebook
    settings: Settings
    capacity: Capacity
    symbols: Sequence[str]
    date: datetime.date
    time: int
    """In nanoseconds since local midnight."""


def check_unused(path: Path) -> None:
    name = display_name(path)
    if str(path) == "-" or path.suffix.lower() in (".gz", ".xz", ".bz2", ".zst", ".zip"):
        raise BadFile(name, None, "a journal is a plain file, so that it is whole after a kill; name it FILE.scn")
    if path.is_file():
        check_no_server_on(path)
        if path.stat().st_size:
            raise _not_empty(name)
    if not path.parent.is_dir():
        raise BadFile(name, None, "cannot be written: its folder does not exist")


def _not_empty(name: str) -> BadFile:
    advice = "name a new file for --journal, or go on with its day by --resume"
    return BadFile(name, None, f"it is not empty, and a journal is never written over; {advice}")


class Journal:
    """The file, locked for as long as it is open."""

    def __init__(self, path: Path, flags: int = os.O_RDWR) -> None:
        self.name, self._folder = display_name(path), path.resolve().parent
        try:
            self.descriptor = os.open(path, os.O_APPEND | flags, 0o666)
        except OSError as error:
            use = "written" if flags & os.O_CREAT else "resumed"
            raise BadFile(self.name, None, f"cannot be {use}: {error.strerror}") from None
        try:
            if path.is_file():  # any number of servers may write to /dev/null
                lock(self.descriptor, self.name, as_server=True)
            if not os.path.samestat(os.fstat(self.descriptor), path.stat()):
                raise BadFile(self.name, None, "another command replaced it just as it was opened")
        except (BadFile, OSError):
            self.close()
            raise
        self._symbol, self._size, self._checksum = DEFAULT_SYMBOL, 0, 0
        self._unsynced = self._folder_unsynced = True

    @classmethod
    def begin(cls, path: Path, heading: Heading) -> Self:
        journal = cls(path, os.O_WRONLY | os.O_CREAT)
        if os.fstat(journal.descriptor).st_size:
            journal.close()
            raise _not_empty(journal.name)
        sizes = " ".join(f"--{name} {size}" for name, size in asdict(heading.capacity).items())
        title = JOURNAL_MARK + f" The engine's capacities were {sizes}".encode()
        statements = [line.rstrip() for line in scenario_lines(heading.rulebook, (), heading.settings)]
        statements += [f"date {heading.date}", f"time {format_time(heading.time)}"]
        facts = f"# format {FORMAT} title={crc32(title):08x} symbols={','.join(heading.symbols)}"
        journal._append([facts, *(f"{statement}  #" for statement in statements)], title + b"\n")
        return journal

    def go_on(self, size: int, checksum: int, symbol: str) -> None:
        """From the end of what has been read back. A torn tail after that is cut off."""
        self._size, self._checksum, self._symbol = size, checksum, symbol
        try:
            os.ftruncate(self.descriptor, size)
        except OSError as error:
            raise self._failure(error) from None

    def write(self, steps: Iterable[tuple[Command | None, str]]) -> None:
        """Each is a command or None, and a note in ASCII or none. The system has them all when this returns."""
        lines = []
        for command, note in steps:
            if not command:
                lines.append(f"# {note}")
                continue
            if (symbol := getattr(command, "symbol", self._symbol)) != self._symbol:
                self._symbol = symbol
                lines.append(f"symbol {symbol}  #")
            lines.append(f"{format_command(command)}  # {note}" if note else f"{format_command(command)}  #")
        self._append(lines)

    def sync(self) -> None:
        """The disk has all that was written when this returns."""
        try:
            if self._unsynced:
                _sync(self.descriptor)
            if self._folder_unsynced:  # a new file's name is in its folder
                _sync_folder(self._folder)
        except OSError as error:
            raise self._failure(error) from None
        self._unsynced = self._folder_unsynced = False

    def close(self) -> None:
        os.close(self.descriptor)

    def _append(self, lines: list[str], before: bytes = b"") -> None:
        data, checksum = bytearray(before), self._checksum
        for line in lines:
            checksum = crc32(text := line.encode(), checksum)
            whole = b"%s %08x\n" % (text, checksum)
            if len(whole) > (room := _PAGE - (self._size + len(data)) % _PAGE):
                data += b"\n".rjust(room)
            data += whole
        done = 0
        try:
            while done < len(data):
                done += os.write(self.descriptor, data[done:])
        except OSError as error:
            with suppress(OSError):  # none of these commands will run
                os.ftruncate(self.descriptor, self._size)
            raise self._failure(error) from None
        self._size, self._checksum, self._unsynced = self._size + len(data), checksum, True

    def _failure(self, error: OSError) -> BadFile:
        return BadFile(self.name, None, f"cannot be written, so trading stops: {error.strerror}")


def _sync(descriptor: int) -> None:
    import fcntl

    if hasattr(fcntl, "F_FULLFSYNC"):  # macOS's fsync leaves the data in the drive's cache
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fdatasync(descriptor)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
