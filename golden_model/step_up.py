"""Section 5: step-up, in `byx`. Written for a retail sell, and so for enhanced buys, in signed prices."""

from subpenny.commands import Side
from subpenny.golden_model.book import Live
from subpenny.golden_model.pricing import Protected
from subpenny.golden_model.venue import Venue
from subpenny.prices import CENT, DOLLAR, MAX_PRICE

_HIGHEST_LEGAL = {Side.BUY: MAX_PRICE, Side.SELL: -1}
"""Signed, so that of sells is $0.0001."""


def valid_at_or_below(price: int, midpoint: int | None) -> int:
    """A price is valid if it is below $1.00, a whole cent, or the midpoint, if there is one."""
    if abs(price) < DOLLAR:
        return price
    cent = price - price % CENT
    return midpoint if midpoint is not None and cent < midpoint <= price else cent


def valid_at_or_above(price: int, midpoint: int | None) -> int:
    return -valid_at_or_below(-price, None if midpoint is None else -midpoint)


def reach(order: Live, quote: Protected) -> int:
    ranked = quote.ranked_price(order)
    assert ranked is not None and order.terms.step is not None  # the program runs only under a usable quote
    cap = _HIGHEST_LEGAL[order.terms.side] if quote.ask is None else quote.ask
    return valid_at_or_below(min(ranked + order.terms.step, cap), quote.midpoint())


def fill_next(venue: Venue, retail: Live, p: tuple[Live, int] | None, floor: int, quote: Protected) -> bool:
    """Makes one fill, if there is one to make. `p` is P and its trade price (5.1)."""
    if p and p[0].terms.step is not None:
        venue.fill(retail, *p, "5.2 P is enhanced", quote)
        return True

    # 5.3
    target = valid_at_or_above(p[1] + 1 if p else floor, quote.midpoint())
    enhanced = [order for order in retail.half.opposite.apart.values() if order.terms.step is not None]
    s = max(enhanced, key=lambda order: (reach(order, quote), -order.time), default=None)
    if s and reach(s, quote) >= target:
        _cover_choice(venue, s, enhanced, target, quote)
        venue.fill(retail, s, target, "5.3 S steps over P" if p else "5.3 S steps up to the floor", quote, over=p)
        return True

    # 5.4
    if p:
        venue.fill(retail, *p, "5.4 P fills: no reach" if s else "5.4 P fills: no enhanced order", quote)
        return True
    venue.cover("5.4 no P: no reach" if s else "5.4 no P: no enhanced order")
    return False


def _cover_choice(venue: Venue, s: Live, enhanced: list[Live], target: int, quote: Protected) -> None:
    """Counts the ways in which S and its target came about. It decides nothing."""
    bid, ask = quote.usable_bid(), quote.ask
    ranked = quote.ranked_price(s) or 0
    uncapped = ranked + (s.terms.step or 0)
    past_the_legal_prices = ask is None and uncapped > _HIGHEST_LEGAL[s.terms.side]
    cases = {
        "5.3 target below $1.00": abs(target) < DOLLAR,
        "5.3 target a whole cent": abs(target) >= DOLLAR and target % CENT == 0,
        "5.3 target the midpoint": abs(target) >= DOLLAR and target % CENT != 0,
        "5.3 reach equals the target": reach(s, quote) == target,
        "5.3 reach capped by the ask": ask is not None and uncapped > ask,
        "5.3 reach capped by the highest legal price": past_the_legal_prices and s.terms.side == Side.BUY,
        "5.3 reach capped by the lowest legal price": past_the_legal_prices and s.terms.side == Side.SELL,
        "5.3 S steps under a one-sided quote": ask is None,
        "5.3 S pegged, under a one-sided quote": ask is None and bool(s.terms.peg),
        "5.3 equal reach: the earliest": any(o is not s and reach(o, quote) == reach(s, quote) for o in enhanced),
        "5.3 S outranked by another enhanced order": any((quote.ranked_price(o) or 0) > ranked for o in enhanced),
        "5.3 S ranked below the bid": ranked < bid,
        "5.3 S pegged": bool(s.terms.peg),
        "5.3 quote straddles $1.00": ask is not None and (abs(bid) < DOLLAR) != (abs(ask) < DOLLAR),
    }
    for point, occurred in cases.items():
        if occurred:
            venue.cover(point)
