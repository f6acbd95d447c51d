"""A file's bytes, out of whatever they were packed in: gzip, xz, bzip2 or zip, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import IO, Any

from subpenny.errors import BadFile

MAX_SIZE = 1 << 30
"""Bytes, after decompression."""
BLOCK = 1 << 16
ZIP_MARK = b"PK\x03\x04"

_MOST_LAYERS = 3
_BZIP2_MARK = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$)|/$")
_PAPERS = re.compile(r"read_?me|licen[cs]e|\.(md|pdf|html?)$", re.IGNORECASE)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def display_name(path: str | os.PathLike[str]) -> str:
    """A name that can be printed whatever bytes it holds."""
    return os.fsencode(path).decode(errors="backslashreplace")


class CutShort(BadFile):
    """Compressed data ends too soon."""


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, which a pipe cannot do for itself."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self.head, self.rest = head, rest

    def read(self, size: int = -1, /) -> bytes:
        data, self.head = self.head[:size], self.head[size:]
        return data or self.rest.read(size)


def _too_large(name: str, most: int) -> BadFile:
    return BadFile(name, None, f"larger than the limit of {most >> 20:,} MiB after decompression")


def _blocks(name: str, stream: Any, most: int) -> Generator[bytes, None, None]:
    size = 0
    while block := stream.read(BLOCK):
        size += len(block)
        if size > most:
            raise _too_large(name, most)
        yield block


def spooled(blocks: Iterable[bytes]) -> IO[bytes]:
    """A copy in which one can seek, as a zip archive needs."""
    copy = tempfile.SpooledTemporaryFile(max_size=1 << 20)
    for block in blocks:
        copy.write(block)
    copy.seek(0)
    return copy


def read_blocks(
    path: str | os.PathLike[str], most: int | None = None, on_read: Callable[[float | None], None] | None = None
) -> Generator[bytes, None, None]:
    """`-` is standard input. A workbook, though it is a zip archive, is given as it is.

    Before each block, `on_read` is told what part of the file has been read, if that can be known.
    """
    name, most = display_name(path), most or MAX_SIZE
    try:
        with ExitStack() as stack:
            if os.fspath(path) != "-":
                raw: IO[bytes] = stack.enter_context(open(path, "rb"))
                if os.fstat(raw.fileno()).st_size > most:
                    raise _too_large(name, most)
            elif sys.stdin is None:
                raise BadFile(name, None, "standard input is closed")
            else:
                raw = sys.stdin.buffer
            size = os.path.getsize(path) if os.fspath(path) != "-" and raw.seekable() else 0
            for block in _blocks(name, _unpacked(name, raw, stack, most), most):
                if on_read:
                    on_read(raw.tell() / size if size else None)
                yield block
    except (EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # gzip and bz2 raise it too, with no number
            raise BadFile(name, None, f"cannot be read: {error.strerror}") from None
        what = "zip archive or spreadsheet workbook" if isinstance(error, zipfile.BadZipFile) else "compressed data"
        kind = CutShort if isinstance(error, EOFError) else BadFile
        raise kind(name, None, f"the {what} is damaged or cut short ({error})") from None
    except NotImplementedError as error:
        raise BadFile(name, None, f"the zip archive cannot be read ({error}); unpack it first") from None


def _unpacked(name: str, stream: Any, stack: ExitStack, most: int) -> Any:
    for _ in range(_MOST_LAYERS + 1):
        head = stream.read(BLOCK)
        stream = _Rewound(head, stream)
        if head.startswith(b"\x1f\x8b\x08"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
        elif head.startswith(b"\xfd7zXZ\0"):
            stream = stack.enter_context(lzma.LZMAFile(stream))
        elif _BZIP2_MARK.match(head):
            stream = stack.enter_context(bz2.BZ2File(stream))
        elif head.startswith((ZIP_MARK, b"PK\x05\x06")):
            copy = stack.enter_context(spooled(_blocks(name, stream, most)))
            archive = stack.enter_context(zipfile.ZipFile(copy))
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                copy.seek(0)
                return copy
            member = _only_member(name, archive)
            if member.file_size > most:
                raise _too_large(name, most)
            stream = stack.enter_context(archive.open(member))
        else:
            return stream
    raise BadFile(name, None, f"packed more than {_MOST_LAYERS} times over; unpack it first")


def _only_member(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file of data. Of LOBSTER's pair, that is the message file."""
    members = [member for member in archive.infolist() if not _LITTER.search(member.filename)]

    def named(pattern: str | re.Pattern[str]) -> list[zipfile.ZipInfo]:
        return [member for member in members if re.search(pattern, PurePosixPath(member.filename).name.lower())]

    if len(members) > 1 and len(papers := set(named(_PAPERS))) < len(members):
        members = [member for member in members if member not in papers]
    if named("orderbook") or named("_message_[0-9]"):
        members = named("message") or members
    if not members:
        raise BadFile(name, None, "the zip archive is empty")
    if len(members) > 1:
        names = ", ".join(repr(member.filename[-100:]) for member in members[:4]) + ", ..." * (len(members) > 4)
        raise BadFile(name, None, f"the zip archive holds {len(members):,} files ({names}); unpack it, and give one")
    if members[0].flag_bits & 1:
        raise BadFile(name, None, "the zip archive needs a password; unpack it first")
    return members[0]
