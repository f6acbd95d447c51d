"""Section 6: `bx-options`. Written for a buy, in signed prices, so the away ask and the sells' prices are negated."""

from collections.abc import Iterable

from subpenny.commands import Routing
from subpenny.golden_model.book import Best, Book, Half, Live
from subpenny.golden_model.venue import Venue
from subpenny.prices import MAX_PRICE
from subpenny.reports import Cancelled, Exposed, Reason, Returned, Routed


def _away_ask(half: Half) -> Best | None:
    away = half.opposite.away
    return away and Best(-away.price, away.size)


def _marketable(order: Live) -> bool:
    ask = _away_ask(order.half)
    return ask is not None and order.limit >= ask.price


def _trade_price(buy: Live, sell: Live) -> tuple[int, str]:
    """The price at which a resting buy fills an entering sell, and why. See the start of section 6."""
    assert buy.price is not None
    if buy.held:
        return buy.price, "6.1 fill with a held order"
    ask, bid = _away_ask(buy.half), buy.half.away
    if buy.terms.routing != Routing.SRCH or ask is None or not _marketable(buy):
        return buy.price, "6.1 fill with a booked order"
    if ask.price < -sell.limit:
        return buy.price, "6.1 fill with a waiting SRCH order: the away price is past the limit"
    if bid and ask.price < bid.price:
        return buy.price, "6.1 fill with a waiting SRCH order: the away quote is crossed"
    return ask.price, "6.1 fill with a waiting SRCH order: at the away price"


def _held(half: Half) -> list[Live]:
    return [order for level in half.displayed.levels.values() if level.held for order in level.values() if order.held]


def _booked_marketable(half: Half) -> list[Live]:
    """In rank order."""
    ask, found = _away_ask(half), []
    for price in reversed(half.displayed.prices):
        if ask is None or price < ask.price:
            break
        level = half.displayed.levels[price]
        if level.size > level.held:
            found += [order for order in level.values() if not order.held]
    return found


class BxOptions:
    def __init__(self, venue: Venue) -> None:
        self.venue = venue

    def enter(self, order: Live) -> None:
        """6.1."""
        venue, terms = self.venue, order.terms
        ask = _away_ask(order.half)
        bound = min(order.limit, ask.price) if ask else order.limit
        sells = order.half.opposite.displayed
        while order.open and sells.prices and -sells.prices[-1] <= bound:
            maker = sells.levels[sells.prices[-1]].first()
            self._cover_market(maker, "6.1 a held market order is the maker")
            if ask is None and order.time:
                self._cover_market(order, "6.1 a market order enters again, and trades with no away ask")
            venue.fill(order, maker, *_trade_price(maker, order))
        if not order.open:
            return

        routable = terms.routing in (Routing.SEEK, Routing.SRCH)
        if terms.ioc or (order.is_market and not routable):
            venue.cover("6.1 ioc: a routable market order" if order.is_market and routable else "6.1 ioc")
            venue.cancel(order, order.open, Reason.IOC)
        elif order.is_market and ask is None:  # 1: it has no limit to be booked at
            venue.cover("6.1 a market order is not booked" + (", with shares out" if order.out else ""))
            venue.cancel(order, order.open, Reason.IOC)
        elif ask is None or not _marketable(order):
            venue.cover("6.1 booked, its timer running" if order in venue.timers else "6.1 booked")
            venue.rest(order, order.limit)
        elif venue.rest(order, ask.price, held=True):
            self._expose(order)
            self._cover_market(order, "6.1 a market order is held")
            if not routable:
                venue.cover("6.1 held, never to route")
            elif order in venue.timers:
                venue.cover("6.1 held, its timer running")
            else:
                venue.cover("6.1 held, its timer starts")
                self._start_timer(order)

    def _cover_market(self, order: Live, point: str) -> None:
        """Counts a point only for a market order. It decides nothing."""
        if order.is_market:
            self.venue.cover(point)

    def _expose(self, order: Live) -> None:
        assert order.price is not None
        self.venue.reports.append(Exposed(order.terms.id, order.open, abs(order.price)))

    def _start_timer(self, order: Live) -> None:
        self.venue.timers[order] = self.venue.clock + self.venue.settings.timer

    def _enter_again(self, orders: Iterable[Live]) -> None:
        """All of them leave the book; then they enter again, earliest first."""
        leaving = sorted(orders, key=lambda order: order.time)
        for order in leaving:
            self.venue.lift(order)
        for order in leaving:
            self.enter(order)

    def quoted(self, book: Book, moved: list[Half]) -> None:
        """6.2. `moved` are the sides whose away price has changed or gone."""
        venue = self.venue
        if book.halted:  # 6.6
            venue.cover("6.6 a quote is only recorded")
            return
        held = [orders for half in moved if (orders := _held(half.opposite))]
        if held:
            venue.cover("6.2 held orders of both sides enter again" if held[1:] else "6.2 held orders enter again")
        self._enter_again(order for orders in held for order in orders)
        for half in book.halves:
            for order in _booked_marketable(half):
                if order.terms.routing != Routing.SRCH:
                    venue.cover("6.2 a booked order stays, locked or crossed")
                elif order not in venue.timers:
                    venue.cover("6.2 a booked SRCH order starts its timer")
                    self._start_timer(order)

    def end_next_timer(self, until: int) -> Book | None:
        """6.3. Handles the first timer that ends by `until`, at its own moment, and gives its symbol's book."""
        venue = self.venue
        if not venue.timers or next(iter(venue.timers.values())) > until:
            return None
        order, deadline = venue.timers.popitem(last=False)
        venue.cover("6.3 timers end together" if deadline == venue.clock else "6.3 a timer ends")
        venue.clock = deadline
        if not (order.held or (order.terms.routing == Routing.SRCH and _marketable(order))):
            venue.cover("6.3 nothing happens")
            return order.book

        ask = _away_ask(order.half)
        assert ask is not None  # a held order follows the away ask, except in a halt, where no timer runs
        quantity = min(order.open, ask.size)
        venue.cover("6.3 a held order routes" if order.held else "6.3 a booked SRCH order routes")
        self._cover_market(order, "6.3 a market order routes")
        venue.reports.append(Routed(order.terms.id, quantity, abs(ask.price)))
        order.out += quantity
        venue.take(order, quantity)
        if order.open:
            venue.cover("6.3 the rest is exposed and timed again" if order.held else "6.3 the rest is timed again")
            if order.held:
                self._expose(order)
            self._start_timer(order)
        return order.book

    def returned(self, order: Live, filled: int, unfilled: int) -> None:
        """6.4."""
        venue = self.venue
        venue.reports.append(Returned(order.terms.id, filled, unfilled))
        order.out -= filled + unfilled
        if not unfilled:
            venue.cover("6.4 all filled")
        elif order.cancelled:
            venue.cover("6.4 to a cancelled order")
            venue.reports.append(Cancelled(order.terms.id, unfilled, Reason.USER))
        elif order.book.halted:
            venue.cover("6.4 in a halt")
            venue.reports.append(Cancelled(order.terms.id, unfilled, Reason.HALTED))
        else:
            place = "a held order" if order.held else "a booked order" if order.open else "an order with none open"
            venue.cover(f"6.4 to {place}")
            self._cover_market(order, "6.4 to a market order")
            venue.lift(order)
            order.open += unfilled
            self.enter(order)
        if not order.open and not order.out:
            venue.orders.pop(order.terms.id, None)

    def reduced(self, order: Live) -> None:
        """6.5."""
        if order.held and order.book.halted:
            self.venue.cover("6.5 not exposed in a halt")
        elif order.held:
            self.venue.cover("6.5 exposed again")
            self._cover_market(order, "6.5 a market order is exposed again")
            self._expose(order)

    def halted(self, book: Book) -> None:
        """6.3."""
        for order in [order for order in self.venue.timers if order.book is book]:
            self.venue.cover("6.3 dropped by a halt")
            del self.venue.timers[order]

    def resumed(self, book: Book) -> None:
        """6.6."""
        if held := _held(book.buys) + _held(book.sells):
            self.venue.cover("6.6 held orders enter again")
            for order in held:
                self._cover_market(order, "6.6 a held market order enters again")
            self._enter_again(held)
        for half in book.halves:
            for order in _booked_marketable(half):
                self.venue.cover("6.6 a booked marketable order enters again")
                self._enter_again([order])

    def own_bid(self, half: Half) -> tuple[int, int] | None:
        """6.7. A side's held orders are all at one price, so only its best two levels matter."""
        prices, levels = half.displayed.prices, half.displayed.levels
        if not prices:
            return None
        best = levels[prices[-1]]
        if best.size > best.held:
            if best.held:
                self.venue.cover("6.7 held orders join the booked")
            return prices[-1], best.size
        lower = prices[-1] - self.venue.settings.mpv
        if not 1 <= abs(lower) <= MAX_PRICE:
            self.venue.cover("6.7 no legal price one tick away")
            return None
        if lower in levels:
            self.venue.cover("6.7 one tick away, with the booked")
            return lower, best.size + levels[lower].size
        self.venue.cover("6.7 one tick away, alone")
        return lower, best.size
