"""Rules 3.4 and 3.5: `cancel`, `reduce` and `replace`."""

from amaranth import Module
from amaranth.build import Platform

from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.interfaces.market import AmendmentChecks
from subpenny.hdl.interfaces.orders import Order, OrderUpdate
from subpenny.hdl.interfaces.status import Halts
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.lib.registers import delayed
from subpenny.hdl.match.outcome import Outcome
from subpenny.hdl.parameters import CoreUnit
from subpenny.hdl.words import Event
from subpenny.reports import Reason


class Amender(CoreUnit):
    """Makes the checks that need the record of the order that a command names, and takes that order's shares off.

    A `replace` takes them all, and keeps the id. Its order then goes to the trader, to enter again.

    Ports
    -----
    start : in
        The current command is an amendment whose id is in use, and its order is being read.
    command : in
        The current command.
    order : in
        Its order, from the cycle after `start`.
    halts : in
        A flag for every symbol. A `replace` in a halted one is rejected.
    checks : in
        The market's own checks, some read with `start` and the others while `amending`.
    keep_id : in
        The market says that the order keeps its id in any case.
    update : shared, out
        It takes the shares off.
    outcome : shared, out
        It asks for `cancelled`, `replaced` or `rejected`.
    inspecting : out
        The record is being checked, in a cycle of its own: for a `replace` while some symbol is halted, or if the
        market asks for it.
    amending : out
        The order is being amended, or the command rejected.
    finishing_alone : out
        The next cycle is `amending` and closes the command, since the market has no follow-up.
    alone : in
        That was so in the last cycle, and the dispatcher is already taking the next command.
    recall : out
        While `amending` and not `alone`, rejected or not: the command takes on the symbol and the terms of its order.
    reenter : out
        With `recall`: a `replace` has passed, and its order goes to the trader.
    finished : out
        With `recall`, if not `reenter`: the command goes back to the dispatcher, to be closed.

    Timing
    ------
    A `cancel` that the market follows up, and a `replace` that is inspected. `command` holds still to the end of each::

        cycle         0   1          0   1   2
        start         1   0          1   0   0
        order         .   A          .   A   A
        inspecting    0   0          0   1   0
        update.valid  0   1          0   0   1
        outcome       .   cancelled  .   .   replaced
        recall        0   1          0   0   1
        finished      0   1          0   0   0
        reenter       0   0          0   0   1
    """

    start: In[Flag]
    command: In[Command]
    order: In[Order]
    halts: In[Halts]
    checks: In[AmendmentChecks]
    keep_id: In[Flag]
    update: Out[Shared[OrderUpdate]]
    outcome: Out[Shared[Outcome]]
    inspecting: Out[Flag]
    amending: Out[Flag]
    finishing_alone: Out[Flag]
    alone: In[Flag]
    recall: Out[Flag]
    reenter: Out[Flag]
    finished: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        op, faults, checks, order = self.command.op, self.command.faults, self.checks, self.order
        update, outcome = self.update.payload, self.outcome.payload
        any_halt = delayed(m, self.halts.any())
        inspected_reduce = op.reduce & checks.inspect_reduce
        halted = delayed(m, self.inspecting & ~inspected_reduce & self.halts.bit_select(order.symbol, 1))
        whole = (order.open <= self.command.order.quantity) | op.replace
        m.d.comb += [
            update.shares.eq(self.command.order.quantity),
            update.whole.eq(whole),
            update.keep_id.eq(self.keep_id | op.replace),
            update.cancelled.eq(op.cancel),
        ]

        with OneHotFSM(m, "idle", "inspect", "amend") as fsm:
            with fsm.state("idle"), m.If(self.start):
                with m.If(op.replace & (any_halt | checks.inspect) | inspected_reduce):
                    fsm.go("inspect")
                with m.Else():
                    fsm.go("amend")

            with fsm.state("inspect"):
                fsm.go("amend")

            with fsm.state("amend"):
                with m.If(op.replace):
                    m.d.comb += outcome.send(Event.REPLACED)
                with m.Elif(~checks.taken_over):
                    m.d.comb += outcome.send(Event.CANCELLED, Reason.USER)
                rejected = outcome.reject(
                    m,
                    (checks.unknown_order, Reason.UNKNOWN_ORDER),
                    (halted, Reason.HALTED),
                    (faults.bad_quantity | checks.bad_quantity, Reason.BAD_QUANTITY),
                    (faults.bad_price | checks.bad_price, Reason.BAD_PRICE),
                )
                m.d.comb += [update.valid.eq(~rejected & ~checks.taken_over), outcome.whole.eq(whole)]
                with m.If(self.alone):
                    m.d.comb += outcome.close()
                with m.Else():
                    enters = op.replace & ~rejected
                    m.d.comb += [self.recall.eq(1), self.reenter.eq(enters), self.finished.eq(~enters)]
                fsm.go("idle")

        m.d.comb += [
            self.inspecting.eq(fsm.ongoing("inspect")),
            self.amending.eq(fsm.ongoing("amend")),
            self.finishing_alone.eq(self.start & checks.no_follow_up & ~op.replace),
            self.update.request.eq(self.amending),
            self.outcome.request.eq(self.amending),
        ]
        return m
