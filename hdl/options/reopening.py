"""Rules 6.2 and 6.6: a new away quote, a halt or its end moves the options orders that are already there."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.levels import BestLevelUpdate, TopOfBook
from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.interfaces.status import AwaySide, away_quote_of
from subpenny.hdl.keys import other_side, same_side
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, Pair, vector
from subpenny.hdl.lib.logic import Link, link_to
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.lib.registers import delayed, register, signal
from subpenny.hdl.options.held_sequence import HeldSequence
from subpenny.hdl.parameters import HELD_LANE, QUOTED_LANE, SHARE_BITS, CoreUnit, Parameters, Shares, Slot
from subpenny.hdl.route_timer.timers import TimerOp, TimerRequest


class Reopening(CoreUnit):
    """After a `quote` or a `resume`, enters the held orders again, and then visits the booked marketable ones.

    After a `halt` it drops the symbol's timers. And whenever a symbol's sequence numbers are near their wrap, it walks
    through the held orders and numbers them anew.

    Ports
    -----
    init : in
        It restarts the sequence numbers after a reset.
    command, applying : in
        The current command, and the cycle in which it takes effect. A `quote`, `halt` or `resume` starts the unit.
    halted, away : in
        The symbol's status. In the cycle of `applying`, it is still that from before the command.
    top : in
        The best booked and held levels of both sides.
    best_update : in
        The level stage's answer to a `find_next_level`.
    event : in
        What was done to an order in the last cycle. One that is newly held gets its sequence number.
    turn : in
        The command is closing and the backlog has space, so the unit may update an order.
    address : shared, out
        It reads an order.
    order : in
        That order.
    update : shared, out
        It takes a held level or a booked order off the book, or asks for the next level.
    reenter : shared, out
        It hands the order on the read port to the match stage, with this many shares.
    timer : shared, out
        It starts a SRCH order's timer, or drops all of the symbol's. It is held until `timers_ready`.
    timers_ready : in
        The timers take a request in this cycle.
    busy : out
        The unit is at work, so the command may not close.

    Timing
    ------
    `busy` rises in the cycle after `applying`. With no order to move it is high for one cycle, once the level stage is
    up to date. A held order takes 17 cycles to enter again, a booked one 16, and a SRCH order 6 to start its timer.
    """

    init: In[Init]
    command: In[Command]
    applying: In[Flag]
    halted: In[Flag]
    away: In[Pair[AwaySide]]
    top: In[TopOfBook]
    best_update: In[BestLevelUpdate]
    event: In[OrderEvent]
    turn: In[Flag]
    address: Out[Shared[Slot]]
    order: In[Order]
    update: Out[Shared[OrderUpdate]]
    reenter: Out[Shared[Shares]]
    timer: Out[Shared[TimerRequest]]
    timers_ready: In[Flag]
    busy: Out[Flag]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._sequence = HeldSequence(parameters)
        self._side = register(1, name="side")
        self._to_detach = Signal(2, name="to_detach")  # for each side: its held orders have yet to leave the book
        self._to_visit = Signal(2, name="to_visit")  # for each side: its booked orders have yet to be visited
        self._next_held = signal(vector(Link.layout(parameters.slot_bits), 2), name="next_held")
        self._renumbering = register(1, name="renumbering")

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.sequence = sequence = self._sequence
        newly_held = self.event.rested & self.event.order.held
        m.d.comb += [
            sequence.init.eq(self.init),
            sequence.symbol.eq(self.command.symbol),
            sequence.assign.eq(link_to(self.event.order.slot, newly_held)),
            sequence.slot.eq(self._next_held[1].index),
        ]
        buy_is_later = delayed(m, sequence.number, name="buy_number") > sequence.number

        with m.FSM() as fsm:
            self._plan(m, newly_held)
            self._walk_held_orders(m, buy_is_later)
            self._visit_booked_orders(m)
        m.d.comb += self.busy.eq(~fsm.ongoing("idle"))
        return m

    def _plan(self, m: Module, newly_held: Flag) -> None:
        """The states that start the work, and pick each next piece of it."""
        op, sequence, next_held, sides = self.command.op, self._sequence, self._next_held, self.top.sides
        any_held = Cat(each[HELD_LANE].key.any() for each in sides)
        marketable = Cat(self.away[1 - side].key >= ~each[QUOTED_LANE].key for side, each in enumerate(sides))
        detaching, visiting = self._to_detach & any_held, self._to_visit & marketable

        with m.State("idle"):
            # Held buys leave when the away ask moves, and held sells when the bid does.
            moves = Cat(new.key != old.key for new, old in zip(away_quote_of(self.command), self.away, strict=True))
            m.d.sync += [self._to_detach.eq(Mux(op.resume, 0b11, moves[::-1])), self._to_visit.eq(0b11)]
            m.d.sync += self._renumbering.eq(0)
            with m.If(newly_held & sequence.near_wrap):
                m.d.sync += [self._to_detach.eq(0), self._to_visit.eq(0)]
                m.next = "plan"
            with m.Elif(self.applying & op.halt):
                m.next = "purge"
            with m.Elif(self.applying & Mux(self.halted, op.resume, op.quote)):
                m.next = "plan"

        with m.State("purge"):
            timer = self.timer.payload
            m.d.comb += [self.timer.request.eq(1), timer.op.eq(TimerOp.PURGE), timer.symbol.eq(self.command.symbol)]
            with m.If(self.timers_ready):
                m.next = "idle"

        with m.State("plan"), m.If(self.turn & self.top.exact):
            with m.If(detaching.any()):
                m.d.sync += self._side.eq(~detaching[0])
                m.next = "read_held_level"
            with m.Elif(next_held[0].valid | next_held[1].valid):
                m.d.sync += self._to_detach.eq(0)
                m.next = "read_buy_number"
            with m.Elif(visiting.any()):
                m.d.sync += [self._side.eq(~visiting[0]), self._to_visit[0].eq(visiting[0]), self._to_detach.eq(0)]
                m.next = "first_booked"
            with m.Elif(sequence.near_wrap & ~self._renumbering):
                heads = (link_to(each[HELD_LANE].head, any_held[side]) for side, each in enumerate(sides))
                m.d.sync += [next_held.eq(Cat(heads)), self._renumbering.eq(1)]
                m.d.comb += sequence.restart.eq(1)
            with m.Else():
                m.next = "idle"

    def _walk_held_orders(self, m: Module, buy_is_later: Flag) -> None:
        """A side's held orders all leave the book at once. Those of both sides then enter again, earliest first."""
        side, next_held, update = self._side, self._next_held, self.update.payload
        with m.State("read_held_level"):
            head = same_side(self.top.sides, side)[HELD_LANE].head
            m.d.comb += drive(self.address, head)
            m.d.sync += [next_held[side].eq(link_to(head)), self._to_detach.bit_select(side, 1).eq(0)]
            m.next = "detach"
        with m.State("detach"):
            m.d.comb += [self.update.request.eq(1), update.valid.eq(1), update.detach_level.eq(1)]
            m.next = "plan"

        with m.State("read_buy_number"):
            m.d.comb += self._sequence.slot.eq(next_held[0].index)
            m.next = "read_sell_number"
        with m.State("read_sell_number"):
            m.next = "await_numbers"
        with m.State("await_numbers"):
            m.next = "pick_earlier"
        with m.State("pick_earlier"):
            m.d.sync += side.eq(Mux(next_held[0].valid & next_held[1].valid, buy_is_later, next_held[1].valid))
            m.next = "read_earlier"
        with m.State("read_earlier"):
            m.d.comb += drive(self.address, next_held[side].index)
            m.next = "enter_earlier"
        with m.State("enter_earlier"):
            m.d.comb += [self.reenter.request.eq(~self._renumbering), self.reenter.payload.eq(self.order.open)]
            m.d.comb += self._sequence.assign.eq(link_to(self.order.slot, self._renumbering))
            m.d.sync += next_held[side].eq(self.order.behind)
            m.next = "plan"

    def _visit_booked_orders(self, m: Module) -> None:
        """In rank order. After a halt each enters again; after a quote, each SRCH order starts its timer."""
        side, order, update = self._side, self.order, self.update.payload
        cursor = register(self.parameters.slot_bits)
        shares = register(SHARE_BITS)
        with m.State("first_booked"):
            m.d.sync += cursor.eq(same_side(self.top.sides, side)[QUOTED_LANE].head)
            m.next = "read_booked"
        with m.State("read_booked"):
            m.d.comb += drive(self.address, cursor)
            with m.If(self.command.op.resume):
                m.next = "remove_booked"
            with m.Else():
                m.next = "inspect"

        with m.State("remove_booked"):
            m.d.comb += [self.update.request.eq(1), update.valid.eq(1), update.whole.eq(1)]
            m.d.comb += [update.keep_id.eq(1), update.keep_timer.eq(1)]
            m.d.sync += shares.eq(order.open)
            m.next = "write_back"
        with m.State("write_back"):
            m.next = "enter_booked"
        with m.State("enter_booked"):
            m.d.comb += drive(self.reenter, shares)
            m.next = "plan"

        with m.State("inspect"):
            with m.If(order.srch):
                m.next = "start_timer"
            with m.Else():
                m.next = "next_order"
        with m.State("start_timer"):
            m.d.comb += [self.timer.request.eq(1), *self.timer.payload.start(cursor, self.command.symbol, side)]
            with m.If(self.timers_ready):
                m.next = "next_order"
        with m.State("next_order"), m.If(self.turn):
            m.d.sync += cursor.eq(order.behind.index)
            with m.If(order.behind.valid):
                m.next = "read_booked"
            with m.Else():
                m.next = "find_level"
        with m.State("find_level"):
            m.d.comb += [self.update.request.eq(1), update.valid.eq(1), update.find_next_level.eq(1)]
            m.next = "next_level"
        with m.State("next_level"), m.If(self.best_update.found_next):
            m.d.sync += cursor.eq(self.best_update.head)
            with m.If(other_side(self.away, side).key >= ~self.best_update.key):
                m.next = "read_booked"
            with m.Else():
                m.d.sync += self._to_visit.bit_select(side, 1).eq(0)
                m.next = "plan"
