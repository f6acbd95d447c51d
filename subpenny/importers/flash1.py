"""The workload files of github.com/flash1-dev/matching-engine-benchmark."""

import struct
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path

from subpenny.commands import Cancel, Command, Order, Replace, Side
from subpenny.errors import BadFile
from subpenny.importers.source import Entry, Source
from subpenny.text.literals import MAX_NUMBER
from subpenny.text.marks import FLASH1_MARK
from subpenny.text.packing import display_name, read_blocks
from subpenny.text.textfile import kind_of

TICK = 50
"""$0.005."""

_HEADER = struct.Struct("<8sII")  # the mark, the version, and the number of records
_VERSION = 1
_RECORD = struct.Struct("<BBBxI8xQq8x")  # type, side, IOC, quantity, id, price in ticks
_NEW, _CANCEL, _REPLACE = range(3)


class Flash1(Source):
    place = "record"

    def __init__(self, path: Path | str) -> None:
        self.path, self.name, self.notes = path, display_name(path), Counter()

    def _refuse(self, cause: str) -> BadFile:
        return BadFile(self.name, None, cause)

    def _records(self) -> Iterator[tuple[int, ...]]:
        blocks = read_blocks(self.path)
        data = b""
        while len(data) < _HEADER.size:
            if not (block := next(blocks, b"")):
                raise self._refuse(f"shorter than the {_HEADER.size}-byte header of a flash1 workload")
            data += block
        if not data.startswith(FLASH1_MARK) and (kind := kind_of(data)):
            raise self._refuse(f"not a flash1 workload: {kind.advice}")
        promised, held, data = self._promised(data), 0, data[_HEADER.size :]
        for block in chain([b""], blocks):
            data += block
            whole = len(data) // _RECORD.size
            yield from _RECORD.iter_unpack(data[: whole * _RECORD.size])
            held, data = held + whole, data[whole * _RECORD.size :]
        if data:
            raise self._refuse(f"cut short: the last record has {len(data)} of its {_RECORD.size} bytes")
        if promised not in (None, held):
            raise self._refuse(f"its header counts {promised:,} records, but it holds {held:,}")

    def _promised(self, head: bytes) -> int | None:
        """The number of records, if the header is the benchmark's. Other programs write its records under their own."""
        mark, version, records = _HEADER.unpack_from(head)
        if mark != FLASH1_MARK:
            self.notes["header that is not the benchmark's, so it cannot tell whether records are missing"] = 1
            return None
        if version != _VERSION:
            raise self._refuse(f"its format is version {version}, and only version {_VERSION} is known")
        return records

    def entries(self) -> Iterator[Entry]:
        return map(Entry, self._commands(), count(1))

    def _commands(self) -> Iterator[Command]:
        for number, (type, side, ioc, quantity, id, ticks) in enumerate(self._records(), 1):
            if type > _REPLACE or (type == _NEW and max(side, ioc) > 1):
                found = f"record {number} has type {type}, side {side} and IOC {ioc}"
                raise self._refuse(f"{found}: this is not a flash1 workload, or it is damaged")
            if id > MAX_NUMBER:
                raise self._refuse(f"record {number}: order id {id} does not fit 32 bits")
            if type == _CANCEL:
                yield Cancel(id)
            elif not 0 <= ticks * TICK <= MAX_NUMBER:
                raise self._refuse(f"record {number}: a price of {ticks} ticks is negative or does not fit 32 bits")
            elif type == _REPLACE:
                yield Replace(id, quantity, ticks * TICK)
            else:
                yield Order(Side(side), id, quantity, ticks * TICK, ioc=bool(ioc))
