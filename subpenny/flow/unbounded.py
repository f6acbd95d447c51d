"""Episodes in which a usual bound on prices is missing: one side of the protected quote, or an order's limit."""

from collections.abc import Iterator

from subpenny import commands as c
from subpenny.commands import Command, Kind, Routing, Side
from subpenny.flow.maker import DISPLAYED, SIDES
from subpenny.flow.stage import clear
from subpenny.flow.trader import Trader
from subpenny.prices import DAY, DOLLAR, MAX_PRICE
from subpenny.rulebooks import Form


def _quote(trader: Trader, side: Side, near: int | None, far: int | None) -> c.Quote:
    """An away quote with `near` on `side`, and `far` on the other."""
    aim = trader.aim
    bid, ask = (far, near) if side else (near, far)
    return c.Quote(bid, ask, aim.symbol, aim.quantity(), aim.quantity())


def one_sided_quote(trader: Trader) -> Iterator[Command]:
    """Equity, told for buys: every form of order trades under a protected bid, while the protected ask comes and goes.

    The bid is the away market's or the exchange's own, and is often at $1.00 or at an end of the range of prices.
    """
    aim, dice = trader.aim, trader.dice
    side, other = aim.side, SIDES[1 - aim.side]
    roams = len(aim.places) > 1  # a flow with one centre keeps near it
    best_legal, home = 1 if side else MAX_PRICE, aim.centres[aim.symbol]
    if roams:
        aim.centres[aim.symbol] = dice.one_of(home, home, DOLLAR, best_legal, best_legal, MAX_PRICE + 1 - best_legal)

    def asks() -> list[int]:
        """The orders that may make a protected ask."""
        return [order.terms.id for order in aim.book.halves[other].orders() if order.terms.kind == Kind.DISPLAYED]

    def interest() -> c.Order:
        form = dice.one_of(*trader.improving_forms, *(form for form in trader.resting_forms if form.peg))
        far = best_legal if roams else aim.price(side, 8, form.kind)
        order = trader.order(form, side, far if dice.chance(0.4 if form.peg else 0.05) else aim.inside(side, form.kind))
        if form.stepped and dice.chance(0.3):
            order.step = MAX_PRICE
        if form.kind == Kind.DISPLAYED:
            order.quantity = dice.one_of(1, 50, 99)
        return order

    if aim.book.halted:
        yield c.Resume(aim.symbol)
    yield from clear(trader, keep=dice.one_of(0, 0, 3))
    yield from map(c.Cancel, asks())
    bid = aim.price(side, -dice.between(1, 4))
    away_bid = dice.one_of(bid, None)
    yield _quote(trader, side, away_bid, None)
    if away_bid is None:
        yield aim.order(side, dice.one_of(100, 5000, 50_000), bid)
    for _ in range(dice.between(3, 8)):
        yield interest()
    for _ in range(dice.between(10, 30)):
        match dice.below(16):
            case 0 | 1 | 2 | 3 | 4:
                yield interest()
            case 5:
                yield trader.change()
            case 6:  # sells have no price to peg to, and displayed ones may make an ask
                form = dice.choice(trader.resting_forms)
                yield trader.order(form, other, aim.inside(side, form.kind))
                yield trader.retail()
                yield from map(c.Cancel, asks())
            case 7:
                yield _quote(trader, side, dice.one_of(bid, bid, None), aim.price(side, dice.between(-2, 4)))
                yield trader.retail()
                yield _quote(trader, side, dice.one_of(away_bid, away_bid, aim.price(side, dice.between(-3, 1))), None)
            case 8:
                yield trader.take()
            case 9 if dice.chance(0.3):
                yield c.Halt(aim.symbol)
                yield c.Resume(aim.symbol)
            case _:
                yield trader.retail()
    if aim.centres[aim.symbol] == best_legal or (roams and dice.chance(0.2)):
        yield _quote(trader, side, best_legal, None)  # no price improves on it
        yield trader.retail()
    aim.centres[aim.symbol] = home
    yield from clear(trader, keep=0 if roams else 4)


def routable_market_orders(trader: Trader) -> Iterator[Command]:
    """Options, told for buys: SEEK and SRCH market orders are held and routed, while the away ask moves and goes."""
    aim, dice = trader.aim, trader.dice
    side, other = aim.side, SIDES[1 - aim.side]

    def away(has_ask: bool = True) -> c.Quote:
        bid = dice.one_of(None, aim.price(side, dice.between(-3, 1)))
        quote = _quote(trader, side, bid, aim.price(side, dice.between(0, 2)) if has_ask else None)
        quote.bid_size, quote.ask_size = dice.between(1, 6), dice.between(1, 6)
        return quote

    def market() -> c.Order:
        form = Form(routing=dice.one_of(Routing.SEEK, Routing.SRCH))
        order = trader.order(form, side if dice.chance(0.85) else other, None)
        order.quantity, order.ioc = dice.between(2, 20), dice.chance(0.12)
        return order

    def wait_for_timers() -> c.Wait:
        return c.Wait(min(aim.venue.settings.timer, DAY - aim.venue.clock))

    if aim.book.halted:
        yield c.Resume(aim.symbol)
    yield from clear(trader, keep=dice.one_of(0, 0, 4))
    yield away()
    for _ in range(dice.between(15, 40)):
        if not any(order.is_market and order.held for order in aim.orders()) and dice.chance(0.7):
            yield market()
        match dice.below(12):
            case 0:
                yield market()
            case 1 | 2:
                yield dice.one_of(wait_for_timers, trader.wait)()
            case 3 | 4:
                yield trader.returned()
            case 5 | 6 | 7:
                yield trader.change()
            case 8:  # a sell that meets a held order, or rests behind the away ask
                yield trader.order(DISPLAYED, other, aim.price(side, dice.between(-1, 6)))
            case 9:
                yield away()
            case 10:
                yield aim.order(other, dice.between(1, 5), aim.price(side, dice.between(3, 9)))
                yield away(has_ask=False)
                yield dice.one_of(market, trader.returned, trader.change)()
                yield away()
            case _:
                yield c.Halt(aim.symbol)
                yield dice.one_of(away(), away(has_ask=False), trader.returned(), trader.change())
                yield c.Resume(aim.symbol)
                yield away()
