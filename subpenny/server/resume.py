"""Takes a journal's steps again, so that a day is as it was: the book in the engine, and every message in its place."""

import os
import time
from binascii import a2b_base64
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, fields
from itertools import islice
from typing import Any, Self
from urllib.parse import unquote_to_bytes

from subpenny import commands as c
from subpenny.errors import BadFile, RunFailure
from subpenny.protocols import ouch
from subpenny.protocols.feed import unfit
from subpenny.reports import Reason, Rejected
from subpenny.server.accounts import Account, Accounts, as_word
from subpenny.server.chains import FIRST_ID, Chain, Chains, Reports
from subpenny.server.market import Market
from subpenny.server.reader import Entry, Reader
from subpenny.server.reasons import BY_USER, Refusal
from subpenny.server.terms import DISPLAYS_42
from subpenny.server.versions import OUCH_42, OUCH_50

_BATCH = 2048
_PROGRESS_SECONDS = 2.0
_Take = Callable[[Any, str, Reports], None]
_REFUSALS = {refusal.word: refusal for refusal in Refusal}

LACKS_IN_FORMAT_1 = (
    "was written in format 1. It holds the book, and each order's user, member, token and fills. It lacks the "
    "session's name and the numbered messages, so this is a new session, whose messages count from 1. It also lacks "
    "times in force (its orders now last all day), firms, short-sale marks, the tokens of orders that never reached "
    "the engine, users that entered none, the members file and --symbol"
)


@dataclass(frozen=True)
class Start:
    """What a server notes each time that it starts. The next start keeps all that its options do not change."""

    session: str
    midnight: int
    """The zero of the market's clock, in nanoseconds since 1970."""
    members: str = ""
    """The members file's whole path; `-` if it cannot be read again."""
    symbols: str = ""
    """Those of --symbol, with commas."""
    sync: bool = False
    cancel_on_disconnect: bool = False
    feed: bool = False

    def note(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        texts = {
            name: os.fsencode(str(int(value) if value is True else value)) for name, value in values.items() if value
        }
        return " ".join(["start", *(f"{name}={as_word(text)}" for name, text in texts.items())])

    @classmethod
    def of(cls, words: list[str]) -> Self:
        kinds: dict[str, Any] = {field.name: field.type for field in fields(cls)}
        pairs = (word.split("=") for word in words)
        return cls(**{name: kinds[name](os.fsdecode(unquote_to_bytes(value))) for name, value in pairs})


class Replay:
    """After `run`, its attributes say how the day stood."""

    def __init__(self, market: Market, chains: Chains, accounts: Accounts, keep_feed: Callable[[], object]) -> None:
        self._market, self._chains, self._accounts, self._keep_feed = market, chains, accounts, keep_feed
        self.start: Start | None = None
        """The latest."""
        self.commands = 0
        self.next_id = FIRST_ID
        self.operators_symbol = c.DEFAULT_SYMBOL
        self.opened = False
        """The first scenario had run to its end."""
        self.ended = False
        """The last server ended the day, and told its clients so."""
        self._symbols: set[str] = set()
        self._by_label: dict[str, Account] = {}
        self._last_cancelled: Chain | None = None

    def run(self, reader: Reader, log: Callable[[str], None]) -> None:
        self.opened = not reader.has_checksums
        due = time.monotonic() + _PROGRESS_SECONDS
        with ThreadPoolExecutor(1) as engine:
            for entries, take in (
                (reader.first_format_entries(), self._first_format_step),
                (reader.entries(), self._step),
            ):
                for batch, answers in self._answered(reader.name, entries, engine):
                    self._take_batch(reader.name, batch, answers, take)
                    self._keep_feed()
                    if time.monotonic() >= due:
                        due = time.monotonic() + _PROGRESS_SECONDS
                        log(
                            f"resuming {reader.name}: {reader.size / reader.total:.0%} read, {self.commands:,} commands"
                        )

    def _answered(self, name: str, entries: Iterator[Entry], engine: Executor) -> Iterator[tuple[list[Entry], Any]]:
        """Batches, each with its reports. The engine is a batch ahead, so that a simulator works while Python does."""
        ahead = None
        while batch := list(islice(entries, _BATCH)):
            commands = [command for _, command, _ in batch]
            self._check_symbols(name, batch)
            earlier, ahead = ahead, (batch, engine.submit(self._market.run, commands))
            if earlier:
                yield earlier[0], earlier[1].result()
        if ahead:
            yield ahead[0], ahead[1].result()

    def _check_symbols(self, name: str, batch: list[Entry]) -> None:
        for line, command, _ in batch:
            if (symbol := getattr(command, "symbol", None)) and symbol not in self._symbols:
                self._symbols.add(symbol)
                if cause := unfit(symbol):
                    raise BadFile(name, line, cause)
                if len(self._symbols) > self._market.capacity.symbols:
                    raise BadFile(name, line, f"{symbol} is one symbol more than the first line gives room for")

    def _take_batch(self, name: str, batch: list[Entry], answers: list[Reports], take: _Take) -> None:
        self.commands += sum(command is not None and type(command) is not c.Wait for _, command, _ in batch)
        try:
            for (line, command, note), reports in zip(batch, answers, strict=True):  # noqa: B007
                take(command, note, reports)
        except RunFailure as failure:
            raise RunFailure(f"{name}:{line}: {failure}") from None
        except (LookupError, ValueError, TypeError, AttributeError, ouch.Violation):
            raise BadFile(name, line, "this line is damaged: it does not follow from the lines before it") from None

    def _step(self, command: Any, note: str, reports: Reports) -> None:
        words, chains = note.split(" "), self._chains
        if account := self._by_label.get(words[0]):
            verb = words[2]
            if verb == "cancel":
                chains.cancelled(words[3].encode(), command, reports)
                return
            request = account.wire.parse(a2b_base64(words[-1])) if verb != "withdraw" else None
            if verb == "enter":
                self.next_id = command.id + 1
                chains.entered(account, account.version.as_accepted(request, account.firm), command, reports)
            elif verb == "replace":
                chains.replaced(account, request, command, reports)  # type: ignore[arg-type]
            else:
                self._rarer_step(account, words[2:], request, command, reports)
        elif words[0] == "clock":
            self._check_counts(int(words[2]), int(words[3]))
            self._market.restore_clock(int(words[1]))
            chains.waited(command, reports)
        elif note in ("", "operator"):
            self._operate(command, reports)
        else:
            self._servers_step(words)

    def _rarer_step(self, account: Account, words: list[str], request: Any, command: Any, reports: Reports) -> None:
        match words:
            case ["reject", why, _]:
                self._chains.rejected(account, request, _REFUSALS[why])
            case ["withdraw"]:
                self._chains.withdrawn(command, reports)
            case ["modify", _]:
                self._chains.modified(account, request, command, reports)
            case ["ask", _]:
                self._chains.answered(account, request)
            case _:
                raise ValueError

    def _servers_step(self, words: list[str]) -> None:
        match words:
            case ["login", label, member]:
                name, _, mark = label.partition("/")
                user = b"" if name == "%" else unquote_to_bytes(name)
                account = self._by_label[label] = self._accounts.of(user, OUCH_50 if mark else OUCH_42, int(member))
                self._chains.logged_in(account)
            case ["start", *pairs]:
                self.start, self.ended = Start.of(pairs), False
                for symbol in filter(None, self.start.symbols.split(",")):
                    self._market.symbols.setdefault(symbol, None)
            case ["open"]:
                self.opened = True
            case ["desk", symbol]:
                self.operators_symbol = symbol
            case ["end"]:
                self.ended = True
                self._chains.ended(self._accounts.opened.values())
            case _:
                raise ValueError

    def _operate(self, command: c.Command, reports: Reports) -> None:
        self.operators_symbol = getattr(command, "symbol", self.operators_symbol)
        self._chains.operated(command, reports)

    def _check_counts(self, references: int, matches: int) -> None:
        ledger = self._market.ledger
        if (ledger.next_reference - 1, ledger.matches) != (references, matches):
            now = f"{ledger.next_reference - 1:,} orders and {ledger.matches:,} fills"
            cause = f"up to here this engine has made {now}, where members were told of {references:,} and {matches:,}"
            raise RunFailure(f"the day cannot be resumed: {cause}")

    # Format 1. A member's command has the note `USER TOKEN`, with the token that the order has if it succeeds.

    def _first_format_step(self, command: Any, note: str, reports: Reports) -> None:
        market, chains = self._market, self._chains
        if type(command) is c.Wait:
            market.restore_clock(market.clock + command.nanoseconds)
        if note in ("", "operator"):
            self._operate(command, reports)
            return
        rejection = reports[0].reason if type(reports[0]) is Rejected else None
        if type(command) is c.Order:
            user, token = self._user_and_token(note)
            account = self._accounts.of(user, OUCH_42, command.member)
            market.symbols.setdefault(command.symbol, account.member)
            is_successor = self._last_cancelled is not None and self._last_cancelled.id == command.id
            self.next_id = max(self.next_id, command.id + 1)
            if not rejection:
                filled = self._last_cancelled.filled if self._last_cancelled and is_successor else 0
                chains.adopt(Chain(account, _as_entry(command, token, account), command.id, filled), command, reports)
            elif not is_successor:
                account.used.add(token)
        elif type(command) is c.Replace:
            old, (_, token) = chains.by_id[command.id], self._user_and_token(note)
            if not rejection:
                entry = old.entry._replace(token=token, price=command.limit)
                chains.adopt(Chain(old.account, entry, old.id, old.filled), command, reports)
            elif rejection == Reason.HALTED:
                old.account.used.add(token)
        else:
            self._last_cancelled = chains.by_id.get(command.id)
            chains.cancelled(BY_USER, command, reports)

    def _user_and_token(self, note: str) -> tuple[bytes, bytes]:
        """Either may hold a space. The user is the first word, unless the members file has a longer one that fits."""
        listed = self._accounts.listed.users if self._accounts.listed else ()
        name, _, token = note.partition(" ")
        user = name.encode().decode("unicode_escape").encode("latin-1") if "\\" in name else name.encode()
        if listed and user not in listed:
            user = next((each for each in listed if f"{note} ".encode().startswith(each + b" ")), user)
            token = note[max(len(user), len(name)) + 1 :]
        if len(user) > 6 or len(token) > 14:
            raise ValueError
        return user, token.encode().ljust(14)


def _as_entry(order: c.Order, token: bytes, account: Account) -> ouch.Enter:
    """The Enter that a command of format 1 stands for, with the usual value of each field that it does not tell."""
    display = _DISPLAY_OF[order.kind, order.peg, order.post_only]
    side, stock = b"S" if order.side else b"B", order.symbol.encode().ljust(8)
    life = ouch.IMMEDIATE if order.ioc else ouch.SYSTEM_HOURS
    limit = order.limit or 0
    return ouch.Enter(token, side, order.quantity, stock, limit, life, account.firm, display, b"O", b"N", 0, b"N")


_DISPLAY_OF = {
    (terms.get("kind", c.Kind.DISPLAYED), terms.get("peg", c.Peg.NONE), terms.get("post_only", False)): display
    for display, terms in reversed(DISPLAYS_42.items())
}
