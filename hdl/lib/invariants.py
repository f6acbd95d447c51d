"""Conditions that must hold in every cycle. Tests check them; a bitstream and the exported Verilog do not hold them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from amaranth import Assert, Module, Value

_checked = ContextVar("checked", default=False)


@contextmanager
def checked_invariants() -> Iterator[None]:
    """Whatever is elaborated meanwhile asserts its invariants at every clock edge."""
    token = _checked.set(True)
    try:
        yield
    finally:
        _checked.reset(token)


def invariant(m: Module, condition: Value, message: str) -> None:
    """States that `condition` always holds. `message` says what has gone wrong if it does not."""
    if _checked.get():
        m.d.sync += Assert(condition, message, src_loc_at=1)
