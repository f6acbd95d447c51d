"""Options: what became of the contracts that were exposed or routed, and how long they waited (SR-BX-2015-057)."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from subpenny.analyses.table import Cell, Table, percent, seconds
from subpenny.commands import Halt, Quote, Replace, Resume, Routing, Wait
from subpenny.golden_model.book import Live
from subpenny.golden_model.venue import Venue
from subpenny.lines import format_duration
from subpenny.reports import Cancelled, Exposed, Fill, Replaced, Report, Returned, Routed
from subpenny.rulebooks import Market
from subpenny.runs.steps import Step
from subpenny.scenario import Scenario

_LEFT_OVER = ("filled_here_later", "cancelled", "open_at_end", "not_returned", "waiting_at_end")
_ADDED = ("exposed", *_LEFT_OVER, "seconds_waited", "seconds_a_contract")


@dataclass(slots=True)
class _Exposed:
    """Of one order, the contracts that have been in an alert. Each is counted once, however many alerts it is in."""

    sums: Counter[str]
    open: int = 0
    out: int = 0

    def end(self, contracts: int, outcome: str) -> None:
        contracts = min(contracts, self.open)
        self.open -= contracts
        self.sums[outcome] += contracts


@dataclass(slots=True)
class _Waiting:
    """An order that will be routed when its timer ends."""

    sums: Counter[str]
    contracts: int
    since: int
    deadline: int

    def count_until(self, now: int) -> None:
        self.sums["waited"] += now - self.since
        self.sums["contracts_waited"] += (now - self.since) * self.contracts
        self.since = now


def _waits_to_route(order: Live, venue: Venue) -> bool:
    """Rule 6.3. A timer also runs on for an order that has been booked, but nothing then waits for it."""
    away = order.half.opposite.away
    marketable = away is not None and order.limit >= -away.price
    return order in venue.timers and (order.held or order.terms.routing == Routing.SRCH and marketable)


class ExposureStatistics:
    """Call `start` before each file, and `finish` after it. With `by_timer`, each timer has rows of its own."""

    def __init__(self, by_timer: bool = False) -> None:
        self._by_timer = by_timer
        self._sums: defaultdict[tuple[str, int], Counter[str]] = defaultdict(Counter)  # by symbol and timer

    def start(self, scenario: Scenario) -> None:
        self._timer, self._clock = scenario.settings.timer, 0
        self._exposed: dict[int, _Exposed] = {}
        self._waiting: dict[int, _Waiting] = {}

    def finish(self) -> None:
        for exposed in self._exposed.values():
            exposed.end(exposed.open, "open_at_end")
        for waiting in self._waiting.values():
            waiting.count_until(self._clock)
            waiting.sums["waiting_at_end"] += waiting.contracts

    def add(self, step: Step, venue: Venue) -> None:
        if venue.rulebook.market is not Market.OPTIONS:
            return
        self._clock, command = venue.clock, step.command
        grounds, named = iter(venue.grounds), set()
        for report in (answer.report for answer in step.answers):
            if isinstance(report, Fill):
                held = next(grounds).rule == "6.1 fill with a held order"
                self._end(report.maker, report.quantity, "here" if held else "filled_here_later")
                self._end(report.taker, report.quantity, "filled_here_later")
                named |= {report.maker, report.taker}
            elif isinstance(report, Cancelled):
                self._end(report.id, report.quantity, "cancelled")
            elif isinstance(report, Replaced) and isinstance(command, Replace) and report.id in self._exposed:
                self._end(report.id, max(0, self._exposed[report.id].open - command.quantity), "cancelled")
            elif isinstance(report, Exposed | Routed | Returned):
                # Only a wait acts in several symbols, and an order that it routes stays in use.
                book = venue.orders[report.id].book if isinstance(command, Wait) else venue.touched[0]
                self._follow(report, self._sums_of(book.symbol))
            if (id := getattr(report, "id", None)) is not None:
                named.add(id)
        if isinstance(command, Quote | Halt | Resume):  # these start, stop and end a wait with no report
            named |= {order.terms.id for order in venue.timers} | self._waiting.keys()
        for id in named:
            self._update(id, venue)

    def _sums_of(self, symbol: str) -> Counter[str]:
        return self._sums[symbol, self._timer * self._by_timer]

    def _end(self, id: int, contracts: int, outcome: str) -> None:
        if id in self._exposed:
            self._exposed[id].end(contracts, outcome)

    def _follow(self, report: Report, sums: Counter[str]) -> None:
        if isinstance(report, Exposed):
            exposed = self._exposed.setdefault(report.id, _Exposed(sums))
            sums.update(alerts=1, exposed=max(0, report.quantity - exposed.open))
            exposed.open = max(exposed.open, report.quantity)
        elif isinstance(report, Routed):
            sums["routed"] += report.quantity
            if shown := self._exposed.get(report.id):
                moved = min(shown.open, report.quantity)
                shown.open, shown.out = shown.open - moved, shown.out + moved
            waiting = self._waiting[report.id]
            waiting.count_until(waiting.deadline)
            waiting.contracts -= report.quantity
            waiting.deadline += self._timer
            if not waiting.contracts:
                del self._waiting[report.id]
        elif isinstance(report, Returned):
            sums.update(filled=report.filled, unfilled=report.unfilled)
            if shown := self._exposed.get(report.id):
                back = min(shown.out, report.unfilled)
                shown.open, shown.out = shown.open + back, max(0, shown.out - back - report.filled)

    def _update(self, id: int, venue: Venue) -> None:
        order, before = venue.orders.get(id), 0
        if order is None:
            self._exposed.pop(id, None)
        if waiting := self._waiting.pop(id, None):
            waiting.count_until(venue.clock)
            before = waiting.contracts
        if order and _waits_to_route(order, venue):
            sums = self._sums_of(order.book.symbol)
            sums["began_waiting"] += max(0, order.open - before)
            self._waiting[id] = _Waiting(sums, order.open, venue.clock, venue.timers[order])

    def total(self) -> dict[str, Cell]:
        return _columns(sum(self._sums.values(), Counter()))

    def tables(self) -> list[Table]:
        rows: list[dict[str, Cell]] = [
            {"symbol": symbol, **({"timer": format_duration(timer)} if timer else {}), **_columns(sums)}
            for (symbol, timer), sums in sorted(self._sums.items())
        ]
        title = "Options: contracts exposed, filled here during exposure, and routed"
        return [Table("options", title, rows, _ADDED, {name: name for name in _LEFT_OVER})]


def _columns(sums: Counter[str]) -> dict[str, Cell]:
    return {
        "alerts": sums["alerts"],
        "exposed": sums["exposed"],
        "filled_during_exposure": sums["here"],
        "routed": sums["routed"],
        "filled_here_percent": percent(sums["here"], sums["exposed"]),
        "filled_away": sums["filled"],
        "returned_unfilled": sums["unfilled"],
        "not_returned": sums["routed"] - sums["filled"] - sums["unfilled"],
        **{name: sums[name] for name in ("filled_here_later", "cancelled", "open_at_end", "waiting_at_end")},
        "seconds_waited": seconds(sums["waited"]),
        "seconds_a_contract": seconds(sums["contracts_waited"] // sums["began_waiting"])
        if sums["began_waiting"]
        else None,
    }
