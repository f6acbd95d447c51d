"""Tracks which symbols have been read since they last changed, so that most commands need not wait for a snapshot."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hdl.equity.monitor import BookMonitor, Snapshot
from subpenny.hdl.interfaces.command import Command, LookAhead
from subpenny.hdl.interfaces.levels import BestLevelUpdate
from subpenny.hdl.interfaces.market import Phase
from subpenny.hdl.interfaces.orders import Order, OrderEvent
from subpenny.hdl.keys import other_side, same_side
from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Pair
from subpenny.hdl.lib.memories import Init, LutRam
from subpenny.hdl.lib.registers import delayed, delayed_flag, delayed_less, register
from subpenny.hdl.parameters import CoreUnit, Key, Symbol


class SnapshotCache(CoreUnit):
    """Keeps the `BookMonitor`'s snapshots of each symbol, and holds them while an order trades (rule 2).

    A displayed order changes nothing that the rules read if it lies behind the own quote, or if its symbol has only
    displayed orders. Such a symbol is read again only if a best level has changed, and only when there is time or when
    a pegged or retail order needs it.

    Ports
    -----
    init : in
        It empties the snapshots after a reset.
    command, look_ahead, phase : in
        The current command, the next cycle's symbol and side, and what the match stage does.
    top_symbol, exact : in
        The symbol that the top of the book shows, and whether that is exact.
    order, event, best_update : in
        The book's read port, what was done to an order in the last cycle, and each new best level.
    routing, uncrossing : in
        The taker routes, or an uncrossing updates an order.
    pegs_busy, pegs_have_gaps : in
        The lists of pegs are changing, or have yet to.
    latest, latest_displayed_only : in
        The monitor's outputs.
    rival : flow, in
        While an order trades, a lower `rival` for `opposite`, now that it has filled some of them.
    finished : in
        Rule 7 has been applied, so the book is no longer `dirty`.
    snapshots, opposite : out
        The current symbol's snapshots, and that of the side which the taker trades with.
    displayed_only, all_displayed_only : out
        The current symbol has only displayed orders, or every symbol has.
    up_to_date : out
        The snapshots are up to date, but for changes that the level stage has not finished.
    trading : out
        The taker has traded, so they stay as they were.
    no_follow_up : out
        The taker can rest with no effect on them.
    pending : out
        An order at or ahead of the own quote has changed, and the level stage has yet to say whether a price moved.
    dirty : out
        The command has changed what the rules read, so it may not close until `finished`.
    due : out
        It is dirty, and the monitor's outputs are right.

    Timing
    ------
    A snapshot is taken when the monitor's inputs have held still for its latency.
    """

    init: In[Init]
    command: In[Command]
    look_ahead: In[LookAhead]
    phase: In[Phase]
    top_symbol: In[Symbol]
    exact: In[Flag]
    order: In[Order]
    event: In[OrderEvent]
    best_update: In[BestLevelUpdate]
    routing: In[Flag]
    uncrossing: In[Flag]
    pegs_busy: In[Flag]
    pegs_have_gaps: In[Flag]
    latest: In[Pair[Snapshot]]
    latest_displayed_only: In[Flag]
    rival: In[Flow[Key]]
    finished: In[Flag]
    snapshots: Out[Pair[Snapshot]]
    opposite: Out[Snapshot]
    displayed_only: Out[Flag]
    all_displayed_only: Out[Flag]
    up_to_date: Out[Flag]
    trading: Out[Flag]
    no_follow_up: Out[Flag]
    pending: Out[Flag]
    dirty: Out[Flag]
    due: Out[Flag]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, taker, phase, ahead, event = self.parameters, self.command, self.phase, self.look_ahead, self.event
        symbol, exact, order, update = taker.symbol, self.exact, self.order, self.best_update
        m.submodules.table = table = LutRam(self.snapshots.shape(), parameters.capacity.symbols)
        displayed_only = Signal(1 << parameters.symbol_bits, init=-1)
        up_to_date = Signal(1 << parameters.symbol_bits)

        steady_for = Signal(BookMonitor.LATENCY)
        changed = phase.applying & (taker.op.quote | taker.op.halt | taker.op.resume)
        steady = exact & (self.top_symbol == symbol) & ~self.pegs_busy
        unchanging = steady & ~self.pegs_have_gaps & ~changed & (ahead.symbol == symbol)
        unchanging &= ~phase.altering & ~self.uncrossing
        m.d.sync += steady_for.eq(Mux(unchanging, Cat(1, steady_for), 0))
        reading = Signal()
        wanted = delayed(m, ~self.up_to_date & ~reading)
        opposite = register(Snapshot.layout())
        with m.If(~self.trading | phase.closing):
            m.d.sync += opposite.eq(other_side(table.next_data, ahead.side))
        with m.Elif(self.rival.valid):
            m.d.sync += opposite.rival.eq(self.rival.payload)
        m.d.comb += [
            reading.eq(steady_for[-1] & wanted & ~self.trading),
            *table.read(ahead.symbol),
            *table.write(symbol, self.latest, reading, self.init),
            self.snapshots.eq(table.read_data),
            self.opposite.eq(opposite),
            self.displayed_only.eq(displayed_only.bit_select(symbol, 1)),
            self.all_displayed_only.eq(displayed_only.all()),
            self.up_to_date.eq(up_to_date.bit_select(symbol, 1)),
        ]
        with m.If(phase.filling | self.routing):
            m.d.sync += self.trading.eq(1)
        with m.Elif(phase.closing | ahead.advance):
            m.d.sync += self.trading.eq(0)

        def displayed(each: Order | Command) -> Value:
            return (each.kind == Kind.DISPLAYED) & ~each.pegged

        touched = Signal()
        behind_own = taker.order.key <= same_side(self.snapshots, taker.side).own
        harmless = displayed(taker) & (self.displayed_only | behind_own)
        m.d.comb += [
            self.no_follow_up.eq(harmless & ~touched & ~self.dirty & ~self.trading),
            self.pending.eq(touched & ~exact),
        ]
        # The order's record comes late in its cycle, so the comparison with each side is finished in the next.
        behind = [delayed_less(m, order.key, self.snapshots[side].own, name=f"behind{side}") for side in range(2)]
        was_harmless = delayed(m, harmless, 2)
        in_top_symbol = delayed(m, order.symbol == self.top_symbol)
        far = Mux(event.rested, was_harmless, same_side(behind, event.order.side) & in_top_symbol)
        happened = event.rested | event.updated
        simple_there = delayed(m, Mux(phase.resting, self.displayed_only, displayed_only.bit_select(order.symbol, 1)))
        # The size of an order that is not displayed is in no rule's prices, so only its coming and going count.
        hidden_change = (event.rested | event.left) & ~displayed(event.order)
        special = hidden_change | self.uncrossing | changed
        touching = happened & displayed(event.order) & ~simple_there & ~far
        moved = touched & update.valid & update.price_changed
        was_touched = delayed_flag(m, touched & ~exact)
        was_dirty = Signal()
        m.d.sync += was_dirty.eq(was_dirty & ~self.finished | special | moved)
        m.d.comb += [
            touched.eq(was_touched | touching),
            self.due.eq(was_dirty & steady_for[-1] & ~self.trading),
            self.dirty.eq(was_dirty | hidden_change),
        ]

        with m.If(reading):
            m.d.sync += up_to_date.bit_select(symbol, 1).eq(1)
            m.d.sync += displayed_only.bit_select(symbol, 1).eq(self.latest_displayed_only)
        with m.If(special | moved):
            m.d.sync += up_to_date.bit_select(symbol, 1).eq(0)
        with m.If(update.valid & displayed_only.bit_select(update.lane.symbol, 1)):
            m.d.sync += up_to_date.bit_select(update.lane.symbol, 1).eq(0)
        return m
