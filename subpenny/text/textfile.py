"""Files as people save them: compressed or not, in any usual encoding, with any line ends."""

import bz2
import codecs
import errno
import gzip
import io
import lzma
import os
import re
import stat
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TextIO

from subpenny.errors import BadFile
from subpenny.text.journals import no_server_on, without_torn_tail
from subpenny.text.kinds import FileKind, kind_of_bytes, kind_of_text
from subpenny.text.packing import BLOCK, display_name, read_blocks, zstd

MAX_LINE = 1 << 16
"""Characters. No less than a block, so only a line that spans blocks can be too long."""
MAX_IDLE_LINES, MAX_IDLE_SIZE = 1 << 21, 32 << 20
"""Of the lines that hold nothing, and of their characters. A whole sheet of empty rows fits."""
_IDLE_PER_USED = 4
"""So many more are allowed for each line, or character of a line, that holds something."""
_IDLE = re.compile(
    r"""\n([ \t\v\f\x1c-\x1f\x85\xa0\u1680\u2000-\u200b\u2028-\u202f\u205f\u3000\ufeff,;|"]*+(?:#.*)?)(?=\n)"""
)

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook of the old kind, or one with a password; save it as .xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"%PDF": "a PDF file; save it as plain text",
    b"{\\rtf": "rich text; save it as plain text",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("subpenny.windows-1252", _as_windows_1252)


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return codecs.getincrementaldecoder("utf-32")()
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return codecs.getincrementaldecoder("utf-16")()
    # With no mark, UTF-16 shows by the zero byte beside each ASCII letter.
    even, odd = head[0:256:2].count(0), head[1:256:2].count(0)
    if abs(even - odd) > len(head[:256]) // 4:
        return codecs.getincrementaldecoder("utf-16-le" if odd > even else "utf-16-be")()
    return codecs.getincrementaldecoder("utf-8-sig")("subpenny.windows-1252")


def opening_text(head: bytes) -> str:
    """A file's first bytes as text, whatever they are."""
    try:
        return io.IncrementalNewlineDecoder(_decoder(head), translate=True).decode(head)
    except UnicodeError:
        return "\0"


def kind_of(head: bytes) -> FileKind | None:
    return kind_of_bytes(head) or kind_of_text(opening_text(head))


def _refuse_foreign(name: str, head: bytes) -> None:
    if kind := kind_of_bytes(head):
        raise BadFile(name, None, kind.advice)
    if head[257:262] == b"ustar" and b"\0" in head[:257]:
        raise BadFile(name, None, "this is a tar archive; unpack it first")
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise BadFile(name, None, f"this is {what}")


class _IdleLines:
    """Refuses a file that is nearly all empty lines, empty cells and comments. Those pack into almost nothing."""

    def __init__(self, name: str) -> None:
        self._name, self._lines, self._size = name, 0, 0

    def count(self, piece: str, line: int) -> None:
        idle = _IDLE.findall("\n" + piece)
        size = len(idle) + len("".join(idle))
        self._lines += len(idle) - _IDLE_PER_USED * (piece.count("\n") - len(idle))
        self._size += size - _IDLE_PER_USED * (len(piece) - size)
        if self._lines > MAX_IDLE_LINES or self._size > MAX_IDLE_SIZE:
            limit = f"the limit of {MAX_IDLE_LINES:,} such lines or {MAX_IDLE_SIZE >> 20} MiB"
            raise BadFile(self._name, line, f"the file is nearly all empty lines or comments, past {limit}")


def decode(name: str, blocks: Iterable[bytes]) -> Iterator[str]:
    """Pieces of text, each of whole lines that end in a line feed."""
    decoder, partial, line = None, "", 1
    source, idle = iter(blocks), _IdleLines(name)
    while True:
        block = next(source, b"")
        if decoder is None:
            _refuse_foreign(name, block)
            decoder = io.IncrementalNewlineDecoder(_decoder(block), translate=True)
        try:
            text = partial + decoder.decode(block, final=not block)
        except UnicodeError:
            raise BadFile(name, None, f"the UTF-16 or UTF-32 text is damaged or cut short, from line {line}") from None
        if "\0" in text:
            raise BadFile(name, line + text.count("\n", 0, text.index("\0")), "a zero byte: this is not a text file")
        if len(text) > MAX_LINE and text.find("\n", 0, MAX_LINE + 1) < 0:
            kind = kind_of_text(text[:200])
            cause = f"the line is longer than the limit of {MAX_LINE:,} characters"
            raise BadFile(name, line, kind.advice if kind is FileKind.RESULT else cause)
        if not block:
            if text:
                yield text.removesuffix("\n") + "\n"
            return
        end = text.rfind("\n") + 1
        partial = text[end:]
        if end:
            idle.count(text[:end], line)
            line += text.count("\n")
            yield text[:end]


class Text:
    """A file's text, read once, and kept so that it can be gone through many times, several at once.

    Unless it is small it is kept in a temporary file, so memory stays flat.
    """

    def __init__(self, name: str, blocks: Iterable[bytes]) -> None:
        self.name = name
        self._spool = tempfile.SpooledTemporaryFile(max_size=1 << 18)
        weakref.finalize(self, _discard, self._spool)
        try:
            for piece in decode(name, blocks):
                self._spool.write(piece.encode())
            self._spool.flush()
        except OSError as error:
            raise BadFile(name, None, f"cannot be copied to {tempfile.gettempdir()}: {error.strerror}") from None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Text":
        name = display_name(path)
        return cls(name, without_torn_tail(name, read_blocks(path)))

    def pieces(self) -> Iterator[str]:
        """Each is of whole lines that end in a line feed."""
        position = 0
        while True:
            self._spool.seek(position)
            piece = self._spool.read(BLOCK) + self._spool.readline()
            if not piece:
                return
            position += len(piece)
            yield piece.decode()

    @contextmanager
    def taken_for(self, *kinds: FileKind) -> Iterator[None]:
        """If the block refuses the file, and it is plainly of another kind, says which command takes it."""
        try:
            yield
        except BadFile as error:
            kind = kind_of_text(next(self.pieces(), ""))
            if kind is None or kind in kinds:
                raise
            raise BadFile(self.name, error.line, kind.advice) from None

    def lines(self) -> Iterator[str]:
        for piece in self.pieces():
            yield from io.StringIO(piece, newline="\n")


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


def resolved(path: Path) -> Path:
    """Where a file that is to be written really is. `Path.resolve` fails on a loop of links, or misses it."""
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise BadFile(
                display_name(path), None, "cannot be written: it is a link that leads back to itself"
            ) from None
    return Path(os.path.realpath(path))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes a text file, compressed if it is named `.gz`, `.xz`, `.bz2` or `.zst`. A failure keeps the old one."""
    if str(path) == "-":
        yield sys.stdout
        return
    with replacing_bytes(path) as file, io.TextIOWrapper(file, encoding="utf-8") as text:
        yield text


@contextmanager
def replacing_bytes(path: Path) -> Iterator[IO[bytes]]:
    """As `replacing`, for a binary file."""
    is_device = path.exists() and not stat.S_ISREG(path.stat().st_mode)
    target = path if is_device else resolved(path)
    draft = target if is_device else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        try:
            if path.suffix.lower() == ".gz":
                file: Any = gzip.open(draft, "wb", compresslevel=6)
            elif path.suffix.lower() == ".xz":
                file = lzma.open(draft, "wb", preset=1)
            elif path.suffix.lower() == ".bz2":
                file = bz2.open(draft, "wb")
            elif path.suffix.lower() == ".zst":
                file = zstd().open(draft, "wb")
            else:
                file = open(draft, "wb")
        except OSError as error:
            raise BadFile(display_name(path), None, f"cannot be written: {error.strerror}") from None
        with file:
            yield file
        if not is_device:
            with no_server_on(path):
                draft.replace(target)
    finally:
        if not is_device:
            draft.unlink(missing_ok=True)
