"""Signals and registers, each with a name that can be found in a waveform or a timing report.

A signal is named after the variable to which it is assigned. Where there is none, as in the middle of an expression or
in a list, give `name=`: elaboration stops otherwise.

Registers of the data path have no reset, which spares the reset net. The flags that say what they hold have one.
"""

from typing import Any, TypeVar, overload

from amaranth import Module, Signal, Value
from amaranth.hdl import ValueCastable

from subpenny.hdl.lib.declarations import ShapeOf

T = TypeVar("T")

_CHAIN_BITS = 11  # of a comparison that has to be short


def _name(given: str | None) -> str:
    """`given`, or else the variable to which the caller's result is assigned."""
    name = given or Signal(src_loc_at=2).name
    if name.startswith("$"):
        raise NameError("this signal is not assigned to a variable, so it needs `name=`")
    return name


@overload
def signal(shape: ShapeOf[T], *, name: str | None = None) -> T: ...
@overload
def signal(shape: int | range, *, name: str | None = None) -> Value: ...
def signal(shape: Any, *, name: str | None = None) -> Any:
    """`Signal(shape)`, but with the type of its record."""
    return Signal(shape, name=_name(name), src_loc_at=1)


@overload
def register(shape: ShapeOf[T], *, name: str | None = None) -> T: ...
@overload
def register(shape: int | range, *, name: str | None = None) -> Value: ...
def register(shape: Any, *, name: str | None = None) -> Any:
    """A signal with no reset."""
    return Signal(shape, name=_name(name), reset_less=True, src_loc_at=1)


def delayed(m: Module, value: T, cycles: int = 1, *, name: str | None = None) -> T:
    """What `value` was that many cycles ago, in registers with no reset. Call it outside any `m.If`."""
    name, later = _name(name), value
    shape = value.shape() if isinstance(value, ValueCastable) else Value.cast(value).shape()
    for stage in range(1, cycles + 1):
        stored: Any = Signal(shape, name=name if stage == cycles else f"{name}_stage{stage}", reset_less=True)
        m.d.sync += stored.eq(later)
        later = stored
    return later


def history(m: Module, flag: Value, cycles: int, *, name: str | None = None) -> Value:
    """Bit n is what `flag` was n + 1 cycles ago, or 0 if there has been a reset since."""
    past = Signal(cycles, name=_name(name))
    m.d.sync += past.eq(past << 1 | flag)
    return past


def delayed_flag(m: Module, flag: Value, cycles: int = 1, *, name: str | None = None) -> Value:
    """What `flag` was that many cycles ago, or 0 if there has been a reset since."""
    return history(m, flag, cycles, name=_name(name))[-1]


def delayed_less(m: Module, a: Value, b: Value, *, name: str | None = None) -> Value:
    """Whether `a` was below `b` a cycle ago. Only short carry chains come before the registers, so `a` may be late."""
    name, less = _name(name), Value.cast(0)
    for low in range(0, len(a), _CHAIN_BITS):
        mine, other = a[low : low + _CHAIN_BITS], b[low : low + _CHAIN_BITS]
        part_less = delayed(m, mine < other, name=f"{name}_less_at{low}")
        part_at_most = delayed(m, mine <= other, name=f"{name}_at_most_at{low}")  # `==` would be a deep tree of LUTs
        less = part_less | part_at_most & less
    return less
