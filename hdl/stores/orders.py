"""The records of the orders, and the line in which each level's orders stand."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.hdl.registers import delayed, history, register
from subpenny.hdl.shapes import TAKE, Shapes, assign, copy, link_to
from subpenny.hdl.stores.memories import BareRam, ForwardingRam, WideRam, ram_of


def event_layout(shapes: Shapes) -> data.StructLayout:
    """What was done to an order in the last cycle. One that was taken from is as it was before."""
    return data.StructLayout(
        {"rested": 1, "joined": 1, "taken": 1, "left": 1, "emptied": 1, "take": TAKE, "order": shapes.order}
    )


class Orders(wiring.Component):
    """`shown` is the order that `open` last named, from the next cycle on. `take` takes shares from it.

    `rest` puts `resting` behind the others of its level, which is `level` in the cycle before. It comes a cycle or more
    after the last `take` or `rest`. Either is written in the next cycle, which `event` describes, and shows after that.
    """

    def __init__(self, shapes: Shapes) -> None:
        self._shapes = shapes
        super().__init__(
            {
                "open": In(shapes.slot_link),
                "shown": Out(shapes.order),
                "take": In(TAKE),
                "level": In(shapes.level),
                "rest": In(1),
                "resting": In(shapes.order),
                "joining": In(1),
                "event": Out(event_layout(shapes)),
            }
        )

    def _ram(self, m: Module, name: str, fields: list[str], at: Signal) -> BareRam | WideRam:
        layout = data.StructLayout({field: self._shapes.order[field].shape for field in fields})
        m.submodules[name] = ram = (BareRam if self._shapes.lean else WideRam)(layout, self._shapes.capacity.orders)
        m.d.comb += ram.read(at) if self._shapes.lean else ram.read(self.open.index, self.open.valid)
        m.d.comb += copy(self.shown, ram.data, fields)
        return ram

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        shapes, shown, event = self._shapes, self.shown, self.event
        at, slot = Signal(shapes.slot), register(shapes.slot)
        m.d.comb += [at.eq(Mux(self.open.valid, self.open.index, slot)), shown.slot.eq(slot)]
        m.d.sync += slot.eq(at)

        fixed = ["id", "id_place", "symbol", "side", "key", "level"]
        fixed += ["seek", "srch", "held", "cancelled"] if shapes.options else ["post_only"]
        fixed += ["kind", "pegged"] * shapes.equity
        changing = ["open"] + ["out", "any_out", "none_open"] * shapes.options
        terms, shares = self._ram(m, "terms", fixed, at), self._ram(m, "shares", changing, at)
        aheads, behinds = self._ram(m, "aheads", ["ahead"], at), self._ram(m, "behinds", ["behind"], at)
        kind = BareRam if shapes.lean else ForwardingRam
        m.submodules.tails = tails = ram_of(kind, shapes.slot, 1 << shapes.level)
        m.d.comb += tails.read(self.level)

        order, take = register(shapes.order, "order"), delayed(m, self.take)
        with m.If(self.rest):
            m.d.sync += [order.eq(self.resting), order.ahead.eq(link_to(tails.data, self.joining))]
        with m.Else():
            m.d.sync += order.eq(shown)
            with m.If(self.take.off_book & shapes.options):  # shares that are out come back to the limit of a `replace`
                m.d.sync += order.key.eq(self.resting.key)
        rested, taken = history(m, self.rest, 1), history(m, self.take.valid, 1)
        left = taken & take.whole & ~take.off_book & ~order.none_open
        unlinked = left & ~order.pegged
        m.d.comb += assign(event, rested=rested, joined=order.ahead.valid, taken=taken, left=left, order=order)
        m.d.comb += [
            event.take.eq(take),
            event.take.shares.eq(Mux(take.whole, order.open, take.shares)),
            event.emptied.eq(unlinked & ~order.ahead.valid & ~order.behind.valid | taken & take.lift),
        ]

        after = Signal(shapes.order)
        m.d.comb += after.eq(order)
        with m.If(taken):
            m.d.comb += assign(
                after,
                open=Mux(take.whole, 0, order.open - take.shares),
                none_open=take.whole | order.none_open,
                out=Mux(take.routed, order.out + event.take.shares, order.out - take.returned),
                any_out=take.routed | (order.out != take.returned),
                cancelled=order.cancelled | take.cancelled,
            )
        m.d.comb += [
            *copy(terms.write_data, after, fixed),
            *copy(shares.write_data, after, changing),
            *(ram.write_at.eq(order.slot) for ram in (terms, shares)),
            terms.write_en.eq(rested | taken & (take.off_book | take.cancelled) & shapes.options),
            # In equity, an order that has gone keeps its shares until its slot is used again: `Clearing` reads them.
            shares.write_en.eq(rested | taken & (~take.whole | shapes.options)),
            *aheads.write(
                Mux(rested, order.slot, order.behind.index), order.ahead, rested | unlinked & order.behind.valid
            ),
            *tails.write(
                order.level,
                Mux(rested, order.slot, order.ahead.index),
                rested & ~order.pegged | unlinked & ~order.behind.valid,
            ),
        ]
        # Joining a level takes two writes here, so the new order's own is made a cycle ahead.
        with m.If(self.rest):
            m.d.comb += behinds.write(self.resting.slot, 0, 1)
        with m.Else():
            behind = Mux(rested, link_to(order.slot), order.behind)
            m.d.comb += behinds.write(order.ahead.index, behind, (rested | unlinked) & order.ahead.valid)
        return m
