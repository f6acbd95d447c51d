"""The connections between the units that hold in every step."""

from amaranth import Cat, Const, Mux, Signal
from amaranth.lib import wiring

from subpenny.commands import Peg
from subpenny.hdl.protection import Protection
from subpenny.hdl.registers import delayed, history
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import link_to


def connect(x: Machine) -> None:
    """Call it last, when every step has chosen its sources."""
    _book(x)
    _reports(x)
    if x.shapes.plain:
        _plain(x)
    else:
        _survey(x)
    if x.shapes.equity:
        _equity(x)
    if x.shapes.options:
        _options(x)


def _book(x: Machine) -> None:
    intake, directory, orders, levels, taker = x.intake, x.directory, x.orders, x.levels, x.taker
    opened = Signal(x.shapes.slot_link)
    x.m.d.comb += opened.eq(link_to(x.opened.value(), x.opened.chosen()))
    x.m.d.comb += [
        intake.mpv.eq(x.status.mpv),
        x.status.taker.eq(taker),
        directory.listening.eq(~intake.occupied),
        directory.arriving.eq(intake.commands.payload.body.order.id),
        directory.read.eq(opened),
        directory.id.eq(orders.entry.id),
        directory.slot.eq(orders.slot),
        directory.retiring.eq(x.steps.at_any([*x.taking_steps, "retire"])),
        orders.taking.eq(x.steps.at_any(x.taking_steps)),
        orders.open.eq(opened),
        orders.wanted.eq(taker.quantity),
        orders.whole.eq(x.whole),
        levels.read.eq(link_to(x.level_read.value(), x.level_read.chosen())),
        levels.shrink.eq(orders.shrink),
        levels.loss.eq(orders.loss),
    ]


def _reports(x: Machine) -> None:
    report, order = x.outlet.said.payload, x.outlet.said.payload.body.order
    maker = x.orders.entry.id
    if x.shapes.rulebook.clearing_price:
        maker = Mux(x.steps["clear"], x.clearing.oldest.maker, maker)
    wiring.connect(x.m, x.own_quote.reports, x.outlet.quotes)
    x.m.d.comb += [
        x.outlet.claiming.eq(x.own_quote.claiming),
        x.own_quote.symbol.eq(x.taker.symbol),
        x.own_quote.tag.eq(x.taker.tag),
        report.event.as_value().eq(x.said["event"].value()),
        report.reason.eq(x.said["reason"].value()),
        report.has_id.eq(x.taker.names_order),
        report.symbol.eq(x.taker.symbol),
        report.tag.eq(x.taker.tag),
        order.id.eq(x.taker.id),
        order.quantity.eq(x.said["quantity"].value()),
        order.price.eq(x.said["price"].value()),
        order.maker.eq(maker),
    ]


def _plain(x: Machine) -> None:
    """With one lane a side and a round lot of 1, the best level is both the offer and the own quote."""
    change, offer, own = x.levels.change, x.offers.written.ordinary, x.own_quote
    # Both tables are read as the command leaves the intake, a cycle before it is the taker.
    row = Mux(x.steps["idle"], *(Cat(each.symbol, each.side) for each in (x.intake.checked.payload, x.taker)))
    x.m.d.comb += [
        x.levels.queue.eq(row),
        x.offers.row.eq(row ^ Cat(Const(0, x.shapes.symbol), 1)),
        x.offers.write.eq(change.valid),
        x.offers.written_row.eq(change.queue),
        offer.present.eq(change.top.level.valid),
        offer.price.eq(change.top.key),
        offer.slot.eq(change.top.head),
        own.update.eq(change.valid),
        own.side.eq(change.queue.side),
        own.value.eq(Cat(change.top.key, change.top.level.valid, change.top.size)),
    ]


def _survey(x: Machine) -> None:
    survey = x.survey
    x.m.d.comb += [
        x.levels.queue.eq(Cat(x.row(), x.lane | survey.lane)),
        survey.market.eq(x.market),
        survey.top.eq(x.levels.top),
        survey.stamp.eq(x.orders.stamp),
        x.orders.stamp_of.eq(delayed(x.m, Mux(survey.peek.valid, survey.peek.index, x.cursor))),
        x.offers.row.eq(x.row()),
        x.offers.write.eq(survey.done),
        x.offers.written_row.eq(x.row()),
        x.offers.written.eq(survey.offer),
        x.own_quote.side.eq(x.side),
    ]


def _equity(x: Machine) -> None:
    pegs, survey, orders, taker = x.pegs, x.survey, x.orders, x.taker
    x.m.submodules.protection = protection = Protection(x.shapes.rulebook)
    x.m.d.comb += [
        protection.side.eq(x.side),
        protection.halted.eq(x.halted),
        *(protection.own[side].eq(delayed(x.m, x.own_quote.current[side].key)) for side in (0, 1)),
        *(protection.away[side].eq(x.status.away[side].key) for side in (0, 1)),
        x.market.eq(protection.market),
        pegs.symbol.eq(taker.symbol),
        pegs.side.eq(x.side),
        pegs.market.eq(x.market),
        pegs.scan.eq(history(x.m, x.scan_pegs, 1)),
        pegs.remove.eq(link_to(orders.entry.home[: x.shapes.seat], orders.take & orders.gone & orders.entry.apart)),
        survey.apart.eq(pegs.candidate),
        survey.apart_step.eq(pegs.step),
        survey.apart_hidden.eq(pegs.hidden),
        survey.apart_busy.eq(pegs.busy),
        x.offers.kind.eq(taker.kind),
        x.offers.mid.eq(taker.peg == Peg.MID),
    ]


def _options(x: Machine) -> None:
    request = x.timers.requests.payload
    x.m.d.sync += x.market.away.eq(Mux(x.side, x.status.away[1].key, x.status.away[0].key))
    x.m.d.comb += [
        x.timers.length.eq(x.status.timer),
        request.slot.eq(x.orders.slot),
        request.symbol.eq(x.taker.symbol),
        request.side.eq(x.taker.side),
        request.nanoseconds.eq(Cat(x.taker.id, x.taker.quantity)),
        *x.routed.read(x.orders.open.index, x.orders.open.valid),
        *x.routed.write(x.taker_slot.index, x.taker_routed, x.steps["finish"] & x.taker_slot.valid),
    ]
