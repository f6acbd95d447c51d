"""Sections 3 and 4, with uncrossing and the identifier, in `plain` and equity.

Written for an entering sell against resting buys. `quote` and all prices are signed as the resting side sees them, so
the entering order's own are negated.
"""

from subpenny.commands import Kind, Peg, Routing
from subpenny.golden_model import step_up
from subpenny.golden_model.book import Book, Half, Live
from subpenny.golden_model.checks import RETAIL
from subpenny.golden_model.pricing import Protected, Tiers, best_ranked, own_bid
from subpenny.golden_model.venue import Venue
from subpenny.prices import DOLLAR, MAX_PRICE, MILL
from subpenny.reports import Interest, Reason, Routed

_ORDINARY_TIERS = {Kind.DISPLAYED: 0, Kind.HIDDEN: 1, Kind.PASSIVE: 2}  # 3.2
_RPI = Kind.RPI


class Equity:
    def __init__(self, venue: Venue) -> None:
        self.venue = venue
        self.rulebook = rulebook = venue.rulebook
        self.round_lot = rulebook.round_lot
        kinds = {form.kind for form in rulebook.forms}
        self.ordinary_tiers: Tiers = {kind: tier for kind, tier in _ORDINARY_TIERS.items() if kind in kinds}
        self.retail_tiers: Tiers = {kind: tier for tier, row in enumerate(rulebook.retail_tiers) for kind in row}

    def own_bid(self, half: Half) -> tuple[int, int] | None:
        return own_bid(half, self.round_lot)

    # Section 3

    def enter(self, order: Live) -> None:
        venue, terms = self.venue, order.terms
        if terms.kind == _RPI:
            venue.cover("3 an RPI order rests")
            venue.rest(order, order.limit)
            return

        # The protected quote is read once, and holds until the order has finished trading.
        quote = Protected.read(order.book, order.half.opposite, self.round_lot)
        ranked = quote.opposite().ranked_price(order) if terms.peg else order.limit
        if terms.kind in RETAIL:
            self._enter_retail(order, ranked, quote)
            return
        if ranked is None:
            venue.cover("3.1 pegged, with no midpoint" if quote.opposite().usable else "3.1 pegged, with no price")
        else:
            if terms.peg and quote.bid is None:
                venue.cover("3.1 pegged to a one-sided quote")
            self._take(order, -ranked, quote)
        if not order.open:
            return

        # 3.3
        away = order.half.opposite.away
        if terms.ioc or order.is_market:
            venue.cover("3.3 ioc")
            venue.cancel(order, order.open, Reason.IOC)
        elif away and terms.kind == Kind.DISPLAYED and -order.limit <= away.price:
            venue.cover("3.3 would_lock")
            venue.cancel(order, order.open, Reason.WOULD_LOCK)
        else:
            venue.cover("3.3 rests")
            venue.rest(order, order.limit)

    def _take(self, order: Live, ranked: int, quote: Protected, routed: bool = False) -> None:
        """3.1 and 3.2. Once the order has `routed`, the away bid no longer bounds it (4.5)."""
        buys = order.half.opposite
        bound = max(ranked, buys.away.price) if buys.away and not routed else ranked
        while order.open and (best := self._best_for(order, quote)):
            maker, price = best
            if price < bound:
                if price >= ranked:
                    self.venue.cover("3.1 stopped by the away quote")
                return
            if order.terms.post_only:
                self.venue.cover("3.2 would_take")
                self.venue.cancel(order, order.open, Reason.WOULD_TAKE)
                return
            self._cover_maker("3.2", maker, price, quote)
            rule = "4.4 fill with an RPI order" if maker.terms.kind == _RPI else "3.2 fill"
            self.venue.fill(order, maker, price, "4.5 fill after the route" if routed else rule, quote)

    def _best_for(self, order: Live, quote: Protected) -> tuple[Live, int] | None:
        """The best-ranked buy of 3.2, or of 4.4 where RPI orders take part there."""
        buys, tiers = order.half.opposite, self.ordinary_tiers
        if not (self.rulebook.rpi_in_type_2 and order.terms.kind in RETAIL):
            return best_ranked(buys, tiers, quote)
        tiers = {**tiers, _RPI: tiers[Kind.HIDDEN]}
        best = best_ranked(buys, tiers, quote)
        if best and best[0].terms.kind == _RPI and abs(best[1]) < DOLLAR:
            self.venue.cover("4.4 an RPI order passed over below $1.00")
            best = best_ranked(buys, tiers, quote, counts=lambda kind, price: kind != _RPI or abs(price) >= DOLLAR)
        return best

    # Section 4

    def _enter_retail(self, order: Live, ranked: int | None, quote: Protected) -> None:
        venue, terms = self.venue, order.terms
        if ranked is None:
            venue.cover("4 pegged, with no midpoint" if quote.usable else "4 pegged, with no usable quote")
        else:
            if quote.usable:
                self._program(order, -ranked, quote)
            else:
                venue.cover("4 usable for the other side alone" if quote.opposite().usable else "4 no usable quote")

            if order.open and terms.kind != Kind.RETAIL_1:  # 4.4
                venue.cover("4.4 trades on")
                self._take(order, -ranked, quote)

            away = order.half.opposite.away
            if order.open and (terms.routing == Routing.ROUTE or terms.kind == Kind.RETAIL_3):  # 4.5
                if away and away.price >= -ranked:
                    venue.cover("4.5 routed in part" if away.size < order.open else "4.5 routed whole")
                    venue.reports.append(Routed(terms.id, min(order.open, away.size), abs(away.price)))
                    venue.take(order, min(order.open, away.size))
                    self._take(order, -ranked, quote, routed=True)
                else:
                    venue.cover("4.5 nowhere to route")

        if order.open:  # 4.6
            venue.cover("4.6 ioc")
            venue.cancel(order, order.open, Reason.IOC)

    def _least_improved(self, quote: Protected) -> int:
        """4.1: the protected bid plus the least improvement."""
        bid = quote.usable_bid()
        return bid + (1 if self.rulebook.fine_improvement and abs(bid) < DOLLAR else MILL)

    def _best_in_program(self, half: Half, tiers: Tiers, quote: Protected) -> tuple[Live, int] | None:
        best = best_ranked(half, tiers, quote)
        if best and self.rulebook.from_a_dollar and abs(best[1]) < DOLLAR:  # 4.2, 7.3
            best = best_ranked(half, tiers, quote, counts=lambda _, price: abs(price) >= DOLLAR)
            self.venue.cover("4.2 passed over below $1.00, to another" if best else "4.2 all below $1.00")
        return best

    def _program(self, order: Live, ranked: int, quote: Protected) -> None:
        """4.1 to 4.3."""
        venue = self.venue
        floor = max(ranked, self._least_improved(quote))
        venue.cover("4.1 floor from the order" if floor == ranked else "4.1 floor from the quote")
        if order.terms.peg and floor == ranked != -order.limit:
            venue.cover(f"4.1 floor from a {order.terms.peg.name.lower()} peg")
        if quote.ask is None:
            self._cover_one_sided(order.half.opposite, quote)
        fills = []
        while order.open:
            best = self._best_in_program(order.half.opposite, self.retail_tiers, quote)
            if best and best[1] < floor:
                venue.cover("4.2 the best is below the floor")
                best = None
            if best:
                self._cover_maker("4.2", *best, quote)
            if self.rulebook.step_up:  # 4.3
                if not step_up.fill_next(venue, order, best, floor, quote):
                    break
            elif best:
                fills.append(venue.fill(order, *best, "4.2 fill", quote))
            else:
                break

        if self.rulebook.clearing_price and fills and fills[0].price != fills[-1].price:
            venue.cover("4.2 clearing price, order not completed" if order.open else "4.2 clearing price")
            for fill in fills:
                fill.price = fills[-1].price
            for grounds in venue.grounds[:-1]:
                grounds.rule = "4.2 fill at the clearing price"

    # Section 7

    def uncross(self, book: Book) -> None:
        """7.1."""
        while not book.halted:
            for_buys = Protected.read(book, book.buys, self.round_lot)
            for_sells = for_buys.opposite()
            best_buy = best_ranked(book.buys, self.ordinary_tiers, for_buys)
            best_sell = best_ranked(book.sells, self.ordinary_tiers, for_sells)
            if not best_buy or not best_sell or best_buy[1] < -best_sell[1]:
                return
            buy, sell = best_buy[0], best_sell[0]
            if (buy.terms.kind == Kind.DISPLAYED) != (sell.terms.kind == Kind.DISPLAYED):
                rule, buy_makes = "7.1 the displayed order makes", buy.terms.kind == Kind.DISPLAYED
            else:
                rule, buy_makes = "7.1 the earlier order makes", buy.time < sell.time
            if buy_makes:
                self.venue.fill(sell, *best_buy, rule, for_buys)
            else:
                self.venue.fill(buy, *best_sell, rule, for_sells)

    def interest(self, book: Book) -> Interest:
        """7.3."""
        for_buys = Protected.read(book, book.buys, self.round_lot)
        buy, sell = self._improves(book.buys, for_buys), self._improves(book.sells, for_buys.opposite())
        return Interest(Interest.BUY * buy + Interest.SELL * sell)

    def _improves(self, half: Half, quote: Protected) -> bool:
        best = self._best_in_program(half, {_RPI: 0}, quote) if quote.usable else None
        improves = best is not None and best[1] >= self._least_improved(quote)
        if improves and quote.ask is None:
            self.venue.cover("7.3 on under a one-sided quote")
        return improves

    def _cover_one_sided(self, buys: Half, quote: Protected) -> None:
        """Counts what a retail order meets where the protected quote has a bid and no ask. It decides nothing."""
        cover = self.venue.cover
        cover("4 a one-sided quote: away" if buys.away else "4 a one-sided quote: the exchange's own")
        if not 1 <= self._least_improved(quote) * (-1 if buys.side else 1) <= MAX_PRICE:
            cover("4.1 no legal price improves a one-sided quote")
        if any(quote.ranked_price(order) is None for order in buys.apart.values()):
            cover("2.4 passed over, with no midpoint")

    def _cover_maker(self, clause: str, maker: Live, price: int, quote: Protected) -> None:
        """Counts the ways in which the best-ranked order came by its price. It decides nothing."""
        cover, terms, ranked = self.venue.cover, maker.terms, quote.ranked_price(maker)
        cover(f"{clause} best is {terms.kind.name.lower()}")
        if terms.peg:
            cover("2.4 peg stopped by the limit" if ranked == maker.limit else f"2.4 {terms.peg.name.lower()} peg")
        if terms.peg and quote.ask is None:
            cover("2.4 offset peg, under a one-sided quote")
        if clause == "4.2" and quote.ask is None:
            cover("4.2 best improves a one-sided quote")
        if terms.peg == Peg.MID_INSIDE and maker.limit != ranked != quote.tick_inside(terms.kind):
            cover("2.4 mid_inside peg stopped by the midpoint")
        if price != ranked:
            cover("2.6 capped by the ask" if price == quote.ask else "2.6 capped by the bid, in a crossed market")
