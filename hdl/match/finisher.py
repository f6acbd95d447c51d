"""Rules 3.3 and 8: what is left of an order rests, or is cancelled."""

from amaranth import Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.interfaces.book import Found, Resting, Space
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.market import Leftover
from subpenny.hdl.interfaces.orders import OrderUpdate
from subpenny.hdl.lib.arbiter import Shared, drive
from subpenny.hdl.lib.declarations import Flag, In, Out, Record
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed, signal
from subpenny.hdl.match.current import OwnSlot
from subpenny.hdl.match.outcome import Outcome
from subpenny.hdl.parameters import CoreUnit, Slot
from subpenny.hdl.words import Event
from subpenny.reports import Reason


class Plan(Record):
    """What would be done with the current order if it finished trading in this cycle, one-hot."""

    retry: Flag
    cancel: Flag
    look_up_level: Flag
    search_level: Flag
    search_id: Flag
    rest: Flag


class Finisher(CoreUnit):
    """Puts an order that has finished trading into the book, or cancels it, or frees the slot that it no longer needs.

    Ports
    -----
    command, own_slot : in
        The current order, and its place in the book if it is entering again.
    exhausted : in
        It has shares left and nothing to trade with, so the finisher acts on it in this cycle.
    would_take : in
        With `exhausted`: it could have traded, but is post-only.
    completed : in
        It has no shares left.
    leftover : in
        The market's say in what becomes of its shares.
    id, level, space : in
        What the book knows of its id and its level, and whether another order and level fit.
    freeing : in
        An order was updated in the last cycle, so `space` may be about to grow.
    retry : out
        It cannot be acted on yet, so with `exhausted` it stays with the trader.
    look_up : out
        The same, but until the book has done one of the next three.
    look_up_level, search_level, search_id : out
        They ask the book for that.
    may_step : in
        The backlog has space, and the market does not stall the match stage.
    keep_id : in
        The market says that the order on the book's read port keeps its id in any case.
    resting : out
        It puts the order into the book.
    address, update : shared, out
        They read and free the record of an order that entered again and does not rest.
    outcome : shared, out
        It asks for `cancelled`.
    releasing : out
        That record is being freed.
    busy : out
        The finisher is not idle.
    finishing_alone : out
        The next cycle rests or cancels the order and closes the command, since the market has no follow-up.
    alone : in
        That was so in the last cycle, and the dispatcher is already taking the next command.
    finished : out
        Otherwise: the command goes back to the dispatcher, to be closed.

    Timing
    ------
    The order rests or is cancelled in the cycle after `exhausted`. Freeing a record takes two more. `finished` comes in
    the last of these cycles, and together with `completed` if there is no record to free.
    """

    command: In[Command]
    own_slot: In[OwnSlot]
    exhausted: In[Flag]
    would_take: In[Flag]
    completed: In[Flag]
    leftover: In[Leftover]
    id: In[Found]
    level: In[Found]
    space: In[Space]
    freeing: In[Flag]
    retry: Out[Flag]
    look_up: Out[Flag]
    look_up_level: Out[Flag]
    search_level: Out[Flag]
    search_id: Out[Flag]
    may_step: In[Flag]
    keep_id: In[Flag]
    resting: Out[Resting]
    address: Out[Shared[Slot]]
    update: Out[Shared[OrderUpdate]]
    outcome: Out[Shared[Outcome]]
    releasing: Out[Flag]
    busy: Out[Flag]
    finishing_alone: Out[Flag]
    alone: In[Flag]
    finished: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        leftover, has_slot, plan = self.leftover, self.own_slot.valid, self._plan(m)
        update, outcome = self.update.payload, self.outcome.payload
        unfilled = Mux(self._ioc(), Reason.IOC, Mux(leftover.would_lock, Reason.WOULD_LOCK, Reason.FULL))
        reason = delayed(m, Mux(self.would_take, Reason.WOULD_TAKE, unfilled))

        def release_or_finish() -> None:
            with m.If(has_slot):
                fsm.go("read_own")
            with m.Else():
                m.d.comb += self.finished.eq(1)
                fsm.go("idle")

        with OneHotFSM(m, "idle", "rest", "cancel", "read_own", "release") as fsm:
            with fsm.state("idle"):
                with m.If(self.completed):  # this is known early, so it comes first
                    release_or_finish()
                with m.Elif(self.exhausted & plan.rest):
                    m.d.comb += self.finishing_alone.eq(leftover.no_follow_up)
                    fsm.go("rest")
                with m.Elif(self.exhausted & plan.cancel):
                    m.d.comb += self.finishing_alone.eq(leftover.no_follow_up_if_cancelled & ~has_slot)
                    fsm.go("cancel")

            with fsm.state("rest"):
                with m.If(self.alone):
                    m.d.comb += outcome.close()
                m.d.comb += self.finished.eq(~self.alone)
                fsm.go("idle")

            with fsm.state("cancel"):
                m.d.comb += outcome.send(Event.CANCELLED, reason)
                with m.If(self.alone):
                    m.d.comb += outcome.close()
                    fsm.go("idle")
                with m.Else():
                    release_or_finish()

            with fsm.state("read_own"):
                m.d.comb += drive(self.address, self.own_slot.slot)
                with m.If(self.may_step):
                    fsm.go("release")

            with fsm.state("release"):
                m.d.comb += self.finished.eq(1)
                fsm.go("idle")

        m.d.comb += [
            self.retry.eq(plan.retry),
            self.look_up.eq(plan.look_up_level | plan.search_level | plan.search_id),
            self.look_up_level.eq(self.exhausted & plan.look_up_level),
            self.search_level.eq(self.exhausted & plan.search_level),
            self.search_id.eq(self.exhausted & plan.search_id),
            self.releasing.eq(fsm.ongoing("release")),
            self.busy.eq(~fsm.ongoing("idle")),
            self.outcome.request.eq(fsm.ongoing("rest", "cancel")),
            self.update.request.eq(self.releasing),
            update.valid.eq(1),
            update.shares.eq(self.command.order.quantity),  # unused, but this spares the arbiter a multiplexer
            update.whole.eq(1),
            update.off_book.eq(1),
            update.keep_id.eq(self.keep_id),
            self.resting.valid.eq(fsm.ongoing("rest")),
        ]
        self._describe_order(m)
        return m

    def _ioc(self) -> Value:
        return self.command.ioc & ~self.leftover.ignore_command_ioc | self.leftover.ioc

    def _plan(self, m: Module) -> Plan:
        leftover, space = self.leftover, self.space
        needs_slot, needs_level = ~self.own_slot.valid, ~self.command.pegged
        full = needs_slot & space.out_of_slots | needs_level & ~self.level.hit & space.out_of_levels | leftover.full
        plan = signal(Plan.layout())
        with m.If(leftover.wait):
            m.d.comb += plan.retry.eq(1)
        with m.Elif(self.would_take | self._ioc() | leftover.would_lock):
            m.d.comb += plan.cancel.eq(1)
        with m.Elif(leftover.other_level):
            m.d.comb += plan.look_up_level.eq(1)
        with m.Elif(needs_level & ~self.level.certain):
            m.d.comb += plan.search_level.eq(1)
        with m.Elif(full):
            m.d.comb += [plan.retry.eq(self.freeing), plan.cancel.eq(~self.freeing)]
        with m.Elif(needs_level & ~self.level.has_entry):
            m.d.comb += plan.search_level.eq(1)
        with m.Elif(needs_slot & ~self.id.has_entry):
            m.d.comb += plan.search_id.eq(1)
        with m.Elif(needs_slot & ~space.slot_ready):
            m.d.comb += plan.retry.eq(1)
        with m.Else():
            m.d.comb += plan.rest.eq(1)
        return plan

    def _describe_order(self, m: Module) -> None:
        command, order = self.command, self.resting.order
        m.d.comb += [
            order.eq(self.leftover.order),
            order.slot.eq(self.own_slot.slot),
            order.id.eq(command.order.id),
            order.id_entry.eq(self.own_slot.id_entry),
            order.symbol.eq(command.symbol),
            order.side.eq(command.side),
            order.key.eq(command.order.key),
            order.post_only.eq(command.post_only),
            order.open.eq(Mux(self.leftover.order.sliced, self.leftover.order.open, command.order.quantity)),
            order.kind.eq(command.kind),
            order.pegged.eq(command.pegged),
            self.resting.has_slot.eq(self.own_slot.valid),
            self.resting.level_key.eq(self.leftover.level_key),
        ]
