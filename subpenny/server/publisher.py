"""The feed as MoldUDP64. Where it can, it comes from the address at which re-requests are served."""

import socket
import time
from array import array
from collections.abc import Sequence
from contextlib import suppress

from subpenny.errors import BadUsage
from subpenny.protocols import mold
from subpenny.server.addresses import Address

_HEARTBEAT_SECONDS = 1.0
_MOST_MESSAGES = mold.MAX_PACKET // 14  # the shortest block has 14 bytes


class Publisher:
    def __init__(self, source: Address, to: Address, session: bytes) -> None:
        if not to.port:
            raise BadUsage(f"--itch {to} needs a port: it is where the feed is sent")
        self.socket = self._sender = source.bind("--rerequest", socket.SOCK_DGRAM)
        stranded = source.ip.is_loopback and not (to.ip.is_loopback or to.ip.is_multicast)
        if stranded or source.ip.version != to.ip.version:  # there is no route from there; this socket is never read
            self._sender = socket.socket(to.family, socket.SOCK_DGRAM)
            self._sender.setblocking(False)
        elif to.ip.is_multicast and to.ip.version == 4:  # out of the interface that it listens on, and no other
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, source.ip.packed)
        self.to, self._pair, self._session = to, to.pair, session
        self._blocks, self._starts = bytearray(), array("Q", [0])  # the whole day's
        self._sent_at = time.monotonic()
        self.trouble: str | None = None
        """Why a packet could not be sent, if one could not."""

    def publish(self, blocks: Sequence[bytes]) -> None:
        for packet in mold.packets(self._session, len(self._starts), blocks):
            self._send(packet)
        for block in blocks:
            self._blocks += block
            self._starts.append(len(self._blocks))

    def beat(self) -> None:
        if time.monotonic() - self._sent_at >= _HEARTBEAT_SECONDS:
            self._send(mold.HEADER.pack(self._session, len(self._starts), 0))

    def end(self) -> None:
        self._send(mold.HEADER.pack(self._session, len(self._starts), mold.END_OF_SESSION))

    def close(self) -> None:
        self.socket.close()
        self._sender.close()

    def answer(self) -> None:
        """One re-request, if there is one, with as many of its messages as a packet holds. Others are ignored."""
        with suppress(OSError):
            request, asker = self.socket.recvfrom(mold.HEADER.size + 1)
            if len(request) != mold.HEADER.size:
                return
            session, first, count = mold.HEADER.unpack(request)
            if session == self._session and count and 1 <= first < len(self._starts):
                starts = self._starts[first - 1 : first + min(count, _MOST_MESSAGES)]
                blocks = [bytes(self._blocks[start:end]) for start, end in zip(starts, starts[1:], strict=False)]
                self.socket.sendto(next(mold.packets(session, first, blocks)), asker)

    def _send(self, packet: bytes) -> None:
        """Trading never waits for the feed: a receiver asks for what was lost."""
        self._sent_at = time.monotonic()
        try:
            self._sender.sendto(packet, self._pair)
        except OSError as error:
            self.trouble = error.strerror
