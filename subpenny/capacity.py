"""How much a book holds (rule 8)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capacity:
    """The default is the ECPIX-5 build's.

    `orders` counts the ids in use. `levels` counts the queues, one for each symbol, side, kind and price at which an
    order rests that is neither pegged nor enhanced; held options orders are a kind of their own. `pegged` counts those
    others, on each side of each symbol.
    """

    orders: int = 8192
    levels: int = 2048
    symbols: int = 16
    pegged: int = 32
