"""Seeded random order flow, made to find faults rather than to look like a market.

It comes in episodes, most of which crowd a few ticks of one symbol at the awkward prices. A golden model runs
alongside, so that commands can be aimed: at live orders, at the best price, at the next deadline.

| module      | holds                                                |
|-------------|------------------------------------------------------|
| `episodes`  | which command comes next                             |
| `overlap`   | pairs of commands that conflict in a pipeline        |
| `shapes`    | deep books, long queues, odd lots, pegs and symbols  |
| `stage`     | the side of a book on which those two work           |
| `unbounded` | one-sided quotes, and market orders that route       |
| `general`   | minimums, reserves, self-trade prevention and stops  |
| `rankings`  | ties, full lists of pegs, and well-timed retail      |
| `coverage`  | counts what they reach, with `ranking_coverage`      |
| `trader`    | each kind of command                                 |
| `faults`    | commands that fail a check                           |
| `aim`       | their parts: ids, prices, quantities and live orders |
| `ids`       | ids that collide                                     |
| `maker`     | what it shares with the benchmark's workloads        |
| `dice`      | chance                                               |
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from subpenny.capacity import Capacity
from subpenny.commands import Command, Settings
from subpenny.flow.aim import Aim
from subpenny.flow.dice import Dice
from subpenny.flow.episodes import episodes
from subpenny.flow.trader import Trader
from subpenny.golden_model.exchange import Exchange
from subpenny.prices import DAY, DOLLAR, MAX_PRICE, MAX_TIMER, MIN_TIMER, MPVS
from subpenny.reports import Report
from subpenny.rulebooks import Rulebook, rulebook_named

# $10, $1.00, $0.20, the top and the bottom of the range, and a price whose neighbours differ in most of their bits.
CENTRES = (10 * DOLLAR, DOLLAR, DOLLAR // 5, MAX_PRICE, 1, 1 << 30)

_SYMBOLS = 8


@dataclass(frozen=True)
class Flow:
    """Like a scenario: the same commands each time that it is gone through, and none kept in memory."""

    rulebook: Rulebook
    seed: int
    count: int
    capacity: Capacity
    centres: Sequence[int]
    settings: Settings

    def commands(self) -> Iterator[Command]:
        return (command for command, _ in self.played_on(Exchange(self.rulebook, self.settings, self.capacity)))

    def played_on(self, model: Exchange) -> Iterator[tuple[Command, list[Report]]]:
        """Each command, with its reports. The model must be new, with the flow's rulebook, settings and capacity."""
        # Now and then every symbol that the engine holds, so that the last is used too.
        symbols = min(self.capacity.symbols, 256 if self.seed % 4 == 3 else _SYMBOLS)
        aim = Aim(model.venue, Dice(f"{self.rulebook.name} {self.seed}"), symbols, self.centres)
        for command in islice(episodes(Trader(aim), 2 * self.seed), self.count):
            if hasattr(command, "id"):
                aim.recent.append(command.id)
            yield command, model.execute(command)


def random_flow(
    rulebook: Rulebook | str,
    seed: int,
    count: int,
    capacity: Capacity | None = None,
    centres: Sequence[int] = CENTRES,
) -> Flow:
    """`count` commands. Run them with the flow's `settings`, on an engine of this `capacity`."""
    if isinstance(rulebook, str):
        rulebook = rulebook_named(rulebook)
    dice = Dice(f"settings {seed}")
    timer = dice.choice([MIN_TIMER, MAX_TIMER, 200_000_000, dice.between(MIN_TIMER, MAX_TIMER)])
    settings = Settings(max(MIN_TIMER, min(timer, DAY // (2 * count + 1))), MPVS[seed % len(MPVS)])
    return Flow(rulebook, seed, count, capacity or Capacity(), centres, settings)
