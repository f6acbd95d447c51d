"""A circuit of truth tables, flip-flops and RAMs on one clock, and the file from which `ecp5.cpp` runs it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import NamedTuple

LOW, HIGH, FLOATING, RX, PLL_LOCKED = range(5)
"""The nets that the simulator drives. `FLOATING` takes a random level in each cycle."""


class RamPort(NamedTuple):
    width: int
    write_mode: int
    pins: list[int]
    """The nets of the pins that `block_ram.h` lists."""
    inverted: int
    """A bit for each of those."""


class Ram(NamedTuple):
    ports: list[RamPort]
    outputs: list[int]
    contents: list[int]


@dataclass
class Circuit:
    nets: int = PLL_LOCKED + 1
    tx: int = HIGH
    gates: list[Sequence[int]] = field(default_factory=list)
    """Each is its output, its table, and the count and the nets of its inputs. It comes after those that feed it."""
    flops: list[Sequence[int]] = field(default_factory=list)
    """Each is its output, its level at power-up, and its input."""
    lut_rams: list[Sequence[int]] = field(default_factory=list)
    """Each is the gate whose table it writes, four nets of address, the data and the write enable."""
    rams: list[Ram] = field(default_factory=list)

    def new_net(self) -> int:
        self.nets += 1
        return self.nets - 1

    def add_gate(self, table: int, inputs: Sequence[int]) -> int:
        """Returns its output. Bit `n` of `table` is the output when the inputs, lowest first, spell `n`."""
        self.gates.append((output := self.new_net(), table, len(inputs), *inputs))
        return output

    def logic(self, table: int, inputs: Sequence[Callable[[], int]]) -> int:
        """The net of a function of up to five inputs. Constants are folded, and an input with no say is not asked."""
        count = len(inputs)
        nets: list[int] = []
        for ask in inputs:
            low, high = _halves(table, count, len(nets))
            if low != high and (net := ask()) not in (LOW, HIGH):
                nets.append(net)
            else:
                table, count = high if low != high and net == HIGH else low, count - 1
        for place in reversed(range(count)):  # a later constant may have left an earlier input with no say
            low, high = _halves(table, count, place)
            if low == high:
                table, count = low, count - 1
                del nets[place]
        if not nets:
            return HIGH if table else LOW
        return nets[0] if (count, table) == (1, 0b10) else self.add_gate(table, nets)

    def text(self) -> str:
        return "".join(" ".join(map(str, row)) + "\n" for row in self._rows())

    def _rows(self) -> Iterator[Sequence[int]]:
        yield self.nets, self.tx, len(self.gates), len(self.flops), len(self.lut_rams), len(self.rams)
        yield from chain(self.gates, self.flops, self.lut_rams)
        for ram in self.rams:
            yield from ((port.width, port.write_mode, *port.pins, port.inverted) for port in ram.ports)
            yield from (ram.outputs, ram.contents)


def table_of(count: int, function: Callable[..., int]) -> int:
    """The truth table of a function of so many bits."""
    return sum((function(*(row >> bit & 1 for bit in range(count))) & 1) << row for row in range(1 << count))


@cache
def _halves(table: int, count: int, place: int) -> tuple[int, int]:
    """The tables of the other inputs, with the one at `place` low and with it high."""
    rows = [row for row in range(1 << count) if not row >> place & 1]
    low, high = (sum((table >> (row | level << place) & 1) << at for at, row in enumerate(rows)) for level in (0, 1))
    return low, high
