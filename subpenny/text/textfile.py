"""Files as people save them: compressed or not, in any usual encoding, with any line ends."""

import codecs
import gzip
import io
import lzma
import os
import stat
import sys
import tempfile
import weakref
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TextIO

from subpenny.errors import BadFile

MAX_LINE = 1 << 16
"""Characters."""
MAX_SIZE = 1 << 30
"""Bytes, after decompression."""
FLASH1_MARK = b"100_WBEM"
"""The first bytes of a flash1 workload."""

_BLOCK = 1 << 16  # no more than MAX_LINE, so only a line that spans blocks can be too long
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"%PDF": "a PDF file",
    b"{\\rtf": "rich text",
}


def display_name(path: str | os.PathLike[str]) -> str:
    """A name that can be printed whatever bytes it holds."""
    return os.fsencode(path).decode(errors="backslashreplace")


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, which a pipe cannot do for itself."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self.head, self.rest = head, rest

    def read(self, size: int = -1, /) -> bytes:
        data, self.head = self.head[:size], self.head[size:]
        return data or self.rest.read(size)


def read_blocks(path: str | os.PathLike[str]) -> Generator[bytes, None, None]:
    """A file's bytes, decompressed if they start as gzip's or xz's do. `-` is standard input."""
    name, size = display_name(path), 0
    too_large = BadFile(name, None, f"larger than the limit of {MAX_SIZE >> 20:,} MiB after decompression")
    try:
        with ExitStack() as stack:
            if os.fspath(path) != "-":
                raw: IO[bytes] = stack.enter_context(open(path, "rb"))
                if os.fstat(raw.fileno()).st_size > MAX_SIZE:
                    raise too_large
            elif sys.stdin is None:
                raise BadFile(name, None, "standard input is closed")
            else:
                raw = sys.stdin.buffer
            head = raw.read(_BLOCK)
            stream: io.RawIOBase | io.BufferedIOBase = _Rewound(head, raw)
            if head.startswith(b"\x1f\x8b\x08"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
            elif head.startswith(b"\xfd7zXZ\0"):
                stream = stack.enter_context(lzma.LZMAFile(stream))  # type: ignore[arg-type]
            while block := stream.read(_BLOCK):
                size += len(block)
                if size > MAX_SIZE:
                    raise too_large
                yield block
    except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile) as error:
        raise BadFile(name, None, f"the compressed data is damaged or cut short ({error})") from None
    except OSError as error:
        raise BadFile(name, None, f"cannot be read: {error.strerror or error}") from None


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


def _refuse_foreign(name: str, head: bytes) -> None:
    if head.startswith(FLASH1_MARK):
        raise BadFile(name, None, "this is a flash1 workload; `subpenny import flash1` makes a scenario of it")
    for magic, what in _FOREIGN.items():
        if head.startswith(magic):
            raise BadFile(name, None, f"this is {what}; save it as plain text")


def decode(name: str, blocks: Iterable[bytes]) -> Iterator[str]:
    """Pieces of text, each of whole lines that end in a line feed."""
    decoder, partial, line = None, "", 1
    source = iter(blocks)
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
            raise BadFile(name, line, f"the line is longer than the limit of {MAX_LINE:,} characters")
        if not block:
            if text:
                yield text.removesuffix("\n") + "\n"
            return
        end = text.rfind("\n") + 1
        partial = text[end:]
        if end:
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
        return cls(display_name(path), read_blocks(path))

    def pieces(self) -> Iterator[str]:
        """Each is of whole lines that end in a line feed."""
        position = 0
        while True:
            self._spool.seek(position)
            piece = self._spool.read(_BLOCK) + self._spool.readline()
            if not piece:
                return
            position += len(piece)
            yield piece.decode()

    def lines(self) -> Iterator[str]:
        for piece in self.pieces():
            yield from io.StringIO(piece, newline="\n")


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):
        file.close()


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Writes a text file, compressed if it is named `.gz` or `.xz`. If the block fails, what was there is kept."""
    if str(path) == "-":
        yield sys.stdout
        return
    is_device = path.exists() and not stat.S_ISREG(path.stat().st_mode)
    target = path if is_device else path.resolve()
    draft = target if is_device else target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        try:
            if path.suffix.lower() == ".gz":
                file = gzip.open(draft, "wt", compresslevel=6, encoding="utf-8")
            elif path.suffix.lower() == ".xz":
                file = lzma.open(draft, "wt", preset=1, encoding="utf-8")
            else:
                file = open(draft, "w", encoding="utf-8")
        except OSError as error:
            raise BadFile(display_name(path), None, f"cannot be written: {error.strerror}") from None
        with file:
            yield file
        if not is_device:
            draft.replace(target)
    finally:
        if not is_device:
            draft.unlink(missing_ok=True)
