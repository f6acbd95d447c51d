"""Whether a book was large enough for its commands, and how large it must be (rule 8)."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from subpenny.capacity import Capacity
from subpenny.commands import Command, Order, Settings
from subpenny.engine import Answer
from subpenny.golden_model.exchange import Exchange
from subpenny.reports import Cancelled, Reason, Report
from subpenny.rulebooks import Rulebook

MOST = Capacity(orders=1 << 20, levels=1 << 20, symbols=256, pegged=256)
"""What the command line's options go up to."""
_BOUNDLESS = Capacity(*[1 << 40] * 4)


class Rehearsal:
    """The golden model with no capacity. It keeps the most that the book has held."""

    def __init__(self, rulebook: Rulebook, settings: Settings | None = None) -> None:
        self._exchange = Exchange(rulebook, settings, _BOUNDLESS)
        self._venue = self._exchange.venue
        self._orders = self._levels = self._pegged = 0

    def execute(self, command: Command) -> list[Report]:
        reports, venue = self._exchange.execute(command), self._venue
        if len(venue.orders) > self._orders:
            self._orders = len(venue.orders)
        if venue.levels > self._levels:
            self._levels = venue.levels
        if type(command) is Order and (order := venue.orders.get(command.id)) and order.apart:
            self._pegged = max(self._pegged, len(order.half.apart))
        return reports

    def open_shares(self, id: int) -> int | None:
        """None if the id is not in use."""
        order = self._venue.orders.get(id)
        return order.open if order else None

    def wants(self, capacity: Capacity, spare: int = 0) -> dict[str, int]:
        """For each size of `capacity` that is too small, the next power of two above what the book has held."""
        held = Capacity(self._orders + spare, self._levels + spare, len(self._venue.books), self._pegged + spare)
        short = {name: peak for name, peak in asdict(held).items() if peak > getattr(capacity, name)}
        return {name: 1 << (peak - (peak == getattr(MOST, name))).bit_length() for name, peak in short.items()}


def as_options(sizes: dict[str, int]) -> str:
    options = " ".join(f"--{name} {min(size, getattr(MOST, name))}" for name, size in sizes.items())
    beyond = any(size > getattr(MOST, name) for name, size in sizes.items())
    return options + ", the most there is, which is still too little" * beyond


class Shortage:
    """The orders of one run that were cancelled `full`."""

    def __init__(self) -> None:
        self.orders = self.shares = 0
        self.wants: dict[str, int] = {}

    def __bool__(self) -> bool:
        return self.orders > 0

    def watch(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        for answer in answers:
            report = answer.report
            if type(report) is Cancelled and report.reason == Reason.FULL:
                self.orders += 1
                self.shares += report.quantity
            yield answer

    def measure(self, rulebook: Rulebook, settings: Settings, capacity: Capacity, commands: Iterable[Command]) -> None:
        """No report tells which size was too small, so the commands are run again, on a book with no limit."""
        rehearsal = Rehearsal(rulebook, settings)
        for command in commands:
            rehearsal.execute(command)
        # An order may need a place only for a moment, within its command.
        self.wants = rehearsal.wants(capacity) or rehearsal.wants(capacity, spare=1)
        self.wants = self.wants or {"levels": 2 * capacity.levels}

    def __str__(self) -> str:
        orders = f"{self.orders:,} order{'s' * (self.orders > 1)} ({self.shares:,} shares)"
        lost = f"{orders} found no room and {'were' if self.orders > 1 else 'was'} cancelled `full`"
        return f"{lost}, so these results are those of too small a book: give {as_options(self.wants)}"
