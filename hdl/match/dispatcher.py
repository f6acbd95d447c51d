"""Takes each command, accepts or rejects it (rule 1), hands it on, and closes it."""

from amaranth import Module, Mux
from amaranth.build import Platform

from subpenny.hdl.interfaces.book import Found
from subpenny.hdl.interfaces.command import Command
from subpenny.hdl.lib.arbiter import Shared
from subpenny.hdl.lib.declarations import Flag, In, Out
from subpenny.hdl.lib.one_hot import OneHotFSM
from subpenny.hdl.match.outcome import Outcome
from subpenny.hdl.parameters import CoreUnit, ReasonCode, Slot
from subpenny.hdl.words import Event
from subpenny.reports import Reason


class Dispatcher(CoreUnit):
    """The state machine that begins and ends every command.

    It checks the command, and starts the `Trader` for a new order or the `Amender` for an amendment. When they have
    finished it *closes* the command: it waits for the market, and asks for a check of the own quote. If the market will
    have nothing to do, the last unit does that itself, and the next command is taken in that unit's last cycle. A
    command that is rejected here has changed nothing, so it is not closed.

    Ports
    -----
    waiting : in
        The admit stage has a command.
    same_symbol : in
        That command begins in the current one's symbol, so it can be taken in the cycle that closes this one.
        Otherwise it is taken a cycle later.
    ready : out
        The waiting command, if there is one, becomes the current one.
    accepting : out
        The dispatcher is idle, so `ready` is high for certain. Unlike `ready`, this is a flip-flop.
    command : in
        The current command.
    may_step : in
        The backlog has space, and the market does not stall the match stage. Without it, nothing is decided or closed.
    id_being_freed : in
        The last command amended the same id in the last cycle, so the look-up is not yet right and deciding waits.
    id, slot : in
        Whether the command's id is in use, and by the order in which slot. They are read while `deciding`.
    search_id : out
        It starts a search for an id that is not certain.
    search_done : in
        That search is over.
    halted : in
        The command's symbol is halted.
    rejection : in
        The market's reason to reject a new order, or 0.
    maker : in
        The market's guess at a new order's first maker.
    address : shared, out
        While deciding, it reads the order that an amendment names, or else `maker`.
    outcome : shared, out
        It asks for `accepted` or `rejected`, and for the check of the quote.
    deciding : out
        The command is being checked in this cycle.
    searching : out
        It is waiting for `search_done`.
    start_order, start_amendment : out
        The command has passed, and is the trader's or the amender's from this same cycle.
    applying : out
        The command has passed, and is of any other kind. Whoever keeps its subject records it now.
    finished : in
        The unit that had the command is in its last cycle, and the command is to be closed.
    finishing_alone : in
        That unit's next cycle is its last, and it closes the command itself.
    closing : out
        The command is being closed.
    market_busy : in
        It may not close yet.
    reenter : in
        While closing, the market has handed an order to the trader. The command is closed when that has `finished`.

    Timing
    ------
    A `quote`, then an order that rests with no follow-up, and then a third command::

        cycle            0     1       2      3         4     5
        state            idle  decide  close  decide    idle  decide
        ready            1     0       1      0         1     0
        applying         0     1       0      0         0     .
        start_order      0     0       0      1         0     .
        finishing_alone  0     0       0      1         0     .
        outcome          .     .       check  accepted  .     .

    `closing` follows `finished` by one cycle.
    """

    waiting: In[Flag]
    same_symbol: In[Flag]
    ready: Out[Flag]
    accepting: Out[Flag]
    command: In[Command]
    may_step: In[Flag]
    id_being_freed: In[Flag]
    id: In[Found]
    slot: In[Slot]
    search_id: Out[Flag]
    search_done: In[Flag]
    halted: In[Flag]
    rejection: In[ReasonCode]
    maker: In[Slot]
    address: Out[Shared[Slot]]
    outcome: Out[Shared[Outcome]]
    deciding: Out[Flag]
    searching: Out[Flag]
    start_order: Out[Flag]
    start_amendment: Out[Flag]
    applying: Out[Flag]
    finished: In[Flag]
    finishing_alone: In[Flag]
    closing: Out[Flag]
    market_busy: In[Flag]
    reenter: In[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        command, faults, outcome = self.command, self.command.faults, self.outcome.payload
        has_id, may_decide = command.op.order | command.amends, self.may_step & ~self.id_being_freed

        def take_next_command() -> None:
            m.d.comb += self.ready.eq(1)
            with m.If(self.waiting):
                fsm.go("decide")
            with m.Else():
                fsm.go("idle")

        with OneHotFSM(m, "idle", "decide", "search", "delegated", "close") as fsm:
            with fsm.state("idle"):
                take_next_command()

            with fsm.state("decide"), m.If(may_decide):
                with m.If(has_id & ~self.id.certain):
                    m.d.comb += self.search_id.eq(1)
                    fsm.go("search")
                with m.Else():
                    self._decide(m, fsm)

            with fsm.state("search"), m.If(self.search_done):
                fsm.go("decide")

            with fsm.state("delegated"):
                with m.If(self.finished):
                    fsm.go("close")
                with m.Elif(self.finishing_alone):
                    fsm.go("idle")

            with fsm.state("close"):
                with m.If(self.reenter):
                    fsm.go("delegated")
                with m.Elif(self.may_step & ~self.market_busy):
                    m.d.comb += outcome.close()
                    # Whether the market is busy is known too late to turn its tables to another symbol.
                    with m.If(self.same_symbol):
                        take_next_command()
                    with m.Else():
                        fsm.go("idle")

        faulty = faults.unsupported | faults.bad_quantity | faults.bad_price
        m.d.comb += [
            self.accepting.eq(fsm.ongoing("idle")),
            self.deciding.eq(fsm.ongoing("decide")),
            self.searching.eq(fsm.ongoing("search")),
            self.closing.eq(fsm.ongoing("close")),
            self.applying.eq(self.deciding & may_decide & ~has_id & ~faulty),
            self.address.request.eq(self.deciding),
            self.address.payload.eq(Mux(command.amends, self.slot, self.maker)),
            self.outcome.request.eq(self.deciding | self.closing),
        ]
        return m

    def _decide(self, m: Module, fsm: OneHotFSM) -> None:
        """The checks, in the order of rule 1. Those of an amendment that need its order are the amender's."""
        command, op, faults, outcome = self.command, self.command.op, self.command.faults, self.outcome.payload
        m.d.comb += outcome.valid.eq(~command.amends)
        with m.If(op.order):
            m.d.comb += outcome.send(Event.ACCEPTED)
        rejected = outcome.reject(
            m,
            (faults.unsupported, Reason.UNSUPPORTED),
            (op.order & self.id.hit, Reason.DUPLICATE_ID),
            (command.amends & ~self.id.hit, Reason.UNKNOWN_ORDER),
            (op.order & self.halted, Reason.HALTED),
            (~command.amends & faults.bad_quantity, Reason.BAD_QUANTITY),
            (~command.amends & faults.bad_price, Reason.BAD_PRICE),
            (op.order & self.rejection.any(), self.rejection),
        )
        with m.If(rejected):
            fsm.go("idle")
        with m.Elif(op.order | command.amends):
            m.d.comb += [self.start_order.eq(op.order), self.start_amendment.eq(command.amends)]
            with m.If(self.finishing_alone):
                fsm.go("idle")
            with m.Else():
                fsm.go("delegated")
        with m.Else():
            fsm.go("close")
