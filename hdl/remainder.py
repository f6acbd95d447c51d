"""Remainders by a constant, for ticks and rounding."""

from collections.abc import Sequence
from math import lcm

from amaranth import Cat, Const, Module, Mux, Signal, Value

from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import TOP_KEY

LATENCY = 1


def _weight(bits: Value, shift: int, modulus: int) -> Value:
    """`(bits << shift) % modulus`, as one look-up table for each bit of the result."""
    table = [(number << shift) % modulus for number in range(1 << len(bits))]
    columns = (sum((row >> bit & 1) << at for at, row in enumerate(table)) for bit in range(max(table).bit_length()))
    return Cat(Const(column, len(table)).bit_select(bits, 1) for column in columns)


def _total(m: Module, number: Value, modulus: int, plus: Value | int = 0) -> Value:
    """A small value that is congruent to `number + plus`."""
    total = Signal(range(9 * (modulus - 1) + 1))
    m.d.comb += total.eq(sum((_weight(number[at : at + 4], at, modulus) for at in range(0, len(number), 4)), plus))
    return total


def off_ticks(
    m: Module, number: Value, ticks: Sequence[int], load: tuple[Value, Value] | None = None
) -> dict[int, Value]:
    """For each tick, whether `number` is no multiple of it.

    If `number` is a register, `load` may give its input and its enable. Most of the work is then done as it is loaded.
    """
    twos = {tick: (tick & -tick).bit_length() - 1 for tick in ticks}  # these factors show in the low bits
    source = load[0] if load else number
    total = _total(m, source[min(twos.values()) :], lcm(*(tick >> twos[tick] for tick in ticks)))
    if load:
        early, total = total, register(len(total))
        with m.If(load[1]):
            m.d.sync += total.eq(early)
    return {
        tick: number[:low].any() | ~total.matches(*range(0, 1 << len(total), tick >> low)) for tick, low in twos.items()
    }


def above_tick(m: Module, key: Value, side: Value, tick: int) -> Value:
    """How far `key` is above the nearest key that is on `tick`, LATENCY + 1 cycles later. `side` holds still."""
    total, low = delayed(m, _total(m, key, tick, Mux(side, -TOP_KEY % tick, 0))), tick.bit_length() - 1
    value = _weight(total[low:], low, tick) + total[:low]
    return delayed(m, Mux(value >= tick, value - tick, value)[: (tick - 1).bit_length()])
