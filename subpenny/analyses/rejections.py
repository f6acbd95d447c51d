"""The commands that were rejected. Every other total is that of a flow without them."""

from collections import Counter, defaultdict

from subpenny.analyses.table import Cell, Table
from subpenny.commands import Order
from subpenny.golden_model.venue import Venue
from subpenny.lines import format_kind
from subpenny.reports import Rejected
from subpenny.runs.steps import Step


class Rejections:
    def __init__(self) -> None:
        self.by_reason: defaultdict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        """By rulebook, command and reason. An order's kind stands for its command."""

    def add(self, step: Step, venue: Venue) -> None:
        if step.answers and isinstance(report := step.answers[0].report, Rejected):
            command = step.command
            what = (
                f"{format_kind(command.kind)} order" if isinstance(command, Order) else type(command).__name__.lower()
            )
            sums = self.by_reason[venue.rulebook.name, what, report.reason.name.lower()]
            sums.update(count=1, shares=getattr(command, "quantity", 0))

    def total(self) -> int:
        return sum(sums["count"] for sums in self.by_reason.values())

    def tables(self) -> list[Table]:
        rows: list[dict[str, Cell]] = [
            {
                "rulebook": rulebook,
                "command": command,
                "reason": reason,
                "count": sums["count"],
                "shares": sums["shares"],
            }
            for (rulebook, command, reason), sums in sorted(self.by_reason.items())
        ]
        return [Table("rejected", "Rejected commands: the other figures are those of a flow without them", rows)]
