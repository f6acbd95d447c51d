"""Small pieces of combinational logic."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Annotated, Any, TypeVar

from amaranth import Cat, Const, Mux, Value
from amaranth.lib import data
from amaranth.utils import ceil_log2

from subpenny.hdl.lib.declarations import Flag, Record

T = TypeVar("T")


class Link(Record):
    """An index that may be missing. `Link.layout` takes the index's width."""

    index: Annotated[Value, lambda width: width]
    valid: Flag


def link_to(index: Value, valid: Value | int = 1) -> Value:
    """The bits of a `Link`."""
    return Cat(index, Value.cast(valid)[0])


def index_width(count: int) -> int:
    """The bits of an index into so many things, and at least one."""
    return max(1, ceil_log2(count))


def _shaped_like(example: Any, value: Value) -> Any:
    return example.shape()(value) if isinstance(example, data.View) else value


def mux(select: Value, if_true: T, if_false: T) -> T:
    """`Mux`, but a choice between two records is a record."""
    return _shaped_like(if_true, Mux(select, if_true, if_false))


def one_hot_mux(options: Iterable[tuple[Value, T]]) -> T:
    """The value whose flag is set, or 0 if none is. At most one is."""
    pairs = list(options)
    return _shaped_like(pairs[0][1], reduce(or_, (Mux(flag, value, 0) for flag, value in pairs)))


def one_hot_index(flags: Value) -> Value:
    """The number of the one bit that is set."""
    places = range((len(flags) - 1).bit_length())
    return Cat(Cat(flags[at] for at in range(len(flags)) if at >> place & 1).any() for place in places)


def lowest_set_bit(flags: Value) -> Value:
    """`flags`, with all but its lowest set bit cleared."""
    return Cat(flags[at] & ~flags[:at].any() for at in range(len(flags)))


def at_most_one(flags: Value) -> Value:
    return flags == lowest_set_bit(flags)


def maximum(a: Value, b: Value) -> Value:
    return Mux(a > b, a, b)


def minimum(a: Value, b: Value) -> Value:
    return Mux(a < b, a, b)


def argmax(values: Sequence[Value]) -> Value:
    """One-hot: the highest value, the first among equals. All pairs are compared at once, for speed."""
    beats = {(a, b): values[b] > values[a] for b in range(len(values)) for a in range(b)}
    return Cat(
        Cat(beat if b == number else ~beat for (a, b), beat in beats.items() if number in (a, b)).all()
        for number in range(len(values))
    )


def maximum_of(values: Sequence[Value]) -> Value:
    highest = argmax(values)
    return one_hot_mux((highest[number], value) for number, value in enumerate(values))


def at_least(value: Value, least: int) -> Value:
    """`value >= least` as gates, which for a constant are smaller and quicker than a carry chain."""
    if least <= 0 or least >> len(value):
        return Const(least <= 0)
    if len(value) == 1:
        return value
    half = len(value) // 2
    high, above = value[half:], least >> half
    return at_least(high, above + 1) | (high == above) & at_least(value[:half], least % (1 << half))
