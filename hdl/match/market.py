"""What the match stage asks of a market's rules, and what it lends them."""

from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from subpenny.commands import Kind
from subpenny.hdl.shapes import KEY, NOTICE, SHARES, TAKE, Shapes, assign, chosen, leaders, link, link_to
from subpenny.hdl.stores.orders import event_layout
from subpenny.hdl.stores.status import status_layout
from subpenny.hdl.stores.tops import tops_layout
from subpenny.hdl.words import Event


def view_layout(shapes: Shapes) -> data.StructLayout:
    """What the match stage is at. `tops` and `status` are those of the taker's symbol, but for a cycle after it
    has taken that of an order that it names.
    """
    return data.StructLayout(
        {
            "next": shapes.command,
            "advance": 1,  # `next` becomes the taker
            "ending": 1,  # it may, and this one makes no more choices. It is known sooner than `advance`
            # The taker's in the next cycle, if that is to make a choice. They too are known sooner.
            "symbol": shapes.symbol,
            "side": 1,
            "showing": shapes.symbol,  # `symbol`, a cycle later: the one that every table shows
            "taker": shapes.command,  # the command at work, and then the order that it enters
            "tops": tops_layout(shapes),
            "status": status_layout(shapes),
            "shown": shapes.order,
            "event": event_layout(shapes),
            "top": shapes.top,  # as the rest stage tells it
            "applied": 1,  # the taker has passed its checks, and is neither an order nor about one
            "choosing": 1,  # the `offer` counts
            "filling": 1,  # the taker trades with `shown`
            "completing": 1,  # and that completes it
            "routing": 1,
            "amending": 1,  # `shown` is the order that the taker names
            "resting": 1,
            "altering": 1,  # in any of those ways, the match stage may be changing the book
            "closing": 1,  # the command is over, but for what the market has to do
            "room": 1,  # a notice may be given, in this cycle or the next
        }
    )


def ruling_layout(shapes: Shapes) -> data.StructLayout:
    return data.StructLayout(
        {
            "refusal": 4,  # why a new order is rejected, after the checks that all markets share
            "hold": 1,  # nothing may be decided in this cycle
            # What the taker does next. With none of the three flags, it has finished trading.
            # The order in `slot` is opened meanwhile, so it may be a `wrong_guess`, which costs a cycle.
            "offer": data.StructLayout({"wait": 1, "trade": 1, "route": 1, "slot": shapes.slot, "wrong_guess": 1}),
            # The terms of the offer last chosen. If `follow`, they hold for the orders behind in its level too.
            "deal": data.StructLayout({"slot": shapes.slot, "price": KEY, "size": SHARES, "follow": 1, "silent": 1}),
            # What becomes of its last shares. If `calm`, their resting leaves the market nothing to do.
            "leftover": data.StructLayout({"wait": 1, "would_lock": 1, "held": 1, "price": KEY, "full": 1, "calm": 1}),
            "calm_amendment": 1,  # nor will this `cancel` or `reduce`, whichever order it names
            "busy": 1,  # the command may not close yet
            "working": 1,  # the market is getting ready for commands to come
            "symbol": link(shapes.symbol),  # the taker's from now on
            "next_symbol": link(shapes.symbol),  # instead of that of `next`
        }
    )


def errand_layout(shapes: Shapes) -> data.StructLayout:
    """A market's own use of the book and the reports, while the match stage waits for it. All 0 if it has none."""
    return data.StructLayout(
        {
            "open": shapes.slot_link,
            "take": TAKE,
            "notice": NOTICE,
            "enter": 1,  # the order that shows enters again, and the match stage then comes back to `closing`
            "quantity": SHARES,
        }
    )


def market_signature(shapes: Shapes) -> wiring.Signature:
    """From the market's side."""
    return wiring.Signature(
        {"view": In(view_layout(shapes)), "ruling": Out(ruling_layout(shapes)), "errand": Out(errand_layout(shapes))}
    )


def notify(notice: data.View, event: Event, **fields: Any) -> list[Any]:
    return assign(notice, valid=1, event=event, **fields)


def open_order(errand: data.View, slot: Value) -> Any:
    return errand.open.eq(link_to(slot))


class Displayed:
    """The best displayed level that the taker faces. Among equal prices the first lane's is the earlier."""

    def __init__(self, m: Module, shapes: Shapes, view: data.View, key: Value) -> None:
        tops, side = view.tops, view.tops.faced
        self.limit = ~key
        """The taker's, as that side sees it."""
        self.levels = [best for best, lane in zip(side.lanes, shapes.lanes, strict=True) if lane.kind is Kind.DISPLAYED]
        self.wins = Signal(len(self.levels))
        m.d.comb += self.wins.eq(leaders([level.key for level in self.levels]))
        self.key = self.pick([level.key for level in self.levels])
        self.head = self.pick([level.head for level in self.levels])
        self.crossed = self.reaches(self.limit)
        self.may_cross = self.crossed | tops.promised & (tops.ceiling >= self.limit) | view.top.moving

    def pick(self, values: list[Value]) -> Value:
        """That of the best level, given one for each."""
        return chosen(zip(self.wins, values, strict=True))

    def reaches(self, key: Value) -> Value:
        return Cat(level.key >= key for level in self.levels).any()
