"""What every command must know of a journal of `subpenny serve`: a crash may have torn its end, and a server may be
writing it. `subpenny.server.journal` has the rest."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path

from subpenny.errors import BadFile
from subpenny.text.packing import BLOCK, display_name

JOURNAL_MARK = b"# A journal of `subpenny serve`."
"""A journal's first bytes."""


def torn_tail_warning(name: str, line: int, tail: bytes) -> str:
    """`tail` is what follows the last line feed."""
    what = "the last line is cut short" if tail.strip(b"\0") else "the journal ends in NUL bytes"
    return f"subpenny: warning: {name}:{line}: {what}, as a crash can leave it; that is dropped"


def without_torn_tail(name: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """A journal up to its last line feed, since part of a command can read as another command. Any other file whole."""
    source = iter(blocks)
    head = next(source, b"")
    if not head.startswith(JOURNAL_MARK):
        yield from chain([head], source)
        return
    tail, line = b"", 1
    for block in chain([head], source):
        whole, line_feed, tail = (tail + block).rpartition(b"\n")
        tail = re.sub(b"\0+", b"\0", tail)
        if len(tail) > BLOCK:  # no server wrote this line, and whoever reads it will say that it is too long
            line_feed, tail = line_feed + tail, b""
        if line_feed:
            line += whole.count(b"\n") + 1
            yield whole + line_feed
    if tail:
        logging.getLogger("subpenny").warning(torn_tail_warning(name, line, tail))


def lock(descriptor: int, name: str, *, as_server: bool) -> None:
    """Until the file is closed or the process ends, however it ends. Only a server's lock keeps out all others."""
    try:
        import fcntl
    except ImportError:  # no server runs on such a system
        return
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if as_server else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise BadFile(name, None, "it is locked: a running `subpenny serve` has it in use as its journal") from None
    except OSError as error:
        if as_server:
            raise BadFile(name, None, f"cannot be locked, as a journal must be: {error.strerror}") from None


@contextmanager
def no_server_on(path: Path) -> Iterator[None]:
    """Refuses a file that is a running server's journal, and lets no server take it up until the block ends."""
    descriptor = None
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
    try:
        if descriptor is not None:
            lock(descriptor, display_name(path), as_server=False)
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def check_no_server_on(path: Path) -> None:
    with no_server_on(path):
        pass
