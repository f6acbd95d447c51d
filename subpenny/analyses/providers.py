"""The RLPs' quoting requirement: SR-NYSEAMEX-2011-84, "RLP Requirements" and "Failure of RLP to Meet Requirements"."""

import datetime
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

from subpenny.analyses.table import Cell, Table, percent
from subpenny.analyses.trading_days import close_of, closes, is_trading_day, length_of
from subpenny.commands import Kind, Rlp, Wait
from subpenny.errors import BadFile
from subpenny.golden_model.book import Book
from subpenny.golden_model.pricing import Protected
from subpenny.golden_model.venue import Venue
from subpenny.runs.steps import Step
from subpenny.scenario import OPENING, Scenario

REQUIRED_PERCENT = 5
GRACE_MONTHS = 2
FAILURES_IN_A_ROW = 3
_ALL = ""


@dataclass
class _Day:
    """One RLP in one symbol. Times are nanoseconds of the regular trading day."""

    name: str
    length: int
    assigned: int = 0
    quoted: list[int] = field(default_factory=lambda: [0, 0])
    """By side."""
    spans: dict[Scenario, tuple[int, int]] = field(default_factory=dict)
    """What each file has covered."""


def _improving(book: Book, round_lot: int) -> set[tuple[int, int]]:
    """The members and sides that have an RPI order ranked better than the protected bid, or the protected offer."""
    found = set()
    for half in () if book.halted else book.halves:
        quote = Protected.read(book, half, round_lot)
        for order in half.orders():
            price = quote.ranked_price(order) if order.terms.kind == Kind.RPI else None
            if price is not None and quote.bid is not None and price > quote.bid:
                found.add((order.terms.member, int(half.side)))
    return found


def _month(date: datetime.date) -> int:
    return date.year * 12 + date.month - 1


def _mid_month(date: datetime.date) -> bool:
    """The market had already opened that month."""
    return any(day < date for day in closes(date.year, date.month))


class ProviderStatistics:
    """`program_start` is the day on which the program began; by default, the date of the earliest file."""

    def __init__(self, program_start: datetime.date | None = None) -> None:
        self.program_start = program_start
        self.dates: defaultdict[datetime.date, set[str]] = defaultdict(set)
        """Those of the files, each with its symbols. A file with none says that all were idle, and adds `_ALL`."""
        self.warnings: dict[str, None] = {}
        """What the monthly figures leave out, once `tables` has been called."""
        self.days: dict[tuple[int, str, datetime.date | str], _Day] = {}
        """By member, symbol and date, or the name of a file that has no date."""
        self._improving: dict[Book, set[tuple[int, int]]] = {}

    def start(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._improving = {}
        if scenario.date and scenario.rulebook.providers:
            self.dates[scenario.date].update(scenario.symbols or [_ALL])

    def add(self, step: Step, venue: Venue) -> None:
        if not venue.rulebook.providers:
            return
        for book in venue.touched:
            self._improving.pop(book, None)
        if isinstance(step.command, Rlp) and step.command.on:
            self._day(step.command.member, step.command.symbol)
        if isinstance(step.command, Wait):
            now = self._scenario.start + venue.clock
            begin, end = max(now - step.command.nanoseconds, OPENING), min(now, close_of(self._scenario.date))
            for book in venue.books.values():
                if book.providers and begin < end:
                    if book not in self._improving:
                        self._improving[book] = _improving(book, venue.rulebook.round_lot)
                    self._count(book, begin, end, step.line)

    def _day(self, member: int, symbol: str) -> _Day:
        when = self._scenario.date or self._scenario.name
        return self.days.setdefault((member, symbol, when), _Day(str(when), length_of(self._scenario.date)))

    def _count(self, book: Book, begin: int, end: int, line: int) -> None:
        scenario = self._scenario
        for member in book.providers:
            day = self._day(member, book.symbol)
            for other, (first, last) in day.spans.items():
                if other is not scenario and begin < last and first < end:
                    cause = f"{other.name} covers the same time for member {member} in {book.symbol}"
                    raise BadFile(scenario.name, line, f"{cause}; give each file its own `date` or `time`")
            day.spans[scenario] = (day.spans.get(scenario, (begin, end))[0], end)
            day.assigned += end - begin
            for side in (0, 1):
                day.quoted[side] += (end - begin) * ((member, side) in self._improving[book])

    def tables(self) -> list[Table]:
        daily: list[dict[str, Cell]] = [
            {
                "member": member,
                "symbol": symbol,
                "day": day.name,
                "covered_percent": percent(day.assigned, day.length),
                "bid_percent": percent(day.quoted[0], day.length),
                "offer_percent": percent(day.quoted[1], day.length),
            }
            for (member, symbol, _), day in sorted(self.days.items(), key=lambda item: (item[0][:2], item[1].name))
        ]
        title = f"RLPs: monthly averages, against {REQUIRED_PERCENT}% on each side"
        return [
            Table("rlp_daily", "RLPs: share of the trading day with an RPI order better than the quote", daily),
            Table("rlp_monthly", title, self._monthly(), added=("days_missing", "covered_percent")),
        ]

    def _first_month_counted(self, member: int) -> int:
        """After the member's first two calendar months, and two whole ones of the program."""
        start = self.program_start or min(self.dates)
        joined = min(when for who, _, when in self.days if who == member and isinstance(when, datetime.date))
        if joined == min(self.dates):  # it was there when the files begin, so take it to be a founder
            joined = start
        return max(_month(joined), _month(start) + _mid_month(start)) + GRACE_MONTHS

    def _monthly(self) -> list[dict[str, Cell]]:
        months: defaultdict[tuple[int, str, int], list[_Day]] = defaultdict(list)
        for (member, symbol, when), day in self.days.items():
            if not isinstance(when, datetime.date):
                if day.assigned:
                    self.warnings[f"{when} has no `date`, so it is in no monthly figure"] = None
            elif is_trading_day(when):
                months[member, symbol, _month(when)].append(day)
            else:
                self.warnings[f"{when} is not a trading day, so it is in no monthly figure"] = None

        rows: list[dict[str, Cell]] = []
        failures: dict[tuple[int, str, int], int] = {}
        for (member, symbol, month), days in sorted(months.items()):
            trading_days = closes(month // 12, month % 12 + 1)
            missing = sum({symbol, _ALL}.isdisjoint(self.dates.get(date, ())) for date in trading_days)
            # The filing adds up the daily percentages, so a day that closes early counts as much as any other.
            bid, offer = (sum(Fraction(day.quoted[side], day.length) for day in days) for side in (0, 1))
            covered = sum(Fraction(day.assigned, day.length) for day in days)
            required = Fraction(REQUIRED_PERCENT * len(trading_days), 100)
            name = f"{month // 12:04d}-{month % 12 + 1:02d}"
            if month < self._first_month_counted(member):
                status = "grace"
            elif min(bid, offer) >= required:
                status = "met"
            elif min(bid, offer) + missing >= required:
                status = "undecided"
            else:
                if min(bid, offer) + len(trading_days) - covered >= required:
                    cause = "only if it did not quote in the time that its files do not cover"
                    self.warnings[f"member {member} failed in {symbol} in {name} {cause}"] = None
                failures[member, symbol, month] = failures.get((member, symbol, month - 1), 0) + 1
                status = "open to action" if failures[member, symbol, month] >= FAILURES_IN_A_ROW else "failed"
            rows.append(
                {
                    "member": member,
                    "symbol": symbol,
                    "month": name,
                    "trading_days": len(trading_days),
                    "days_missing": missing,
                    "covered_percent": percent(covered, len(trading_days)),
                    "bid_percent": percent(bid, len(trading_days)),
                    "offer_percent": percent(offer, len(trading_days)),
                    "failed_in_a_row": failures.get((member, symbol, month), 0),
                    "status": status,
                }
            )
        return rows
