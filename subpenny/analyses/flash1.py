"""The hash by which github.com/flash1-dev/matching-engine-benchmark judges an engine's reports."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from subpenny.commands import Cancel, Order, Replace
from subpenny.errors import BadFile
from subpenny.importers.flash1 import TICK
from subpenny.reports import Cancelled, Fill, Rejected
from subpenny.runs.steps import Step

# As that project publishes them, at commit 41656c8, for seed 23.
PUBLISHED = {
    "normal": "e9b2e3926854410b01a035aeb25dd05f1e597c233be8263de9eb49b6713d367e",
    "flash-crash": "cff8d3f94b709fc64a8b2058a6ca4fb6920364904796e46906895e362d2bb16b",
    "swing-25": "61a84be9469661bd039e00dbc9a7c011e70b6ace37aadfe60045ea083b05f4df",
    "swing-40": "3cb0175e7982ff09ea220d1feaee3844cf9116a5ce455757879dea1d880b9b9f",
    "static": "9803843ee404fc29c9a0aa5614f8f0d5a58b5c44fcac9ef89067886fcaaa30d1",
}

# The benchmark's codes for its reports.
_ACCEPTED, _TRADE, _CANCELLED, _MODIFIED, _CANCEL_REJECTED, _MODIFY_REJECTED = range(6)


@dataclass(slots=True)
class _Open:
    """The benchmark's reports repeat an order's side and price, which ours do not."""

    side: int
    ticks: int
    shares: int


def _their_reports(name: str, steps: Iterable[Step]) -> Iterator[str]:
    orders: dict[int, _Open] = {}

    def take(id: int, shares: int) -> None:
        if order := orders.get(id):
            order.shares -= shares
            if order.shares <= 0:
                del orders[id]

    for number, step in enumerate(steps):
        command = step.command
        if not isinstance(command, Order | Cancel | Replace) or getattr(command, "limit", 0) is None:
            raise BadFile(name, step.line, "a flash1 workload holds only limit orders, cancels and replaces")
        if step.answers and isinstance(step.answers[0].report, Rejected):
            yield f"{_CANCEL_REJECTED if isinstance(command, Cancel) else _MODIFY_REJECTED},{number},{command.id}"
            continue
        order = orders.setdefault(command.id, _Open(0, 0, 0))
        if not isinstance(command, Cancel):
            order.ticks, order.shares = (command.limit or 0) // TICK, command.quantity
        if isinstance(command, Order):
            order.side = int(command.side)
            yield f"{_ACCEPTED},{number},{order.side},{command.id},{order.ticks},{command.quantity}"
        for answer in step.answers:
            report = answer.report
            if isinstance(report, Fill):
                yield f"{_TRADE},{number},{report.price // TICK},{report.quantity},{report.maker},{report.taker}"
                take(report.maker, report.quantity)
                take(report.taker, report.quantity)
            elif isinstance(report, Cancelled):
                yield f"{_CANCELLED},{number},{order.side},{report.id},{order.ticks}"
                take(report.id, report.quantity)
        if isinstance(command, Replace):
            yield f"{_MODIFIED},{number},{order.side},{command.id},{order.ticks},{command.quantity}"


def digest(name: str, steps: Iterable[Step]) -> str:
    """The SHA-256 of a run's reports, in the benchmark's words, a line each. `name` is the file's, for errors."""
    hasher, separator = hashlib.sha256(), ""
    for line in _their_reports(name, steps):
        hasher.update((separator + line).encode())
        separator = "\n"
    return hasher.hexdigest()
