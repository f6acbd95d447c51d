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
from functools import partial
from itertools import islice

from subpenny.engine import Answer
from subpenny.errors import BadUsage
from subpenny.expect import Unexpected, check_expectations
from subpenny.protocols import soup
from subpenny.reports import Rejected
from subpenny.scenario import Scenario
from subpenny.server.addresses import Address
from subpenny.server.connection import Connection
from subpenny.server.day import Day
from subpenny.server.printer import Printer
from subpenny.server.publisher import Publisher
from subpenny.server.versions import Version

MAX_STRANGERS = 128
"""Connections that have not logged in. One more drops the oldest."""

_TICK_SECONDS = 0.1
_CLOSING_TICKS = 10
_STDIN = 0


class Server:
    """For a day that has been started. `out` and `err` are standard output and error."""

    def __init__(self, day: Day, publisher: Publisher | None, timeout: float, out: Printer, err: Printer) -> None:
        self.session, self.timeout = day.session, timeout
        self._day, self._market, self._publisher, self._out, self._err = day, day.market, publisher, out, err
        self.take, self.disconnected, self.log = day.gateway.take, day.disconnected, day.log
        if publisher:
            publisher.session = day.session
        # Each is a set that keeps its order.
        self._connections: dict[Connection, None] = {}
        self._awake: dict[Connection, None] = {}
        self._loop = asyncio.SelectorEventLoop(_selector())
        self._stopped: asyncio.Future[None] = self._loop.create_future()
        self._hurried = False
        self._alarm: asyncio.TimerHandle | None = None
        self._feed_trouble: str | None = None

    def close(self) -> None:
        self._loop.close()

    def play(self, scenario: Scenario) -> None:
        """The scenario that comes first. It is only the day's start, so a failed `expect` is logged, and no more."""
        rejected, desk = 0, self._day.desk

        def answers() -> Iterator[Answer]:
            nonlocal rejected
            commands, index = scenario.commands(), 0
            while batch := list(islice(commands, 1024)):
                for command, reports in zip(batch, self._day.gateway.operate(batch, ""), strict=True):
                    desk.symbol = getattr(command, "symbol", desk.symbol)
                    rejected += bool(reports) and isinstance(reports[0], Rejected)
                    yield from (Answer(index, report) for report in reports)
                    index += 1
                self._day.commit()
                self._publish()

        try:
            check_expectations(scenario, answers())
        except Unexpected as error:
            self._err.say(f"subpenny: {error}")
        self.log(f"{scenario.name} has run: {scenario.count:,} commands, {rejected:,} rejected")

    def serve(self, listeners: dict[Version, socket.socket]) -> None:
        """Until a signal ends the day, or the engine or the journal fails."""
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
                    stack.callback(signal.signal, number, signal.getsignal(number))
                    stack.callback(self._loop.remove_signal_handler, number)
                    self._loop.add_signal_handler(number, self._stop)
            # In a shell's background, reading the terminal then fails instead of stopping the process.
            stack.callback(signal.signal, signal.SIGTTIN, signal.signal(signal.SIGTTIN, signal.SIG_IGN))
            self._loop.run_until_complete(self._trade(listeners))

    async def _trade(self, listeners: dict[Version, socket.socket]) -> None:
        with ExitStack() as stack:
            lines = []
            for version, listener in listeners.items():
                stack.enter_context(closing(await self._listen(version, listener)))
                lines.append(f"{version.option.lstrip('-')} {Address.of(listener.getsockname())}")
            if publisher := self._publisher:
                self._loop.add_reader(publisher.socket, publisher.answer)
                lines += [f"itch {publisher.to}", f"rerequest {Address.of(publisher.socket.getsockname())}"]
            self._day.open()
            self._out.say("\n".join(lines))
            if sys.stdin:
                self._loop.add_reader(_STDIN, self._guarded, self._read_desk)
                stack.callback(self._loop.remove_reader, _STDIN)
            while not self._stopped.done():
                self._guarded(self._tick)
                await asyncio.wait([self._stopped], timeout=_TICK_SECONDS)
        try:
            self._stopped.result()
            await self._end_day()
        finally:
            for connection in list(self._connections):
                connection.end("is dropped: the server stops", soup.END_OF_SESSION)
                connection.drop("the server stops")
            await asyncio.sleep(0)

    async def _listen(self, version: Version, listener: socket.socket) -> asyncio.Server:
        address, connect = Address.of(listener.getsockname()), partial(Connection, self, version)
        try:
            return await self._loop.create_server(connect, sock=listener, backlog=MAX_STRANGERS)
        except OSError as error:
            raise BadUsage(f"{version.option}: cannot listen on {address}: {error.strerror}") from None

    async def _end_day(self) -> None:
        for connection in self._connections:
            connection.stop_reading()
        while self._awake and not self._hurried:  # what has been received is still run
            self._round()
            await asyncio.sleep(0)
        self._market.read_clock()
        self._day.end()
        for connection in self._connections:
            connection.end("is sent the end of the day", soup.END_OF_SESSION if connection.account else b"")
        for _ in range(_CLOSING_TICKS):  # for clients to take the rest, and the feed's receivers to ask for it
            self._take_turns()
            self._answer()
            if self._publisher:
                self._publisher.end()
            elif not self._connections:
                break
            await asyncio.sleep(_TICK_SECONDS)

    def _stop(self) -> None:
        self._hurried = self._stopped.done()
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
        self._market.read_clock()
        self._day.gateway.expire()
        self._take_turns()
        self._answer()

    def _take_turns(self) -> None:
        awake, self._awake = self._awake, {}
        for connection in awake:
            connection.take_turn()

    def _tick(self) -> None:
        now = time.monotonic()  # before the round: the time that a slow engine takes is no client's silence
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
        self._market.read_clock()
        self._day.desk.take(data)
        self._answer()

    def _answer(self) -> None:
        self._day.commit()
        for connection in self._connections:
            connection.send_due()
        self._publish()
        for line in self._day.desk.take_output():
            self._out.say(line)
        if not self._alarm and (left := self._market.until_a_timer()) is not None:
            self._alarm = self._loop.call_later(left / 10**9, self._guarded, self._timer_may_end)

    def _timer_may_end(self) -> None:
        self._alarm = None
        self._round()

    def _publish(self) -> None:
        if self._publisher:
            self._publisher.publish(self._day.take_feed())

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

    def log_in(self, connection: Connection, login: soup.Login) -> bool:
        """False if it must be asked again, because its user's last connection still has packets to be run."""
        accounts = self._day.accounts
        if refusal := accounts.refusal(login):
            connection.end(f"is refused: {refusal}", soup.NOT_AUTHORIZED)
            return True
        if login.session not in (b"", self.session):
            connection.end(f"is refused: the session is {self.session.decode()}", soup.NO_SUCH_SESSION)
            return True
        account = accounts.of(login.user, connection.version)
        others = [other for other in self._connections if other.account is account]
        for other in others:  # most likely a dead line that the client has noticed first
            other.drop("its user has logged in again")
        if not all(other.ending for other in others):
            return False
        self._day.gateway.settle()
        newest = account.stream.next_number
        self._day.log_in(login.user, connection.version)
        self._day.commit()
        connection.accept(account, login.next_number, newest)
        return True


def _selector() -> selectors.BaseSelector:
    """epoll refuses a standard input that is a file, and macOS's poll one that is a terminal."""
    return selectors.PollSelector() if hasattr(selectors, "EpollSelector") else selectors.SelectSelector()
