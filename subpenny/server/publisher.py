"""The feed as MoldUDP64. Where it can, it comes from the address at which re-requests are served."""

import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from subpenny.errors import BadUsage
from subpenny.protocols import mold
from subpenny.server.addresses import Address
from subpenny.server.archive import Stream

_HEARTBEAT_SECONDS = 1.0
_MOST_MESSAGES = mold.MAX_PACKET // 14  # the shortest block has 14 bytes


class Publisher:
    """`stream` has the day's messages, for re-requests. Set `session` before anything is sent."""

    def __init__(self, source: Address, to: Address, stream: Stream) -> None:
        if not to.port:
            raise BadUsage(f"--itch {to} needs a port: it is where the feed is sent")
        self.socket = self._sender = source.bind("--rerequest", socket.SOCK_DGRAM)
        stranded = source.ip.is_loopback and not (to.ip.is_loopback or to.ip.is_multicast)
        if stranded or source.ip.version != to.ip.version:  # there is no route from there; this socket is never read
            self._sender = socket.socket(to.family, socket.SOCK_DGRAM)
            self._sender.setblocking(False)
        elif to.ip.is_multicast and to.ip.version == 4:  # out of the interface that it listens on, and no other
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, source.ip.packed)
        self.to, self._pair, self._stream = to, to.pair, stream
        self.session = b""
        self._sent_at = time.monotonic() - _HEARTBEAT_SECONDS
        self.trouble: str | None = None
        """Why a packet could not be sent, if one could not."""

    def publish(self, blocks: Sequence[bytes]) -> None:
        """The latest messages of the stream."""
        for packet in mold.packets(self.session, self._stream.next_number - len(blocks), blocks):
            self._send(packet)

    def beat(self) -> None:
        if time.monotonic() - self._sent_at >= _HEARTBEAT_SECONDS:
            self._send(mold.HEADER.pack(self.session, self._stream.next_number, 0))

    def end(self) -> None:
        self._send(mold.HEADER.pack(self.session, self._stream.next_number, mold.END_OF_SESSION))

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
            if session == self.session and count and 1 <= first < self._stream.next_number:
                blocks = list(islice(self._stream.blocks_from(first), min(count, _MOST_MESSAGES)))
                self.socket.sendto(next(mold.packets(session, first, blocks)), asker)

    def _send(self, packet: bytes) -> None:
        """Trading never waits for the feed: a receiver asks for what was lost."""
        self._sent_at = time.monotonic()
        try:
            self._sender.sendto(packet, self._pair)
        except OSError as error:
            self.trouble = error.strerror
