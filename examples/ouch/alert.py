"""An exposure alert, answered: `python alert.py OUCH5 FEED`, on a server that began with options.scn.

OUCH5 and FEED are the HOST:PORT of the server's --ouch5 and --itch.
"""

import socket
import struct
import sys

from client import Client, packet

ENTER = struct.Struct(">cIcI8sQccccc14sH")
EXECUTED = struct.Struct(">cQIIQc")
ALERT = struct.Struct(">c10xQQc8sI")
DAY, IMMEDIATE = b"0", b"3"
SEEK = bytes([5, 14]) + b"SEEK"  # an element of the appendage: its length, the tag for routing, and the value


class Member(Client):
    """It speaks OUCH 5.0."""

    def __init__(self, address: str, user: str) -> None:
        super().__init__(address, user)
        self.name = user.lower()
        self.send(packet(b"U", b"Q"))  # Account Query: a number that does not rise would be ignored
        while (answer := self.receive())[:1] != b"Q":
            pass
        self._number = int.from_bytes(answer[9:13], "big")

    def enter(self, side: bytes, size: int, stock: bytes, price: int, life: bytes, appendage: bytes = b"") -> None:
        # Displayed; an agency order; no sweep; the continuous market; no id of the client's own.
        fields = self._number, side, size, stock.ljust(8), price, life, b"Y", b"A", b"N", b"N", b" " * 14
        self.send(packet(b"U", ENTER.pack(b"O", *fields, len(appendage)) + appendage))
        self._number += 1

    def show_next(self) -> None:
        message = self.receive()
        if message[:1] == b"A":
            print(f"{self.name}: accepted")
        elif message[:1] == b"E":
            _, _, _, size, price, liquidity = EXECUTED.unpack_from(message)
            print(f"{self.name}: executed {size} at {dollars(price)}, liquidity {liquidity.decode()}")
        else:
            sys.exit(f"{self.name}: {'rejected' if message[:1] == b'J' else 'canceled'}: {message[13:].hex(' ')}")


def dollars(price: int) -> str:
    return f"${price // 10_000}.{price % 10_000 // 100:02}"


def next_alert(feed: socket.socket) -> tuple[int, bytes, bytes, int]:
    """Its size, side, stock and price. A MoldUDP64 packet has 20 bytes of header, and a length before each message."""
    while True:
        blocks = feed.recv(2000)[20:]
        while blocks:
            if blocks[2:3] == b"I":
                return ALERT.unpack_from(blocks, 2)[2:]
            blocks = blocks[2 + int.from_bytes(blocks[:2], "big") :]


def main(address: str, feed_address: str) -> None:
    host, _, port = feed_address.rpartition(":")
    feed = socket.socket(type=socket.SOCK_DGRAM)
    feed.bind((host, int(port)))
    feed.settimeout(10)
    broker, maker = Member(address, "BROKER"), Member(address, "MAKER")

    # No one here offers, and another market does at $1.10. The order is held at that price while its timer runs.
    broker.enter(b"B", 10, b"CALL", 1_2000, DAY, SEEK)
    broker.show_next()

    size, side, stock, price = next_alert(feed)
    print(f"maker: alert, {'buy' if side == b'B' else 'sell'} {size} {stock.decode().strip()} at {dollars(price)}")
    maker.enter(b"S" if side == b"B" else b"B", size, stock, price, IMMEDIATE)
    maker.show_next()
    maker.show_next()
    broker.show_next()

    broker.log_out()
    maker.log_out()


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError) as error:
        sys.exit(f"{' '.join(sys.argv[1:])}: {error}")
