"""What a day must remember to its end, kept on the disk so that memory does not grow: numbered messages, and used
tokens. All of it can be made again from the journal, so it lives in a temporary file, which is never synced."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice
from typing import Any

from subpenny.errors import SubpennyError

_CHUNK = 1 << 15
"""Bytes of a stream's latest messages, after which they go to the disk."""
_AT_ONCE = 64
"""Messages that are appended together. It keeps chunks short, since a number is found by reading through one."""
_RECENT_TOKENS = 1 << 10
"""Of a user's latest tokens, likewise."""

_SETUP = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA cache_size = -4096;  -- in KiB
CREATE TABLE chunks (owner INTEGER, number INTEGER, position INTEGER, data BLOB);
CREATE INDEX by_number ON chunks (owner, number);
CREATE INDEX by_position ON chunks (owner, position);
CREATE TABLE tokens (owner INTEGER, token BLOB, PRIMARY KEY (owner, token)) WITHOUT ROWID;
"""


class Archive:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # a file with no name, which goes away however the process ends
        self._database.executescript(_SETUP)
        self.owners = count()

    def write(self, statement: str, rows: Iterable[tuple[Any, ...]]) -> None:
        try:
            self._database.executemany(statement, rows)
        except sqlite3.Error as error:
            raise _failure(error) from None

    def read(self, query: str, *values: Any) -> Any:
        """The first row, or None."""
        try:
            return self._database.execute(query, values).fetchone()
        except sqlite3.Error as error:
            raise _failure(error) from None

    def close(self) -> None:
        self._database.close()


def _failure(error: sqlite3.Error) -> SubpennyError:
    advice = "TMPDIR can name a folder with more room"
    return SubpennyError(f"the day's messages cannot be kept in a temporary file, so trading stops: {error}; {advice}")


class Stream:
    """Messages that are numbered from 1. Each is a block: a 2-byte length, and that many bytes."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._owner = archive, next(archive.owners)
        self.next_number = 1
        self._latest = bytearray()
        self._latest_number, self._latest_position = 1, 0

    @property
    def size(self) -> int:
        """Of all the blocks, in bytes. It is the position of the next."""
        return self._latest_position + len(self._latest)

    def append(self, blocks: bytes, count: int = 1) -> None:
        self._latest += blocks
        self.next_number += count
        if len(self._latest) >= _CHUNK:
            row = self._owner, self._latest_number, self._latest_position, self._latest
            self._archive.write("INSERT INTO chunks VALUES (?, ?, ?, ?)", [row])
            self._latest_number, self._latest_position, self._latest = self.next_number, self.size, bytearray()

    def extend(self, blocks: Sequence[bytes]) -> None:
        for at in range(0, len(blocks), _AT_ONCE):
            some = blocks[at : at + _AT_ONCE]
            self.append(b"".join(some), len(some))

    def read(self, position: int) -> bytes:
        """Some of the bytes from there on: at least one, unless that is the end."""
        _, start, data = self._chunk("position", position, self._latest_position)
        return bytes(data[position - start :])

    def position_of(self, number: int) -> int:
        first, start, data = self._chunk("number", number, self._latest_number)
        return start + sum(map(len, islice(_blocks(data), number - first)))

    def blocks_from(self, number: int) -> Iterator[bytes]:
        position = self.position_of(number)
        while data := self.read(position):
            position += len(data)
            yield from _blocks(data)

    def _chunk(self, column: str, value: int, latest: int) -> tuple[int, int, bytes]:
        """The one that holds this number or position: its first number, its position and its blocks."""
        if value >= latest:
            return self._latest_number, self._latest_position, self._latest  # type: ignore[return-value]
        query = f"SELECT number, position, data FROM chunks WHERE owner = ? AND {column} <= ? ORDER BY {column} DESC"
        return self._archive.read(query + " LIMIT 1", self._owner, value)


def _blocks(data: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        start, at = at, at + 2 + (data[at] << 8 | data[at + 1])
        yield data[start:at]


class Tokens:
    """The tokens that a user of OUCH 4.2 has used up."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._owner = archive, next(archive.owners)
        self._recent: set[bytes] = set()
        self._highest_stored = b""

    def add(self, token: bytes) -> None:
        if len(self._recent) >= _RECENT_TOKENS:
            keys, self._recent = sorted(map(_key, self._recent)), set()
            self._archive.write(f"INSERT OR IGNORE INTO tokens VALUES ({self._owner}, ?)", zip(keys))
            self._highest_stored = max(self._highest_stored, keys[-1])
        self._recent.add(token)

    def __contains__(self, token: bytes) -> bool:
        if token in self._recent:
            return True
        if (key := _key(token)) > self._highest_stored:
            return False
        return bool(self._archive.read("SELECT 1 FROM tokens WHERE owner = ? AND token = ?", self._owner, key))


def _key(token: bytes) -> bytes:
    """Shorter tokens come first. A client that counts upwards then never needs a look at the disk."""
    text = token.rstrip(b" ")
    return b"%c%s" % (len(text), text)
