"""The match stage."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind, Routing
from subpenny.hdl.match.market import market_signature, notify
from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import NOTICE, SHARES, Shapes, assign, copy, flip, link_to
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.book import book_signature
from subpenny.hdl.stores.status import Status
from subpenny.hdl.stores.tops import Tops
from subpenny.hdl.words import Event
from subpenny.prices import MAX_QUANTITY
from subpenny.reports import Reason

ACTIVITIES = data.StructLayout({"idle": 1, "searching": 1, "waiting": 1, "trading": 1, "closing": 1})


class Match(wiring.Component):
    """Decides each command, and makes its fills and its changes to the book. What differs by market, it asks `market`.

    An order that rests or misses takes two cycles, and so does each further fill within a level. A cancel takes two,
    or three where the market may have something to add; a `replace` four more. It stalls without `room`, for a search
    of a directory, while the market says `wait`, `hold` or `busy`, and for a cycle on an id that is just being freed.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "commands": In(stream.Signature(shapes.command)),
                "book": Out(book_signature(shapes)),
                "market": In(market_signature(shapes)),
                "top": In(shapes.top),  # from the rest stage, with `done`
                "done": In(1),
                "notice": Out(NOTICE),
                "room": In(1),
                "activity": Out(ACTIVITIES),
            }
        )
        self._taker = register(shapes.command, "taker")
        self._own = register(shapes.order, "own")  # the taker's record, if it `has_slot`
        self._has_slot, self._held = register(1), register(1)
        self._said = Signal(NOTICE)
        self._last = Signal(init=1, name="last")  # no command is at work, or this step ends it without the market

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        book, taker, steps = self.book, self._taker, Steps(m, "idle")
        view, ruling, errand = self.market.view, self.market.ruling, self.market.errand
        free = self.room & ~ruling.hold
        m.d.comb += assign(
            self._said, id=taker.id, maker=book.shown.id, price=flip(ruling.deal.price, ~taker.side), has_id=1
        )

        self._advance(m, steps, free)  # first, so that its late decision enables the taker, and steers no data
        self._decide(m, steps, free)
        self._trade(m, steps, free)
        self._amend(m, steps)
        self._finish(m, steps, free)
        steps.finish()

        with m.If(errand.open.valid):
            m.d.comb += book.open.eq(errand.open)
        with m.If(~steps.among("fill", "amend", "released")):
            m.d.comb += book.take.eq(errand.take)
        changing = book.take.valid | book.rest
        m.d.comb += [
            self.notice.eq(Mux(errand.notice.event.as_value().any() | errand.notice.quote, errand.notice, self._said)),
            *assign(self.notice, valid=self._said.valid | errand.notice.valid | changing, change=changing),
            self.notice.tag.eq(taker.tag),
            *assign(view, next=self.commands.payload, taker=taker, shown=book.shown, event=book.event, room=self.room),
            *assign(
                view, filling=steps["fill"], routing=steps["route"], amending=steps["amend"], resting=steps["rest"]
            ),
            *assign(view, choosing=steps.among("decide", "enter"), closing=steps["close"], top=self.top),
            view.altering.eq(steps.among("fill", "amend", "rest", "released")),
            *assign(self.activity, idle=steps["idle"], closing=steps["close"] & ruling.busy),
            self.activity.searching.eq(steps.among("search_ids", "search_levels", "search")),
            self.activity.waiting.eq(steps["enter"] & ruling.offer.wait),
            self.activity.trading.eq(steps.among("open", "fill", "filled", "route")),
        ]
        self._stores(m, changing)
        return m

    def _stores(self, m: Module, changing: Value) -> None:
        taker, view = self._taker, self.market.view
        m.submodules.status = status = Status(self._shapes, self._wipe)
        m.submodules.tops = tops = Tops(self._shapes, self._wipe)
        m.d.comb += [
            status.command.eq(taker),
            status.apply.eq(view.applied),
            status.symbol.eq(view.symbol),
            status.side.eq(view.side),
            status.member.eq(Mux(view.ending, view.next.member, taker.member)),
            tops.side.eq(view.side),
            tops.symbol.eq(view.symbol),
            tops.sent.eq(changing),
            tops.sent_side.eq(self.book.event.order.side),
            tops.rested.valid.eq(self.book.rest),
            *copy(tops.rested, taker, ("symbol", "side", "key")),
            tops.top.eq(self.top),
            tops.done.eq(self.done),
            *assign(view, status=status.status, tops=tops.tops),
        ]

    def _advance(self, m: Module, steps: Steps, free: Value) -> None:
        """The next command moves up in the last cycle of this one."""
        taker, view, ruling, following = self._taker, self.market.view, self.market.ruling, self.commands.payload
        # A command that names an order has no symbol until that order shows, and the last one is the best guess.
        staying = Mux(ruling.symbol.valid, ruling.symbol.index, taker.symbol)
        own = Mux(following.has_symbol, following.symbol, staying)
        coming = Mux(ruling.next_symbol.valid & self.commands.valid, ruling.next_symbol.index, own)
        # Every table of the symbols is addressed through this flag, so it is settled a cycle ahead.
        m.d.sync += self._last.eq(
            steps.coming("idle")
            | steps.coming("rest") & ruling.leftover.calm
            | steps.coming("amend") & ruling.calm_amendment & ~taker.op.replace
            | steps.coming("cancel") & ~self._has_slot & self._shapes.plain
        )

        with m.If(view.advance):
            m.d.sync += [taker.eq(following), self._has_slot.eq(0), self._held.eq(0)]
        m.d.sync += taker.symbol.eq(Mux(self._wipe.valid, 0, view.symbol))

        with steps.at("idle"):
            pass  # it is always the last
        with m.If(self._last):
            self._end(m, steps)
        with steps.at("close"):
            with m.If(self.market.errand.enter):
                self._recall(m)
                m.d.sync += [
                    *copy(taker, self.book.shown, ("id", "key")),
                    taker.quantity.eq(self.market.errand.quantity),
                ]
                steps.go("look_again")
            with m.Else(), steps.until(free & ~ruling.busy):
                m.d.comb += assign(self._said, valid=1, quote=1)
                # Whether the market is busy is known too late to turn its tables to another symbol.
                with m.If(coming == staying):
                    self._end(m, steps)
                with m.Else():
                    steps.go("idle")

        m.d.comb += [
            view.advance.eq(self.commands.valid & self.commands.ready),
            view.symbol.eq(Mux(self._last, coming, staying)),
            view.showing.eq(delayed(m, view.symbol)),
            view.ending.eq(self._last | steps["close"]),
            view.side.eq(Mux(view.ending, following.side, taker.side)),
            self.book.adopt.eq(view.advance),
        ]

    def _end(self, m: Module, steps: Steps) -> None:
        m.d.comb += self.commands.ready.eq(1)
        with m.If(self.commands.valid):
            steps.go("decide")
        with m.Else():
            steps.go("idle")

    def _reject(self, m: Module, *checks: tuple[Value, Value | int]) -> Value:
        """Whether any check fails. The first that does is the reason."""
        rejected = Signal()
        for fails, reason in reversed(checks):
            with m.If(fails):
                m.d.comb += [rejected.eq(1), *notify(self._said, Event.REJECTED, reason=reason)]
        return rejected

    def _decide(self, m: Module, steps: Steps, free: Value) -> None:
        """Rule 1."""
        book, taker, op, verdict = self.book, self._taker, self._taker.op, self._taker.verdict
        view, ruling = self.market.view, self.market.ruling
        named = op.order | taker.amends
        being_freed = history(m, steps["amend"] & (self.commands.payload.id == taker.id), 1)
        doubtful = delayed(m, view.status.halts.any()) | verdict.bad_unless_rpi | self._shapes.options
        with steps.at("decide"):
            m.d.comb += book.open.eq(link_to(Mux(taker.amends, book.id.value, ruling.offer.slot)))
            m.d.comb += self._said.has_id.eq(named)
            with m.If(~free | being_freed):
                steps.go("decide")
            with m.Elif(named & ~book.id.certain):
                steps.go("search_ids")
            with m.Else():
                m.d.comb += self._said.valid.eq(~taker.amends)
                with m.If(op.order):
                    m.d.comb += self._said.event.eq(Event.ACCEPTED)
                rejected = self._reject(
                    m,
                    (verdict.unsupported, Reason.UNSUPPORTED),
                    (op.order & book.id.hit, Reason.DUPLICATE_ID),
                    (taker.amends & ~book.id.hit, Reason.UNKNOWN_ORDER),
                    (op.order & view.status.halted, Reason.HALTED),
                    (~taker.amends & verdict.bad_quantity, Reason.BAD_QUANTITY),
                    (~taker.amends & verdict.bad_price, Reason.BAD_PRICE),
                    (op.order & ruling.refusal.any(), ruling.refusal),
                )
                with m.If(rejected):
                    steps.go("idle")
                with m.Elif(op.order):
                    self._choose(m, steps)
                with m.Elif(op.replace & doubtful):
                    steps.go("inspect")
                with m.Elif(taker.amends):
                    steps.go("amend")
                with m.Else():
                    steps.go("close")
        faulty = verdict.unsupported | verdict.bad_quantity | verdict.bad_price
        m.d.comb += view.applied.eq(steps["decide"] & free & ~being_freed & ~named & ~faulty)

        accepted = register(1)
        with m.If(steps.among("decide", "enter")):
            m.d.sync += accepted.eq(steps["enter"] | book.id.certain)
        for directory in "ids", "levels":
            with steps.at(f"search_{directory}"):
                m.d.comb += getattr(book, f"search_{directory}").eq(1)
                steps.go("search")
        with steps.at("search"), steps.until(book.searched):
            with m.If(accepted):
                steps.go("enter", after=1)
            with m.Else():
                steps.go("decide", after=1)

    def _choose(self, m: Module, steps: Steps) -> None:
        """Rules 3.2, 3.3 and 8: what the order does next."""
        book, taker = self.book, self._taker
        offer, leftover = self.market.ruling.offer, self.market.ruling.leftover
        needs_slot, needs_level = ~self._has_slot, ~taker.pegged
        full = needs_slot & book.out_of_slots | needs_level & ~book.level.hit & book.out_of_levels | leftover.full
        with m.If(offer.wait):
            steps.go("enter")
        with m.Elif(offer.trade & ~taker.post_only & offer.wrong_guess):
            steps.go("open")
        with m.Elif(offer.trade & ~taker.post_only):
            steps.go("fill")
        with m.Elif(offer.route):
            steps.go("route")
        with m.Elif(offer.trade | taker.ioc | leftover.would_lock):
            steps.go("cancel")
        with m.Elif(leftover.held != self._held):
            m.d.sync += self._held.eq(leftover.held)
            steps.go("look_again")
        with m.Elif(needs_level & ~book.level.certain):
            steps.go("search_levels")
        with m.Elif(leftover.wait | full & book.event.taken):  # room may be coming free
            steps.go("enter")
        with m.Elif(full):
            steps.go("cancel")
        with m.Elif(needs_level & ~book.level.placed):
            steps.go("search_levels")
        with m.Elif(needs_slot & ~book.id.placed):
            steps.go("search_ids")
        with m.Elif(needs_slot & ~book.slot_ready):
            steps.go("enter")
        with m.Else():
            steps.go("rest")

    def _trade(self, m: Module, steps: Steps, free: Value) -> None:
        book, taker, maker, ruling = self.book, self._taker, self.book.shown, self.market.ruling
        with steps.at("look_again"):
            m.d.comb += book.look_again.eq(1)
            steps.go("enter", after=1)
        with steps.at("enter"):
            m.d.comb += book.open.eq(link_to(ruling.offer.slot))
            with steps.until(free):
                self._choose(m, steps)

        with steps.at("open"):
            m.d.comb += book.open.eq(link_to(ruling.deal.slot))
            with steps.until(free):
                steps.go("fill")

        # A `cancel` asks for more shares than any order has.
        whole = (maker.open <= taker.quantity) | taker.op.replace & steps["amend"]
        completing = maker.open >= taker.quantity
        m.d.comb += [
            *assign(book.take, shares=taker.quantity, whole=whole, keep_id=maker.any_out),
            *assign(self._said, shares=taker.quantity, whole=whole & steps.among("fill", "amend"), open=maker.open),
            self.market.view.completing.eq(completing),
        ]
        complete = register(1)
        with steps.at("fill"):
            m.d.comb += [*assign(book.take, valid=1, first=1), self._said.valid.eq(1)]
            with m.If(~ruling.deal.silent):
                m.d.comb += self._said.event.eq(Event.FILL)
            m.d.sync += [taker.quantity.eq(taker.quantity - maker.open), complete.eq(completing)]
            steps.go("filled")
        with steps.at("filled"):
            behind = book.event.order.behind
            m.d.comb += book.open.eq(link_to(behind.index))
            with m.If(complete):
                self._leave(m, steps)
            with m.Elif(behind.valid & ruling.deal.follow & free):
                steps.go("fill")
            with m.Else():
                steps.go("enter")

        with steps.at("route"):
            routed = Mux(ruling.deal.size < taker.quantity, ruling.deal.size, taker.quantity)
            m.d.comb += notify(self._said, Event.ROUTED, shares=routed)
            m.d.sync += taker.quantity.eq(taker.quantity - ruling.deal.size)
            with m.If(ruling.deal.size < taker.quantity):
                steps.go("enter")
            with m.Else():
                steps.go("close")

    def _recall(self, m: Module) -> None:
        """The order that shows becomes the taker."""
        taker, order = self._taker, self.book.shown
        routing = Mux(order.seek, Routing.SEEK, Mux(order.srch, Routing.SRCH, Routing.NONE))
        m.d.sync += copy(taker, order, ("symbol", "side", "kind", "pegged", "post_only"))
        m.d.sync += [taker.routing.eq(routing), self._own.eq(order), self._has_slot.eq(1), self._held.eq(0)]

    def _amend(self, m: Module, steps: Steps) -> None:
        """Rules 3.4, 3.5 and 6.5. A `return` is the market's to finish."""
        book, taker, op, verdict, order = self.book, self._taker, self._taker.op, self._taker.verdict, self.book.shown
        returning = op.returned
        # Checks that depend on the record have a cycle of their own, which only a `replace` that may fail them takes.
        most_out = delayed(m, (MAX_QUANTITY - taker.quantity)[:SHARES])
        halts = self.market.view.status.halts
        faults = Cat(halts.bit_select(order.symbol, 1), order.out > most_out, order.kind != Kind.RPI)
        halted, too_many, not_rpi = delayed(m, Mux(steps["inspect"], faults, 0))
        with steps.at("inspect"):
            steps.go("amend")
        with steps.at("amend"):
            with m.If(~self._last):
                self._recall(m)
                m.d.sync += taker.key.eq(flip(taker.key, order.side))
            with m.If(op.replace):
                m.d.comb += notify(self._said, Event.REPLACED)
            with m.Elif(~returning):
                m.d.comb += notify(self._said, Event.CANCELLED, reason=Reason.USER)
            rejected = self._reject(
                m,
                (order.cancelled & ~returning, Reason.UNKNOWN_ORDER),
                (halted, Reason.HALTED),
                (verdict.bad_quantity | too_many, Reason.BAD_QUANTITY),
                (verdict.bad_price | verdict.bad_unless_rpi & not_rpi, Reason.BAD_PRICE),
            )
            m.d.comb += assign(book.take, valid=~rejected & ~returning, cancelled=op.cancel)
            m.d.comb += book.take.keep_id.eq(order.any_out | op.replace)
            with m.If(self._last):
                m.d.comb += assign(self._said, valid=1, quote=1)
            with m.Elif(op.replace & ~rejected):
                steps.go("look_again")
            with m.Else():
                steps.go("close")

    def _leave(self, m: Module, steps: Steps) -> None:
        """The taker has no shares left."""
        with m.If(self._has_slot):
            steps.go("release")
        with m.Else():
            steps.go("close")

    def _finish(self, m: Module, steps: Steps, free: Value) -> None:
        book, taker, own, ruling = self.book, self._taker, self._own, self.market.ruling
        reason = Mux(taker.ioc, Reason.IOC, Mux(ruling.leftover.would_lock, Reason.WOULD_LOCK, Reason.FULL))
        reason = delayed(m, Mux(ruling.offer.trade, Reason.WOULD_TAKE, reason))
        with steps.at("cancel"):
            m.d.comb += notify(self._said, Event.CANCELLED, reason=reason)
            with m.If(self._last):
                m.d.comb += self._said.quote.eq(1)
            with m.Else():
                self._leave(m, steps)

        m.d.comb += [
            *copy(book.resting, taker, ("id", "symbol", "side", "key", "kind", "pegged", "post_only")),
            *assign(book.resting, slot=own.slot, id_place=own.id_place, open=taker.quantity, held=self._held),
            *assign(book.resting, seek=taker.routing == Routing.SEEK, srch=taker.routing == Routing.SRCH),
            *assign(book.resting, out=Mux(self._has_slot, own.out, 0), any_out=self._has_slot & own.any_out),
            book.price.eq(Mux(self._held, ruling.leftover.price, taker.key)),
            book.has_slot.eq(self._has_slot),
            book.rest.eq(steps["rest"]),
        ]
        with steps.at("rest"):
            with m.If(self._last):
                m.d.comb += assign(self._said, valid=1, quote=1)
            with m.Else():
                steps.go("close")

        # An order that entered again, and did not rest, gives up its id.
        with steps.at("release"):
            m.d.comb += book.open.eq(link_to(own.slot))
            with steps.until(free):
                steps.go("released")
        with steps.at("released"):
            m.d.comb += assign(book.take, valid=1, whole=1, off_book=1)
            steps.go("close")
