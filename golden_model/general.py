"""Section 9: minimums, reserves, self-trade prevention and stops, around the parts of section 3 that `plain` has.

Written for an entering sell against resting buys. Prices are signed as their own side sees them.
"""

from dataclasses import replace

from subpenny.commands import SelfTrade, Side
from subpenny.golden_model.book import Book, Half, Live, signed
from subpenny.golden_model.venue import Venue
from subpenny.reports import Cancelled, Reason, Triggered


class General:
    def __init__(self, venue: Venue) -> None:
        self.venue = venue

    def own_bid(self, half: Half) -> tuple[int, int] | None:
        """2.1 and 9.2: of a reserve order, only the slice counts."""
        ladder = half.displayed
        if not ladder.prices:
            return None
        level = ladder.levels[ladder.prices[-1]]
        return ladder.prices[-1], level.size - level.reserve

    def enter(self, order: Live) -> None:
        venue, terms = self.venue, order.terms
        if terms.stop is not None:
            self._wait(order, terms.stop)
            return
        if self._has_its_minimum(order):
            self._take(order)
        if not order.open:
            return
        if terms.ioc or terms.fok or order.is_market:  # 3.3
            venue.cover("3.3 ioc")
            venue.cancel(order, order.open, Reason.IOC)
            return
        venue.cover("3.3 rests")
        if venue.rest(order, order.limit) and terms.show is not None:
            venue.cover("9.2 rests with a reserve" if order.open > terms.show else "9.2 rests with no reserve")
            self._show_a_slice(order)

    def _take(self, order: Live) -> None:
        """3.2."""
        venue, buys = self.venue, order.half.opposite.displayed
        while order.open and buys.prices and buys.prices[-1] >= -order.limit:
            price = buys.prices[-1]
            maker = buys.levels[price].first()
            same_member = maker.terms.member == order.terms.member
            if order.terms.post_only:
                venue.cover("9.3 would_take comes first" if order.terms.stp and same_member else "3.2 would_take")
                venue.cancel(order, order.open, Reason.WOULD_TAKE)
            elif order.terms.stp and same_member:
                self._prevent(order, maker)
            else:
                self._fill(order, maker, price)

    # 9.1

    def _has_its_minimum(self, order: Live) -> bool:
        minimum = order.open if order.terms.fok else order.terms.minimum
        if minimum is None:
            return True
        buys = order.half.opposite.displayed
        shares = shown = levels = 0
        for price in reversed(buys.prices):
            if price < -order.limit or shares >= minimum:
                break
            shares += buys.levels[price].size
            shown += buys.levels[price].size - buys.levels[price].reserve
            levels += 1
        self._cover_minimum(minimum, shares, shown, levels, levels == len(buys.prices))
        if shares < minimum:
            self.venue.note("9.1 missed", minimum, shares)
        return shares >= minimum

    def _cover_minimum(self, minimum: int, shares: int, shown: int, levels: int, whole_side: bool) -> None:
        """Counts the ways in which a minimum is met or missed. It decides nothing."""
        cover = self.venue.cover
        if shares < minimum:
            cover("9.1 missed: the side runs out" if whole_side else "9.1 missed: the limit stops it")
        else:
            cover("9.1 met by the shares shown" if shown >= minimum else "9.1 met with reserves")
        if shares in (minimum - 1, minimum):
            cover("9.1 met exactly" if shares == minimum else "9.1 missed by one share")
        if levels >= 8:
            cover("9.1 counted over 8 levels")

    # 9.2

    def _fill(self, order: Live, maker: Live, price: int) -> None:
        venue = self.venue
        venue.cover("3.2 best is displayed")
        venue.fill(order, maker, price, "9.2 fill with a slice" if maker.reserve else "3.2 fill")
        if maker.open and maker.open == maker.reserve:
            alone = len(maker.half.displayed.levels[price]) == 1
            venue.cover("9.2 a new slice, alone at its price" if alone else "9.2 a new slice, behind others")
            venue.lift(maker)
            venue.rest(maker, price)  # there is room, since it keeps its slot and has just left this level
            self._show_a_slice(maker)
            if not maker.reserve:
                venue.cover("9.2 the last slice")

    def _show_a_slice(self, order: Live) -> None:
        assert order.terms.show is not None
        order.half.set_reserve(order, max(0, order.open - order.terms.show))

    # 9.3

    def _prevent(self, order: Live, maker: Live) -> None:
        venue, mode = self.venue, order.terms.stp
        venue.cover(f"9.3 {mode.name.lower()}" + (", against a reserve" if maker.reserve else ""))
        if mode == SelfTrade.NEWEST:
            cuts = [(order, order.open)]
        elif mode == SelfTrade.OLDEST:
            cuts = [(maker, maker.open)]
        else:
            smaller = min(order.open, maker.open)
            cuts = [(maker, smaller), (order, smaller)]
            left = "the entering order" if order.open > smaller else "the resting order"
            venue.cover(f"9.3 decrement leaves {'neither' if order.open == maker.open else left}")
        for cut, shares in cuts:
            venue.note(f"9.3 {mode.name.lower()}", order.terms.id, maker.terms.id, order.terms.member)
            venue.cancel(cut, shares, Reason.SELF_TRADE)

    # 9.4

    def _wait(self, order: Live, stop: int) -> None:
        """The levels of stops are priced so that the first to fall due ranks best: for buys, the lowest."""
        if self.venue.rest(order, -signed(order.terms.side, stop)):
            self.venue.cover("9.4 due as it comes" if self._first_due(order.book, order.half) else "9.4 waits")
        else:
            self.venue.cover("8 full: a stop")

    def replaced(self, order: Live) -> None:
        """Before a `replace` gives the order its new limit."""
        if order.terms.stop is not None:
            self.venue.cover("9.4 a waiting market order is replaced" if order.is_market else "9.4 replaced")
            order.terms = replace(order.terms, ioc=order.terms.ioc or order.is_market)

    def _first_due(self, book: Book, half: Half) -> Live | None:
        stops = half.stops
        if book.last is None or not stops.prices or signed(half.side, book.last) < -stops.prices[-1]:
            return None
        return stops.levels[stops.prices[-1]].first()

    def trigger(self, book: Book) -> None:
        """After every command."""
        venue = self.venue
        while order := self._first_due(book, book.buys) or self._first_due(book, book.sells):
            assert order.terms.stop is not None and book.last is not None
            venue.cover("9.4 triggered at its stop" if book.last == order.terms.stop else "9.4 triggered past its stop")
            if order.terms.side == Side.BUY and self._first_due(book, book.sells):
                venue.cover("9.4 both sides are due")
            venue.note("9.4 triggered", book.last, order.terms.stop)
            venue.reports.append(Triggered(order.terms.id))
            venue.lift(order)
            was_due = [bool(self._first_due(book, half)) for half in book.halves]
            order.terms = replace(order.terms, stop=None)
            self.enter(order)
            self._cover_aftermath(order, was_due)

    def _cover_aftermath(self, order: Live, was_due: list[bool]) -> None:
        """Counts what a triggered order did to the other stops. It decides nothing."""
        for half, before in zip(order.book.halves, was_due, strict=True):
            if before != bool(self._first_due(order.book, half)):
                self.venue.cover("9.4 a stop is no longer due" if before else "9.4 one stop sets off another")
        if order.open:
            self.venue.cover("9.4 a triggered order rests")
        elif isinstance(last := self.venue.reports[-1], Cancelled) and last.reason == Reason.FULL:
            self.venue.cover("8 full: a triggered order")
