"""The market of the equity rulebooks."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring

from subpenny.commands import Kind, Peg
from subpenny.hdl.equity.choice import Choice
from subpenny.hdl.equity.clearing import Clearing
from subpenny.hdl.equity.offers import Offers
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.equity.run import Run
from subpenny.hdl.equity.settling import Settling
from subpenny.hdl.equity.uncrossing import Uncrossing
from subpenny.hdl.match.market import market_signature
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.shapes import KEY, Shapes, assign, copy, facing, higher, is_retail, link_to
from subpenny.hdl.stores.pegs import Pegs
from subpenny.reports import Reason

_PEG_TERMS = "peg", "stepped", "offset", "step"


class EquityMarket(wiring.Component):
    """Joins the units of rules 2 to 5 and 7.

    A taker waits for the rest stage only if it may trade, and for a survey only if its choice needs an offer that is
    not fresh. A command that has stirred the book closes once that has been read again.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(market_signature(shapes))
        self.withheld = Signal()
        """With a clearing price: the fill that is being made is not to be reported yet."""

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, view, ruling, taker = self._shapes, self.view, self.ruling, self.view.taker
        m.submodules.pegs = pegs = Pegs(shapes, self._wipe)
        m.submodules.settling = settling = Settling(shapes, self._wipe)
        m.submodules.offers = offers = Offers(shapes, self._wipe)
        m.submodules.choice = choice = Choice(shapes)
        m.submodules.run = run = Run(shapes)
        m.submodules.uncrossing = uncrossing = Uncrossing(shapes)
        m.d.comb += [unit.view.eq(view) for unit in (settling, offers, choice, run, uncrossing)]

        # A `replace` learns its order's peg as that leaves its list.
        terms, routed = register(pegs.terms.shape(), "terms"), register(1)
        with m.If(view.ending):
            m.d.sync += [*copy(terms, view.next, _PEG_TERMS), routed.eq(0)]
        with m.Elif(pegs.removed.valid):
            m.d.sync += copy(terms, pegs.removed.terms, _PEG_TERMS)
        with m.If(view.routing):
            m.d.sync += routed.eq(1)

        special = is_retail(taker.kind) | taker.pegged
        outdated = Mux(settling.quiet, special & ~(settling.settled & view.tops.exact), ~settling.settled)
        unread = ~settling.trading & (settling.pending | outdated)
        key, unpriced = self._ranked_price(m, terms, settling.readings, unread)
        stale = ~offers.fresh.bit_select(~taker.side, 1) | ~view.tops.exact
        waiting = choice.needs_tops & ~view.tops.faced_exact | choice.needs_offer & stale
        wait = unread | unpriced | Mux(run.on, ~run.pick.valid, waiting)
        m.d.comb += [
            *assign(ruling.offer, wait=wait, trade=choice.trade, route=choice.route, slot=choice.guess),
            ruling.offer.wrong_guess.eq(choice.wrong_guess),
            *assign(ruling.deal, slot=choice.slot, price=choice.price, follow=choice.follow),
            ruling.deal.size.eq(facing(view.status.away, taker.side).size),
            *assign(ruling.leftover, would_lock=choice.would_lock, calm=settling.calm),
            ruling.leftover.full.eq(taker.pegged & (pegs.summaries[taker.side].count == shapes.capacity.pegged)),
            ruling.calm_amendment.eq(settling.all_quiet),
            ruling.refusal.eq(self._refusal()),
            ruling.busy.eq(settling.pending | settling.stirred & ~uncrossing.finished),
            ruling.working.eq(~settling.settled | ~offers.fresh.all()),
            self.errand.eq(uncrossing.errand),
            choice.key.eq(key),
            choice.peg.eq(terms.peg),
            choice.routed.eq(routed),
            choice.reading.eq(settling.faced),
            choice.offer.eq(offers.offer),
            choice.runner.eq(run.pick),
            settling.pegs.eq(pegs.summaries),
            settling.pegs_busy.eq(pegs.busy),
            settling.pegs_untidy.eq(pegs.untidy),
            settling.disturbed.eq(uncrossing.errand.take.valid),
            settling.finished.eq(uncrossing.finished),
        ]
        self._pegs(m, pegs, terms, settling)
        self._surveys(m, offers, pegs, settling, run, view.choosing & choice.needs_offer)
        self._run(m, run, offers, choice, settling)

        due = view.closing & settling.due
        if shapes.rulebook.clearing_price:
            m.submodules.clearing = clearing = Clearing(shapes)
            program_ends = ~(choice.trade & choice.in_program)
            m.d.comb += [
                clearing.view.eq(view),
                clearing.in_program.eq(choice.grounds.program),
                clearing.price.eq(choice.price),
                clearing.over.eq(view.closing | view.choosing & ~wait & program_ends),
                ruling.deal.silent.eq(clearing.silent),
                self.withheld.eq(clearing.withheld),
                ruling.offer.wait.eq(wait | clearing.pending & program_ends),
                self.errand.eq(uncrossing.errand.as_value() | clearing.errand.as_value()),
            ]
            due &= ~clearing.pending
        watch, survey = settling.watch, offers.survey
        m.d.comb += [
            uncrossing.due.eq(due),
            uncrossing.doubt.eq(watch.may_cross | watch.unsure),
            uncrossing.interest.eq(watch.interest),
            uncrossing.surveyed.eq(offers.fresh.all()),
            *assign(uncrossing.result, valid=offers.finished, side=survey.side, best=survey.offer.ordinary),
            *assign(uncrossing.result, stamp=survey.ordinary_stamp, improving=survey.improving),
        ]
        return m

    def _refusal(self) -> Value:
        """Rules 1.6 and 1.7."""
        kind, status = self.view.taker.kind, self.view.status
        not_rmo = is_retail(kind) & (~status.rmo | status.rlp_here)
        not_assigned = (kind == Kind.RPI) & status.rlp_anywhere & ~status.rlp_here
        return Mux(not_rmo, Reason.NOT_RMO, Mux(not_assigned, Reason.NOT_ASSIGNED, 0))

    def _ranked_price(self, m: Module, terms: data.View, readings: data.View, unread: Value) -> tuple[Value, Value]:
        """The taker's, and whether it is still being worked out. Only a hidden order with an offset needs any work."""
        view, taker = self.view, self.view.taker
        if Kind.HIDDEN not in self._shapes.offset_kinds:
            return taker.key, Value.cast(0)
        m.submodules.taker_price = price = PegPrice([Kind.HIDDEN], mid_inside=False)
        bid, ask = (
            delayed(m, higher(mine.own, away.key)) for mine, away in zip(readings, view.status.away, strict=True)
        )
        usable = delayed(m, bid.any() & ask.any() & (bid < ~ask))
        m.d.comb += [price.side.eq(taker.side), price.near.eq(Mux(taker.side, ask, bid)), price.limit.eq(taker.key)]
        m.d.comb += [price.peg.eq(Peg.OFFSET), price.offset.eq(terms.offset)]

        by_offset, key = (terms.peg == Peg.OFFSET) & (taker.kind == Kind.HIDDEN), register(KEY)
        m.d.sync += key.eq(Mux(view.ending, view.next.key, Mux(by_offset, Mux(usable, price.ranked, 0), taker.key)))
        progress = Signal(price.latency + 2)
        with m.If(view.ending | unread & view.choosing):
            m.d.sync += progress.eq(0)
        with m.Elif(view.choosing):
            m.d.sync += progress.eq(Cat(1, progress))
        return key, by_offset & ~progress[-1]

    def _pegs(self, m: Module, pegs: Pegs, terms: data.View, settling: Settling) -> None:
        event, order = self.view.event, self.view.event.order
        m.d.comb += [
            pegs.symbol.eq(self.view.symbol),
            pegs.side.eq(order.side),
            pegs.add.eq(event.rested & order.pegged),
            pegs.terms.eq(terms),
            *copy(pegs.terms, order, ("slot", "key", "kind")),
            pegs.remove.eq(link_to(order.slot, event.left & order.pegged)),
            pegs.may_tidy.eq(~settling.trading),
        ]

    def _surveys(self, m: Module, offers: Offers, pegs: Pegs, settling: Settling, run: Run, needed: Value) -> None:
        view, survey = self.view, offers.survey
        m.d.comb += [
            offers.allowed.eq(settling.at_rest & (settling.settled | settling.trading) & ~run.on),
            offers.wanted.eq(settling.trading | delayed(m, needed)),
            offers.spoil.eq(settling.spoil),
            survey.tops.eq(view.tops),
            survey.own.eq(Cat(reading.own for reading in settling.readings)),
            survey.away.eq(Cat(side.key for side in view.status.away)),
            survey.halted.eq(view.status.halted),
            survey.peg.eq(pegs.found),
            survey.scanning.eq(pegs.scanning),
            pegs.scan.eq(survey.scan),
            pegs.stop.eq(offers.stopped),
        ]

    def _run(self, m: Module, run: Run, offers: Offers, choice: Choice, settling: Settling) -> None:
        m.d.comb += [
            run.limit.eq(~choice.key),
            run.cap.eq(~settling.faced.cap),
            run.reach.eq(offers.offer.reach),
            *(getattr(run, name).eq(getattr(choice, name)) for name in ("peg", "routed", "grounds", "price")),
            run.surveying.eq(offers.started),
            run.tested.eq(offers.survey.tested),
            run.reaching.eq(offers.survey.reaching),
            run.surveyed.eq(offers.finished & settling.trading),
        ]
