"""A client's end of the protocols, written from their field tables and sharing nothing with the server's."""

import socket
from types import SimpleNamespace

_ORDER = "token:14 side:1 shares#4 stock:8 price#4 tif#4 firm:4 display:1"
_ACCEPTED = f"{_ORDER} reference#8 capacity:1 sweep:1 minimum#4 cross:1 state:1"
INWARD = {
    "O": f"{_ORDER} capacity:1 sweep:1 minimum#4 cross:1",
    "U": "old:14 token:14 shares#4 price#4 tif#4 display:1 sweep:1 minimum#4",
    "X": "token:14 shares#4",
    "M": "token:14 side:1 shares#4",
}
OUTWARD = {
    "S": "code:1",
    "A": f"{_ACCEPTED} weight:1",
    "U": f"{_ACCEPTED} old:14 weight:1",
    "C": "token:14 shares#4 reason:1",
    "E": "token:14 shares#4 price#4 liquidity:1 match#8",
    "J": "token:14 reason:1",
    "M": "token:14 side:1 shares#4",
}
BRIEF = {
    "S": "code",
    "A": "token",
    "U": "old token shares",
    "C": "token shares reason",
    "E": "token shares price liquidity",
    "J": "token reason",
    "M": "token side shares",
}
USUAL = {
    "stock": "ABC",
    "tif": 99_999,
    "firm": "",
    "display": "Y",
    "capacity": "A",
    "sweep": "N",
    "minimum": 0,
    "cross": "N",
}


def fields(layout):
    for field in layout.split():
        name, _, size = field.replace("#", ":").partition(":")
        yield name, int(size), "#" in field


class Wire:
    """OUCH messages. Prices count $0.0001."""

    def message(self, kind, **values):
        values = USUAL | values
        return kind.encode() + b"".join(
            values[name].to_bytes(size) if is_number else values[name].encode("latin-1").ljust(size)
            for name, size, is_number in fields(INWARD[kind])
        )

    def enter(self, token, side, shares, price, display="Y", **others):
        return self.message("O", token=token, side=side, shares=shares, price=price, display=display, **others)

    def replace(self, old, token, shares, price, **others):
        return self.message("U", old=old, token=token, shares=shares, price=price, **others)

    def cancel(self, token, shares=0):
        return self.message("X", token=token, shares=shares)

    def modify(self, token, side, shares):
        return self.message("M", token=token, side=side, shares=shares)

    def decode(self, data):
        found, at = SimpleNamespace(kind=chr(data[0]), time=int.from_bytes(data[1:9]), raw=bytes(data)), 9
        for name, size, is_number in fields(OUTWARD[found.kind]):
            part, at = data[at : at + size], at + size
            setattr(found, name, int.from_bytes(part) if is_number else part.decode("latin-1").rstrip(" "))
        assert at == len(data)
        found.brief = " ".join([found.kind, *(str(getattr(found, name)) for name in BRIEF[found.kind].split())])
        return found

    def packet(self, kind, payload=b""):
        return (len(payload) + 1).to_bytes(2) + kind + payload

    def login(self, user, password="", session="", number=1):
        return self.packet(b"L", f"{user:6}{password:10}{session:>10}{number:>20}".encode())


_ORDER_50 = "side:1 shares#4 stock:8 price#8 tif:1 display:1"
_ACCEPTED_50 = f"token#4 {_ORDER_50} reference#8 capacity:1 sweep:1 cross:1 state:1 client:14"
INWARD_50 = {
    "O": f"token#4 {_ORDER_50} capacity:1 sweep:1 cross:1 client:14",
    "U": "old#4 token#4 shares#4 price#8 tif:1 display:1 sweep:1 client:14",
    "X": "token#4 shares#4",
    "M": "token#4 side:1 shares#4",
    "C": "token#4 firm:4 stock:8",
    "D": "token#4 firm:4",
    "E": "token#4 firm:4",
    "Q": "",
}
OUTWARD_50 = {
    "S": "code:1",
    "A": _ACCEPTED_50,
    "U": f"old#4 {_ACCEPTED_50}",
    "C": "token#4 shares#4 reason:1",
    "E": "token#4 shares#4 price#8 liquidity:1 match#8",
    "J": "token#4 reason#2 client:14",
    "M": "token#4 side:1 shares#4",
    "R": "token#4 reason:1",
    "X": "token#4 firm:4 stock:8",
    "G": "token#4 firm:4",
    "K": "token#4 firm:4",
    "Q": "token#4",
}


class Wire5(Wire):
    """OUCH 5.0, whose `token` is the number. A tag's value is bytes, text, or a signed number of 4 bytes."""

    def message(self, kind, tags=None, **values):
        values = USUAL | {"tif": "0", "client": "mine"} | values
        body = kind.encode() + b"".join(
            values[name].to_bytes(size) if is_number else values[name].encode("latin-1").ljust(size)
            for name, size, is_number in fields(INWARD_50[kind])
        )
        if tags is None and kind in "XMQ":
            return body
        appendage = b""
        for tag, value in (tags or {}).items():
            value = value.to_bytes(4, signed=True) if isinstance(value, int) else value
            appendage += bytes([1 + len(value), tag]) + (value.encode() if isinstance(value, str) else value)
        return body + len(appendage).to_bytes(2) + appendage

    def decode(self, data):
        found, at = SimpleNamespace(kind=chr(data[0]), time=int.from_bytes(data[1:9]), raw=bytes(data), tags={}), 9
        for name, size, is_number in fields(OUTWARD_50[found.kind]):
            part, at = data[at : at + size], at + size
            setattr(found, name, int.from_bytes(part) if is_number else part.decode("latin-1").rstrip(" "))
        if found.kind in "AUEXGKR" or at != len(data):
            assert len(data) == at + 2 + int.from_bytes(data[at : at + 2])
            at += 2
            while at < len(data):
                found.tags[data[at + 1]], at = bytes(data[at + 2 : at + 1 + data[at]]), at + 1 + data[at]
            assert found.kind in "AUEXGKR" or list(found.tags) == [28]
        assert at == len(data)
        if found.kind == "J":
            found.reason = f"{found.reason:02X}"
        names = BRIEF.get(found.kind, "token").split()
        found.brief = " ".join([found.kind, *(str(getattr(found, name)) for name in names)])
        return found


class Client(Wire):
    def __init__(self, address, buffer=None):
        self.socket = socket.socket()
        if buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        self.socket.settimeout(60)
        self.socket.connect(address)
        self.file = self.socket.makefile("rb")

    def log_in(self, user, password="", session="", number=1):
        self.socket.sendall(self.login(user, password, session, number))
        answer = self.next_packet()
        if answer[:1] == b"A":
            assert len(answer) == 31
            self.session, self.number = answer[1:11].decode(), int(answer[11:])
        return answer

    def send(self, *messages):
        self.socket.sendall(b"".join(self.packet(b"U", message) for message in messages))

    def next_packet(self, heartbeats=False):
        """Empty once the server has closed the connection."""
        try:
            while (packet := self.file.read(int.from_bytes(self.file.read(2)))) == b"H" and not heartbeats:
                pass
        except ConnectionResetError:
            return b""
        return packet

    def receive(self, count):
        packets = [self.next_packet() for _ in range(count)]
        assert all(packet[:1] == b"S" for packet in packets), packets
        return [self.decode(packet[1:]) for packet in packets]

    def briefs(self, count):
        return [message.brief for message in self.receive(count)]

    def close(self):
        self.file.close()
        self.socket.close()


class Client5(Wire5, Client):
    pass
