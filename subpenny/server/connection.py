"""One SoupBinTCP client, and the limits at which it is dropped."""

import asyncio
import socket
import time
from contextlib import suppress
from typing import Protocol, cast

from subpenny.protocols import ouch, soup
from subpenny.protocols.ouch import Violation
from subpenny.server.accounts import Account
from subpenny.server.addresses import Address

MAX_BEHIND = 16 << 20
"""The bytes of new messages that may wait for a client. What it asked for again as it logged in does not count."""
TURN = 64
"""The packets of one client that are handled before the next client's."""

_HEARTBEAT_SECONDS = 1.0
_PIECE = 1 << 16
_SYSTEM_BUFFER = 1 << 17  # left to itself, the system would hide megabytes of a slow client's backlog


class Host(Protocol):
    """What a connection needs of the server."""

    session: bytes
    timeout: float

    def arrived(self, connection: "Connection") -> None: ...
    def left(self, connection: "Connection") -> None: ...
    def wake(self, connection: "Connection") -> None: ...
    def log_in(self, connection: "Connection", login: soup.Login) -> None: ...
    def take(self, account: Account, message: ouch.Inward) -> None: ...
    def log(self, line: str) -> None: ...


class Connection(asyncio.Protocol):
    """It keeps no messages of its own, only its place in its account's stream."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self.account: Account | None = None
        self.ending = False
        """It is read no more, and closes once it has been sent what it is due."""
        self._received = bytearray()
        self._sent = self._end_at_login = 0  # places in the stream
        self._heard_at = self._spoke_at = time.monotonic()
        self._stuck_at: float | None = None
        self._farewell = b""

    def __str__(self) -> str:
        return f"{self.account.name} at {self._peer}" if self.account else self._peer

    # asyncio's side

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        self._peer = str(Address.of(peer)) if peer else "a client"
        with suppress(OSError):
            own = transport.get_extra_info("socket")
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SYSTEM_BUFFER)
        self._host.arrived(self)

    def data_received(self, data: bytes) -> None:
        if not self.ending:
            self._received += data
            self._host.wake(self)

    def eof_received(self) -> bool:
        """Reading stops while whole packets wait, so all that are left is part of one."""
        self.end("left in the middle of a packet" if self._received else "left")
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self.end("lost its connection")
        self._host.left(self)

    def pause_writing(self) -> None:
        self._stuck_at = time.monotonic()

    def resume_writing(self) -> None:
        self._stuck_at = None
        self._host.wake(self)

    # The server's side

    def take_turn(self) -> None:
        try:
            for _ in range(TURN):
                if self.ending or not (packet := soup.take_packet(self._received)):
                    self._transport.resume_reading()
                    return
                self._handle(*packet)
            self._transport.pause_reading()
            self._host.wake(self)
        except Violation as violation:
            self.end(f"is dropped: {violation}")

    def _handle(self, kind: int, payload: bytes) -> None:
        if self.account:
            self._heard_at = time.monotonic()
        if kind == soup.DATA:
            if not self.account:
                raise Violation("it sent a message before it had logged in")
            if message := ouch.parse(payload):
                self._host.take(self.account, message)
        elif kind == soup.LOGIN:
            if self.account:
                raise Violation("it logged in twice")
            self._host.log_in(self, soup.parse_login(payload))
        elif kind == soup.LOGOUT:
            self.end("logged out")

    def accept(self, account: Account, wanted: int) -> None:
        """A number of 0, or one that is yet to come, starts with the next new message."""
        number = wanted if 1 <= wanted <= len(account.starts) else len(account.starts)
        self.account, self._heard_at = account, time.monotonic()
        self._sent, self._end_at_login = account.starts[number - 1], len(account.stream)
        self._write(soup.login_accepted(self._host.session, number))
        self._host.log(f"{self} logged in as member {account.member}, from message {number}")

    def end(self, why: str, farewell: bytes = b"") -> None:
        if not self.ending:
            self.ending, self._farewell, self._heard_at = True, farewell, time.monotonic()
            self._host.log(f"{self} {why}")
            self._host.wake(self)

    def drop(self, why: str) -> None:
        """At once, with whatever was still to be sent."""
        self.end(f"is dropped: {why}")
        self._transport.abort()

    def send_due(self) -> None:
        stream = self.account.stream if self.account else b""
        while self._sent < len(stream) and self._stuck_at is None and not self._transport.is_closing():
            piece = stream[self._sent : self._sent + _PIECE]
            self._sent += len(piece)
            self._write(bytes(piece))
        if self._transport.is_closing():
            return
        if self._sent < len(stream):
            if len(stream) - max(self._sent, self._end_at_login) > MAX_BEHIND:
                self.drop(f"it is more than {MAX_BEHIND >> 20} MiB behind")
        elif self.ending:
            self._write(self._farewell)
            self._transport.close()

    def watch(self, now: float) -> None:
        """Called several times a second, after `send_due`."""
        timeout = self._host.timeout
        if self._stuck_at is not None and now - self._stuck_at > timeout:
            self.drop(f"it has not taken its messages for {timeout:g} s")
        elif now - self._heard_at > timeout:
            self.drop(f"it has not {'sent a whole packet for' if self.account else 'logged in within'} {timeout:g} s")
        elif self.account and not self.ending and self._stuck_at is None and now - self._spoke_at >= _HEARTBEAT_SECONDS:
            self._write(soup.HEARTBEAT)

    def _write(self, data: bytes) -> None:
        self._transport.write(data)
        self._spoke_at = time.monotonic()
