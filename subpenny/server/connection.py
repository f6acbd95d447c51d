"""One SoupBinTCP client, and the limits at which it is dropped."""

import asyncio
import os
import socket
import time
from contextlib import suppress
from typing import Protocol, cast

from subpenny.protocols import soup
from subpenny.protocols.ouch import Violation
from subpenny.server.accounts import Account
from subpenny.server.addresses import Address
from subpenny.server.versions import Version

MAX_BEHIND = 16 << 20
"""The bytes of new messages that may wait for a client. What it asked for again as it logged in does not count."""
TURN = 64
"""The packets of one client that are handled before the next client's."""

_HEARTBEAT_SECONDS = 1.0
_SYSTEM_BUFFER = 1 << 17  # left to itself, the system would hide megabytes of a slow client's backlog
_READ_AHEAD = 1 << 20
"""Bytes that may wait for their turn. What a client has not yet been able to send is lost if it closes."""
_READ_AHEAD_BEFORE_LOGIN = (1 << 16) + 2  # the longest packet


class Host(Protocol):
    """What a connection needs of the server."""

    session: bytes
    timeout: float

    def arrived(self, connection: "Connection") -> None: ...
    def wake(self, connection: "Connection") -> None: ...
    def log_in(self, connection: "Connection", login: soup.Login) -> bool: ...
    def take(self, account: Account, message: bytes) -> None: ...
    def disconnected(self, account: Account) -> None: ...
    def left(self, connection: "Connection") -> None: ...
    def log(self, line: str) -> None: ...


class Connection(asyncio.Protocol):
    """It keeps no messages of its own, only its place in its account's stream.

    However the socket ends, the whole packets that came from it are still handled, in their turns. Only a Logout, or
    a packet that breaks the protocol, leaves those behind it unread.
    """

    def __init__(self, host: Host, version: Version) -> None:
        self._host, self.version = host, version
        self.account: Account | None = None
        self.ending = False
        """None of its packets is left to handle, and it closes once it has been sent what it is due."""
        self._received = bytearray()
        self._reading, self._lost = True, False
        self._why_over: str | None = None
        """Why no more will come, once that is known."""
        self._login: soup.Login | None = None
        """One that waits for the packets of its user's last connection."""
        self._sent = self._end_at_login = 0  # places in the stream
        self._heard_at = self._spoke_at = time.monotonic()
        self._stuck_at: float | None = None
        self._farewell = b""

    def __str__(self) -> str:
        return f"{self.account.name} at {self._peer}" if self.account else self._peer

    # asyncio's side

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket, peer = transport.get_extra_info("socket"), transport.get_extra_info("peername")
        self._peer = str(Address.of(peer)) if peer else "a client"
        with suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SYSTEM_BUFFER)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SYSTEM_BUFFER)
        self._host.arrived(self)

    def data_received(self, data: bytes) -> None:
        if self._reading:
            self._received += data
            if self._is_full():
                self._transport.pause_reading()
            self._host.wake(self)

    def eof_received(self) -> bool:
        self._why_over = self._why_over or "left"
        self._host.wake(self)
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self.stop_reading()
        self._lost, self._why_over = True, self._why_over or "lost its connection"
        self._host.wake(self)

    def pause_writing(self) -> None:
        self._stuck_at = time.monotonic()

    def resume_writing(self) -> None:
        self._stuck_at = None
        self._host.wake(self)

    # The server's side

    def stop_reading(self) -> None:
        """But first it takes what the system has received, which is still there after a write has failed."""
        if self._reading:
            self._reading = False
            with suppress(OSError):
                self._received += os.read(self._socket.fileno(), 4 * _SYSTEM_BUFFER)
            self._host.wake(self)

    def take_turn(self) -> None:
        try:
            more = self._handle_packets()
        except Violation as violation:
            self.end(f"is dropped: {violation}")
            more = False
        if more:
            self._host.wake(self)
        elif self._why_over and not (self._reading and self._transport.is_closing()):
            self.end(
                self._why_over + " in the middle of a packet" * (self._why_over == "left" and bool(self._received))
            )
        if self.ending and self._lost:
            self._host.left(self)
        elif not self._is_full():
            self._transport.resume_reading()

    def _is_full(self) -> bool:
        return len(self._received) >= (_READ_AHEAD if self.account else _READ_AHEAD_BEFORE_LOGIN)

    def _handle_packets(self) -> bool:
        """Whether more may be waiting."""
        for _ in range(TURN):
            if self.ending:
                return False
            if self._login:
                if not self._host.log_in(self, self._login):
                    return True
                self._login = None
            elif packet := soup.take_packet(self._received):
                self._handle(*packet)
            else:
                return False
        return True

    def _handle(self, kind: int, payload: bytes) -> None:
        if self.account:
            self._heard_at = time.monotonic()
        if kind == soup.DATA:
            if not self.account:
                raise Violation("it sent a message before it had logged in")
            self._host.take(self.account, payload)
        elif kind == soup.LOGIN:
            if self.account:
                raise Violation("it logged in twice")
            self._login = soup.parse_login(payload)
        elif kind == soup.LOGOUT:
            self.end("logged out")

    def accept(self, account: Account, wanted: int, newest: int) -> None:
        """A number of 0, or one that is yet to come, starts with the message of the number `newest`."""
        number = wanted if 1 <= wanted <= newest else newest
        self.account, self._heard_at = account, time.monotonic()
        self._sent, self._end_at_login = account.stream.position_of(number), account.stream.size
        self._write(soup.login_accepted(self._host.session, number))
        self._host.log(
            f"{self} logged in as member {account.member}, in OUCH {self.version.name}, from message {number}"
        )

    def end(self, why: str, farewell: bytes = b"") -> None:
        """No more of its packets are handled. Unless it is given a `farewell`, its user has disconnected."""
        if not self.ending:
            self.ending, self._reading, self._farewell, self._heard_at = True, False, farewell, time.monotonic()
            self._received.clear()
            self._host.log(f"{self} {why}")
            if self.account and not farewell:
                self._host.disconnected(self.account)
            self._host.wake(self)

    def drop(self, why: str) -> None:
        """Closes it at once, with whatever was still to be sent."""
        self._why_over = self._why_over or f"is dropped: {why}"
        if not self.account:
            self.end(self._why_over)
        if not self._lost:
            self._transport.abort()

    def send_due(self) -> None:
        stream = self.account.stream if self.account else None
        size = stream.size if stream else 0
        while stream and self._sent < size and self._stuck_at is None and not self._transport.is_closing():
            piece = stream.read(self._sent)
            self._sent += len(piece)
            self._write(piece)
        if self._sent < size:
            if size - max(self._sent, self._end_at_login) > MAX_BEHIND:
                self.drop(f"it is more than {MAX_BEHIND >> 20} MiB behind")
        elif self.ending:
            self._write(self._farewell)
            self._transport.close()

    def watch(self, now: float) -> None:
        """Called several times a second, after `send_due`."""
        timeout = self._host.timeout
        if self._stuck_at is not None and now - self._stuck_at > timeout:
            self.drop(f"it has not taken its messages for {timeout:g} s")
        elif now - self._heard_at > timeout and not self._login:
            self.drop(f"it has not {'sent a whole packet for' if self.account else 'logged in within'} {timeout:g} s")
        elif self.account and not self.ending and self._stuck_at is None and now - self._spoke_at >= _HEARTBEAT_SECONDS:
            self._write(soup.HEARTBEAT)

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
        self._spoke_at = time.monotonic()
