"""The records of the orders, and the list in which each level's orders stand."""

from typing import Any

from amaranth import Module, Mux, Value
from amaranth.build import Platform
from amaranth.lib import data

from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.lib.declarations import Flag, In, Out, bits
from subpenny.hdl.lib.logic import link_to
from subpenny.hdl.lib.memories import BlockRam, ForwardingRam, WideRam, compact_ram
from subpenny.hdl.lib.registers import delayed, delayed_flag, register, signal
from subpenny.hdl.parameters import CoreUnit, SlotLink


class OrderStore(CoreUnit):
    """Keeps a record for each order, and links the orders of each price level in order of arrival.

    The record is spread over four memories, since its terms, its shares and its two links are written at different
    times and addresses. A fifth has the last order of each level, and in options a sixth the shares that are out.

    Ports
    -----
    address : in
        The slot to read. While it is not valid, the one last read stays on `order`.
    order : out
        That slot's record.
    update : in
        A change to that order. If it takes all its shares, it is unlinked from its level. Two updates, or an update and
        a `rest`, never come in neighbouring cycles. `address` may change in the same cycle.
    rest : in
        `resting` is stored in its `slot`, behind the others of its level. It too never follows a `rest` at once.
    resting : in
        The record to store. Its `level` is there from the cycle before `rest`.
    joining : in
        With `rest`: that level already has orders.
    event : out
        The last cycle's update or `rest`, which is being written in this one.

    Timing
    ------
    A is the record before the update, and A' after it::

        cycle          0   1   2   3
        address.valid  1   0   0   0
        order          .   A   A   A'
        update.valid   0   1   0   0
        event.updated  0   0   1   0

    An order that rests in cycle 0 is written in 1. It may be addressed in 1, or in the lean setting in 2.
    """

    address: In[SlotLink]
    order: Out[Order]
    update: In[OrderUpdate]
    rest: In[Flag]
    resting: In[Order]
    joining: In[Flag]
    event: Out[OrderEvent]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, event, order = self.parameters, self.event, self.event.order
        last_address = register(parameters.slot_bits)
        address = Mux(self.address.valid, self.address.index, last_address)
        m.d.sync += last_address.eq(address)
        m.d.comb += self.order.slot.eq(last_address)

        m.submodules.tails = tails = compact_ram(
            BlockRam if parameters.lean else ForwardingRam, bits(parameters.slot_bits), 1 << parameters.level_bits
        )
        m.d.comb += tails.read(self.resting.level)
        unlinked = self._register_event(m, tail=tails.read_data)
        rested, updated, update = event.rested, event.updated, event.update
        m.d.comb += tails.write(
            order.level,
            Mux(rested, order.slot, order.ahead.index),
            rested & ~order.pegged | unlinked & ~order.behind.valid,
        )

        def column(name: str, fields: list[str], slot: Value, source: Any, enable: Value) -> None:
            """A memory for these fields of every record, which takes them from `source`."""
            layout: Any = data.StructLayout({field: getattr(self.order, field).shape() for field in fields})
            m.submodules[name] = ram = (BlockRam if parameters.lean else WideRam)(layout, parameters.capacity.orders)
            m.d.comb += ram.read(address) if parameters.lean else ram.read(self.address.index, self.address.valid)
            m.d.comb += [getattr(self.order, field).eq(ram.read_data[field]) for field in fields]
            m.d.comb += [ram.write_data[field].eq(getattr(source, field)) for field in fields]
            m.d.comb += [ram.write_address.eq(slot), ram.write_enable.eq(enable)]
            self.expose(**{name: ram})

        # An iCE40's block RAMs are 16 bits wide, and there the memory of the shares has room to spare for `id_entry`.
        terms = ["id", "symbol", "side", "key", "level"] + ["id_entry"] * (not parameters.lean)
        terms += ["seek", "srch", "held", "cancelled"] if parameters.options else ["post_only"]
        terms += ["kind", "pegged"] * parameters.equity
        terms += ["member", "stp", "sliced", "waiting"] * parameters.general
        after = self._updated_order(m)
        terms_change = updated & (update.off_book | update.cancelled) & parameters.options
        column("terms", terms, order.slot, after, rested | terms_change)
        # In equity, an order that has gone keeps its shares until its slot is used again: `ClearingPrice` reads them.
        shares_change = updated & (~update.whole | update.keep_level | parameters.options)
        shares = ["open"] + ["id_entry"] * parameters.lean
        shares += ["has_reserve", "reserve"] * parameters.general
        column("shares", shares, order.slot, after, rested | shares_change)
        if parameters.options:
            # In one memory with these, `open` would be wide enough for synthesis to cut it into banks. Their
            # multiplexer would then stand before the comparisons of `open`, which have no time to spare.
            column("routed", ["out", "any_out", "none_open"], order.slot, after, rested | shares_change)

        follower = Mux(rested, order.slot, order.behind.index)
        column("aheads", ["ahead"], follower, order, rested | unlinked & order.behind.valid)
        # Joining a level takes two writes of `behind`, so the new order's own is made a cycle ahead.
        links = signal(Order.layout(parameters))
        with m.If(~self.rest):
            m.d.comb += links.behind.eq(Mux(rested, link_to(order.slot), order.behind))
        leader = Mux(self.rest, self.resting.slot, order.ahead.index)
        column("behinds", ["behind"], leader, links, self.rest | (rested | unlinked) & order.ahead.valid)
        return m

    def _register_event(self, m: Module, tail: Value) -> Value:
        """Drives `event`, and tells whether its order leaves a level. `tail` is the last order of the level to join."""
        event = self.event
        event_order = register(Order.layout(self.parameters))
        with m.If(self.rest):
            m.d.sync += [event_order.eq(self.resting), event_order.ahead.eq(link_to(tail, self.joining))]
        with m.Else():
            m.d.sync += event_order.eq(self.order)
            if self.parameters.options:
                with m.If(self.update.off_book):  # shares that are out come back to the limit of a `replace`
                    m.d.sync += event_order.key.eq(self.resting.key)

        update = delayed(m, self.update, name="event_update")
        rested = delayed_flag(m, self.rest)
        updated = delayed_flag(m, self.update.valid)
        left = updated & update.whole & ~update.off_book & ~event_order.none_open
        unlinked = left & ~event_order.pegged
        alone = ~event_order.ahead.valid & ~event_order.behind.valid
        m.d.comb += [
            event.rested.eq(rested),
            event.joined.eq(event_order.ahead.valid),
            event.updated.eq(updated),
            event.left.eq(left),
            event.emptied.eq(unlinked & alone & ~update.keep_level | updated & update.detach_level),
            event.update.eq(update),
            event.update.shares.eq(Mux(update.whole, event_order.open, update.shares)),
            event.order.eq(event_order),
        ]
        return unlinked

    def _updated_order(self, m: Module) -> Order:
        """The event's order, as it is to be stored."""
        order, update = self.event.order, self.event.update
        after = signal(Order.layout(self.parameters))
        m.d.comb += after.eq(order)
        with m.If(self.event.updated):
            m.d.comb += [
                after.open.eq(order.open - update.shares),
                after.none_open.eq(update.whole | order.none_open),
                after.out.eq(Mux(update.routed, order.out + update.shares, order.out - update.returned)),
                after.any_out.eq(update.routed | (order.out != update.returned)),
                after.cancelled.eq(order.cancelled | update.cancelled),
            ]
            with m.If(order.sliced):
                taken = Mux(update.from_reserve, update.total_shares, update.shares)
                m.d.comb += after.reserve.total.eq(order.reserve.total - taken)
            with m.If(update.from_reserve):
                m.d.comb += after.has_reserve.eq(update.has_reserve)
        return after
