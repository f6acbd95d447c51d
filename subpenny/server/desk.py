"""The operator's desk: statements on standard input, and the reports that concern the operator."""

from collections.abc import Callable
from difflib import get_close_matches

from subpenny.commands import DEFAULT_SYMBOL, Cancel, Command, Replace
from subpenny.lines import format_report
from subpenny.reports import Rejected, Report
from subpenny.server.chains import Chains
from subpenny.server.gateway import Gateway
from subpenny.server.listing import foreseen_rejection
from subpenny.server.market import Market
from subpenny.text import literals, statements
from subpenny.text.literals import BadWord
from subpenny.text.textfile import MAX_LINE

_VERBS = [*(verb for verb in statements.COMMANDS if verb != "wait"), "symbol"]
_OF_FILES = ("wait", "time", "date", "rulebook", "timer", "mpv", "expect")


class Desk:
    """A bad statement is named in the log, and changes nothing. But after a bad `symbol` there is no symbol."""

    def __init__(self, market: Market, chains: Chains, gateway: Gateway, log: Callable[[str], None]) -> None:
        self.symbol = DEFAULT_SYMBOL
        self._market, self._chains, self._gateway, self._log = market, chains, gateway, log
        self._partial, self._line = b"", 0
        self._bad_symbol_line: int | None = None
        self._commands: list[Command] = []
        self._output: list[str] = []

    def take(self, data: bytes) -> None:
        """The next bytes of the input; none at its end."""
        *lines, rest = (self._partial + (data or b"\n")).split(b"\n")
        self._partial = rest[: MAX_LINE + 1]
        for line in lines:
            self._line += 1
            try:
                self._statement(line)
            except BadWord as error:
                self._log(f"subpenny: standard input:{self._line}: {error}")
        self._run()

    def tell(self, report: Report) -> None:
        self._output.append(format_report(report))

    def take_output(self) -> list[str]:
        """The lines to print since the last time."""
        output, self._output = self._output, []
        return output

    def _run(self) -> None:
        """The commands that have been read. After this, the ledger is up to date."""
        commands, self._commands = self._commands, []
        for reports in self._gateway.operate(commands, "operator"):
            for report in reports:
                self.tell(report)

    def _statement(self, line: bytes) -> None:
        verb, *words = statements.split(line[:MAX_LINE].decode(errors="replace")) or [""]
        if verb not in statements.COMMANDS and _means_symbol(verb):
            self._bad_symbol_line = self._line  # until it proves good
        if len(line) > MAX_LINE:
            raise BadWord(f"the line is longer than the limit of {MAX_LINE:,} characters")
        if verb in _OF_FILES:
            raise BadWord(f"`{verb}` is for scenario files, not for a running server")
        if verb == "symbol":
            statements.check_count(verb, words, "NAME")
            self.symbol, self._bad_symbol_line = literals.symbol(words[0]), None
            self._run()
            self._gateway.record(f"desk {self.symbol}")
        elif verb == "cancel" and words and words[0].partition("=")[0] == "member":
            words = " ".join(words).replace("=", " ").split()[1:]
            statements.check_count("cancel member", words, "MEMBER")
            self._cancel_member(literals.member(words[0]))
        elif verb in _VERBS:
            self._command(statements.parse_command(verb, words, self.symbol))
        elif verb:
            raise literals.unknown("statement", verb, _VERBS)

    def _command(self, command: Command) -> None:
        if isinstance(command, Replace):
            self._run()
            if command.id in self._chains.by_id:
                raise BadWord(f"order {command.id} is a member's, and OUCH cannot tell of another's replace; cancel it")
        if hasattr(command, "symbol"):
            if self._bad_symbol_line:
                cause = f"the `symbol` of line {self._bad_symbol_line} was refused, so this has none"
                raise BadWord(f"{cause}; give a good `symbol` first")
            if self.symbol not in self._market.symbols:
                self._in_new_symbol(command)
                return
        self._commands.append(command)

    def _in_new_symbol(self, command: Command) -> None:
        self._run()
        if cause := self._market.cannot_list(self.symbol):
            raise BadWord(cause)
        if reason := foreseen_rejection(command, self._market):
            self.tell(Rejected(getattr(command, "id", None), reason))
        else:
            self._commands.append(command)
            self._run()

    def _cancel_member(self, member: int) -> None:
        """In all symbols, whoever entered them."""
        self._run()
        orders = self._market.ledger.orders.items()
        self._commands = [Cancel(id) for id, order in orders if order.terms.member == member and not order.cancelled]
        self._log(f"subpenny: the operator cancels all of member {member}'s open orders: {len(self._commands):,}")


def _means_symbol(verb: str) -> bool:
    """Also as it may be mistyped: `symbl XYZ`, `sym XYZ`, or `symbolXYZ`."""
    return verb.startswith("sym") or get_close_matches(verb[:40], [*_VERBS, *_OF_FILES], n=1) == ["symbol"]
