"""The ledger of `bx-options`, whose orders can be held, routed and entered again (section 6 of the rules)."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence

from subpenny import commands as c
from subpenny import reports as r
from subpenny.prices import MAX_PRICE
from subpenny.protocols.ledger import Alerted, Cut, Event, Ledger, Lifted, Moved, Open, SentAway, not_open
from subpenny.rulebooks import Market, Rulebook

Half = tuple[str, c.Side]
"""One side of one symbol's book."""


def ledger_for(rulebook: Rulebook, settings: c.Settings) -> Ledger:
    return OptionsLedger(settings.mpv) if rulebook.market is Market.OPTIONS else Ledger()


def _half(order: Open) -> Half:
    return order.terms.symbol, order.terms.side


class OptionsLedger(Ledger):
    """A booked order is displayed at its limit, and a held one where the exchange's own quote counts it (rule 6.7).

    An order that a `quote` or a `resume` enters again stays displayed as it was until the end of that command, and is
    then `Moved`.
    """

    def __init__(self, mpv: int) -> None:
        super().__init__()
        self._mpv = mpv
        self._held: defaultdict[Half, dict[Open, int]] = defaultdict(dict)
        """Earliest first, each with the price that it is held at. Those of one half all have the same."""
        self._booked: set[Open] = set()
        self._booked_at: Counter[tuple[Half, int | None]] = Counter()
        self.routes: dict[int, deque[tuple[int, int]]] = {}
        """By id: the contracts that are out, and the price that they were routed at, earliest first."""

    def follow(self, command: c.Command, reports: Sequence[r.Report], firm: bytes | None = None) -> Iterator[Event]:
        if reports and isinstance(reports[0], r.Rejected):
            return
        again = dict.fromkeys(self._entering_again(command))
        for order in again:
            self._unplace(order)
        yield from self._note_status(command)

        entering: Open | None = None
        try:
            for report in reports:
                match report:
                    case r.Accepted() if isinstance(command, c.Order):
                        entering = self._enter(command, command.limit, command.quantity, firm)
                    case r.Fill():
                        yield self._trade(report)
                    case r.Cancelled(id, shares, reason) if isinstance(command, c.Return) and not entering:
                        yield Cut(self._take_out(id, shares), shares, reason, were_open=False)
                    case r.Cancelled(id, shares, reason):
                        self.orders[id].cancelled |= isinstance(command, c.Cancel)
                        yield Cut(self._take(id, shares), shares, reason)
                    case r.Replaced() if isinstance(command, c.Replace):
                        old = self.orders[report.id]
                        entering = self._succeed(old, command.limit, command.quantity)
                        yield Lifted(old)
                    case r.Exposed(id, shares, price):
                        order = self.orders[id]
                        if order is entering:
                            self._held[_half(order)][order], entering = price, None
                            yield self._rest(order, self._display_price(order))
                        elif isinstance(command, c.Quote | c.Resume):  # any other command's alert leaves it in place
                            self._unplace(order)
                            self._held[_half(order)][order], again[order] = price, None
                        yield Alerted(order, shares, price)
                    case r.Routed(id, shares, price):
                        yield self._route(id, shares, price)
                    case r.Returned(id, filled, unfilled):
                        old = self.orders[id]
                        for shares, price in self._came_back(id, filled):
                            yield self._filled_away(self._take_out(id, shares), shares, price)
                        self._came_back(id, unfilled)
                        if unfilled and not old.cancelled and old.terms.symbol not in self.halted:  # rule 6.4
                            entering = self._succeed(old, old.limit, old.shares + unfilled)
                            entering.out -= unfilled
                            yield Lifted(old)
        except (KeyError, IndexError):
            raise not_open(command, report) from None

        if entering and entering.shares:
            self._book(entering)
            yield self._rest(entering, entering.limit)
        yield from self._move([order for order in again if order.shares])

    def _entering_again(self, command: c.Command) -> list[Open]:
        """The held orders that this command takes off the book (rules 6.2 and 6.6). No report says so."""
        sides = []
        if isinstance(command, c.Resume) and command.symbol in self.halted:
            sides = list(c.Side)
        elif isinstance(command, c.Quote) and command.symbol not in self.halted:
            old = self._away.get(command.symbol, command)
            sides = [c.Side.BUY] * (old.ask != command.ask) + [c.Side.SELL] * (old.bid != command.bid)
        return [order for side in sides for order in self._held[command.symbol, side]]  # type: ignore[union-attr]

    def _move(self, entered_again: list[Open]) -> Iterator[Moved]:
        """Those orders, and then any held orders that are to be displayed at another price than they were."""
        for order in entered_again:
            if order not in self._held[_half(order)]:
                self._book(order)
        yield from map(self._display_anew, entered_again)
        for held in self._held.values():
            if held and (first := next(iter(held))).shown != self._display_price(first):
                yield from map(self._display_anew, held)

    def _display_anew(self, order: Open) -> Moved:
        old_reference = None if order.shown is None else order.reference
        order.shown, order.reference = self._display_price(order), self.next_reference
        self.next_reference += 1
        return Moved(order, old_reference)

    def _display_price(self, order: Open) -> int | None:
        half = _half(order)
        price = self._held[half].get(order)
        if price is None:
            return order.limit
        if self._booked_at[half, price]:
            return price
        price += self._mpv if order.terms.side == c.Side.SELL else -self._mpv
        return price if 1 <= price <= MAX_PRICE else None

    def _book(self, order: Open) -> None:
        self._booked.add(order)
        self._booked_at[_half(order), order.limit] += 1

    def _unplace(self, order: Open) -> None:
        self._held[_half(order)].pop(order, None)
        if order in self._booked:
            self._booked.remove(order)
            place = _half(order), order.limit
            self._booked_at[place] -= 1
            if not self._booked_at[place]:
                del self._booked_at[place]

    def _succeed(self, old: Open, limit: int | None, shares: int) -> Open:
        self._unplace(old)
        new = self._enter(old.terms, limit, shares, old.firm)
        new.out = old.out
        return new

    def _take(self, id: int, shares: int) -> Open:
        order = super()._take(id, shares)
        if not order.shares:
            self._unplace(order)
        return order

    def _take_out(self, id: int, shares: int) -> Open:
        self.orders[id].out -= shares
        return self._take(id, 0)

    def _route(self, id: int, shares: int, price: int) -> SentAway:
        self.orders[id].out += shares
        routes = self.routes.setdefault(id, deque())
        earlier = routes.pop()[0] if routes and routes[-1][1] == price else 0
        routes.append((earlier + shares, price))
        return SentAway(self._take(id, shares), shares, price)

    def _came_back(self, id: int, shares: int) -> list[tuple[int, int]]:
        """Takes the earliest of an order's routed contracts, and gives them with their prices."""
        found = []
        while shares:
            routes = self.routes[id]
            routed, price = routes.popleft()
            found.append((min(routed, shares), price))
            if routed > shares:
                routes.appendleft((routed - shares, price))
            elif not routes:
                del self.routes[id]
            shares -= min(routed, shares)
        return found
