"""Reads a journal back, to resume its day. A torn end is dropped, and any other damage is refused with its line."""

import codecs
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import lru_cache
from typing import Any
from zlib import crc32

from subpenny.capacity import Capacity
from subpenny.commands import DEFAULT_SYMBOL, Cancel, Command, Order, Replace, Wait
from subpenny.errors import BadFile
from subpenny.prices import DAY
from subpenny.scenario import MAX_SYMBOLS, parse_scenario
from subpenny.server.journal import CONTINUED, FORMAT, Heading, Journal
from subpenny.text import literals, statements
from subpenny.text.journals import JOURNAL_MARK, torn_tail_warning
from subpenny.text.literals import BadWord

Entry = tuple[int, Command | None, str]
"""A line's number, its command and its note."""

_SIZES = re.compile(rb" The engine's capacities were((?: --[a-z]+ [1-9][0-9]{0,6})+)\s*")
_FORMAT = re.compile(rb"# format ([0-9]+)(?: title=(\w+) symbols=([A-Z0-9._,-]*))? [0-9a-f]{8}")
_CHECKED = re.compile(rb"#(.* )? ?[0-9a-f]{8}$")
_LONGEST_HEADING = 6  # statements, and the line that gives the format
_DAMAGED = "this line is damaged or edited, or lines are missing before it: its checksum is wrong"


class Reader:
    """First it reads the heading. Then take `first_format_entries`, and then `entries`, each to its end.

    A journal of format 1 has only the former until it is first resumed, and one that began in format 2 has none.
    """

    def __init__(self, journal: Journal) -> None:
        self.name = journal.name
        self._file = open(journal.descriptor, "rb", buffering=1 << 20, closefd=False)
        self.total = os.fstat(journal.descriptor).st_size
        self.warning: str | None = None
        """Of a torn end."""
        self.size, self.checksum, self.symbol = 0, 0, DEFAULT_SYMBOL
        """As they are after the last entry that has been given."""
        self.has_checksums = False
        self._line = 0
        self.heading = self._read_heading()

    def _read_heading(self) -> Heading:
        title = self._file.readline(4096).removeprefix(codecs.BOM_UTF8)
        if not title.startswith(JOURNAL_MARK):
            what = "it is empty" if not self.total else "it does not begin as a journal of `subpenny serve` does"
            advice = "A packed journal must be unpacked, and a scenario is given as FILE"
            raise BadFile(self.name, 1, f"there is no day to resume: {what}. {advice}")
        self._line, self.size = 1, self._file.tell()
        symbols, lines = [], [b""]
        for text in self._whole_lines():
            lines += [b""] * (self._line - 1 - len(lines))
            if len(lines) == 1 and (found := self._format(text)):
                if found[2] != b"%08x" % crc32(title.rstrip()):
                    raise BadFile(self.name, 1, "this line is damaged: its checksum, on the next line, is wrong")
                symbols = list(filter(None, found[3].decode().split(",")))
            elif self.has_checksums:
                self._check(text)
            elif b"#" in text or not text.startswith((b"rulebook ", b"date ", b"time ")):
                raise BadFile(self.name, self._line, _DAMAGED)
            lines.append(text)
            if text.startswith(b"time ") or sum(map(bool, lines)) > _LONGEST_HEADING:
                break
        else:
            raise BadFile(self.name, self._line, "there is no day to resume: the journal ends within its heading")
        scenario = parse_scenario(b"\n".join(lines), name=self.name)
        if scenario.count or not scenario.date:
            raise BadFile(self.name, self._line, "the heading is damaged: it must have a `date`, and then a `time`")
        capacity = self._capacity(title[len(JOURNAL_MARK) :])
        return Heading(scenario.rulebook, scenario.settings, capacity, symbols, scenario.date, scenario.start)

    def _capacity(self, text: bytes) -> Capacity:
        words = found[1].decode().split() if (found := _SIZES.fullmatch(text)) else []
        sizes = {name[2:]: int(size) for name, size in zip(words[::2], words[1::2], strict=True)}
        known = sizes and sizes.keys() <= {field.name for field in fields(Capacity)}
        if not known or max(sizes.values()) > 1 << 20 or sizes.get("symbols", 0) > MAX_SYMBOLS:
            raise BadFile(self.name, 1, "this line is damaged: it does not give the engine's capacities")
        return Capacity(**sizes)

    def _format(self, text: bytes) -> re.Match[bytes] | None:
        """If this is the line that gives the format, checksums begin with it."""
        if found := _FORMAT.fullmatch(text):
            self._check(text)
            if int(found[1]) != FORMAT:
                raise BadFile(self.name, self._line, f"format {int(found[1])} is that of a later release of subpenny")
            self.has_checksums = True
        return found

    def _check(self, text: bytes) -> None:
        self.checksum = crc32(text[:-9], self.checksum)
        if text[-9:] != b" %08x" % self.checksum:
            raise BadFile(self.name, self._line, _DAMAGED)

    def _whole_lines(self) -> Iterator[bytes]:
        """Those that are not blank. Each call goes on from where the last one stopped."""
        for raw in self._file:
            self._line += 1
            if raw[-1] != 10:
                self.warning = torn_tail_warning(self.name, self._line, raw)
                return
            self.size += len(raw)
            if text := raw.rstrip():
                yield text

    def first_format_entries(self) -> Iterator[Entry]:
        if self.has_checksums:
            return
        waited = 0
        for text in self._whole_lines():
            if self._format(text):
                return
            statement, _, note = text.decode("latin-1").partition("  # ")
            if statement.lstrip().startswith("#"):
                if _CHECKED.search(text):
                    raise BadFile(self.name, self._line, _DAMAGED)
            elif not text.isascii() or b"\0" in text:
                raise BadFile(self.name, self._line, "this line is damaged: it has bytes that no journal has")
            elif command := self._command(statement.removesuffix("  #"), _any_command):
                if isinstance(command, Wait) and (waited := waited + command.nanoseconds) > DAY:
                    raise BadFile(self.name, self._line, "the waits add up to more than 24 hours")
                yield self._line, command, note

    def entries(self) -> Iterator[Entry]:
        group: list[Entry] = []
        before_group = self.size, self.checksum, self.symbol
        for text in self._whole_lines():
            body = text[:-9]
            checksum = crc32(body, self.checksum)
            if text[-9:] != b" %08x" % checksum:
                raise BadFile(self.name, self._line, _DAMAGED)
            self.checksum = checksum
            statement, _, note = body.decode("latin-1").partition("#")
            command = self._command(statement, _written_command) if statement else None
            if note.endswith(CONTINUED):
                group.append((self._line, command, note[1 : -len(CONTINUED)]))
            elif command or note:
                if group:
                    yield from group
                    group = []
                yield self._line, command, note[1:]
            if not group:
                before_group = self.size, self.checksum, self.symbol
        if group:
            self.size, self.checksum, self.symbol = before_group
            cause = "the request that begins here is cut short, as a crash can leave it; that is dropped"
            self.warning = f"subpenny: warning: {self.name}:{group[0][0]}: {cause}"

    def _command(self, statement: str, parse: Callable[[str, str], Command]) -> Command | None:
        try:
            if statement.startswith("symbol "):
                self.symbol = literals.symbol(statement[7:].strip())
                return None
            return parse(statement, self.symbol)
        except (BadWord, ValueError, IndexError) as error:
            raise BadFile(self.name, self._line, f"this line is damaged: {error}") from None


def _parsed(statement: str, symbol: str) -> Command:
    verb, *words = statements.split(statement) or [""]
    if verb not in statements.COMMANDS:
        raise literals.unknown("statement", verb, statements.COMMANDS)
    return statements.parse_command(verb, words, symbol)


_ORDINARY = re.compile(r"(?:buy|sell|replace) [0-9]{1,10} [0-9]{1,6} \S.*|cancel [0-9]{1,10}|wait [0-9]{1,9}ns")


def _any_command(statement: str, symbol: str) -> Command:
    """Of a line that has no checksum, and so may hold anything."""
    if _ORDINARY.fullmatch(statement):
        command = _written_command(statement, symbol)
        if getattr(command, "id", 0) <= literals.MAX_NUMBER:
            return command
    return _parsed(statement, symbol)


def _written_command(statement: str, symbol: str) -> Command:
    """Of a line that the server wrote. The commonest are read without the checks that a person's words need."""
    verb, _, rest = statement.partition(" ")
    if verb == "buy" or verb == "sell":
        id, quantity, terms = rest.split(" ", 2)
        side, later_fields = _order_fields(verb, terms, symbol)
        return Order(side, int(id), int(quantity), *later_fields)
    if verb == "cancel":
        return Cancel(int(rest))
    if verb == "replace":
        id, quantity, price = rest.split()
        return Replace(int(id), int(quantity), literals.price("price", price))
    if verb == "wait" and (digits := rest.rstrip().removesuffix("ns")).isdigit():
        return Wait(int(digits))
    return _parsed(statement, symbol)


@lru_cache(maxsize=1 << 13)
def _order_fields(verb: str, terms: str, symbol: str) -> tuple[Any, tuple[Any, ...]]:
    """An order's side, and its fields from the limit on."""
    order = _parsed(f"{verb} 0 0 {terms}", symbol)
    side, _, _, *later = (getattr(order, field.name) for field in _ORDER_FIELDS)
    return side, tuple(later)


_ORDER_FIELDS = fields(Order)
