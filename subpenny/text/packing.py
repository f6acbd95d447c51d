"""A file's bytes, out of whatever they were packed in: gzip, xz, bzip2, zstd or zip, known by their first bytes."""

import bz2
import copy
import gzip
import importlib
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from subpenny.errors import BadFile

MAX_SIZE = 1 << 30
"""Bytes, after decompression."""
UNLIMITED = 1 << 62
"""In its place, for a feed that is read once and not kept."""
FEED_EXPANSION, TABLE_EXPANSION = 2000, 200
"""How many times its packed size a file that is imported may be, once past 16 MiB. Real ones stay below 50."""
MAX_DICTIONARY = 128 << 20
"""Bytes that xz may ask for. `xz -9` needs half of it, and zstd's own limit is the same."""
BLOCK = 1 << 16
ZIP_MARK = b"PK\x03\x04"

_MOST_LAYERS = 3
_BZIP2_MARK = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)")
_ZSTD_MARK = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")  # a frame, or one to be skipped
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$)|/$")
_PAPERS = re.compile(r"read_?me|licen[cs]e|\.(md|pdf|html?)$", re.IGNORECASE)
_DATABENTO_PAPERS = r"^(condition|manifest|metadata|symbology)\.(json|csv)$"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def display_name(path: str | os.PathLike[str]) -> str:
    """A name that can be printed whatever bytes it holds."""
    return os.fsencode(path).decode(errors="backslashreplace")


class CutShort(BadFile):
    """Compressed data ends too soon."""


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, which a pipe cannot do for itself."""

    def __init__(self, head: bytes, rest: IO[bytes], most: int = BLOCK) -> None:
        self.head, self.rest, self.most = head, rest, most
        self.taken = len(head)
        """The bytes read from the stream so far."""

    def read(self, size: int = -1, /) -> bytes:
        data, self.head = self.head[:size], self.head[size:]
        if not data:
            data = self.rest.read(min(size, self.most))
            self.taken += len(data)
        return data


class _Xz(io.RawIOBase):
    """As `lzma.LZMAFile`, which has no limit on its memory."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._stream = packed, self._new_stream()

    @staticmethod
    def _new_stream() -> lzma.LZMADecompressor:
        return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=MAX_DICTIONARY + (1 << 20))

    def read(self, size: int = -1, /) -> bytes:
        data = b""
        while len(data) < size:
            packed = b""
            if self._stream.eof:  # another stream may follow, after a padding of zeros
                packed = self._stream.unused_data.lstrip(b"\0")
                while not packed and (more := self._packed.read(BLOCK)):
                    packed = more.lstrip(b"\0")
                if not packed:
                    break
                self._stream = self._new_stream()
            elif self._stream.needs_input and not (packed := self._packed.read(BLOCK)):
                if data:
                    break
                raise EOFError("it ends before its end marker")
            data += self._stream.decompress(packed, size - len(data))
        return data


def zstd() -> Any:
    """The module, which is loaded only for a file that needs it."""
    return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


@contextmanager
def _zstd_errors() -> Iterator[None]:
    try:
        yield
    except zstd().ZstdError as error:
        raise ValueError(str(error)) from None


def _too_large(name: str, most: int) -> BadFile:
    return BadFile(name, None, f"larger than the limit of {most >> 20:,} MiB after decompression")


def _too_much_memory(name: str) -> BadFile:
    limit = f"the limit of {MAX_DICTIONARY >> 20} MiB of memory"
    return BadFile(name, None, f"unpacking it needs a dictionary past {limit}; unpack it first")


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
    path: str | os.PathLike[str],
    most: int | None = None,
    on_read: Callable[[float | None], None] | None = None,
    expansion: int | None = None,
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
            packed, unpacked = _Rewound(b"", raw), 0
            for block in _blocks(name, _unpacked(name, packed, stack, most), most):
                unpacked += len(block)
                if expansion and unpacked > max(16 << 20, expansion * packed.taken):
                    limit = f"the limit of {expansion:,} times its size"
                    raise BadFile(name, None, f"it unpacks to more than {limit}; if that is meant, unpack it first")
                if on_read:
                    on_read(raw.tell() / size if size else None)
                yield block
    except MemoryError:
        raise _too_much_memory(name) from None
    except (EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, ValueError, OSError) as error:
        if re.search("Memory usage limit|too much memory", str(error)):
            raise _too_much_memory(name) from None
        if isinstance(error, OSError) and error.errno:  # gzip and bz2 raise it too, with no number
            raise BadFile(name, None, f"cannot be read: {error.strerror}") from None
        what = "zip archive or spreadsheet workbook" if isinstance(error, zipfile.BadZipFile) else "compressed data"
        kind = CutShort if isinstance(error, EOFError) else BadFile
        raise kind(name, None, f"the {what} is damaged or cut short ({error})") from None
    except NotImplementedError as error:
        raise BadFile(name, None, f"the zip archive cannot be read ({error}); unpack it first") from None


def _unpacked(name: str, stream: Any, stack: ExitStack, most: int) -> Any:
    for layer in range(_MOST_LAYERS + 1):
        head = stream.read(BLOCK)
        stream = _Rewound(head, stream)
        if head.startswith(b"\x1f\x8b\x08"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream, mode="rb"))
        elif head.startswith(b"\xfd7zXZ\0"):
            stream = _Xz(stream)
        elif _ZSTD_MARK.match(head):
            stream = stack.enter_context(zstd().ZstdFile(stream))
            stack.enter_context(_zstd_errors())
        elif _BZIP2_MARK.match(head):
            stream = stack.enter_context(bz2.BZ2File(stream))
        elif head.startswith((ZIP_MARK, b"PK\x05\x06")):
            whole = stack.enter_context(spooled(_blocks(name, stream, most if layer == 0 else min(most, MAX_SIZE))))
            archive = stack.enter_context(zipfile.ZipFile(whole))
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                whole.seek(0)
                return whole
            member = _only_member(name, archive)
            if member.file_size > most:
                raise _too_large(name, most)
            stream = _opened(archive, member, stack)
        else:
            return stream
    raise BadFile(name, None, f"packed more than {_MOST_LAYERS} times over; unpack it first")


def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo, stack: ExitStack) -> Any:
    """But for deflate, `zipfile` unpacks all that it has read at once, however much that is."""
    if member.compress_type == zipfile.ZIP_BZIP2:
        member = copy.copy(member)
        member.compress_type, member.file_size = zipfile.ZIP_STORED, member.compress_size
        del member.CRC  # it is that of the unpacked bytes, and bzip2 has its own
        return stack.enter_context(bz2.BZ2File(stack.enter_context(archive.open(member))))
    stream = stack.enter_context(archive.open(member))
    return _Rewound(b"", stream, most=4096) if member.compress_type == zipfile.ZIP_LZMA else stream


def _only_member(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file of data. Of LOBSTER's pair, that is the message file."""
    members = [member for member in archive.infolist() if not _LITTER.search(member.filename)]

    def named(pattern: str | re.Pattern[str]) -> list[zipfile.ZipInfo]:
        return [member for member in members if re.search(pattern, PurePosixPath(member.filename).name.lower())]

    if len(members) > 1 and len(papers := {*named(_PAPERS), *named(_DATABENTO_PAPERS)}) < len(members):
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
