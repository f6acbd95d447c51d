"""An order's record, and what can happen to it."""

from subpenny.hdl.lib.declarations import Flag, Record
from subpenny.hdl.parameters import IdEntry, Key, Level, OrderId, RestingKind, Shares, SideBit, Slot, SlotLink, Symbol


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
