"""Whether a command may list a new symbol.

An engine gives a symbol a book as soon as any command names it, and keeps that for the day, even if it then rejects
the command. So the checks of rule 1 are made here too, for the first command in a symbol and for no other.
"""

from subpenny.commands import Command, Kind, Order, Peg, Quote
from subpenny.prices import CENT, DOLLAR, MAX_PRICE, MAX_QUANTITY, MILL
from subpenny.reports import Reason
from subpenny.rulebooks import Form
from subpenny.rulebooks import Market as Trades
from subpenny.server.market import Market
from subpenny.server.reasons import RETAIL


def foreseen_rejection(command: Command, market: Market) -> Reason | None:
    """What the engine would say of this command, whose symbol it has not yet met."""
    if isinstance(command, Order):
        return _of_order(command, market)
    return _of_quote(command, market) if isinstance(command, Quote) else None


def _of_order(order: Order, market: Market) -> Reason | None:
    rulebook, ledger, is_rpi = market.rulebook, market.ledger, order.kind == Kind.RPI
    if Form(order.kind, order.peg, order.routing, order.step is not None, order.post_only) not in rulebook.forms:
        return Reason.UNSUPPORTED
    if (order.ioc or order.limit is None) and (order.post_only or is_rpi):
        return Reason.UNSUPPORTED
    if order.has_general_terms and not (rulebook.general_terms and _go_together(order)):
        return Reason.UNSUPPORTED
    if order.id in ledger.orders:
        return Reason.DUPLICATE_ID
    if not 1 <= order.quantity <= MAX_QUANTITY:
        return Reason.BAD_QUANTITY
    for shares, most in (order.minimum, order.quantity), (order.show, MAX_QUANTITY):
        if shares is not None and not 1 <= shares <= most:
            return Reason.BAD_QUANTITY
    if not _is_legal(order.stop, order.kind, market):
        return Reason.BAD_PRICE
    if not _is_legal(order.limit, order.kind, market) or not _has_legal_amounts(order, market):
        return Reason.BAD_PRICE
    if order.kind in RETAIL and order.member not in ledger.rmos:
        return Reason.NOT_RMO
    if is_rpi and rulebook.providers and any(member == order.member for member, _ in ledger.rlps):
        return Reason.NOT_ASSIGNED
    return None


def _go_together(order: Order) -> bool:
    """Its terms of rule 9. It has at most one of `min=`, `fok`, `show=` and `stop=`."""
    immediate = order.ioc or order.limit is None
    if order.minimum is not None or order.fok:
        return (immediate or order.fok) and not order.post_only and not order.stp
    return not (order.show is not None and immediate or order.stop is not None and order.post_only)


def _of_quote(quote: Quote, market: Market) -> Reason | None:
    if market.rulebook.market is Trades.PLAIN:
        return Reason.UNSUPPORTED
    sides = (quote.bid, quote.bid_size), (quote.ask, quote.ask_size)
    if any(price is not None and not 1 <= size <= MAX_QUANTITY for price, size in sides):
        return Reason.BAD_QUANTITY
    return None if all(_is_legal(price, Kind.DISPLAYED, market) for price, _ in sides) else Reason.BAD_PRICE


def _is_legal(price: int | None, kind: Kind, market: Market) -> bool:
    if price is None:
        return True
    tick = 1
    if market.rulebook.market is Trades.OPTIONS:
        tick = market.settings.mpv
    elif market.rulebook.market is Trades.EQUITY and price >= DOLLAR:
        tick = MILL if kind == Kind.RPI else CENT
    return 1 <= price <= MAX_PRICE and price % tick == 0


def _has_legal_amounts(order: Order, market: Market) -> bool:
    """Its step and its offset."""
    if order.step is not None and not (0 < order.step <= MAX_PRICE and order.step % MILL == 0):
        return False
    if order.peg != Peg.OFFSET:
        return True
    rulebook, in_mills = market.rulebook, order.offset % MILL == 0
    if order.kind == Kind.RPI and rulebook.rpi_offsets_in_mills and not (order.offset and in_mills):
        return False
    from_a_dollar = order.kind == Kind.RPI and (order.limit or 0) >= DOLLAR
    return order.offset <= MAX_PRICE and (
        in_mills or not (from_a_dollar and rulebook.rpi_offsets_in_mills_from_a_dollar)
    )
