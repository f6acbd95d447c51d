"""Remainders by a constant, for ticks and rounding.

Each four bits of the number go through a look-up table that gives their remainder, and those are added up.
"""

from collections.abc import Sequence
from math import lcm

from amaranth import Cat, Const, Module, Mux, Signal, Value

from subpenny.hdl.keys import HIGHEST_KEY
from subpenny.hdl.lib.logic import at_least
from subpenny.hdl.lib.registers import delayed, register

ABOVE_TICK_LATENCY = 2


def _weight(part: Value, shift: int, modulus: int) -> Value:
    """`(part << shift) % modulus`, as one look-up table for each bit of the result."""
    table = [(number << shift) % modulus for number in range(1 << len(part))]
    columns = (sum((row >> bit & 1) << at for at, row in enumerate(table)) for bit in range(max(table).bit_length()))
    return Cat(Const(column, len(table)).bit_select(part, 1) for column in columns)


def _residue(m: Module, number: Value, modulus: int, plus: Value | int = 0) -> Value:
    """A small value that is congruent to `number + plus`."""
    residue = Signal(range(9 * (modulus - 1) + 1))
    m.d.comb += residue.eq(sum((_weight(number[at : at + 4], at, modulus) for at in range(0, len(number), 4)), plus))
    return residue


def off_ticks(
    m: Module, number: Value, ticks: Sequence[int], load: tuple[Value, Value] | None = None, name: str = "residue"
) -> dict[int, Value]:
    """For each tick, whether `number` is no multiple of it.

    If `number` is a register, `load` may give its input and its enable. Most of the work is then done as it is loaded,
    into a register called `name`.
    """
    twos = {tick: (tick & -tick).bit_length() - 1 for tick in ticks}  # these factors show in the low bits
    source = load[0] if load else number
    residue = _residue(m, source[min(twos.values()) :], lcm(*(tick >> twos[tick] for tick in ticks)))
    if load:
        early, residue = residue, register(len(residue), name=name)
        with m.If(load[1]):
            m.d.sync += residue.eq(early)
    return {
        tick: number[:low].any() | ~residue.matches(*range(0, 1 << len(residue), tick >> low))
        for tick, low in twos.items()
    }


def small_remainder(number: Value, modulus: int) -> Value:
    """`number % modulus` within one cycle, for a number of up to 16 bits."""
    twos = (modulus & -modulus).bit_length() - 1
    odd, high = modulus >> twos, number[twos:]
    parts = [_weight(high[at : at + 4], at, odd) for at in range(0, len(high), 4)]
    total = sum(parts[1:], parts[0])[: (len(parts) * (odd - 1)).bit_length()]
    return Cat(number[:twos], _weight(total, 0, odd))


def add_remainders(a: Value, b: Value, modulus: int) -> Value:
    """`(a + b) % modulus`, for two numbers that are below `modulus`."""
    total = a + b
    return Mux(at_least(total, modulus), total - modulus, total)[: (modulus - 1).bit_length()]


def above_tick(m: Module, key: Value, side: Value, tick: int, name: str = "above_tick") -> Value:
    """How far `key` is above the nearest key that is on `tick`, ABOVE_TICK_LATENCY cycles later."""
    residue = delayed(m, _residue(m, key, tick, Mux(side, -HIGHEST_KEY % tick, 0)), name=f"{name}_residue")
    low = tick.bit_length() - 1
    folded = _weight(residue[low:], low, tick) + residue[:low]
    return delayed(m, Mux(folded >= tick, folded - tick, folded)[: (tick - 1).bit_length()], name=name)
