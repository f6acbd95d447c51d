"""The book as the match stage sees it: orders by id, levels by price, and the room that is left."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind
from subpenny.hdl.registers import delayed
from subpenny.hdl.shapes import KEY, TAKE, Shapes, assign, below_a_dollar, chosen, copy, link_to
from subpenny.hdl.stores.allocator import Allocator, Tally
from subpenny.hdl.stores.directory import Directory, found_layout
from subpenny.hdl.stores.orders import Orders, event_layout

# The address bits that fill a block RAM at the width of each directory. A larger one reads more entries at once.
_ID_BUCKETS, _LEVEL_BUCKETS, _MOST_WAYS = 11, 10, 3


def id_bucket_bits(shapes: Shapes) -> int:
    return shapes.id_place - min(_MOST_WAYS, max(0, shapes.id_place - _ID_BUCKETS))


def upcoming_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout({"id": 32, "level": shapes.level_name})


def book_signature(shapes: Shapes) -> wiring.Signature:
    """From the side of the match stage. `Directory` and `Orders` give the timing."""
    return wiring.Signature(
        {
            "adopt": Out(1),
            "id": In(found_layout(shapes.id_place, shapes.slot)),
            "level": In(found_layout(shapes.level, 0)),
            "look_again": Out(1),  # for the level of `resting`
            "search_ids": Out(1),
            "search_levels": Out(1),
            "searched": In(1),
            "open": Out(shapes.slot_link),
            "shown": In(shapes.order),
            "take": Out(TAKE),
            "rest": Out(1),
            "resting": Out(shapes.order),
            "price": Out(KEY),  # where it rests
            "has_slot": Out(1),  # it keeps the `slot` and `id_place` that it has
            "slot_ready": In(1),
            "out_of_slots": In(1),
            "out_of_levels": In(1),
            "event": In(event_layout(shapes)),
        }
    )


class Book(wiring.Component):
    """Every `take` and `rest` gives one of the `changes` in the next cycle. It never stalls."""

    def __init__(self, shapes: Shapes, wipe: data.View) -> None:
        self._shapes, self._wipe = shapes, wipe
        super().__init__(
            {
                "upcoming": In(upcoming_layout(shapes)),
                "match": In(book_signature(shapes)),
                "changes": Out(stream.Signature(shapes.change, always_ready=True)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, wipe, port = self._shapes, self._wipe, self.match
        id_way = shapes.id_place - id_bucket_bits(shapes)
        level_way = min(_MOST_WAYS, max(0, shapes.level - _LEVEL_BUCKETS))
        m.submodules.ids = ids = Directory(32, shapes.slot, shapes.id_place, id_way, wipe)
        # With no turn, a quarter of the levels of a deep book in whole cents would overflow their buckets.
        m.submodules.levels = levels = Directory(shapes.level_name.size, 0, shapes.level, level_way, wipe, turn=1)
        m.submodules.slots = slots = Allocator(shapes.capacity.orders, wipe)
        m.submodules.tally = tally = Tally(shapes.capacity.levels)
        m.submodules.orders = orders = Orders(shapes)

        resting, event = port.resting, orders.event
        name = Signal(shapes.level_name)
        m.d.comb += [*copy(name, resting, ("side", "symbol")), name.key.eq(port.price)]
        m.d.comb += name.kind.eq(resting.kind)
        if shapes.options:
            with m.If(resting.held):  # a side has one level of held orders, so it can go by the key of no price
                m.d.comb += name.key.eq(0)
        new_id, retired = port.rest & ~port.has_slot, event.taken & event.take.whole & ~event.take.keep_id
        new_level = port.rest & ~resting.pegged & ~levels.found.hit
        m.d.comb += [
            ids.next.eq(self.upcoming.id),
            ids.adopt.eq(port.adopt),
            ids.search.eq(port.search_ids),
            ids.insert.eq(new_id),
            ids.value.eq(slots.free.index),
            ids.remove.eq(link_to(event.order.id_place, retired)),
            slots.take.eq(new_id),
            slots.give.eq(link_to(event.order.slot, retired)),
            levels.next.eq(self.upcoming.level),
            levels.adopt.eq(port.adopt),
            levels.again.eq(port.look_again),
            levels.name.eq(name),
            levels.search.eq(port.search_levels),
            levels.insert.eq(new_level),
            levels.remove.eq(link_to(event.order.level, event.emptied)),
            tally.up.eq(new_level),
            tally.down.eq(event.emptied),
            orders.open.eq(port.open),
            orders.take.eq(port.take),
            orders.level.eq(levels.found.place),
            orders.rest.eq(port.rest),
            orders.resting.eq(resting),
            orders.resting.level.eq(levels.found.place),
            orders.joining.eq(levels.found.hit & ~resting.pegged),
            port.id.eq(ids.found),
            port.level.eq(levels.found),
            port.searched.eq(ids.searched | levels.searched),
            port.shown.eq(orders.shown),
            port.slot_ready.eq(slots.free.valid),
            port.out_of_slots.eq(slots.exhausted),
            port.out_of_levels.eq(tally.full),
            port.event.eq(event),
        ]
        with m.If(~port.has_slot):
            m.d.comb += assign(orders.resting, slot=slots.free.index, id_place=ids.found.place)

        order, take, change = event.order, event.take, self.changes.payload
        in_level = ~order.pegged & ~order.none_open & ~(take.off_book | take.probe) | event.rested & ~order.pegged
        created = event.rested & ~order.pegged & ~event.joined
        m.d.comb += [
            self.changes.valid.eq(event.rested | event.taken),
            *assign(change, created=created, emptied=event.emptied, resized=in_level & ~created & ~event.emptied),
            change.probe.eq(event.taken & take.probe),
            change.swept.eq(event.emptied & take.first),
            *assign(change.queue, symbol=order.symbol, side=order.side, lane=self._lane(order)),
            change.displayed.eq((order.kind == Kind.DISPLAYED) & shapes.equity),
            change.key.eq(Mux(event.rested & order.held, delayed(m, port.price), order.key)),
            *assign(change, level=order.level, adding=event.rested, shares=Mux(event.rested, order.open, take.shares)),
            change.head.index.eq(Mux(event.rested, order.slot, order.behind.index)),
            change.head.valid.eq((event.rested | event.left) & ~order.ahead.valid),
        ]
        return m

    def _lane(self, order: data.View) -> Value:
        shapes = self._shapes
        if not shapes.equity:
            return order.held
        cheap = below_a_dollar(order.key, order.side)
        split = {lane.kind for lane in shapes.lanes if lane.below_a_dollar}
        return chosen(
            (Cat(order.kind == lane.kind, *[cheap == lane.below_a_dollar] * (lane.kind in split)).all(), number)
            for number, lane in enumerate(shapes.lanes[1:], 1)
        )
