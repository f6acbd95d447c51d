"""Changes to the price levels, and the best levels that follow from them."""

from typing import Annotated

from subpenny.hdl.lib.declarations import Flag, Pair, Record, Vector
from subpenny.hdl.parameters import Key, LaneId, Level, LevelSize, Shares, Slot, SlotLink, Symbol


class LevelChange(Record):
    """From the book to the level stage. One with none of the first four flags changes nothing."""

    created: Flag
    resized: Flag
    emptied: Flag
    find_next: Flag
    """It asks for the level after this one."""
    swept: Flag
    """With `emptied`: it is known to be the best level of its lane."""
    lane: LaneId
    """For a displayed level in equity, the lane that it is in while it is an odd lot."""
    displayed: Flag
    """It is a displayed level in equity, so it is in the quoted lane while it is a round lot."""
    key: Key
    level: Level
    adding: Flag
    """`shares` are added, rather than taken off."""
    shares: Shares
    head: SlotLink
    """The level's first order, if that has changed."""


class BestLevelUpdate(Record):
    """From the level stage: a lane's best level, as it now is. An empty lane has the key 0."""

    valid: Flag
    price_changed: Flag
    found_next: Flag
    """Instead of `valid`: this is the answer to a `find_next`."""
    changing_lanes: Flag
    """With or without `valid`: a level has left the lane of odd lots or of round lots, and is not yet in the other."""
    lane: LaneId
    key: Key
    head: Slot
    """The level's first order."""
    size: LevelSize


class BestLevel(Record):
    """A lane's best price, or 0, and the first order there."""

    key: Key
    head: Slot


BestLevels = Annotated[Vector[BestLevel], lambda parameters: len(parameters.lanes)]
"""The best level of each lane of one side."""


class TopOfBook(Record):
    """The best levels of one symbol. The match stage runs ahead of the level stage, so they may be out of date."""

    symbol: Symbol
    """It is the current command's, except in the cycle after an amendment has learned its symbol."""
    sides: Pair[BestLevels]
    exact: Flag
    """The level stage has finished every change."""


class OppositeSide(Record):
    """The best levels of the side that the current order trades with.

    While they are not `exact` they still bound the book, since an unfinished change either worsens a best price or is
    an order at or below `pending_key`. So an order that crosses neither need not wait.
    """

    lanes: BestLevels
    exact: Flag
    """The level stage has finished every change to this side, in any symbol."""
    pending: Flag
    """An order has come to rest here that `lanes` does not show yet."""
    pending_key: Key
    """No such order is better than this."""
    changing_lanes: Flag
    """Some level is between two lanes, so `lanes` may lack it."""
