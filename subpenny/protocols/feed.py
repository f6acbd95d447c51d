"""A ledger's events as ITCH. Only displayed, resting orders are on the feed: all others show only as trades.

A reserve order is on it for its slice alone, and a stop order only once it has been triggered.
"""

from collections.abc import Iterable

from subpenny.commands import Side
from subpenny.errors import BadFile
from subpenny.protocols import itch
from subpenny.protocols.ledger import Alerted, Cut, Event, Halted, Lifted, Moved, Open, Rested, SentAway, Sliced, Traded
from subpenny.reports import Identifier, Interest
from subpenny.rulebooks import Rulebook
from subpenny.scenario import Scenario

_SIDES = {Side.BUY: b"B", Side.SELL: b"S"}
_INTEREST = {Interest.NONE: b"N", Interest.BUY: b"B", Interest.SELL: b"S", Interest.BOTH: b"A"}


def unfit(symbol: str) -> str | None:
    """Why the protocols cannot name a symbol."""
    if len(symbol) > itch.STOCK_BYTES:
        return f"symbol {symbol} is longer than the {itch.STOCK_BYTES} characters of an OUCH or ITCH stock"
    return None


def check_symbols(scenario: Scenario) -> None:
    for symbol, line in scenario.symbols.items():
        if cause := unfit(symbol):
            raise BadFile(scenario.name, line, cause)


class Feed:
    """One day. Set `time`, tell it of each command's events, and `take` the messages."""

    def __init__(self, rulebook: Rulebook, time: int, symbols: Iterable[str] = ()) -> None:
        self.time = time
        # A Nasdaq common stock in good standing that takes odd lots. It is marked live, as handlers drop test issues.
        self._particulars = b"QN" + rulebook.round_lot.to_bytes(4) + b"NCZ PNN N" + bytes(4) + b"N"
        self._blocks: list[bytes] = []
        self._locates: dict[str, int] = {}
        self._lifted: Open | None = None
        self._system(b"O")
        for symbol in symbols:
            self._locate(symbol)
        self._system(b"S", b"Q")

    def take(self) -> list[bytes]:
        """The messages since the last time, each with its length before it."""
        blocks, self._blocks = self._blocks, []
        return blocks

    def close(self) -> None:
        self._system(b"M", b"E", b"C")

    def tell(self, event: Event) -> Event:
        """Gives the event back, so that a feed can listen in on another's events."""
        old, self._lifted = self._lifted, None
        if type(event) is Rested:
            self._place(event.order, old.reference if old else None)
            return event
        if old:
            self._send("D", old.terms.symbol, old.reference)
        if type(event) is Traded:  # the commonest events are spared the cost of `match`
            self._trade(event)
            return event
        match event:
            case Cut() if event.were_open:
                self._take_off(event.order, event.shares - event.from_reserve)
            case Sliced(order):
                self._place(order, None)
            case Lifted(order) if order.shown and order.shares:
                self._lifted = order  # it becomes a `U` if its successor rests at once
            case Moved(order, old_reference):
                self._place(order, old_reference)
            case SentAway(order, shares):
                self._take_off(order, shares)
            case Alerted(order, shares, price):
                # An imbalance message of the cross type `I`: nothing is paired, and all three prices are the alert's.
                symbol, side = order.terms.symbol, _SIDES[order.terms.side]
                self._send("I", symbol, 0, shares, side, itch.stock(symbol), price, price, price, b"I", b" ")
            case Halted(symbol, on):
                self._state(symbol, b"H" if on else b"T")
            case Identifier(symbol, interest):
                self._send("N", symbol, itch.stock(symbol), _INTEREST[interest])
        return event

    def _place(self, order: Open, old_reference: int | None) -> None:
        symbol, price, shares = order.terms.symbol, order.shown, order.shares - order.reserve
        if old_reference and price:
            self._send("U", symbol, old_reference, order.reference, shares, price)
        elif old_reference:
            self._send("D", symbol, old_reference)
        elif price:
            fields = order.reference, _SIDES[order.terms.side], shares, itch.stock(symbol), price
            if order.firm:
                self._send("F", symbol, *fields, order.firm)
            else:
                self._send("A", symbol, *fields)

    def _take_off(self, order: Open, shares: int) -> None:
        if order.shown and shares:
            if order.shares:
                self._send("X", order.terms.symbol, order.reference, shares)
            else:
                self._send("D", order.terms.symbol, order.reference)

    def _trade(self, trade: Traded) -> None:
        taker, maker, shares, price, match = trade
        symbol = maker.terms.symbol
        if not maker.shown:
            self._send("P", symbol, 0, b"B", shares, itch.stock(symbol), price, match)
        elif price == maker.shown:
            self._send("E", symbol, maker.reference, shares, match)
        else:
            self._send("C", symbol, maker.reference, shares, match, b"Y", price)
        if taker.shown:  # it was resting too (rules 6.2, 6.6 and 7.1): both lose the shares, but they are volume once
            self._send("C", symbol, taker.reference, shares, match, b"N", price)

    def _locate(self, symbol: str) -> int:
        if symbol not in self._locates:
            self._locates[symbol] = len(self._locates) + 1
            self._send("R", symbol, itch.stock(symbol), self._particulars)
            self._state(symbol, b"T")
        return self._locates[symbol]

    def _state(self, symbol: str, state: bytes) -> None:
        self._send("H", symbol, itch.stock(symbol), state, b" " * 5)

    def _system(self, *codes: bytes) -> None:
        self._blocks += [itch.block("S", 0, self.time, code) for code in codes]

    def _send(self, kind: str, symbol: str, *fields: int | bytes) -> None:
        self._blocks.append(itch.block(kind, self._locates.get(symbol) or self._locate(symbol), self.time, *fields))
