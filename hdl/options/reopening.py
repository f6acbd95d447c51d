"""Rules 6.2 and 6.6: a new away quote, a halt or its end moves the options orders that are already there."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data

from subpenny.hdl.match.market import open_order
from subpenny.hdl.options.unit import Unit
from subpenny.hdl.registers import delayed, register
from subpenny.hdl.route_timer.timers import Ask
from subpenny.hdl.shapes import HELD, QUOTED, SHARES, Shapes, assign, facing, link_to
from subpenny.hdl.steps import Steps
from subpenny.hdl.stores.stamps import ShortStamps
from subpenny.hdl.stores.status import quoted


class Reopening(Unit):
    """First the held orders enter again, and then the booked marketable ones are visited, buys and then sells.

    With none of either, it takes a cycle or two, once the rest stage is up to date. Whenever the stamps of a
    symbol's held orders are worn, it also walks through those orders and stamps them anew.
    """

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._wipe = wipe
        super().__init__(shapes)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        view, op, steps = self.view, self.view.taker.op, Steps(m, "idle")
        to_lift, to_visit, side = Signal(2), Signal(2), register(1)
        m.submodules.stamps = stamps = ShortStamps(self._shapes, self._wipe)
        lined_up = Signal(data.ArrayLayout(self._shapes.slot_link, 2))  # the held orders that are next, on each side
        restamping, newly_held = register(1), view.event.rested & view.event.order.held
        m.d.comb += [stamps.symbol.eq(view.taker.symbol), stamps.rested.eq(link_to(view.event.order.slot, newly_held))]
        sides, away = view.tops.sides, view.status.away
        any_held = Cat(each.lanes[HELD].key.any() for each in sides)
        marketable = Cat(away[1 - number].key >= ~each.lanes[QUOTED].key for number, each in enumerate(sides))
        lifting, visiting = to_lift & any_held, to_visit & marketable

        with steps.at("idle"):
            moves = Cat(new.key != old.key for new, old in zip(quoted(view.taker), away, strict=True))
            m.d.sync += [to_lift.eq(Mux(op.resume, 0b11, moves[::-1])), to_visit.eq(0b11), restamping.eq(0)]
            with m.If(newly_held & stamps.worn):
                m.d.sync += [to_lift.eq(0), to_visit.eq(0)]
                steps.go("survey")
            with m.Elif(view.applied & op.halt):
                steps.go("purge")
            with m.Else(), steps.until(view.applied & Mux(view.status.halted, op.resume, op.quote)):
                steps.go("survey")
        with steps.at("purge"):
            m.d.comb += self.ask(Ask.PURGE, symbol=view.taker.symbol)
            with steps.until(self.timers.ready):
                steps.go("idle")

        with steps.at("survey"), steps.until(self.turn & view.tops.exact):
            with m.If(lifting.any()):
                m.d.sync += side.eq(~lifting[0])
                steps.go("open_held")
            with m.Elif(lined_up[0].valid | lined_up[1].valid):
                m.d.sync += to_lift.eq(0)
                steps.go("first_stamp")
            with m.Elif(visiting.any()):
                m.d.sync += [side.eq(~visiting[0]), to_visit[0].eq(visiting[0]), to_lift.eq(0)]
                steps.go("open_booked")
            with m.Elif(stamps.worn & ~restamping):
                heads = (link_to(each.lanes[HELD].head, any_held[number]) for number, each in enumerate(sides))
                m.d.sync += [lined_up.eq(Cat(heads)), restamping.eq(1)]
                m.d.comb += stamps.restart.eq(1)
                steps.go("survey")
            with m.Else():
                steps.go("idle")
        self._held(m, steps, side, to_lift, lined_up, stamps, restamping)
        self._booked(m, steps, side, to_visit)
        steps.finish()
        m.d.comb += self.busy.eq(~steps["idle"])
        return m

    def _held(
        self,
        m: Module,
        steps: Steps,
        side: Signal,
        to_lift: Signal,
        lined_up: data.View,
        stamps: ShortStamps,
        restamping: Signal,
    ) -> None:
        """A side's held orders all leave the book at once. Those of both sides then enter again, earliest first."""
        view, errand = self.view, self.errand
        m.d.comb += stamps.slot.eq(Mux(steps["first_stamp"], lined_up[0].index, lined_up[1].index))
        buy_is_later = delayed(m, stamps.stamp) > stamps.stamp

        with steps.at("open_held"):
            head = facing(view.tops.sides, ~side).lanes[HELD].head
            m.d.comb += open_order(errand, head)
            m.d.sync += [lined_up[side].eq(link_to(head)), to_lift.bit_select(side, 1).eq(0)]
            steps.go("lift")
        with steps.at("lift"):
            m.d.comb += assign(errand.take, valid=1, lift=1)
            steps.go("survey")
        with steps.at("first_stamp"):
            steps.go("earlier", after=2)
        with steps.at("earlier"):
            m.d.sync += side.eq(Mux(lined_up[0].valid & lined_up[1].valid, buy_is_later, lined_up[1].valid))
            steps.go("open_earlier")
        with steps.at("open_earlier"):
            m.d.comb += open_order(errand, lined_up[side].index)
            steps.go("enter_earlier")
        with steps.at("enter_earlier"):
            m.d.comb += assign(errand, enter=~restamping, quantity=view.shown.open)
            m.d.comb += stamps.rested.eq(link_to(view.shown.slot, restamping))
            m.d.sync += lined_up[side].eq(view.shown.behind)
            steps.go("survey")

    def _booked(self, m: Module, steps: Steps, side: Signal, to_visit: Signal) -> None:
        """In rank order. After a halt each enters again; after a quote, each SRCH order starts its timer."""
        view, errand, order = self.view, self.errand, self.view.shown
        cursor, shares = register(self._shapes.slot), register(SHARES)
        with steps.at("open_booked"):
            m.d.sync += cursor.eq(facing(view.tops.sides, ~side).lanes[QUOTED].head)
            steps.go("open")
        with steps.at("open"):
            m.d.comb += open_order(errand, cursor)
            with m.If(view.taker.op.resume):
                steps.go("leave")
            with m.Else():
                steps.go("look")
        with steps.at("leave"):
            m.d.comb += assign(errand.take, valid=1, whole=1, keep_id=1, keep_timer=1)
            m.d.sync += shares.eq(order.open)
            steps.go("enter_booked", after=1)
        with steps.at("enter_booked"):
            m.d.comb += assign(errand, enter=1, quantity=shares)
            steps.go("survey")

        with steps.at("look"):
            with m.If(order.srch):
                steps.go("start")
            with m.Else():
                steps.go("move_on")
        with steps.at("start"):
            m.d.comb += self.ask(Ask.START, slot=cursor, symbol=view.taker.symbol, side=side)
            with steps.until(self.timers.ready):
                steps.go("move_on")
        with steps.at("move_on"), steps.until(self.turn):
            m.d.sync += cursor.eq(order.behind.index)
            with m.If(order.behind.valid):
                steps.go("open")
            with m.Else():
                steps.go("probe")
        with steps.at("probe"):
            m.d.comb += assign(errand.take, valid=1, probe=1)
            steps.go("next_level")
        with steps.at("next_level"), steps.until(view.top.probed):
            m.d.sync += cursor.eq(view.top.head)
            with m.If(facing(view.status.away, side).key >= ~view.top.key):
                steps.go("open")
            with m.Else():
                m.d.sync += to_visit.bit_select(side, 1).eq(0)
                steps.go("survey")
