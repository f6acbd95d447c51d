"""A client's end of the protocols, written from their field tables and sharing nothing with the server's."""

import io
import shutil
import socket
import subprocess
from types import SimpleNamespace

import pytest
from itch.parser import MessageParser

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


@pytest.fixture(scope="session")
def wire():
    return Wire()


@pytest.fixture
def serve(spawn):
    """Starts a server on the loopback address, on the model unless another engine is named."""
    clients = []

    def serve(*arguments, **options):
        options = {"stdin": subprocess.PIPE, **options}
        server = spawn("serve", "--ouch", "127.0.0.1:0", "--engine", "model", *arguments, **options)
        word, _, address = server.stdout.readline().partition(" ")
        assert word == "ouch", server.stderr.read()
        server.address = "127.0.0.1", int(address.rpartition(":")[2])

        def connect(**options):
            clients.append(Client(server.address, **options))
            return clients[-1]

        def member(user, password="", **options):
            client = connect(**options)
            assert client.log_in(user, password)[:1] == b"A" and client.briefs(1) == ["S S"]
            return client

        def operate(text):
            server.stdin.write(text + "\n")
            server.stdin.flush()

        def log_until(words):
            assert any(words in line for line in server.stderr), words

        server.connect, server.member, server.operate, server.log_until = connect, member, operate, log_until
        return server

    yield serve
    for client in clients:
        client.close()


class Handler:
    """A feed handler's book, from messages that itchfeed has parsed. It refuses any that makes no sense."""

    def __init__(self):
        self.orders, self.trades, self.stocks, self.interest, self.states = {}, [], {}, {}, {}
        self._references, self._time = set(), 0

    def read(self, data):
        messages = list(MessageParser().parse_file(io.BytesIO(data)))
        assert b"".join(len(raw := message.to_bytes()).to_bytes(2) + raw for message in messages) == data
        for message in messages:
            assert message.timestamp >= self._time
            self._time = message.timestamp
            self._take(message.message_type.decode(), message)
        return messages

    def _take(self, kind, message):
        if kind == "R":
            assert message.stock_locate == len(self.stocks) + 1
            self.stocks[message.stock_locate] = message.stock.decode().strip()
        if kind == "S":
            return
        symbol = self.stocks[message.stock_locate]
        assert getattr(message, "stock", symbol.encode()).decode().strip() == symbol
        if kind in "AF":
            self._add(message.order_reference_number, symbol, message.buy_sell_indicator.decode(), message)
        elif kind == "U":
            side = self.orders.pop(message.order_reference_number)[1]
            self._add(message.new_order_reference_number, symbol, side, message)
        elif kind == "D":
            del self.orders[message.order_reference_number]
        elif kind in "XEC":
            order = self.orders[message.order_reference_number]
            shares = message.cancelled_shares if kind == "X" else message.executed_shares
            assert order[0] == symbol and 0 < shares <= order[3]
            order[3] -= shares
            if not order[3]:
                del self.orders[message.order_reference_number]
            if kind == "E" or kind == "C" and message.printable == b"Y":
                self.trades.append((message.match_number, shares, order[2] if kind == "E" else message.execution_price))
        elif kind == "P":
            assert (message.order_reference_number, message.buy_sell_indicator) == (0, b"B")
            self.trades.append((message.match_number, message.shares, message.price))
        elif kind == "N":
            self.interest[symbol] = message.interest_flag.decode()
        elif kind == "H":
            self.states[symbol] = message.trading_state.decode()

    def _add(self, reference, symbol, side, message):
        assert reference not in self._references and message.shares
        self._references.add(reference)
        self.orders[reference] = [symbol, side, message.price, message.shares]


@pytest.fixture
def handler():
    return Handler()


@pytest.fixture
def tshark():
    """The values of some fields in a capture, a list for each."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")

    def tshark(path, options, *names):
        command = ["tshark", "-n", "-r", path, *options, "-T", "fields", *(f"-e{name}" for name in names)]
        rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
        return [[value for row in rows for value in row[at].split(",") if value] for at in range(len(names))]

    return tshark
