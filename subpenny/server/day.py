"""One trading day, with no sockets: how it begins, goes on after a crash, and ends."""

import datetime
import time
from collections.abc import Callable
from functools import partial

from subpenny.engine import Engine
from subpenny.errors import BadUsage
from subpenny.lines import format_report
from subpenny.protocols.options_ledger import OptionsLedger
from subpenny.reports import Routed
from subpenny.server.accounts import Account, Accounts
from subpenny.server.archive import Stream
from subpenny.server.chains import Chains
from subpenny.server.desk import Desk
from subpenny.server.gateway import Gateway
from subpenny.server.journal import FORMAT, Heading, Journal
from subpenny.server.limits import Limits
from subpenny.server.market import Market
from subpenny.server.reader import Reader
from subpenny.server.resume import LACKS_IN_FORMAT_1, Replay, Start
from subpenny.server.versions import Version


def local_time() -> tuple[datetime.date, int]:
    """The date, and the nanoseconds since its midnight."""
    now = datetime.datetime.now()
    return now.date(), ((now.hour * 60 + now.minute) * 60 + now.second) * 10**9 + now.microsecond * 1000


def new_start(clock: int) -> Start:
    """For a market whose clock now reads `clock`.

    No two sessions have one name, so a client cannot take a new day's numbers for those of the day that it was in.
    """
    now = time.time_ns()
    return Start(session=f"{now // 10**6 % 16**10:010X}", midnight=now - clock)


class Day:
    """Call `resume` if there is a journal to go on from, then `start`, and once any first scenario has run, `open`.

    With a `feed`, the day's ITCH messages are kept in it. `log` is given whole lines.
    """

    def __init__(
        self, engine: Engine, heading: Heading, accounts: Accounts, feed: Stream | None, log: Callable[[str], None]
    ) -> None:
        self.accounts, self._feed, self._log = accounts, feed, log
        self.market = Market(engine, heading, with_feed=feed is not None)
        self.chains = Chains(self.market)
        self._limits = Limits(self.market, self.log)
        self.gateway = Gateway(self.market, self.chains, self._limits)
        self.desk = Desk(self.market, self.chains, self.gateway, log)
        self._start = new_start(heading.time)

    @property
    def session(self) -> bytes:
        return self._start.session.encode()

    def log(self, line: str) -> None:
        self._log(f"{time.strftime('%H:%M:%S')} {line}")

    def resume(self, reader: Reader) -> Start:
        """It writes nothing. It gives the last server's start, or a new one if the journal has none."""
        replay = Replay(self.market, self.chains, self.accounts, self.take_feed)
        replay.run(reader, self.log)
        self.gateway.next_id, self.desk.symbol = replay.next_id, replay.operators_symbol
        if reader.warning:
            self._log(reader.warning)
        warning = f"subpenny: warning: {reader.name}"
        if not replay.opened:
            self._log(f"{warning}: its server stopped before it had opened, so it may hold only part of the first FILE")
        elif not replay.start:
            self._log(f"{warning} {LACKS_IN_FORMAT_1}")
        if replay.ended:
            self._log(f"{warning}: its day had ended, and clients and the feed were told so; it goes on all the same")
        counts = f"{replay.commands:,} commands, {len(self.market.ledger.orders):,} open orders"
        self.log(f"{reader.name} is resumed: {counts}; the operator's symbol is {self.desk.symbol}")
        if isinstance(ledger := self.market.ledger, OptionsLedger):
            for id, routes in ledger.routes.items():
                for shares, price in routes:
                    self.log(f"a `return` is still due for: {format_report(Routed(id, shares, price))}")
        if replay.start:
            return replay.start
        _, now = local_time()
        self.market.restore_clock(min(self.market.clock, now))  # a first FILE's waits may have put it ahead
        return new_start(now)

    def start(self, start: Start, journal: Journal | None, reader: Reader | None = None) -> None:
        """`reader` is that of `resume`."""
        market, listed = self.market, self.accounts.listed
        self._check(start)
        self._start, market.journal = start, journal
        if journal and reader:
            journal.go_on(reader.size, reader.checksum, reader.symbol)
            if not reader.has_checksums:
                journal.write([(None, f"format {FORMAT}")])
            market.restart_clock(max(market.clock, time.time_ns() - start.midnight))
        for symbol in filter(None, start.symbols.split(",")):
            market.symbols.setdefault(symbol, None)
        self.gateway.fixed_symbols = bool(start.symbols)
        self._limits.begin(listed.limits if listed else {})
        self._limits.members = max(self.accounts.count_members(), 1)
        self.chains.tell_operator = self.desk.tell
        self.gateway.record(start.note())
        for account in list(self.accounts.opened.values()):  # a crash ends every connection
            self.log_in(account.user, account.version)
            self.disconnected(account)
        self.gateway.expire()
        self.gateway.settle()

    def _check(self, start: Start) -> None:
        """That the options of a resumed day agree with its journal."""
        for user, member in self.accounts.members.items():
            if (listed := self.accounts.listed) and user in listed.users and listed.users[user].member != member:
                change = f"member {listed.users[user].member}, but in this day it is member {member}"
                raise BadUsage(f"the members file makes user {ascii(user)[1:]} {change}")
        needed = len({*self.market.symbols, *filter(None, start.symbols.split(","))})
        if needed > self.market.capacity.symbols:
            raise BadUsage(
                f"the engine holds {self.market.capacity.symbols} symbols, and with --symbol they are {needed}"
            )

    def open(self) -> None:
        self.gateway.record("open")

    def log_in(self, user: bytes, version: Version) -> Account:
        account = self.accounts.of(user, version)
        if not account.started:
            self._limits.members = self.accounts.count_members()
            self.gateway.record(f"login {account.label} {account.member}", partial(self.chains.logged_in, account))
        return account

    def disconnected(self, account: Account) -> None:
        """All that its connection sent has been taken."""
        user = self.accounts.listed.users.get(account.user) if self.accounts.listed else None
        own_choice = user.cancel_on_disconnect if user else None
        if self._start.cancel_on_disconnect if own_choice is None else own_choice:
            if count := self.gateway.cancel_for_disconnection(account):
                self.log(f"{account.name} has disconnected, so its open orders are cancelled: {count:,}")

    def end(self) -> None:
        self.gateway.record("end", lambda: self.chains.ended(self.accounts.opened.values()))

    def commit(self) -> None:
        """Before anything is sent: runs what is queued, and with --sync waits until the disk has the journal."""
        self.gateway.settle()
        if self._start.sync and self.market.journal:
            self.market.journal.sync()

    def take_feed(self) -> list[bytes]:
        """The feed's new messages, which are then kept."""
        blocks = self.market.feed.take() if self.market.feed else []
        if self._feed:
            self._feed.extend(blocks)
        return blocks
