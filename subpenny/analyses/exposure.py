"""Options: the contracts that an exposure alert kept here, against those that were routed."""

from collections import Counter, defaultdict

from subpenny.analyses.table import Cell, Table, percent
from subpenny.commands import Wait
from subpenny.golden_model.venue import Venue
from subpenny.reports import Exposed, Returned, Routed
from subpenny.rulebooks import Market
from subpenny.runs.steps import Step


class ExposureStatistics:
    def __init__(self) -> None:
        self.by_symbol: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def add(self, step: Step, venue: Venue) -> None:
        if venue.rulebook.market is not Market.OPTIONS:
            return
        for grounds in venue.grounds:
            if grounds.rule == "6.1 fill with a held order":
                self.by_symbol[grounds.maker.symbol]["here"] += grounds.fill.quantity
        for report in (answer.report for answer in step.answers):
            if isinstance(report, Exposed | Routed | Returned):
                # Only a wait acts in several symbols, and an order that it routes stays in use.
                book = venue.orders[report.id].book if isinstance(step.command, Wait) else venue.touched[0]
                sums = self.by_symbol[book.symbol]
                if isinstance(report, Returned):
                    sums.update(filled=report.filled, unfilled=report.unfilled)
                else:
                    sums.update({"routed": report.quantity} if isinstance(report, Routed) else {"alerts": 1})

    def tables(self) -> list[Table]:
        rows: list[dict[str, Cell]] = [
            {
                "symbol": symbol,
                "alerts": sums["alerts"],
                "filled_during_exposure": sums["here"],
                "routed": sums["routed"],
                "filled_here_percent": percent(sums["here"], sums["here"] + sums["routed"]),
                "filled_away": sums["filled"],
                "returned_unfilled": sums["unfilled"],
            }
            for symbol, sums in sorted(self.by_symbol.items())
        ]
        return [Table("options", "Options: contracts filled here during exposure, against those routed", rows)]
