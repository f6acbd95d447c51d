"""`HOST:PORT`."""

import ipaddress
import socket
from typing import NamedTuple, Self

from subpenny.errors import BadUsage
from subpenny.text.literals import quoted


class Address(NamedTuple):
    ip: ipaddress.IPv4Address | ipaddress.IPv6Address
    port: int

    @classmethod
    def parse(cls, option: str, text: str) -> Self:
        """With no host, it is the loopback address. Of a name's addresses, one of IPv4 is preferred."""
        host, _, port = text.strip().rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 1 << 16):
            raise BadUsage(f"{option} {quoted(text)} is not HOST:PORT, with a port from 0 to 65535")
        try:
            found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", None)
        except (OSError, UnicodeError):
            raise BadUsage(f"{option} {quoted(text)}: there is no host of that name") from None
        return cls(min((ipaddress.ip_address(each[4][0]) for each in found), key=lambda ip: ip.version), int(port))

    @classmethod
    def of(cls, pair: tuple[str, int]) -> Self:
        return cls(ipaddress.ip_address(pair[0]), pair[1])

    @property
    def pair(self) -> tuple[str, int]:
        return str(self.ip), self.port

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET if self.ip.version == 4 else socket.AF_INET6

    def __str__(self) -> str:
        return f"{self.ip}:{self.port}" if self.ip.version == 4 else f"[{self.ip}]:{self.port}"

    def bind(self, option: str, kind: socket.SocketKind) -> socket.socket:
        bound = socket.socket(self.family, kind)
        try:
            if kind == socket.SOCK_STREAM:  # so that a server can start again at once
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(self.pair)
        except OSError as error:
            bound.close()
            raise BadUsage(f"{option}: cannot listen on {self}: {error.strerror}") from None
        bound.setblocking(False)
        return bound
