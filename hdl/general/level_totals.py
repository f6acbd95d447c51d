"""The shares of each price level, reserves included. The level stage counts only those that are shown."""

from amaranth import Module, Mux, Value
from amaranth.build import Platform

from subpenny.hdl.interfaces.orders import OrderEvent
from subpenny.hdl.lib.declarations import In, Out, bits
from subpenny.hdl.lib.memories import BlockRam, compact_ram
from subpenny.hdl.lib.registers import delayed, delayed_flag, register
from subpenny.hdl.parameters import CoreUnit, LevelSize


class LevelTotals(CoreUnit):
    """Keeps a total for each level, by a read, an addition and a write for each event of the book.

    Ports
    -----
    event : in
        The book's events, at most one every other cycle. Between them, `event.order` is the order on its read port.
    total : out
        The total of the level of `event.order`.

    Timing
    ------
    `total` follows `event.order` by two cycles. T is a level's total before an event, and T' after it::

        cycle              0   1   2   3   4
        event.updated      1   0   0   0   0
        event.order.level  L   .   L   .   .
        total              .   .   T   .   T'
    """

    event: In[OrderEvent]
    total: Out[LevelSize]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, event, level = self.parameters, self.event, self.event.order.level
        m.submodules.totals = totals = compact_ram(BlockRam, bits(parameters.size_bits), 1 << parameters.level_bits)
        m.d.comb += totals.read(level)

        # A new slice moves shares within its level. An order that is off the book has left its level already.
        moves = event.rested & ~event.update.requeue
        moves |= event.updated & ~event.update.off_book & ~event.update.find_next_level
        summing = delayed_flag(m, moves, 2)
        created = delayed(m, event.rested & ~event.joined, 2)
        shares = delayed(m, self._shares())
        adding = delayed(m, event.rested)
        difference = delayed(m, Mux(adding, shares, -shares))

        # The latest sum is forwarded, since a read can come before its write. No earlier sum can be in that case.
        latest_level = register(parameters.level_bits)
        latest_total = register(parameters.size_bits)
        with m.If(moves):
            m.d.sync += latest_level.eq(level)
        is_latest = delayed(m, level == latest_level)
        total = delayed(m, Mux(is_latest, latest_total, totals.read_data))
        with m.If(summing):
            m.d.sync += latest_total.eq(Mux(created, 0, total) + difference)
        written_level = delayed(m, level, 3)
        writing = delayed_flag(m, summing)
        m.d.comb += [*totals.write(written_level, latest_total, writing), self.total.eq(total)]
        return m

    def _shares(self) -> Value:
        """Those that the event adds to its level, or takes from it."""
        event, order, update = self.event, self.event.order, self.event.update
        all_of_it = event.rested | update.whole & ~update.keep_level
        in_part = Mux(update.from_reserve, update.total_shares, update.shares)
        return Mux(all_of_it, order.all_shares(), in_part)
