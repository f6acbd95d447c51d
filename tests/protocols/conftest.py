import io
import shutil
import socket
import subprocess
from contextlib import ExitStack

import pytest
from itch.parser import MessageParser

from .floor import Floor
from .wires import Client, Client5, Wire, Wire5


@pytest.fixture
def new_floor():
    with ExitStack() as stack:

        def new_floor(rulebook="bx", users=(), **options):
            with ExitStack() as own:  # one that is refused lets go of its journal at once
                floor = Floor(own, rulebook, **options)
                floor.stack = stack.enter_context(own.pop_all())
            for user in users:
                floor.account(user)
            return floor

        yield new_floor


@pytest.fixture(scope="session")
def wire():
    return Wire()


@pytest.fixture(scope="session")
def wire5():
    return Wire5()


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
        if "--ouch5" in arguments:
            word, address = server.stdout.readline().split()
            assert word == "ouch5"
            server.address5 = "127.0.0.1", int(address.rpartition(":")[2])

        def connect(version=4, **options):
            clients.append(Client(server.address, **options) if version == 4 else Client5(server.address5, **options))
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
        self.alerts, self._references, self._time = [], set(), 0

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
        elif kind == "I":
            assert (message.cross_type, message.paired_shares) == (b"I", 0)
            assert message.far_price == message.near_price == message.current_reference_price
            self.alerts.append(
                (symbol, message.imbalance_direction.decode(), message.imbalance_shares, message.far_price)
            )
        elif kind == "N":
            self.interest[symbol] = message.interest_flag.decode()
        elif kind == "H":
            self.states[symbol] = message.trading_state.decode()

    def _add(self, reference, symbol, side, message):
        assert reference not in self._references and message.shares
        self._references.add(reference)
        self.orders[reference] = [symbol, side, message.price, message.shares]


@pytest.fixture
def receiver():
    """For a feed."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        yield receiver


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
