"""Rules 3, 4 and 6.1: an order trades with what is on offer."""

from amaranth import Mux, Value

from subpenny.commands import Kind, Peg
from subpenny.hdl.peg_price import PegPrice
from subpenny.hdl.sequencer import resting
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import flip, is_retail
from subpenny.hdl.words import Event
from subpenny.reports import Reason

# From a change of symbol or side until a taker that is pegged by an offset has its price.
_PRICING = 10


def write(x: Machine) -> None:
    m, steps = x.m, x.steps
    _bound(x)
    _sweep(x)

    with steps.at("look_again"), steps.until(~x.busy):
        if x.shapes.plain:
            steps.go("guess", after=1)
        else:
            m.d.comb += x.survey.start.eq(1)
            if x.shapes.equity:  # only a hidden peg can matter to an order that is not retail
                m.d.comb += x.scan_pegs.eq(x.offers.offer.hidden_pegs | is_retail(x.taker.kind))
            steps.go("survey_again")
    if not x.shapes.plain:
        with steps.at("survey_again"), steps.until(x.survey.done):
            steps.go("guess", after=1)

    with steps.at("guess"):
        guess(x)
        steps.go("enter", after=x.offers.latency - 1)
    with steps.at("enter"):
        if not x.shapes.plain:
            _show_maker(x)
        if x.shapes.rulebook.clearing_price:
            with m.If(x.clearing.pending & ~x.offers.choice.program):
                steps.go("clear")
            with m.Else():
                _enter(x, maker_shows=True)
        else:
            _enter(x, maker_shows=not x.shapes.plain)
    if x.shapes.rulebook.clearing_price:
        _clear(x)


def guess(x: Machine) -> None:
    """Opens the likely maker as soon as the offer shows, before it is known whether the two can trade."""
    x.open(x.offers.guess)
    x.m.d.sync += x.guessed.eq(1)


def admit(x: Machine, refused: Value) -> None:
    """The step in which a new order is accepted and enters, two cycles after the guess."""
    _show_maker(x)
    x.say(Event.ACCEPTED, when=~refused)
    with x.m.If(~refused), x.steps.until(x.can_say):
        if Kind.HIDDEN in x.shapes.offset_kinds:
            with x.m.If(_takes_by_offset(x)):
                x.steps.go("guess", after=_PRICING)
            with x.m.Else():
                _enter(x, maker_shows=True)
        else:
            _enter(x, maker_shows=True)


def admit_early(x: Machine, refused: Value) -> None:
    """The same a cycle sooner, for a `plain` order whose id no order can have."""
    x.say(Event.ACCEPTED, when=~refused)
    with x.m.If(~refused), x.steps.until(x.can_say):
        _enter(x, maker_shows=False)


def enter_after_looking(x: Machine) -> None:
    """Turns to the taker's makers, whose offer is up to date."""
    x.look_at(~x.taker.side)
    if Kind.HIDDEN in x.shapes.offset_kinds:
        with x.m.If(_takes_by_offset(x)):
            x.steps.go("guess", after=_PRICING)
        with x.m.Else():
            x.steps.go("guess", after=1)
    else:
        x.steps.go("guess", after=1)


def _show_maker(x: Machine) -> None:
    x.weigh_maker()
    x.m.d.sync += [x.guessed.eq(0), x.cursor.eq(x.offers.choice.slot)]


def _takes_by_offset(x: Machine) -> Value:
    return (x.taker.peg == Peg.OFFSET) & (x.taker.kind == Kind.HIDDEN)


def _bound(x: Machine) -> None:
    """Rule 3.1. The away quote and the midpoint are already in the offers."""
    m, taker, ranked = x.m, x.taker, x.taker.key
    if Kind.HIDDEN in x.shapes.offset_kinds:
        m.submodules.taker_price = price = PegPrice([Kind.HIDDEN])
        by_offset = taker.peg[1]
        m.d.comb += [price.side.eq(taker.side), price.near.eq(~x.market.far), price.limit.eq(taker.key)]
        m.d.comb += [price.peg.eq(Peg.OFFSET), price.offset.eq(taker.offset)]
        m.d.comb += x.offers.unpriced.eq(by_offset & ~x.market.usable)
        ranked = Mux(by_offset, price.ranked, taker.key)
    m.d.comb += x.offers.bound.eq(~ranked)


def _enter(x: Machine, maker_shows: bool) -> None:
    m, choice = x.m, x.offers.choice
    with m.If(choice.valid & x.taker.post_only):
        x.cancel_rest(Reason.WOULD_TAKE)
    if maker_shows:
        with m.Elif(choice.valid & x.guessed & choice.guessed):
            x.steps.go("fill")
    with m.Elif(choice.valid):
        x.steps.go("open_maker" if maker_shows else "weigh")
    with m.Else():
        resting.rest(x)


def _sweep(x: Machine) -> None:
    """Fills against the chosen order, and on through its level at two cycles an order."""
    m, steps, orders, choice, chain = x.m, x.steps, x.orders, x.offers.choice, x.directory.chain

    with steps.at("weigh"):
        x.weigh_maker()
        steps.go("fill")

    with steps.at("fill"):
        now: Value | int = 1
        if x.shapes.rulebook.clearing_price:
            clearing = x.clearing
            now = ~choice.program | orders.sated & ~clearing.pending
            m.d.comb += [clearing.push.eq(x.can_take & ~now), clearing.fill_price.eq(choice.price)]
            m.d.comb += [clearing.fill.maker.eq(orders.entry.id), clearing.fill.shares.eq(orders.shares)]
        x.say(Event.FILL, when=x.can_take & now, quantity=orders.shares, price=x.fill_price)

        go_on = ~orders.sated & choice.whole_level & orders.behind.valid
        m.d.sync += x.cursor.eq(Mux(x.can_take, orders.behind.index, orders.slot))
        with m.If(~x.can_take):
            steps.go("open_maker")
        with m.Else():
            x.take(close=~go_on)
            m.d.sync += x.taker.quantity.eq(Mux(orders.sated, 0, orders.still_wanted))
            m.d.comb += orders.advance.eq(go_on)
            # If the order leaves a chain of ids, the links that were read ahead of time may be out of date.
            with m.If(go_on & (chain.ahead.valid | chain.behind.valid)):
                steps.go("open_maker", after=1)
            with m.Elif(go_on):
                steps.go("weigh")
            with m.Elif(~orders.sated):
                steps.go("look_again")
            if x.shapes.rulebook.clearing_price:
                with m.Elif(~now):
                    steps.go("clear", after=3)
            with m.Else():
                steps.go("release")

    with steps.at("open_maker"):
        x.open(x.cursor)
        steps.go("weigh", after=1)


def _clear(x: Machine) -> None:
    """Rule 4.2 in `amex`: the fills made so far are reported, at the price of the last."""
    steps, clearing = x.steps, x.clearing
    with steps.at("clear"):
        x.say(Event.FILL, quantity=clearing.oldest.shares, price=flip(clearing.price, x.side))
        with steps.until(x.can_say):
            x.m.d.comb += clearing.pop.eq(1)
            steps.go("cleared")
    with steps.at("cleared"):
        with x.m.If(clearing.pending):
            steps.go("clear")
        with x.m.Elif(x.taker.quantity == 0):
            steps.go("release")
        with x.m.Else():
            steps.go("guess")
