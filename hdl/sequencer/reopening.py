"""Rules 6.2 and 6.6: a new away quote, a halt or its end moves the options orders that are already there."""

from amaranth import Mux, Signal, Value
from amaranth.lib import data

from subpenny.commands import Routing
from subpenny.hdl.registers import register
from subpenny.hdl.sequencer.machine import Machine
from subpenny.hdl.shapes import BOOKED, HELD, link_to
from subpenny.hdl.timers import Ask


def write(x: Machine) -> None:
    """The work comes as jobs, a side at a time; `next_job` follows every order that has finished entering."""
    m, steps, op = x.m, x.steps, x.taker.op
    to_lift, to_visit = Signal(2), Signal(2)
    lifted = Signal(data.ArrayLayout(x.shapes.slot_link, 2))  # the held orders that have left the book, still linked

    # The command has just been recorded, but `halted` and `away_moves` still tell of the time before.
    with steps.at("market_changed"):
        with m.If(op.quote & ~x.halted):
            m.d.sync += [to_lift.eq(x.status.away_moves[::-1]), to_visit.eq(0b11)]
        with m.If(op.resume & x.halted):
            m.d.sync += [to_lift.eq(0b11), to_visit.eq(0b11)]
        steps.go("purge")
    with steps.at("purge"):
        x.ask_timers(Ask.PURGE, op.halt)
        with steps.until(x.timers.requests.ready):
            steps.go("next_job")

    with steps.at("next_job"):
        with m.If(x.entering):
            steps.go("refresh")
        with m.Elif(to_lift.any()):
            x.look_at(~to_lift[0], HELD)
            steps.go("lift", after=1)
        with m.Elif(lifted[0].valid | lifted[1].valid):
            steps.go("earliest")
        with m.Elif(to_visit.any()):
            x.look_at(~to_visit[0], BOOKED)
            steps.go("visit", after=1)
        with m.Else():
            steps.go("refresh")

    _lift(x, to_lift, lifted)
    _visit(x, to_visit)


def _lift(x: Machine, to_lift: Signal, lifted: data.View) -> None:
    """All the held orders of a side leave the book at once. Those of both sides then enter again, earliest first."""
    m, steps, top, orders = x.m, x.steps, x.levels.top, x.orders
    with steps.at("lift"):
        m.d.sync += [to_lift.bit_select(x.side, 1).eq(0), lifted[x.side].eq(link_to(top.head, top.level.valid))]
        x.level_read.choose(top.level.index)
        with m.If(top.level.valid):
            steps.go("abandon")
        with m.Else():
            steps.go("next_job")
    with steps.at("abandon"):
        m.d.comb += orders.abandon.eq(1)
        steps.go("finish")

    sell_earlier = x.compare_ages("earliest", lifted[0].index, lifted[1].index, then="choose_lifted")
    with steps.at("choose_lifted"):
        m.d.sync += x.cursor.eq(
            Mux(lifted[1].valid & (~lifted[0].valid | sell_earlier), lifted[1].index, lifted[0].index)
        )
        steps.go("open_lifted")
    with steps.at("open_lifted"):
        x.open(x.cursor)
        steps.go("enter_lifted", after=1)
    with steps.at("enter_lifted"):
        x.adopt()
        m.d.sync += [x.taker.quantity.eq(orders.quantity), lifted[orders.entry.queue.side].eq(orders.behind)]
        x.enter_again()


def _visit(x: Machine, to_visit: Signal) -> None:
    """The marketable booked orders, in rank order: they enter again after a halt, or else start their timers."""
    m, steps, top, level, orders = x.m, x.steps, x.levels.top, x.levels.level, x.orders
    more = register(1)

    def visit_next(slot: Value, valid: Value | int = 1) -> None:
        m.d.sync += [x.cursor.eq(slot), more.eq(valid)]

    def end_of_side() -> None:
        m.d.sync += to_visit.bit_select(x.side, 1).eq(0)
        steps.go("next_job")

    with steps.at("visit"):
        visit_next(top.head, top.level.valid)
        steps.go("open_visited")
    with steps.at("open_visited"):
        x.open(x.cursor)
        with m.If(more):
            steps.go("weigh_visited", after=1)
        with m.Else():
            end_of_side()
    with steps.at("weigh_visited"):
        x.weigh()
        x.adopt()
        m.d.sync += [x.taker.quantity.eq(orders.quantity), x.whole.eq(1)]
        visit_next(orders.behind.index, orders.behind.valid)
        steps.go("visited", after=1)
    with steps.at("visited"):
        with m.If(~x.marketable):
            end_of_side()
        with m.Elif(x.taker.op.resume):
            x.take(finished=False)
            x.enter_again()
        with m.Else():
            x.ask_timers(Ask.START, x.taker.routing == Routing.SRCH)
            with steps.until(x.timers.requests.ready):
                with m.If(more | ~level.links.behind.valid):
                    steps.go("open_visited")
                with m.Else():
                    steps.go("next_level")
    with steps.at("next_level"):
        x.level_read.choose(level.links.behind.index)
        steps.go("visit_level", after=1)
    with steps.at("visit_level"):
        visit_next(level.head)
        steps.go("open_visited")
