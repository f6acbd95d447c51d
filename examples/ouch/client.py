"""A small OUCH 4.2 client, from Python's standard library alone. It sends no heartbeats, so it suits short visits."""

import socket
import struct

ENTER = struct.Struct(">c14scI8sII4scccIc")
EXECUTED = struct.Struct(">cQ14sIIcQ")
UNTIL_THE_CLOSE, IMMEDIATE = 99_999, 0


def packet(kind: bytes, payload: bytes = b"") -> bytes:
    """SoupBinTCP: a length, a type and a payload."""
    return (len(payload) + 1).to_bytes(2, "big") + kind + payload


def login(user: str, password: str = "") -> bytes:
    """To the current session, with no replay of what this user was sent before."""
    return packet(b"L", f"{user:6}{password:10}{'':10}{0:20}".encode())


def enter(token: str, side: str, shares: int, stock: str, price: int, display: str, time_in_force: int) -> bytes:
    """The price counts $0.0001."""
    order = token.ljust(14).encode(), side.encode(), shares, stock.ljust(8).encode(), price, time_in_force
    # The account's own firm; an agency order; no sweep; no minimum quantity; the continuous market.
    return packet(b"U", ENTER.pack(b"O", *order, b"    ", display.encode(), b"A", b"N", 0, b"N"))


def cancel(token: str) -> bytes:
    return packet(b"U", b"X" + token.ljust(14).encode() + bytes(4))


class Client:
    def __init__(self, address: str, user: str, password: str = "") -> None:
        host, _, port = address.rpartition(":")
        self.socket = socket.create_connection((host.strip("[]"), int(port)), timeout=10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._received = bytearray()
        self.send(login(user, password))
        while not (answer := self._packet()):
            self.read()
        if answer[:1] != b"A":
            raise ConnectionError(f"the login of {user} was rejected")

    def send(self, packets: bytes) -> None:
        self.socket.sendall(packets)

    def read(self) -> None:
        """Waits for more bytes."""
        if not (data := self.socket.recv(1 << 16)):
            raise ConnectionError("the server closed the connection")
        self._received += data

    def poll(self) -> bytes | None:
        """The next message about an order, among the bytes that have been read."""
        while found := self._packet():
            if found[:1] == b"S" and found[1:2] != b"S":
                return found[1:]
        return None

    def receive(self) -> bytes:
        """The next message about an order."""
        while not (message := self.poll()):
            self.read()
        return message

    def log_out(self) -> None:
        self.send(packet(b"O"))
        self.socket.close()

    def _packet(self) -> bytes | None:
        end = 2 + int.from_bytes(self._received[:2], "big")
        if len(self._received) < end:
            return None
        found = bytes(self._received[2:end])
        del self._received[:end]
        return found
