"""A retail order filled at a sub-penny price: `python retail.py HOST:PORT`, on a server that began with market.scn."""

import sys
import time

from client import EXECUTED, IMMEDIATE, UNTIL_THE_CLOSE, Client, enter


def show(who: str, message: bytes) -> None:
    if message[:1] == b"A":
        print(f"{who}: accepted")
    elif message[:1] == b"E":
        _, _, _, shares, price, liquidity, _ = EXECUTED.unpack(message)
        print(f"{who}: executed {shares} at ${price // 10_000}.{price % 10_000:04}, liquidity {liquidity.decode()}")
    else:
        sys.exit(f"{who}: {'rejected' if message[:1] == b'J' else 'canceled'}, reason {message[-1:].decode()}")


def main(address: str) -> None:
    maker, broker = Client(address, "MAKER"), Client(address, "BROKER")
    token = f"{time.time_ns() // 1000 % 10**14}"  # a token that has been used gets no answer

    # Display Q is retail price improvement: a hidden bid, here $0.003 better than the market's.
    maker.send(enter(token, "B", 100, "ABC", 10_0030, "Q", UNTIL_THE_CLOSE))
    show("maker", maker.receive())

    # Display O is a retail order of type 1. It asks for $10.00, and takes only what is better.
    broker.send(enter(token, "S", 100, "ABC", 10_0000, "O", IMMEDIATE))
    show("broker", broker.receive())
    show("broker", broker.receive())
    show("maker", maker.receive())

    maker.log_out()
    broker.log_out()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        main(sys.argv[1])
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
