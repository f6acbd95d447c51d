"""A one-hot state machine, for the places where decoding the binary state of `m.FSM` would slow the clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from operator import or_
from typing import Self

from amaranth import Cat, Module, Signal, Value

from subpenny.hdl.lib.invariants import invariant
from subpenny.hdl.lib.logic import at_most_one


class OneHotFSM:
    """Behaves as `m.FSM` does, but gives each state a flip-flop, `at_NAME`, and tells the next state a cycle early::

        with OneHotFSM(m, "idle", "work") as fsm:
            with fsm.state("idle"), m.If(start):
                fsm.go("work")
            with fsm.state("work"):
                fsm.go("idle")

    The first state is that after a reset. A state stays unless it goes elsewhere, and of two `go`s the later wins, so
    exactly one flip-flop is ever set. Elaboration stops at a name that was not listed, at a state that is listed twice
    or not described exactly once, and at a `go` outside a state. No state can be described outside the `with`.
    """

    def __init__(self, m: Module, *states: str) -> None:
        if len(set(states)) < len(states):
            raise NameError(f"a state is listed twice among {', '.join(states)}")
        self._m, self._states = m, states
        self._active = [Signal(name=f"at_{name}", init=name == states[0]) for name in states]
        self._entering = Signal(len(states), name="next_state")
        # For each state: the next one, or 0 while it is not active.
        self._successors = {name: Signal(len(states), name=f"after_{name}") for name in states}
        self._described: set[str] = set()
        self._open, self._describing = False, ""

    def __enter__(self) -> Self:
        self._open = True
        for number, successor in enumerate(self._successors.values()):
            self._m.d.comb += successor.eq(self._active[number] << number)
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._open = False
        if error:
            return
        if missing := [name for name in self._states if name not in self._described]:
            raise NameError(f"states that are never described: {', '.join(missing)}")
        active = Cat(self._active)
        self._m.d.comb += self._entering.eq(reduce(or_, self._successors.values()))
        self._m.d.sync += active.eq(self._entering)
        invariant(self._m, active.any() & at_most_one(active), f"not one-hot: {', '.join(self._states)}")

    @contextmanager
    def state(self, name: str) -> Iterator[None]:
        """Describes what happens in a state."""
        if not self._open or self._describing or name in self._described:
            raise NameError(f"state {name!r} must be described once, directly inside `with OneHotFSM(...)`")
        self._described.add(name)
        self._describing = name
        with self._m.If(self.ongoing(name)):
            yield
        self._describing = ""

    def go(self, name: str) -> None:
        """Makes `name` the next state."""
        if not self._describing:
            raise NameError(f"`go({name!r})` is outside any state")
        self._m.d.comb += self._successors[self._describing].eq(1 << self._number(name))

    def ongoing(self, *names: str) -> Value:
        """Whether the machine is in one of these states."""
        return reduce(or_, (self._active[self._number(name)] for name in names))

    def entering(self, name: str) -> Value:
        """Whether it will be in this state in the next cycle."""
        return self._entering[self._number(name)]

    def _number(self, name: str) -> int:
        if name not in self._states:
            raise NameError(f"{name!r} is not among the states {', '.join(self._states)}")
        return self._states.index(name)
