"""The operator's desk: statements on standard input, their reports on standard output, and a log on standard error."""

import os
import threading
from contextlib import suppress
from queue import Full, Queue
from typing import TextIO

from subpenny.commands import DEFAULT_SYMBOL, Command, Replace
from subpenny.lines import format_report
from subpenny.server.gateway import Gateway
from subpenny.server.market import Market
from subpenny.text import literals, statements
from subpenny.text.literals import BadWord
from subpenny.text.textfile import MAX_LINE

_BACKLOG = 10_000
_VERBS = [verb for verb in statements.COMMANDS if verb != "wait"]


class Printer:
    """Lines to a standard stream, from a thread of its own: a reader that stops loses lines, and holds up nobody."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self._lines: Queue[str | None] = Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._print, daemon=True)
        self._thread.start()

    def say(self, line: str | None) -> None:
        with suppress(Full):
            self._lines.put_nowait(line)

    def close(self) -> None:
        self.say(None)
        self._thread.join(1)

    def _print(self) -> None:
        for line in iter(self._lines.get, None):
            data = f"{line}\n".encode(errors="backslashreplace")
            with suppress(OSError):
                while data and self._stream:  # past its buffer, whose lock a stuck thread would hold at exit
                    data = data[os.write(self._stream.fileno(), data) :]


class Desk:
    """A bad statement is named in the log, and changes nothing."""

    def __init__(self, market: Market, gateway: Gateway, out: Printer, log: Printer) -> None:
        self.symbol = DEFAULT_SYMBOL
        self._market, self._gateway, self._out, self._log = market, gateway, out, log
        self._partial, self._line = b"", 0

    def take(self, data: bytes) -> None:
        """The next bytes of the input; none at its end."""
        *lines, rest = (self._partial + (data or b"\n")).split(b"\n")
        self._partial = rest[: MAX_LINE + 1]
        commands = []
        for line in lines:
            self._line += 1
            try:
                if command := self._parse(line):
                    commands.append(command)
            except BadWord as error:
                self._log.say(f"subpenny: standard input:{self._line}: {error}")
        for reports in self._gateway.operate(commands, "operator"):
            for report in reports:
                self._out.say(format_report(report))

    def _parse(self, line: bytes) -> Command | None:
        if len(line) > MAX_LINE:
            raise BadWord(f"the line is longer than the limit of {MAX_LINE:,} characters")
        verb, *words = statements.split(line.decode(errors="replace")) or [""]
        if not verb:
            return None
        if verb == "symbol":
            statements.check_count(verb, words, "NAME")
            self.symbol = literals.symbol(words[0])
            return None
        if verb in ("wait", "time", "date", "rulebook", "timer", "mpv", "expect"):
            raise BadWord(f"`{verb}` is for scenario files, not for a running server")
        if verb not in _VERBS:
            raise literals.unknown("statement", verb, [*_VERBS, "symbol"])
        command = statements.parse_command(verb, words, self.symbol)
        if isinstance(command, Replace) and self._gateway.is_members(command.id):
            raise BadWord(f"order {command.id} is a member's, and OUCH cannot tell of another's replace; cancel it")
        if hasattr(command, "symbol") and (cause := self._market.make_room(self.symbol)):
            raise BadWord(cause)
        return command
