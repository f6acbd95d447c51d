"""Control by one token that moves from step to step, so that a step's condition is a single flip-flop."""

from collections.abc import Iterator
from contextlib import contextmanager

from amaranth import Cat, Module, Signal, Value


class Steps:
    """A one-hot state machine. A step lasts a cycle, unless it stays."""

    def __init__(self, m: Module, first: str) -> None:
        self._m = m
        self._first = first
        self._flags: dict[str, Signal] = {}
        self._next: dict[str, Signal] = {}
        self._written: set[str] = set()
        self._current = first
        self._pauses: set[tuple[str, int]] = set()

    def __getitem__(self, name: str) -> Signal:
        self._declare(name)
        return self._flags[name]

    def _declare(self, name: str) -> None:
        if name not in self._flags:
            self._flags[name] = Signal(name=f"at_{name}", init=name == self._first)
            self._next[name] = Signal(name=f"to_{name}")

    def among(self, *names: str) -> Value:
        return Cat(self[name] for name in names).any()

    def coming(self, name: str) -> Signal:
        """Whether the token will be at that step in the next cycle."""
        self._declare(name)
        return self._next[name]

    @contextmanager
    def at(self, name: str) -> Iterator[None]:
        self._written.add(name)
        self._current = name
        with self._m.If(self[name]):
            yield

    @contextmanager
    def until(self, condition: Value) -> Iterator[None]:
        """Stays at this step until `condition` holds, and then does what is inside."""
        with self._m.If(~condition):
            self.go(self._current)
        with self._m.Else():
            yield

    def go(self, name: str, after: int = 0) -> None:
        """Moves to a step, with `after` empty cycles in between."""
        self._pauses |= {(name, cycles) for cycles in range(1, after + 1)}
        target = f"{name}_in_{after}" if after else name
        self._declare(target)
        self._m.d.comb += self._next[target].eq(1)

    def finish(self) -> None:
        for name, cycles in sorted(self._pauses):
            with self.at(f"{name}_in_{cycles}"):
                self.go(name, cycles - 1)
        unwritten = self._flags.keys() - self._written
        assert not unwritten, f"steps that are never written: {unwritten}"
        self._m.d.sync += [flag.eq(self._next[name]) for name, flag in self._flags.items()]
