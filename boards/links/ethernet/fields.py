"""Decodes the fields of a header as its bytes go by."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amaranth import Cat, Module, Signal, Value

_WIDEST = 6


class FieldDecoder:
    """Follows the first `length` bytes of the burst that begins after `restart`.

    `at[n]` is high while byte n is on `stream`.
    """

    def __init__(self, m: Module, stream: Any, restart: Value, length: int, *, big_endian: bool) -> None:
        self._m, self._big_endian = m, big_endian
        self.at = Signal(length, init=1)
        earlier = Signal(8 * (_WIDEST - 1), reset_less=True)
        self._latest = Cat(stream.byte, earlier)
        m.d.sync += earlier.eq(self._latest)
        with m.If(restart):
            m.d.sync += self.at.eq(1)
        with m.Elif(stream.valid):
            m.d.sync += self.at.eq(self.at << 1)

    @contextmanager
    def __call__(self, offset: int, size: int) -> Iterator[Value]:
        """A block that acts in the cycle in which this field is whole, and is valid its value."""
        parts = [self._latest.word_select(age, 8) for age in range(size)]
        with self._m.If(self.at[offset + size - 1]):
            yield Cat(parts if self._big_endian else reversed(parts))
