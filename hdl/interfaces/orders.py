"""An order's record, and what can happen to it."""

from typing import Annotated

from amaranth import Mux, Value

from subpenny.hdl.lib.declarations import At, Flag, Record
from subpenny.hdl.parameters import (
    IdEntry,
    Key,
    Level,
    Member,
    OrderId,
    RestingKind,
    SelfTradeCode,
    Shares,
    SideBit,
    Slot,
    SlotLink,
    Symbol,
)


class ReserveFields(Record):
    show: Shares
    """The size of a new slice."""
    total: Shares
    """The shares of the slice and of the reserve together."""


class StopFields(Record):
    key: Key
    """The stop, as the other side sees that price. It is the price of the order's level."""
    ioc: Flag
    """Once it is triggered, the order is `ioc`."""


class Order(Record):
    """An order in the book. The orders of one price level form a doubly linked list, earliest first."""

    slot: Slot
    id: OrderId
    id_entry: IdEntry
    symbol: Symbol
    side: SideBit
    key: Key
    """Its limit."""
    level: Level
    post_only: Flag
    open: Shares
    """Its open shares."""
    ahead: SlotLink
    """The order before it in its level."""
    behind: SlotLink
    """The order after it in its level."""

    # Equity.
    kind: RestingKind
    pegged: Flag
    """It is pegged or enhanced, so it is in no level."""

    # Options.
    seek: Flag
    srch: Flag
    held: Flag
    """It rests at the away price that it met, and not at its limit (rule 6)."""
    out: Shares
    """Its shares that have been routed and not yet returned."""
    any_out: Flag
    none_open: Flag
    """It has left its level, and is kept only for the shares that are out."""
    cancelled: Flag

    # General.
    member: Member
    stp: SelfTradeCode
    sliced: Flag
    """It is a reserve order: `open` is only its slice, and `reserve` is valid."""
    waiting: Flag
    """It waits for its stop: it is in the lane of stops, and `stop` is valid."""
    has_reserve: Flag
    """It is `sliced`, and has shares besides its slice."""
    reserve: ReserveFields
    stop: Annotated[StopFields, At("reserve")]

    def all_shares(self) -> Value:
        """Its open shares, with any reserve."""
        return Mux(self.sliced, self.reserve.total, self.open)

    def level_key(self) -> Value:
        """The price of its level, unless it is held."""
        return Mux(self.waiting, self.stop.key, self.key)


class OrderUpdate(Record):
    """Takes shares from the order that is on the book's read port, or changes it in another way."""

    valid: Flag
    shares: Shares
    """The open shares to take off."""
    whole: Flag
    """All its open shares are taken off instead, so it leaves its level."""
    first: Flag
    """It is known to be the first order of its lane."""
    keep_id: Flag
    """With `whole`: its id and its slot stay in use."""
    off_book: Flag
    """It has left its level already."""
    find_next_level: Flag
    """Nothing changes, but the level stage tells which level comes after the order's."""

    # Options.
    cancelled: Flag
    """It is marked as cancelled."""
    routed: Flag
    """The shares that are taken off are now out."""
    returned: Shares
    """This many shares are no longer out."""
    keep_timer: Flag
    """With `whole`: its route timer is not dropped."""
    detach_level: Flag
    """Its whole level leaves the book. The orders stay linked to each other, so that they can enter again in turn."""

    # General.
    keep_level: Flag
    """With `whole`: its level stays even if it is empty, since a `requeue` follows."""
    requeue: Flag
    """It is to rest again, last in the level that it has just left, with `shares` open."""
    requeue_now: Flag
    """It does so. This goes with `valid`, a cycle or more after `requeue` rises; `valid` is too late to steer by."""
    from_reserve: Flag
    """The reserve loses shares too: with the slice, `total_shares` in all."""
    total_shares: Shares
    has_reserve: Flag
    """With `requeue` or `from_reserve`: the order's `has_reserve` from now on."""


class OrderEvent(Record):
    """What was done to an order in the last cycle. It is being written to the book in this one."""

    rested: Flag
    """It came to rest."""
    joined: Flag
    """With `rested`: its level was already there."""
    updated: Flag
    """`update` was applied to it."""
    left: Flag
    """With `updated`: it lost its last open shares, and so its place."""
    emptied: Flag
    """With `updated`: its level is gone."""
    update: OrderUpdate
    """Here `shares` is what was really taken off, also with `whole`."""
    order: Order
    """The order as it came to rest, or as it was before the update."""
