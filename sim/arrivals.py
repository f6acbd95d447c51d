"""Commands that are due at random, as `Options.arrivals` asks: a Poisson process, rounded down to clock edges."""

from collections.abc import Iterable, Iterator
from random import Random

from subpenny.sim import script


def due_cycles(every: int, seed: int) -> Iterator[int]:
    """For each command, the cycles from the edge that takes the first until it is due.

    The times are rounded, and not the gaps between them, so that the mean gap is `every` exactly.
    """
    random, time = Random(seed), 0.0
    while True:
        yield int(time)
        time += every * random.expovariate(1)


class Arrivals:
    """The schedule of one run. It is drawn twice, for the commands and for their answers, so none of it is stored."""

    def __init__(self, every: int, seed: int) -> None:
        self._for_commands, self._for_answers = due_cycles(every, seed), due_cycles(every, seed)
        self._index, self._due = -1, 0

    def offer(self, words: Iterable[bytes]) -> bytes:
        """The steps that offer the run's next commands. Its `script.begin` must have `every=0`."""
        return b"".join(script.due(next(self._for_commands)) + script.offer([word]) for word in words)

    def due(self, index: int) -> int:
        """The cycles after the first command at which this one is due. Ask in the order of the commands."""
        while self._index < index:
            self._index, self._due = self._index + 1, next(self._for_answers)
        return self._due
