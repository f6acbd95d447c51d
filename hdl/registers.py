"""Data-path registers. They have no reset, which spares the reset net; the flags that say what they hold have one."""

from typing import Any

from amaranth import Module, Signal, Value
from amaranth.hdl import ValueCastable


def register(shape: Any, name: str | None = None) -> Any:
    return Signal(shape, name=name, reset_less=True, src_loc_at=1)


def delayed(m: Module, value: Any, cycles: int = 1) -> Any:
    """What `value` was that many cycles ago. Call it outside any `m.If`."""
    shape = value.shape() if isinstance(value, ValueCastable) else Value.cast(value).shape()
    for _ in range(cycles):
        later = Signal(shape, reset_less=True, src_loc_at=1)
        m.d.sync += later.eq(value)
        value = later
    return value


def was_below(m: Module, a: Value, b: Value) -> Value:
    """Whether `a` was below `b` a cycle ago. Only short carry chains come before the registers."""
    below = Value.cast(0)
    for low in range(0, len(a), 11):
        mine, other = a[low : low + 11], b[low : low + 11]
        below = delayed(m, mine < other) | delayed(m, mine == other) & below
    return below


def history(m: Module, flag: Value, cycles: int) -> Signal:
    """Bit n is what `flag` was n + 1 cycles ago, or 0 if there has been a reset since."""
    past = Signal(cycles, src_loc_at=1)
    m.d.sync += past.eq(past << 1 | flag)
    return past
