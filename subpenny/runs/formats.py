"""A run's reports as a table, as JSON lines and as CSV. `lines` has their plain form."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TextIO

from subpenny import reports as r
from subpenny.commands import DEFAULT_SYMBOL
from subpenny.engine import Answer
from subpenny.lines import format_command, format_report
from subpenny.prices import format_price
from subpenny.runs.steps import Step
from subpenny.scenario import Scenario


def _price(price: int | None) -> str | None:
    return None if price is None else format_price(price)


_FIELDS: dict[type, Callable[[Any], dict[str, object]]] = {
    r.Accepted: lambda x: {"id": x.id},
    r.Replaced: lambda x: {"id": x.id},
    r.Triggered: lambda x: {"id": x.id},
    r.Rejected: lambda x: {"id": x.id, "reason": x.reason.name.lower()},
    r.Fill: lambda x: {"taker": x.taker, "maker": x.maker, "qty": x.quantity, "price": _price(x.price)},
    r.Cancelled: lambda x: {"id": x.id, "qty": x.quantity, "reason": x.reason.name.lower()},
    r.Exposed: lambda x: {"id": x.id, "qty": x.quantity, "price": _price(x.price)},
    r.Routed: lambda x: {"id": x.id, "qty": x.quantity, "price": _price(x.price)},
    r.Returned: lambda x: {"id": x.id, "filled": x.filled, "unfilled": x.unfilled},
    r.Bbo: lambda x: {
        "symbol": x.symbol,
        "bid": _price(x.bid),
        "bid_size": x.bid_size,
        "ask": _price(x.ask),
        "ask_size": x.ask_size,
    },
    r.Identifier: lambda x: {"symbol": x.symbol, "side": x.interest.name.lower()},
}
CSV_COLUMNS = (
    *("file", "line", "report", "id", "taker", "maker", "qty", "price", "reason", "filled", "unfilled"),
    *("symbol", "bid", "bid_size", "ask", "ask_size", "side", "cycle", "latency", "stalled", "why"),
)


def record(file: str, line: int, answer: Answer, why: str | None = None) -> dict[str, object]:
    kind = type(answer.report)
    fields = {"report": kind.__name__.lower(), "line": line, **_FIELDS[kind](answer.report)}
    if answer.cycle is not None:
        fields["cycle"] = answer.cycle
    if answer.latency is not None:
        fields["latency"] = answer.latency
    if answer.due is not None:
        fields["due"] = answer.due
    if answer.stalled:
        fields["stalled"] = True
    if why:
        fields["why"] = why
    fields["file"] = file
    return fields


def as_text(cell: object) -> object:
    """Keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and len(cell) > 1 and cell[0] in "=+-@\t\r" else cell


class CsvRows:
    def __init__(self, out: TextIO, columns: Sequence[str]) -> None:
        self.columns = columns
        self.writer = csv.writer(out, lineterminator="\n")
        self.writer.writerow(columns)

    def write(self, row: dict[str, Any]) -> None:
        self.writer.writerow([as_text(row.get(column)) for column in self.columns])


class Format(Protocol):
    def start(self, scenario: Scenario) -> None: ...

    def write(self, step: Step, whys: Sequence[str | None], book: Iterable[str]) -> None:
        """`whys` has a line or None for each report, or is empty."""


class _ForPrograms:
    """Standard output holds reports alone, so the lines of a book go aside."""

    def __init__(self, out: TextIO, aside: TextIO, several: bool) -> None:
        self.out, self.aside, self.several = out, aside, several

    def start(self, scenario: Scenario) -> None:
        self.file = scenario.name

    def write(self, step: Step, whys: Sequence[str | None], book: Iterable[str]) -> None:
        reasons = iter(whys)
        for answer in step.answers:
            self.report(step.line, answer, next(reasons, None))
        for line in book:
            self.remark(line)

    def remark(self, line: str) -> None:
        self.out.flush()
        print(line, file=self.aside)

    def report(self, line: int, answer: Answer, why: str | None) -> None:
        raise NotImplementedError


class Lines(_ForPrograms):
    def start(self, scenario: Scenario) -> None:
        if self.several:
            self.out.write(f"# {scenario.name}\n")

    def report(self, line: int, answer: Answer, why: str | None) -> None:
        self.out.write(format_report(answer.report) + "\n")
        if why:
            self.remark(f"{format_report(answer.report)}: {why}")


class JsonLines(_ForPrograms):
    def report(self, line: int, answer: Answer, why: str | None) -> None:
        self.out.write(json.dumps(record(self.file, line, answer, why)) + "\n")


class Csv(_ForPrograms):
    def __init__(self, out: TextIO, aside: TextIO, several: bool, due: bool = False) -> None:
        super().__init__(out, aside, several)
        self.rows = CsvRows(out, (*CSV_COLUMNS, "due") if due else CSV_COLUMNS)

    def report(self, line: int, answer: Answer, why: str | None) -> None:
        self.rows.write(record(self.file, line, answer, why))


class Table:
    """For people. It streams, so its columns have set widths; a longer entry pushes its own row along.

    With `queued`, commands come back to back, so a latency takes in the wait for the command before.
    """

    def __init__(self, out: TextIO, timed: bool, queued: bool = False) -> None:
        self.out, self.started = out, False
        self.latency = "" if not timed else "latency (cycles, back to back)" if queued else "latency (cycles)"

    def start(self, scenario: Scenario) -> None:
        self.symbol = DEFAULT_SYMBOL
        self.digits = max(4, len(str(scenario.count)) + 1)
        self.out.write("\n" * self.started + f"{scenario.name} ({scenario.rulebook.name})\n")
        self.row("line", "command", "report", self.latency)
        self.started = True

    def row(self, line: object, command: str, report: str = "", latency: object = "") -> None:
        self.out.write(f"{line:>{self.digits}}  {command:42}  {report:34}  {latency:>7}".rstrip() + "\n")

    def write(self, step: Step, whys: Sequence[str | None], book: Iterable[str]) -> None:
        if (symbol := getattr(step.command, "symbol", self.symbol)) != self.symbol:
            self.symbol = symbol
            self.row("", f"symbol {symbol}")
        line, command, reasons = str(step.line), format_command(step.command), iter(whys)
        for answer in step.answers:
            latency = "" if answer.latency is None else f"{answer.latency}{'+' * answer.stalled}"
            self.row(line, command, format_report(answer.report), latency)
            line = command = ""
            if why := next(reasons, None):
                self.row("", "", f"  {why}")
        if command:
            self.row(line, command)
        for text in book:
            self.row("", f"  | {text}")
