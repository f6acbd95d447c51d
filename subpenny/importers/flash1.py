"""The workload files of github.com/flash1-dev/matching-engine-benchmark."""

import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from subpenny.commands import Cancel, Command, Order, Replace, Side
from subpenny.errors import BadFile
from subpenny.literals import MAX_NUMBER
from subpenny.textfile import display_name, read_blocks

TICK = 50
"""$0.005."""

_HEADER_SIZE = 16
_RECORD = struct.Struct("<BBBxI8xQq8x")  # type, side, IOC, quantity, id, price in ticks
_NEW, _CANCEL, _REPLACE = range(3)


class Flash1:
    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.notes: Counter[str] = Counter()

    def _refuse(self, cause: str) -> BadFile:
        return BadFile(display_name(self.path), None, cause)

    def _records(self) -> Iterator[tuple[int, ...]]:
        data, header = b"", b""
        for block in read_blocks(self.path):
            data += block
            if not header and len(data) >= _HEADER_SIZE:
                header, data = data[:_HEADER_SIZE], data[_HEADER_SIZE:]
            if header:
                whole = len(data) - len(data) % _RECORD.size
                yield from _RECORD.iter_unpack(data[:whole])
                data = data[whole:]
        if not header:
            raise self._refuse(f"shorter than the {_HEADER_SIZE}-byte header of a flash1 workload")
        if data:
            raise self._refuse(f"cut short: the last record has {len(data)} of its {_RECORD.size} bytes")

    def commands(self) -> Iterator[Command]:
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
