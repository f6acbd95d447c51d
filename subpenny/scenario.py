"""Scenario files. A file is checked whole as it is opened, and then read again each time that it is gone through."""

import copy
import datetime
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

from subpenny.capacity import Capacity
from subpenny.commands import DEFAULT_SYMBOL, Cancel, Command, Order, Replace, Settings, Side, Wait
from subpenny.errors import BadFile
from subpenny.lines import format_command, format_duration, format_report, format_time
from subpenny.prices import DAY, MPVS, format_price
from subpenny.reports import Report
from subpenny.rulebooks import RULEBOOKS, Rulebook, rulebook_named
from subpenny.text import literals, statements
from subpenny.text.kinds import FileKind
from subpenny.text.literals import BadWord, quoted
from subpenny.text.textfile import Text

MAX_SYMBOLS = 256
"""In one file: as many as the core's command word can name."""
OPENING = (9 * 3600 + 30 * 60) * 10**9
"""The time of day at which a file starts, unless it says."""

_OTHERS = ("rulebook", "timer", "mpv", "date", "time", "symbol", "expect")

# The fast path: a run of the commonest commands, written as programs write them. None of these can be in error.
_NUMBER, _PRICE = "[0-9]{1,9}", r"[0-9]{1,5}\.[0-9]{1,4}"
_CLEAN = re.compile(
    rf"(?:(?:buy|sell) {_NUMBER} {_NUMBER} {_PRICE}(?: ioc)?\n|cancel {_NUMBER}\n"
    rf"|replace {_NUMBER} {_NUMBER} {_PRICE}\n)++"
)


@lru_cache(maxsize=1 << 16)
def _clean_price(text: str) -> int:
    whole, _, fraction = text.partition(".")
    return int(whole + fraction.ljust(4, "0"))


class _Reading:
    """One pass over a file, and what it has met so far."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.heading: dict[str, object] = {}
        self.symbol = DEFAULT_SYMBOL
        self.symbols: dict[str, int] = {}
        self.start: int | None = None
        self.start_moved: int | None = None
        self.has_orders = False
        self.elapsed = 0
        self.count = 0
        self.expected: set[type] = set()

    def read(self, commands: bool = False, reports: bool = False) -> Iterator[tuple[int, Command | Report]]:
        """Yields the commands, or the expected reports, or neither, each with its line."""
        line = 1
        for piece in self.text.pieces():
            position = 0
            while position < len(piece):
                try:
                    if clean := _CLEAN.match(piece, position):
                        run, position = clean[0], clean.end()
                        if self.symbol not in self.symbols and (order := re.search("buy|sell", run)):
                            self._use_symbol(line + run.count("\n", 0, order.start()))
                        self.has_orders = self.has_orders or "buy" in run or "sell" in run
                        if commands:
                            yield from enumerate(self._clean_commands(run), line)
                        self.count += run.count("\n")
                        line += run.count("\n")
                        continue
                    end = piece.index("\n", position)
                    words, position = statements.split(piece[position:end]), end + 1
                    if words and words[0] == "expect":
                        report = statements.parse_report(words[1:])
                        self.expected.add(type(report))
                        if reports:
                            yield line, report
                    elif words and (command := self._statement(words[0], words[1:], line)):
                        self.count += 1
                        if commands:
                            yield line, command
                    line += 1
                except BadWord as error:
                    raise BadFile(self.text.name, line, str(error)) from None

    def _clean_commands(self, run: str) -> list[Command]:
        found: list[Command] = []
        symbol, sides = self.symbol, {"buy": Side.BUY, "sell": Side.SELL}
        for words in map(str.split, run.splitlines()):
            verb = words[0]
            if verb == "cancel":
                found.append(Cancel(int(words[1])))
            elif verb == "replace":
                found.append(Replace(int(words[1]), int(words[2]), _clean_price(words[3])))
            else:
                order = Order(sides[verb], int(words[1]), int(words[2]), _clean_price(words[3]), symbol)
                order.ioc = len(words) == 5
                found.append(order)
        return found

    def _statement(self, verb: str, words: list[str], line: int) -> Command | None:
        if verb in statements.COMMANDS:
            command = statements.parse_command(verb, words, self.symbol)
            self.has_orders |= type(command) is Order
            if hasattr(command, "symbol"):
                self._use_symbol(line)
            return self._wait(command.nanoseconds) if isinstance(command, Wait) else command
        match verb:
            case "symbol":
                statements.check_count(verb, words, "NAME")
                self.symbol = literals.symbol(words[0])
            case "rulebook":
                statements.check_count(verb, words, "NAME")
                self._set(verb, literals.choice(verb, words[0], RULEBOOKS))
            case "timer":
                self._set(verb, literals.timer(" ".join(words)))
            case "mpv":
                statements.check_count(verb, words, "PRICE")
                if (mpv := literals.price(verb, words[0])) not in MPVS:
                    raise BadWord(f"mpv {quoted(words[0])} is not one of {', '.join(map(format_price, MPVS))}")
                self._set(verb, mpv)
            case "date":
                statements.check_count(verb, words[:1], "YYYY-MM-DD")
                self._set(verb, literals.date(" ".join(words)))
            case "time":
                return self._time(literals.time_of_day(" ".join(words)), line)
            case _:
                raise literals.unknown("statement", verb, [*statements.COMMANDS, *_OTHERS])
        return None

    def _set(self, name: str, value: object) -> None:
        if self.count:
            raise BadWord(f"{name} must come before the first command")
        if self.heading.setdefault(name, value) != value:
            raise BadWord(f"{name} is given twice, with different values")

    def _use_symbol(self, line: int) -> None:
        self.symbols.setdefault(self.symbol, line)
        if len(self.symbols) > MAX_SYMBOLS:
            raise BadFile(self.text.name, line, f"more symbols than the limit of {MAX_SYMBOLS}")

    def _wait(self, nanoseconds: int) -> Wait:
        self.elapsed += nanoseconds
        if self.elapsed > DAY:
            raise BadWord("the waits add up to more than 24 hours, the most that a file covers")
        return Wait(nanoseconds)

    def _time(self, time: int, line: int) -> Wait | None:
        if self.start is None and not self.elapsed:
            self.start = time
            self.start_moved = line if self.has_orders and time != OPENING else None
            return None
        now = (OPENING if self.start is None else self.start) + self.elapsed
        if time < now:
            raise BadWord(f"time {format_time(time)} is before the clock, which is at {format_time(now)}")
        return self._wait(time - now)


class Scenario:
    """A scenario file that has been found good. Its commands are not kept in memory.

    `rulebook` overrides the file's, and `default` serves if it names none.
    """

    def __init__(self, text: Text, rulebook: Rulebook | str | None = None, default: Rulebook | None = None) -> None:
        reading = _Reading(text)
        with text.taken_for(FileKind.SCENARIO):
            for _ in reading.read():
                pass
        heading: dict = reading.heading
        if isinstance(rulebook, str):
            rulebook = rulebook_named(rulebook)
        if not (rulebook := rulebook or heading.get("rulebook") or default):
            advice = f"start it with `rulebook NAME`, or give --rulebook; the names are {', '.join(RULEBOOKS)}"
            raise BadFile(text.name, 1, f"the file names no rulebook; {advice}")
        self._text = text
        self.name = text.name
        self.rulebook: Rulebook = rulebook
        self.settings = Settings(**{name: heading[name] for name in ("timer", "mpv") if name in heading})
        self.date: datetime.date | None = heading.get("date")
        self.start = OPENING if reading.start is None else reading.start
        """The time of day at the first command, in nanoseconds after midnight."""
        self.start_moved = reading.start_moved
        """The line of a `time` that set the start though orders came before it. It may have been meant as a wait."""
        self.own_timer = self.settings.timer
        """The file's, whatever `with_timer` has put in its place."""
        self._edit: Callable[[Command], Command] | None = None
        self.count = reading.count
        """Of commands."""
        self.symbols = reading.symbols
        """Those that its commands act in, each with the line of the first."""
        self.expected_kinds = frozenset(reading.expected)

    def numbered_commands(self) -> Iterator[tuple[int, Command]]:
        """Each with its line."""
        commands: Iterator[tuple[int, Command]] = _Reading(self._text).read(commands=True)  # type: ignore[assignment]
        edit = self._edit
        return ((line, edit(command)) for line, command in commands) if edit else commands

    def commands(self) -> Iterator[Command]:
        return map(itemgetter(1), self.numbered_commands())

    def expected(self) -> Iterator[tuple[int, Report]]:
        """The `expect` statements, each with its line."""
        return _Reading(self._text).read(reports=True)  # type: ignore[return-value]

    def with_timer(self, timer: int) -> "Scenario":
        """The same commands under another route timer, which its name gives."""
        other = copy.copy(self)
        other.settings = replace(self.settings, timer=timer)
        other.name = f"{self.name} (timer {format_duration(timer)})"
        return other

    def edited(self, edit: Callable[[Command], Command]) -> "Scenario":
        """The same file, with `edit` applied to each command."""
        other = copy.copy(self)
        other._edit = edit
        return other

    def digest(self) -> bytes:
        """Equal for files with the same text, however they were packed or encoded."""
        found = hashlib.sha256()
        for piece in self._text.pieces():
            found.update(piece.encode())
        return found.digest()

    def line_of(self, index: int) -> int | None:
        """The line of a command. It reads the file up to there."""
        return next((line for at, (line, _) in enumerate(self.numbered_commands()) if at == index), None)

    def check_fits(self, capacity: Capacity) -> None:
        if len(self.symbols) > capacity.symbols:
            symbol, line = list(self.symbols.items())[capacity.symbols]
            cause = f"{symbol} is one symbol too many: the engine holds {capacity.symbols}"
            raise BadFile(self.name, line, f"{cause}, and this file needs --symbols {len(self.symbols)}")


def read_scenario(path: str | os.PathLike[str], rulebook: Rulebook | str | None = None) -> Scenario:
    """`-` is standard input. `rulebook` overrides the file's. Raises `BadFile`."""
    return Scenario(Text.read(path), rulebook)


def parse_scenario(text: str | bytes, rulebook: Rulebook | str | None = None, name: str = "<text>") -> Scenario:
    data = text.encode(errors="replace") if isinstance(text, str) else text
    return Scenario(Text(name, (data[at : at + 4096] for at in range(0, len(data), 4096))), rulebook)


def shipped() -> list[Path]:
    """The scenarios that come with the package: the filings' examples, and cases worked out from the rules."""
    return sorted((Path(__file__).parent / "scenarios").glob("*/*.scn"))


def scenario_lines(
    rulebook: Rulebook | None,
    commands: Iterable[Command],
    settings: Settings | None = None,
    expected: Iterable[Report] = (),
) -> Iterator[str]:
    """The text of a scenario file that reads back as these, a line at a time, each with its line feed."""
    if rulebook:
        yield f"rulebook {rulebook.name}\n"
    if settings and settings.timer != Settings.timer:
        yield f"timer {format_duration(settings.timer)}\n"
    if settings and settings.mpv != Settings.mpv:
        yield f"mpv {format_price(settings.mpv)}\n"
    symbol = DEFAULT_SYMBOL
    for command in commands:
        if (named := getattr(command, "symbol", symbol)) != symbol:
            symbol = named
            yield f"symbol {symbol}\n"
        yield format_command(command) + "\n"
    for report in expected:
        yield f"expect {format_report(report)}\n"
