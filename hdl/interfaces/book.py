"""The book's ports towards the admit stage and the match stage."""

from typing import Annotated

from amaranth import Value

from subpenny.hdl.interfaces.orders import Order
from subpenny.hdl.lib.declarations import Flag, In, Interface, Out, Record
from subpenny.hdl.parameters import Key, OrderId, SideBit, Slot, Symbol


class LevelName(Record):
    """What tells one price level from all others."""

    key: Key
    side: SideBit
    symbol: Symbol
    kind: Annotated[Value, lambda parameters: 2 * parameters.equity + parameters.general]
    """In equity, the kind of its orders. In `general`, whether they are waiting stops."""


class Prefetch(Record):
    """The id and the level of the next command, which the book looks up while the admit stage checks that."""

    id: OrderId
    level: LevelName


class Found(Record):
    """What a hash table knows of the current command's id, or of its level. A search settles what it does not."""

    certain: Flag
    """`hit` is right."""
    hit: Flag
    has_entry: Flag
    """The table has an entry for it: its own, or a free one that it may take."""


class Lookups(Interface):
    """The look-ups of the current command's id and level, with directions as the match stage sees them."""

    advance: Out[Flag]
    """The command that was prefetched becomes the current one. The results are its own from the next cycle."""
    id: In[Found]
    slot: In[Slot]
    """With `id.hit`: the slot of the order that has the id."""
    level: In[Found]
    search_id: Out[Flag]
    """It starts a search, for an id that is not `certain` or has no entry."""
    search_level: Out[Flag]
    """It starts a search, for a level that is not `certain` or has no entry."""
    look_up_level: Out[Flag]
    """It looks up the level of the resting order as that is in the next cycle, in place of the prefetched one."""
    done: In[Flag]
    """The search or look-up is over, and its result may be used from the next cycle."""


class Resting(Record):
    """Puts the current order into the book, behind the others of its level."""

    valid: Flag
    order: Order
    """The book fills in `level`, `ahead` and `behind`, and gives it a `slot` and an `id_entry` unless it `has_slot`."""
    has_slot: Flag
    level_key: Key
    """The price of its level, if it is held."""


class Space(Record):
    """Whether the book can take another order or level."""

    out_of_slots: Flag
    out_of_levels: Flag
    slot_ready: Flag
    """A free slot is at hand. One that has just been freed may take three cycles to be."""
