"""The book as the match stage sees it."""

from amaranth import Cat, Module, Mux, Value
from amaranth.build import Platform

from subpenny.commands import Kind
from subpenny.hashing import ID_BITS
from subpenny.hdl.book.orders import OrderStore
from subpenny.hdl.interfaces.book import Found, LevelName, Lookups, Prefetch, Resting, Space
from subpenny.hdl.interfaces.levels import LevelChange
from subpenny.hdl.interfaces.orders import Order, OrderEvent, OrderUpdate
from subpenny.hdl.keys import below_a_dollar
from subpenny.hdl.lib.declarations import Flow, In, Out
from subpenny.hdl.lib.free_list import FreeList, OccupancyCounter
from subpenny.hdl.lib.hash_table.fields import TableParameters
from subpenny.hdl.lib.hash_table.table import HashTable
from subpenny.hdl.lib.logic import one_hot_mux
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.lib.registers import delayed, delayed_flag, signal
from subpenny.hdl.parameters import CoreUnit, SlotLink


class Book(CoreUnit):
    """Finds orders by id and levels by price, stores the orders, and tells the level stage what that does to a level.

    Ports
    -----
    init : in
        It empties the book after a reset.
    prefetch : in
        The id and the level of the next command, from the cycle before `lookups.advance` at the latest.
    lookups : interface, in
        What is known of the current command's id and level, and the searches that settle the rest.
    space : out
        Whether another order or level fits. It takes in an order that rests after one cycle, and one that leaves
        after two.
    order_address : in
        The slot to read. While it is not valid, the one last read stays on `order`.
    order : out
        That slot's record.
    order_update : in
        A change to that order.
    resting : in
        The order to put into the book. Its id and its level must each have an entry, by `lookups`.
    event : out
        The last cycle's update or resting order.
    changes : flow, out
        What that does to the order's level. There is exactly one for each event.

    Timing
    ------
    It never stalls. An order is read, updated and written in three cycles::

        cycle                0   1   2
        order_address.valid  1   .   .
        order                .   A   A
        order_update.valid   .   1   .
        event.updated        0   0   1
        changes.valid        0   0   1

    `lookups.done` comes two cycles after `look_up_level`. A search takes five cycles, and one for each further bucket.
    """

    init: In[Init]
    prefetch: In[Prefetch]
    lookups: In[Lookups]
    space: Out[Space]
    order_address: In[SlotLink]
    order: Out[Order]
    order_update: In[OrderUpdate]
    resting: In[Resting]
    event: Out[OrderEvent]
    changes: Out[Flow[LevelChange]]

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        parameters, lookups, resting, event = self.parameters, self.lookups, self.resting, self.event
        level_name_bits = LevelName.layout(parameters).size
        m.submodules.ids = ids = HashTable(TableParameters(parameters.id_table, ID_BITS, parameters.slot_bits))
        m.submodules.levels = levels = HashTable(TableParameters(parameters.level_table, level_name_bits, 0))
        m.submodules.slots = slots = FreeList(parameters.capacity.orders)
        m.submodules.level_count = level_count = OccupancyCounter(parameters.capacity.levels)
        m.submodules.orders = orders = OrderStore(parameters)
        m.d.comb += [ids.init.eq(self.init), levels.init.eq(self.init), slots.init.eq(self.init)]
        self.expose(ids=ids, levels=levels, slots=slots, orders=orders)

        new_id = resting.valid & ~resting.has_slot
        freed_id = event.updated & event.update.whole & ~event.update.keep_id
        m.d.comb += [
            ids.next_key.eq(self.prefetch.id),
            ids.advance.eq(lookups.advance),
            ids.look_up.valid.eq(0),  # a command keeps its id to the end
            ids.look_up.payload.eq(0),
            ids.search.eq(delayed_flag(m, lookups.search_id, name="search_id")),
            ids.insert.valid.eq(new_id),
            ids.insert.payload.eq(slots.allocate.payload),
            ids.remove.valid.eq(freed_id),
            ids.remove.payload.eq(event.order.id_entry),
            lookups.slot.eq(ids.result.value),
            slots.allocate.ready.eq(new_id),
            slots.release.valid.eq(freed_id),
            slots.release.payload.eq(event.order.slot),
            self.space.slot_ready.eq(slots.allocate.valid),
            self.space.out_of_slots.eq(slots.exhausted),
        ]

        new_level = resting.valid & ~resting.order.pegged & ~levels.result.hit
        ending = ids.search_done | levels.search_done | levels.look_up.valid
        m.d.comb += [
            levels.next_key.eq(self.prefetch.level),
            levels.advance.eq(lookups.advance),
            levels.look_up.valid.eq(delayed_flag(m, lookups.look_up_level, name="look_up_level")),
            levels.look_up.payload.eq(self._level_name(m)),
            levels.search.eq(delayed_flag(m, lookups.search_level, name="search_level")),
            levels.insert.valid.eq(new_level),
            levels.insert.payload.eq(0),  # the entry's number is all that a level needs
            levels.remove.valid.eq(event.emptied),
            levels.remove.payload.eq(event.order.level),
            level_count.up.eq(new_level),
            level_count.down.eq(event.emptied),
            self.space.out_of_levels.eq(level_count.full),
            lookups.done.eq(delayed_flag(m, ending, name="lookup_done")),
        ]
        _tell(m, lookups.id, ids)
        _tell(m, lookups.level, levels)

        m.d.comb += [
            orders.address.eq(self.order_address),
            orders.update.eq(self.order_update),
            orders.rest.eq(resting.valid),
            orders.resting.eq(resting.order),
            orders.resting.level.eq(levels.result.entry),
            orders.joining.eq(levels.result.hit & ~resting.order.pegged),
            self.order.eq(orders.order),
            event.eq(orders.event),
        ]
        with m.If(~resting.has_slot):
            m.d.comb += [orders.resting.slot.eq(slots.allocate.payload), orders.resting.id_entry.eq(ids.result.entry)]
        if parameters.general:
            self._requeue(m, orders)
        self._describe_change(m)
        return m

    def _requeue(self, m: Module, orders: OrderStore) -> None:
        """To the store, an order that is requeued is one that rests. It left the front of a level that has stayed."""
        update, order = self.order_update, self.event.order
        with m.If(update.requeue):
            m.d.comb += [
                orders.update.valid.eq(0),
                orders.rest.eq(update.requeue_now),
                orders.resting.eq(order),
                orders.resting.open.eq(update.shares),
                orders.resting.has_reserve.eq(update.has_reserve),
                orders.joining.eq(order.behind.valid),
            ]

    def _level_name(self, m: Module) -> LevelName:
        """Of the resting order. A side has one level of held orders, so that goes by the key of no price."""
        order = self.resting.order
        level_name = signal(LevelName.layout(self.parameters))
        m.d.comb += [
            level_name.key.eq(Mux(order.held, 0, order.level_key())),
            level_name.side.eq(order.side),
            level_name.symbol.eq(order.symbol),
            level_name.kind.eq(order.kind | order.waiting),
        ]
        return level_name

    def _describe_change(self, m: Module) -> None:
        event, order, update, change = self.event, self.event.order, self.event.update, self.changes.payload
        in_level = ~order.pegged & (event.rested | ~order.none_open & ~update.off_book & ~update.find_next_level)
        created = event.rested & ~order.pegged & ~event.joined & ~update.requeue
        held_key = delayed(m, self.resting.level_key)
        m.d.comb += [
            self.changes.valid.eq(event.rested | event.updated),
            change.created.eq(created),
            change.resized.eq(in_level & ~created & ~event.emptied),
            change.emptied.eq(event.emptied),
            change.find_next.eq(event.updated & update.find_next_level),
            change.swept.eq(event.emptied & update.first),
            change.lane.symbol.eq(order.symbol),
            change.lane.side.eq(order.side),
            change.lane.number.eq(self._lane(order)),
            change.displayed.eq((order.kind == Kind.DISPLAYED) & self.parameters.equity),
            change.key.eq(Mux(event.rested & order.held, held_key, order.level_key())),
            change.level.eq(order.level),
            change.adding.eq(event.rested),
            change.shares.eq(Mux(event.rested, order.open, update.shares)),
            change.head.index.eq(Mux(event.rested, order.slot, order.behind.index)),
            change.head.valid.eq((event.rested | event.left) & ~order.ahead.valid),
        ]

    def _lane(self, order: Order) -> Value:
        """The number of an order's lane. For a displayed order in equity, it is that of odd lots."""
        lanes = self.parameters.lanes
        if not self.parameters.equity:
            return order.held | order.waiting
        cheap = below_a_dollar(order.key, order.side)
        split = {lane.kind for lane in lanes if lane.below_a_dollar}

        def belongs(number: int) -> Value:
            lane = lanes[number]
            return Cat(order.kind == lane.kind, *[cheap == lane.below_a_dollar] * (lane.kind in split)).all()

        return one_hot_mux((belongs(number), Value.cast(number)) for number in range(1, len(lanes)))


def _tell(m: Module, found: Found, table: HashTable) -> None:
    result = table.result
    m.d.comb += [found.certain.eq(result.certain), found.hit.eq(result.hit), found.has_entry.eq(result.has_entry)]
