"""Measures `subpenny serve` on this machine: orders a second, and the round trip from Enter to Accepted.

Each measurement has a new server, on the loopback address, with a journal and a feed. Every client sends buys and sells
of 100 shares at one price in turn, so every second order fills. All clients are in this one process.
"""

import argparse
import os
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from client import UNTIL_THE_CLOSE, Client, enter

WARM_UP = 0.2  # seconds
JOURNAL = "journal.scn"


@contextmanager
def serving(folder: str, *options: str) -> Iterator[str]:
    """Gives the server's address, and ends its day afterwards."""
    with socket.socket(type=socket.SOCK_DGRAM) as feed, open(os.path.join(folder, "log"), "w+") as log:
        feed.bind(("127.0.0.1", 0))
        command = [sys.executable, "-m", "subpenny", "serve", *options, "--itch", f"127.0.0.1:{feed.getsockname()[1]}"]
        with subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log
        ) as server:
            try:
                if not server.stdout or not (line := server.stdout.readline().decode()):
                    log.seek(0)
                    sys.exit(log.read())
                yield line.split()[1]
            finally:
                server.terminate()


class Trader(Client):
    def __init__(self, address: str, number: int) -> None:
        super().__init__(address, f"T{number}")
        self.sent_at: deque[float] = deque()
        self._count = 0

    def top_up(self, in_flight: int) -> None:
        orders = []
        while len(self.sent_at) + len(orders) < in_flight:
            self._count += 1
            orders.append(enter(str(self._count), "BS"[self._count % 2], 100, "ABC", 10_0000, "Y", UNTIL_THE_CLOSE))
        if orders:
            self.sent_at += [time.perf_counter()] * len(orders)
            self.send(b"".join(orders))


def round_trips(address: str, clients: int, in_flight: int, seconds: float) -> list[float]:
    """Of the orders accepted in these seconds, shortest first."""
    traders = [Trader(address, number) for number in range(clients)]
    trips = []
    with selectors.DefaultSelector() as selector:
        for trader in traders:
            selector.register(trader.socket, selectors.EVENT_READ, trader)
            trader.top_up(in_flight)
        begin = time.perf_counter() + WARM_UP
        while time.perf_counter() < begin + seconds:
            for key, _ in selector.select(1):
                trader = key.data
                trader.read()
                now = time.perf_counter()
                while message := trader.poll():
                    if message[:1] not in b"AE":
                        sys.exit(f"an order was rejected or cancelled: {message!r}")
                    if message[:1] == b"A":
                        trip = now - trader.sent_at.popleft()
                        if begin <= now < begin + seconds:
                            trips.append(trip)
                trader.top_up(in_flight)
    for trader in traders:
        trader.socket.close()
    return sorted(trips)


def measure_trading(server_options: list[str], seconds: float) -> None:
    print("| clients | orders in flight, each | orders a second | round trip, median | 99th percentile |")
    print("|---|---|---|---|---|")
    for clients, in_flight in ((1, 1), (32, 1), (1, 64), (32, 64)):
        with tempfile.TemporaryDirectory() as folder, serving(folder, *server_options) as address:
            trips = round_trips(address, clients, in_flight, seconds)
        if not trips:
            sys.exit("no order was answered in that time: give more --seconds")
        median, tail = (f"{trips[int(len(trips) * part)] * 1000:.2f} ms" for part in (0.5, 0.99))
        print(f"| {clients} | {in_flight} | {round(len(trips) / seconds, -2):,.0f} | {median} | {tail} |")


def measure_resuming(server_options: list[str], engine: str, orders: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with serving(folder, *server_options) as address:
            trader = Trader(address, 0)
            while orders > 0:
                trader.top_up(min(orders, 256))
                orders -= len(trader.sent_at)
                while trader.sent_at:
                    if trader.receive()[:1] == b"A":
                        trader.sent_at.popleft()
        megabytes = os.path.getsize(os.path.join(folder, JOURNAL)) / 10**6
        begin, used = time.perf_counter(), processor_time()
        with serving(folder, "--engine", engine, "--resume", JOURNAL):
            seconds = time.perf_counter() - begin
        used = processor_time() - used
        print(f"a journal of {megabytes:.0f} MB was resumed in {seconds:.1f} s, with {used:.1f} s of processor time")


def processor_time() -> float:
    """Of the servers that have ended, with their simulators."""
    return os.times().children_user + os.times().children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="fast")
    parser.add_argument("--rulebook", default="bx")
    parser.add_argument("--seconds", type=float, default=5, help="for each of the four measurements")
    parser.add_argument("--sync", action="store_true", help="with the server's --sync; TMPDIR chooses the disk")
    parser.add_argument("--resume", type=int, metavar="ORDERS", help="instead, time --resume on a day of this many")
    options = parser.parse_args()
    load = os.getloadavg()[0]
    server_options = ["--engine", options.engine, "--rulebook", options.rulebook, "--journal", JOURNAL]
    if options.resume:
        measure_resuming(server_options, options.engine, options.resume)
    else:
        measure_trading(server_options + ["--sync"] * options.sync, options.seconds)
    print(f"\n{options.engine}, {options.rulebook}; {os.cpu_count()} cores, with a load of {load:.1f} at the start")


if __name__ == "__main__":
    main()
