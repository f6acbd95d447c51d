"""Rules 7.1 and 7.3: the two sides' offers are set against each other, for uncrossing and for the identifier."""

from amaranth import Cat, Mux, Signal

from subpenny.commands import Kind
from subpenny.hdl.memories import Table
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.words import Event


def write(x: Machine) -> None:
    m, steps, offer = x.m, x.steps, x.offers.offer
    m.submodules.identifiers = identifiers = Table(2, 1 << x.shapes.symbol, x.wipe)
    buy, sell = register(offer.ordinary.shape()), offer.ordinary
    interest, changed = register(2), Signal()
    crossed = delayed(m, buy.present & sell.present & (buy.price >= ~sell.price) & ~x.halted)

    with steps.at("face"):
        x.look_at(1)
        steps.go("face_buys")
    with steps.at("face_buys"):
        m.d.sync += [buy.eq(offer.ordinary), interest[0].eq(offer.improving)]
        steps.go("faced", after=1)
    with steps.at("faced"):
        m.d.sync += [interest[1].eq(offer.improving), changed.eq(Cat(interest[0], offer.improving) != identifiers.data)]
        with m.If(crossed):
            steps.go("uncross")
        with m.Else():
            steps.go("publish")

    m.d.comb += [*identifiers.read(x.taker.symbol), x.outlet.said.payload.interest.eq(interest)]
    m.d.comb += identifiers.write(x.taker.symbol, interest, steps["published"] & changed)
    with steps.at("published"):
        x.say(Event.IDENTIFIER, when=changed)
        with steps.until(x.can_say):
            m.d.sync += changed.eq(0)
            x.done()

    _uncross(x, buy)


def _uncross(x: Machine, buy: Signal) -> None:
    """One fill. The order that is not the maker becomes the taker, and is then reduced by as much."""
    m, steps, orders, taker, sell = x.m, x.steps, x.orders, x.taker, x.offers.offer.ordinary
    sell_earlier = x.compare_ages("uncross", buy.slot, sell.slot, then="choose_maker")

    with steps.at("choose_maker"):
        sell_makes = Mux(buy.displayed == sell.displayed, sell_earlier, sell.displayed)
        x.look_at(sell_makes)
        m.d.sync += [x.cursor.eq(Mux(sell_makes, buy.slot, sell.slot)), taker.kind.eq(Kind.DISPLAYED)]
        steps.go("open_crosser")
    with steps.at("open_crosser"):
        x.open(x.cursor)
        steps.go("read_crosser", after=1)
    with steps.at("read_crosser"):
        m.d.sync += [taker.id.eq(orders.entry.id), taker.quantity.eq(orders.quantity), x.whole.eq(0)]
        steps.go("open_crossed")
    with steps.at("open_crossed"):
        x.open(x.offers.guess)
        steps.go("weigh_crossed", after=1)
    with steps.at("weigh_crossed"):
        x.weigh()
        steps.go("fill_crossed")
    with steps.at("fill_crossed"):
        x.say(Event.FILL, quantity=orders.shares, price=x.fill_price)
        with steps.until(x.can_say):
            x.take()
            m.d.sync += taker.quantity.eq(orders.shares)
            steps.go("reopen_crosser", after=1)
    with steps.at("reopen_crosser"):
        x.open(x.cursor)
        with steps.until(~x.busy):
            x.look_at(~x.side)
            steps.go("weigh_crosser", after=1)
    with steps.at("weigh_crosser"):
        x.weigh()
        steps.go("reduce_crosser")
    with steps.at("reduce_crosser"):
        x.take()
        steps.go("finish")
