"""The event loop. In each round every client with packets has a turn, the engine runs what they asked for, and the
answers and the feed go out."""

import asyncio
import os
import selectors
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from itertools import islice

from subpenny.engine import Answer
from subpenny.errors import BadUsage
from subpenny.expect import Unexpected, check_expectations
from subpenny.lines import format_report
from subpenny.protocols import ouch, soup
from subpenny.reports import Rejected
from subpenny.scenario import Scenario
from subpenny.server.accounts import Account, Accounts
from subpenny.server.addresses import Address
from subpenny.server.connection import Connection
from subpenny.server.desk import Desk, Printer
from subpenny.server.gateway import Gateway
from subpenny.server.market import Market
from subpenny.server.publisher import Publisher

MAX_STRANGERS = 128
"""Connections that have not logged in. One more drops the oldest."""

_TICK_SECONDS = 0.1
_CLOSING_TICKS = 10
_STDIN = 0


def new_session() -> bytes:
    """No two starts have the same, so a client cannot take a new day's numbers for those of the day that it was in."""
    return b"%010X" % (time.time_ns() // 10**6 % 16**10)


class Server:
    def __init__(
        self,
        market: Market,
        accounts: Accounts,
        publisher: Publisher | None,
        session: bytes,
        timeout: float,
        fixed_symbols: bool,
    ) -> None:
        self.session, self.timeout = session, timeout
        self._market, self._accounts, self._publisher = market, accounts, publisher
        self._out, self._log = Printer(sys.stdout), Printer(sys.stderr)
        self._gateway = Gateway(market, fixed_symbols, lambda fill: self._out.say(format_report(fill)))
        self._desk = Desk(market, self._gateway, self._out, self._log)
        self.take = self._gateway.take
        # Each is a set that keeps its order.
        self._connections: dict[Connection, None] = {}
        self._awake: dict[Connection, None] = {}
        self._loop = asyncio.SelectorEventLoop(_selector())
        self._stopped: asyncio.Future[None] = self._loop.create_future()
        self._feed_trouble: str | None = None

    def close(self) -> None:
        self._loop.close()
        self._out.close()
        self._log.close()

    def play(self, scenario: Scenario) -> None:
        """The scenario that comes first. It is only the day's start, so a failed `expect` is logged, and no more."""
        rejected = 0

        def answers() -> Iterator[Answer]:
            nonlocal rejected
            commands, index = scenario.commands(), 0
            while batch := list(islice(commands, 1024)):
                for command, reports in zip(batch, self._gateway.operate(batch, ""), strict=True):
                    self._desk.symbol = getattr(command, "symbol", self._desk.symbol)
                    rejected += bool(reports) and isinstance(reports[0], Rejected)
                    yield from (Answer(index, report) for report in reports)
                    index += 1
                self._publish()

        try:
            check_expectations(scenario, answers())
        except Unexpected as error:
            self._log.say(f"subpenny: {error}")
        self.log(f"{scenario.name} has run: {scenario.count:,} commands, {rejected:,} rejected")

    def serve(self, listener: socket.socket) -> None:
        """Until a signal ends the day, or the engine or the journal fails."""
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
                    stack.callback(signal.signal, number, signal.getsignal(number))
                    stack.callback(self._loop.remove_signal_handler, number)
                    self._loop.add_signal_handler(number, self._stop)
            # In a shell's background, reading the terminal then fails instead of stopping the process.
            stack.callback(signal.signal, signal.SIGTTIN, signal.signal(signal.SIGTTIN, signal.SIG_IGN))
            self._loop.run_until_complete(self._day(listener))

    async def _day(self, listener: socket.socket) -> None:
        if sys.stdin:
            self._loop.add_reader(_STDIN, self._guarded, self._read_desk)
        address = Address.of(listener.getsockname())
        try:
            listening = await self._loop.create_server(lambda: Connection(self), sock=listener, backlog=MAX_STRANGERS)
        except OSError as error:
            raise BadUsage(f"--ouch: cannot listen on {address}: {error.strerror}") from None
        with closing(listening):
            lines = [f"ouch {address}"]
            if publisher := self._publisher:
                self._loop.add_reader(publisher.socket, publisher.answer)
                lines += [f"itch {publisher.to}", f"rerequest {Address.of(publisher.socket.getsockname())}"]
            self._out.say("\n".join(lines))
            while not self._stopped.done():
                self._guarded(self._tick)
                await asyncio.wait([self._stopped], timeout=_TICK_SECONDS)
        if sys.stdin:
            self._loop.remove_reader(_STDIN)
        try:
            self._stopped.result()
            await self._end_day()
        finally:
            for connection in list(self._connections):
                connection.drop("the server stops")
            await asyncio.sleep(0)

    async def _end_day(self) -> None:
        now = self._market.read_clock()
        for account in self._accounts.opened.values():
            account.send(ouch.system_event(now, b"E"))
        for connection in self._connections:
            connection.end("is sent the end of the day", soup.END_OF_SESSION if connection.account else b"")
        if self._market.feed:
            self._market.feed.close()
        self._publish()
        for _ in range(_CLOSING_TICKS):  # for clients to take the rest, and the feed's receivers to ask for it
            for connection in list(self._connections):
                connection.send_due()
            if self._publisher:
                self._publisher.end()
            elif not self._connections:
                break
            await asyncio.sleep(_TICK_SECONDS)

    def _stop(self) -> None:
        if not self._stopped.done():
            self._stopped.set_result(None)

    def _guarded(self, step: Callable[[], None]) -> None:
        """asyncio would log an error and go on, with the gateway no longer in step with the engine."""
        if not self._stopped.done():
            try:
                step()
            except Exception as error:
                self._stopped.set_exception(error)

    def _round(self) -> None:
        awake, self._awake = self._awake, {}
        for connection in awake:
            connection.take_turn()
        self._answer()

    def _tick(self) -> None:
        now = time.monotonic()  # before the round: the time that a slow engine takes is no client's silence
        self._gateway.expire()
        self._round()
        for connection in list(self._connections):
            connection.watch(now)
        if self._publisher:
            self._publisher.beat()
            if self._publisher.trouble != self._feed_trouble:
                self._feed_trouble = self._publisher.trouble
                self.log(f"the feed cannot be sent to {self._publisher.to}: {self._feed_trouble}")

    def _read_desk(self) -> None:
        data = b""
        with suppress(OSError):
            data = os.read(_STDIN, 4096)
        if not data:
            self._loop.remove_reader(_STDIN)
        self._desk.take(data)
        self._answer()

    def _answer(self) -> None:
        self._gateway.settle()
        for connection in self._connections:
            connection.send_due()
        self._publish()

    def _publish(self) -> None:
        if self._publisher and self._market.feed:
            self._publisher.publish(self._market.feed.take())

    # For connections

    def arrived(self, connection: Connection) -> None:
        strangers = [other for other in self._connections if not other.account and not other.ending]
        if len(strangers) >= MAX_STRANGERS:
            strangers[0].drop(f"it is the oldest of {MAX_STRANGERS} that have not logged in")
        self._connections[connection] = None

    def left(self, connection: Connection) -> None:
        self._connections.pop(connection, None)

    def wake(self, connection: Connection) -> None:
        if not self._awake:
            self._loop.call_soon(self._guarded, self._round)
        self._awake[connection] = None

    def log_in(self, connection: Connection, login: soup.Login) -> None:
        if refusal := self._accounts.refusal(login):
            connection.end(f"is refused: {refusal}", soup.NOT_AUTHORIZED)
        elif login.session not in (b"", self.session):
            connection.end(f"is refused: the session is {self.session.decode()}", soup.NO_SUCH_SESSION)
        else:
            self._welcome(connection, self._accounts.of(login.user), login.next_number)

    def _welcome(self, connection: Connection, account: Account, wanted: int) -> None:
        for other in self._connections:
            if other.account is account:  # most likely a dead line that the client has noticed first
                other.drop("its user has logged in again")
        connection.accept(account, wanted)
        if not account.stream:
            account.send(ouch.system_event(self._market.read_clock(), b"S"))

    def log(self, line: str) -> None:
        self._log.say(f"{time.strftime('%H:%M:%S')} {line}")


def _selector() -> selectors.BaseSelector:
    """epoll refuses a standard input that is a file, and macOS's poll one that is a terminal."""
    return selectors.PollSelector() if hasattr(selectors, "EpollSelector") else selectors.SelectSelector()
