"""The market of the equity rulebooks."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring

from subpenny.commands import Kind, Peg
from subpenny.hdl.equity.choice import Choice
from subpenny.hdl.equity.clearing import ClearingPrice
from subpenny.hdl.equity.members import Members
from subpenny.hdl.equity.monitor import BookMonitor
from subpenny.hdl.equity.offers import OfferCache
from subpenny.hdl.equity.peg_price import PegPrice
from subpenny.hdl.equity.pegs import Pegs, PegTerms
from subpenny.hdl.equity.retail_router import RetailRouter
from subpenny.hdl.equity.run import Run
from subpenny.hdl.equity.sequence_numbers import SequenceNumbers
from subpenny.hdl.equity.snapshots import SnapshotCache
from subpenny.hdl.equity.survey import Survey
from subpenny.hdl.equity.uncrossing import Uncrossing
from subpenny.hdl.interfaces.command import is_retail
from subpenny.hdl.interfaces.market import ActiveMarket
from subpenny.hdl.keys import KEY_BITS, price_of
from subpenny.hdl.lib.arbiter import arbitrate, forward
from subpenny.hdl.lib.logic import link_to, maximum
from subpenny.hdl.lib.registers import delayed, register
from subpenny.hdl.parameters import Parameters


class EquityMarket(ActiveMarket):
    """Joins the units of rules 2 to 5 and 7.

    Timing
    ------
    A taker waits for the level stage only if it may trade, and for a survey only if its choice needs a ranking that is
    not fresh. A command that has left the book dirty closes once that has been read again.
    """

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._members = Members(parameters)
        self._pegs = Pegs(parameters)
        self._monitor = BookMonitor(parameters)
        self._snapshots = SnapshotCache(parameters)
        self._survey = Survey(parameters)
        self._offers = OfferCache(parameters)
        self._choice = Choice(parameters)
        self._run = Run(parameters)
        self._router = RetailRouter(parameters)
        self._uncrossing = Uncrossing(parameters)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.members = self._members
        m.submodules.pegs = self._pegs
        m.submodules.monitor = self._monitor
        m.submodules.snapshots = self._snapshots
        m.submodules.survey = ResetInserter(self._offers.stop)(self._survey)
        m.submodules.offers = self._offers
        m.submodules.choice = self._choice
        m.submodules.run = self._run
        m.submodules.router = self._router
        m.submodules.uncrossing = self._uncrossing
        self._check(m)
        terms = self._connect_pegs(m)
        self._connect_snapshots(m)
        self._connect_surveys(m)
        wait = self._connect_choice(m, terms)
        self._connect_run(m)
        self._connect_uncrossing(m)
        self._share_ports(m, wait)
        return m

    def _check(self, m: Module) -> None:
        members, checks, faults = self._members, self.decision.amendment, self.command.faults
        not_rpi = delayed(m, self.phase.inspecting & (self.order.kind != Kind.RPI))
        m.d.comb += [
            members.init.eq(self.init),
            members.command.eq(self.command),
            members.applying.eq(self.phase.applying),
            members.look_ahead.eq(self.look_ahead),
            self.decision.rejection.eq(members.rejection),
            checks.inspect.eq(faults.bad_price_unless_rpi),
            checks.bad_price.eq(faults.bad_price_unless_rpi & not_rpi),
            checks.no_follow_up.eq(self._snapshots.all_displayed_only),
        ]

    def _connect_pegs(self, m: Module) -> PegTerms:
        """Gives the taker's terms. A `replace` learns those of its order as that leaves its list."""
        pegs, event, following = self._pegs, self.event, self.look_ahead.command
        terms = register(PegTerms.layout(self.parameters))
        with m.If(self.look_ahead.ending):
            m.d.sync += [terms.peg.eq(following.peg), terms.stepped.eq(following.stepped)]
            m.d.sync += [terms.offset.eq(following.order.offset), terms.step.eq(following.order.step)]
        with m.Elif(pegs.removed.valid):
            m.d.sync += terms.eq(pegs.removed.payload)
        m.d.comb += [
            pegs.init.eq(self.init),
            pegs.symbol.eq(self.look_ahead.symbol),
            pegs.side.eq(event.order.side),
            pegs.add.valid.eq(event.rested & event.order.pegged),
            pegs.add.payload.eq(terms),
            pegs.add.payload.slot.eq(event.order.slot),
            pegs.add.payload.key.eq(event.order.key),
            pegs.add.payload.kind.eq(event.order.kind),
            pegs.remove.eq(link_to(event.order.slot, event.left & event.order.pegged)),
            pegs.may_compact.eq(~self._snapshots.trading),
        ]
        return terms

    def _connect_snapshots(self, m: Module) -> None:
        monitor, snapshots = self._monitor, self._snapshots
        m.d.comb += [
            monitor.sides.eq(self.top.sides),
            monitor.status.eq(self.status),
            monitor.pegs.eq(self._pegs.summaries),
            snapshots.init.eq(self.init),
            snapshots.command.eq(self.command),
            snapshots.look_ahead.eq(self.look_ahead),
            snapshots.phase.eq(self.phase),
            snapshots.shown_symbol.eq(self.top.symbol),
            snapshots.exact.eq(self.top.exact),
            snapshots.order.eq(self.order),
            snapshots.event.eq(self.event),
            snapshots.best_update.eq(self.best_update),
            snapshots.routing.eq(self._router.routing),
            snapshots.uncrossing.eq(self._uncrossing.update.request),
            snapshots.pegs_busy.eq(self._pegs.busy),
            snapshots.pegs_have_gaps.eq(self._pegs.has_gaps),
            snapshots.latest.eq(monitor.snapshots),
            snapshots.latest_displayed_only.eq(monitor.displayed_only),
            snapshots.finished.eq(self._uncrossing.finished),
            self.decision.busy.eq(snapshots.pending | snapshots.dirty & ~self._uncrossing.finished),
            self.working.eq(~snapshots.up_to_date | ~self._offers.fresh.as_value().all()),
        ]

    def _connect_surveys(self, m: Module) -> None:
        offers, survey, pegs, snapshots = self._offers, self._survey, self._pegs, self._snapshots
        m.submodules.sequence = sequence = SequenceNumbers(self.parameters)
        ranking_needed = delayed(m, self.phase.choosing & self._choice.needs_ranking)
        wiring.connect(m, pegs.found, survey.peg)
        m.d.comb += [
            offers.symbol.eq(self.command.symbol),
            offers.side.eq(self.command.side),
            offers.look_ahead.eq(self.look_ahead),
            offers.shown_symbol.eq(self.top.symbol),
            offers.allowed.eq(snapshots.steady & (snapshots.up_to_date | snapshots.trading) & ~self._run.on),
            offers.wanted.eq(snapshots.trading | ranking_needed),
            offers.invalidate.eq(snapshots.invalidate),
            offers.survey_side.eq(survey.side),
            offers.survey_running.eq(survey.running),
            offers.survey_done.eq(survey.done),
            offers.survey_ranking.eq(survey.ranking),
            survey.start.eq(offers.start),
            survey.start_side.eq(offers.start_side),
            survey.sides.eq(self.top.sides),
            survey.own.eq(Cat(snapshot.own for snapshot in snapshots.snapshots)),
            survey.away.eq(Cat(side.key for side in self.status.away)),
            survey.halted.eq(self.status.halted),
            survey.scanning.eq(pegs.scanning),
            survey.sequence.eq(sequence.number),
            sequence.rested.eq(link_to(self.event.order.slot, self.event.rested)),
            sequence.slot.eq(survey.sequence_slot),
            pegs.scan.eq(survey.scan),
            pegs.scan_side.eq(survey.scan_side),
            pegs.stop.eq(offers.stop),
        ]

    def _connect_choice(self, m: Module, terms: PegTerms) -> Value:
        """Tells whether the taker has to wait for its offer."""
        taker, choice, snapshots, router, decision = (
            self.command,
            self._choice,
            self._snapshots,
            self._router,
            self.decision,
        )
        special = is_retail(taker.kind) | taker.pegged
        outdated = Mux(
            snapshots.displayed_only, special & ~(snapshots.up_to_date & self.top.exact), ~snapshots.up_to_date
        )
        unread = ~snapshots.trading & (snapshots.pending | outdated)
        key, unpriced = self._ranked_price(m, terms, unread)
        stale = ~self._offers.fresh[~taker.side] | ~self.top.exact
        waiting = choice.needs_top & ~self.opposite.exact | choice.needs_ranking & stale
        m.d.comb += [
            choice.command.eq(taker),
            choice.key.eq(key),
            choice.peg.eq(terms.peg),
            choice.routed.eq(router.routed),
            choice.choosing.eq(self.phase.choosing),
            choice.opposite.eq(self.opposite),
            choice.away.eq(self.status.opposite_away),
            choice.snapshot.eq(snapshots.opposite),
            choice.ranking.eq(self._offers.ranking),
            choice.pick.eq(self._run.pick),
            router.command.eq(taker),
            router.ending.eq(self.look_ahead.ending),
            router.status.eq(self.status),
            router.exhausted.eq(self.phase.exhausted),
            decision.stall.eq(router.routing),
            decision.taker.eq(router.update),
            decision.offer.trade.eq(choice.trade),
            decision.offer.maker.eq(choice.guess),
            decision.offer.wrong_guess.eq(choice.wrong_guess),
            decision.deal.eq(choice.deal),
            decision.leftover.wait.eq(router.wants),
            decision.leftover.would_lock.eq(choice.would_lock),
            decision.leftover.no_follow_up.eq(snapshots.no_follow_up),
            decision.leftover.full.eq(
                taker.pegged & (self._pegs.summaries[taker.side].count == self.parameters.capacity.pegged)
            ),
        ]
        return unread | unpriced | Mux(self._run.on, ~self._run.pick.valid, waiting)

    def _ranked_price(self, m: Module, terms: PegTerms, unread: Value) -> tuple[Value, Value]:
        """The taker's, and whether it is still being worked out. Only a hidden order with an offset needs any work."""
        taker, ending = self.command, self.look_ahead.ending
        if Kind.HIDDEN not in self.parameters.offset_kinds:
            return taker.order.key, Value.cast(0)
        m.submodules.taker_price = price = PegPrice([Kind.HIDDEN], mid_inside=False)
        bid = delayed(m, maximum(self._snapshots.snapshots[0].own, self.status.away[0].key))
        ask = delayed(m, maximum(self._snapshots.snapshots[1].own, self.status.away[1].key))
        usable = delayed(m, Mux(taker.side, ask, bid).any() & (bid < ~ask))
        m.d.comb += [price.side.eq(taker.side), price.near.eq(Mux(taker.side, ask, bid))]
        m.d.comb += [price.limit.eq(taker.order.key), price.peg.eq(Peg.OFFSET), price.offset.eq(terms.offset)]

        by_offset = (terms.peg == Peg.OFFSET) & (taker.kind == Kind.HIDDEN)
        ranked = Mux(by_offset, Mux(usable, price.ranked, 0), taker.order.key)
        taker_key = delayed(m, Mux(ending, self.look_ahead.command.order.key, ranked)[:KEY_BITS])
        progress = Signal(price.latency + 2)
        with m.If(ending | unread & self.phase.choosing):
            m.d.sync += progress.eq(0)
        with m.Elif(self.phase.choosing):
            m.d.sync += progress.eq(Cat(1, progress))
        return taker_key, by_offset & ~progress[-1]

    def _connect_run(self, m: Module) -> None:
        run, choice, offers = self._run, self._choice, self._offers
        m.d.comb += [
            run.retail.eq(is_retail(self.command.kind)),
            run.limit.eq(~choice.key),
            run.peg.eq(choice.peg),
            run.routed.eq(self._router.routed),
            run.cap.eq(~self._snapshots.opposite.cap_complement),
            run.reach.eq(offers.ranking.reach),
            run.filling.eq(self.phase.filling),
            run.grounds.eq(choice.grounds),
            run.price.eq(choice.deal.key),
            run.filled_slot.eq(self.event.order.slot),
            run.closing.eq(self.phase.closing),
            run.routing.eq(self._router.routing),
            run.surveying.eq(offers.started),
            run.surveyed.eq(offers.finished & self._snapshots.trading),
            run.tested.eq(self._survey.tested),
            run.reaching.eq(self._survey.reaching),
        ]

    def _connect_uncrossing(self, m: Module) -> None:
        uncrossing, monitor, survey = self._uncrossing, self._monitor, self._survey
        m.d.comb += [
            uncrossing.symbol.eq(self.command.symbol),
            uncrossing.halted.eq(self.status.halted),
            uncrossing.doubt.eq(monitor.may_cross | monitor.unsure),
            uncrossing.interest.eq(monitor.interest),
            uncrossing.surveyed.eq(self._offers.fresh.as_value().all()),
            uncrossing.result.valid.eq(self._offers.finished),
            uncrossing.result.payload.side.eq(survey.side),
            uncrossing.result.payload.best.eq(survey.ranking.ordinary),
            uncrossing.result.payload.sequence.eq(survey.ordinary_sequence),
            uncrossing.result.payload.improving.eq(survey.improving),
            uncrossing.order.eq(self.order),
            uncrossing.report_space.eq(self.report_space),
        ]

    def _share_ports(self, m: Module, wait: Value) -> None:
        uncrossing, choice, phase = self._uncrossing, self._choice, self.phase
        due, address = phase.closing & self._snapshots.due, uncrossing.address
        reports = {"router": self._router.report, "uncrossing": uncrossing.report}
        if self.parameters.rulebook.clearing_price:
            m.submodules.clearing = clearing = ClearingPrice(self.parameters)
            program_ends = ~(choice.trade & choice.in_program)
            m.d.comb += [
                clearing.filling.eq(phase.filling & choice.grounds.program),
                clearing.completing.eq(phase.completing),
                clearing.price.eq(price_of(choice.deal.key, ~self.command.side)),
                clearing.event.eq(self.event),
                clearing.over.eq(phase.closing | phase.choosing & ~wait & program_ends),
                clearing.taker_id.eq(self.command.order.id),
                clearing.order.eq(self.order),
                clearing.report_space.eq(self.report_space),
                self.withhold.eq(clearing.withhold),
            ]
            wait |= clearing.pending & program_ends
            due &= ~clearing.pending
            address = arbitrate(m, "address_arbiter", uncrossing=address, clearing=clearing.address)
            reports["clearing"] = clearing.report
        m.d.comb += [
            self.decision.offer.wait.eq(wait),
            uncrossing.due.eq(due),
            *forward(address, self.order_address),
            *forward(uncrossing.update, self.order_update),
            *forward(arbitrate(m, "report_arbiter", exclusive=True, **reports), self.report),
        ]
