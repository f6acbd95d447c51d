"""Seeing why: the rule behind a fill, and the whole of a book, in words."""

from collections.abc import Iterator

from subpenny.commands import Kind, Order, Peg
from subpenny.golden_model.book import Book, Live
from subpenny.golden_model.pricing import Protected
from subpenny.golden_model.venue import Grounds, Venue
from subpenny.lines import format_duration, format_terms
from subpenny.prices import CENT, DOLLAR, format_price
from subpenny.reports import Fill
from subpenny.rulebooks import Market

_KINDS = {Kind.DISPLAYED: "displayed", Kind.HIDDEN: "hidden", Kind.PASSIVE: "passive", Kind.RPI: "RPI"}
# By whether the protected quote is usable for buys, and for sells.
_USABLE = {
    (True, True): "",
    (True, False): " (usable for buys alone)",
    (False, True): " (usable for sells alone)",
    (False, False): " (not usable)",
}


def _name(order: Order) -> str:
    return f"{'enhanced' if order.step is not None else _KINDS[order.kind]} order {order.id}"


def _at(grounds: Grounds) -> str:
    """Where the maker's trade price came from."""
    quote, price = grounds.quote, grounds.fill.price
    assert quote
    near, far = ("ask", "bid") if grounds.maker.side else ("bid", "ask")
    if price != grounds.maker_price:
        if price == abs(quote.ask or 0):
            return f"held back to the protected {far}"
        return f"held back to the protected {near} in a crossed market"
    if grounds.maker.peg in (Peg.MID, Peg.MID_INSIDE) and price == abs(quote.midpoint() or 0):
        return "at the midpoint"
    if grounds.maker.peg == Peg.MID_INSIDE and price == abs(quote.tick_inside(grounds.maker.kind)):
        return f"a tick inside the protected {near}"
    return "at its pegged price" if grounds.maker.peg else "at its limit"


def _stepped_to(grounds: Grounds) -> str:
    assert grounds.quote
    price = grounds.fill.price
    if price == abs(grounds.quote.midpoint() or 0):
        return "the midpoint"
    return "the next cent" if price >= DOLLAR and price % CENT == 0 else "the next $0.0001"


def explain_fill(grounds: Grounds) -> str:
    """One line, which ends with the clause of the rules."""
    clause, maker = grounds.rule.split()[0], _name(grounds.maker)
    stepped = "stepped down" if grounds.maker.side else "stepped up"
    waiting = f"booked SRCH order {grounds.maker.id} is waiting to route"
    match grounds.rule:
        case "5.3 S steps over P":
            assert grounds.over
            id, price = grounds.over
            text = f"{stepped} over order {id} at {format_price(price)} to {_stepped_to(grounds)}"
        case "5.3 S steps up to the floor":
            text = f"{stepped} to {format_price(grounds.fill.price)}, the first valid price open to the retail order"
        case "5.2 P is enhanced":
            text = f"{maker} ranks best and need not step; {_at(grounds)}"
        case "5.4 P fills: no reach":
            text = f"{maker} ranks best and no enhanced order can reach past it; {_at(grounds)}"
        case "4.2 fill at the clearing price":
            text = f"{maker} ranks best; at the clearing price, that of the retail order's last RPI fill"
        case "4.2 fill" | "5.4 P fills: no enhanced order":
            text = f"{maker} ranks best of those that improve the protected quote; {_at(grounds)}"
        case "4.4 fill with an RPI order":
            text = f"{maker} ranks best, and need not improve the protected quote to meet Type 2; {_at(grounds)}"
        case "4.5 fill after the route":
            text = f"{maker} ranks best, and the route has satisfied the away quote; {_at(grounds)}"
        case "6.1 fill with a waiting SRCH order: at the away price":
            text = f"{waiting}, so it trades at the away price"
        case "6.1 fill with a waiting SRCH order: the away price is past the limit":
            text = f"{waiting}, but the away price is past the limit of order {grounds.taker.id}; at its own limit"
        case "6.1 fill with a waiting SRCH order: the away quote is crossed":
            text = f"{waiting}, but the away quote is crossed; at its own limit"
        case "6.1 fill with a held order":
            text = f"order {grounds.maker.id} is exposed, and trades at the away price at which it is held"
        case "6.1 fill with a booked order":
            text = f"booked order {grounds.maker.id} ranks best; at its limit"
        case "9.2 fill with a slice":
            text = f"reserve order {grounds.maker.id} ranks best, for no more than its slice; at its limit"
        case "3.2 fill" if grounds.quote is None:
            text = f"{maker} ranks best; at its limit"
        case "7.1 the displayed order makes":
            text = f"resting orders met, and {maker} is the maker because it alone is displayed; {_at(grounds)}"
        case "7.1 the earlier order makes":
            text = f"resting orders met, and {maker} is the maker because it came first; {_at(grounds)}"
        case _:
            text = f"{maker} ranks best; {_at(grounds)}"
    return f"{text} (rule {clause})"


_PREVENTED = {"newest": "the entering order", "oldest": "the resting order", "decrement": "the smaller size off both"}


def _explain_note(rule: str, numbers: tuple[int, ...]) -> str:
    """One line for a report of section 9 that is no fill."""
    match rule.split()[1], numbers:
        case "missed", (minimum, shares):
            text = f"the book has {shares} shares within the limit, reserves included, and the minimum is {minimum}"
        case "triggered", (last, stop):
            text = f"the last fill, at {format_price(last)}, has reached the stop of {format_price(stop)}"
        case mode, (entering, resting, member):
            text = f"orders {entering} and {resting} are both member {member}'s; stp={mode} cancels {_PREVENTED[mode]}"
    return f"{text} (rule {rule.split()[0]})"


def explain_reports(venue: Venue) -> list[str | None]:
    """For each report of the model's latest command, the line that explains it, if there is one."""
    fills = map(explain_fill, venue.grounds)
    notes = {place: _explain_note(*note) for place, note in venue.notes.items()}
    return [next(fills) if isinstance(report, Fill) else notes.get(place) for place, report in enumerate(venue.reports)]


def _price(price: int | None) -> str:
    return "-" if price is None else format_price(abs(price))


def describe_book(venue: Venue, book: Book) -> Iterator[str]:
    """A heading, and then a line an order, as a ladder: sells from the worst down, then buys from the best down.

    Waiting stops come last, in the order in which they would be triggered.
    """
    market = venue.rulebook.market
    quote = Protected.read(book, book.buys, venue.rulebook.round_lot)
    heading = [f"book {book.symbol}"]
    if market is not Market.PLAIN:
        heading.append("away " + " ".join(_price(half.away.price if half.away else None) for half in book.halves))
    if market is Market.EQUITY:
        usable = _USABLE[quote.usable, quote.opposite().usable]
        heading.append(f"protected {_price(quote.bid)} {_price(quote.ask)}{usable}")
    if book.halted:
        heading.append("halted")

    def price_of(order: Live) -> int | None:
        if market is Market.OPTIONS:
            return order.price
        return (quote.opposite() if order.terms.side else quote).ranked_price(order)

    def rank(order: Live) -> tuple[bool, int, int]:
        price = price_of(order)
        return price is None, -(price or 0), order.time

    away = [order for order in venue.orders.values() if order.book is book and order.price is None]
    sells, buys = sorted(book.sells.orders(), key=rank, reverse=True), sorted(book.buys.orders(), key=rank)
    stops = [order for half in book.halves for order in half.waiting()]
    if stops:
        heading.append(f"last fill {_price(book.last)}")
    yield ", ".join(heading) + ("" if sells or buys or away or stops else ": empty")
    for order in (*sells, *buys, *away):
        price = price_of(order)
        notes = format_terms(order.terms)
        limit = "market" if order.is_market else f"limit {_price(order.limit)}"
        notes += [limit] * (price != order.limit) + ["held"] * order.held
        notes += [f"{order.out} out"] * bool(order.out) + ["cancelled"] * order.cancelled
        notes += [f"{order.open - order.reserve} shown"] * bool(order.reserve)
        if order in venue.timers:
            notes.append(f"timer ends in {format_duration(venue.timers[order] - venue.clock)}")
        side = "sell" if order.terms.side else "buy"
        yield f"  {side:4} {order.open:>7} at {_price(price):9} order {order.terms.id}  {', '.join(notes)}".rstrip()
    for order in stops:
        side, limit = "sell" if order.terms.side else "buy", "market" if order.is_market else _price(order.limit)
        notes = [*format_terms(order.terms), "waiting"]
        yield f"  {side:4} {order.open:>7} at {limit:9} order {order.terms.id}  {', '.join(notes)}"
