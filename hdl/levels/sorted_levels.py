"""What the level stage asks of the unit that keeps each lane's levels in price order."""

from subpenny.hdl.lib.declarations import Flag, Flow, In, Out, Record, Stream
from subpenny.hdl.lib.memories import Init
from subpenny.hdl.parameters import CoreUnit, Key, LaneId, Level


class PricedLevel(Record):
    """The key 0 stands for no level."""

    key: Key
    level: Level


class Action(Record):
    """At most one flag is set. A request with none changes nothing."""

    insert: Flag
    """`item` is a new level, and not the lane's best."""
    push: Flag
    """`item` is the lane's new best level. The former best, `displaced`, is inserted."""
    remove: Flag
    """`item` has been emptied. If it was the lane's best, `runner_up` succeeds it, and is the one that is removed."""
    find: Flag
    """It asks for the best level below the key of `item`."""


class Request(Record):
    action: Action
    item: PricedLevel
    displaced: PricedLevel


class SortedLevels(CoreUnit):
    """The ports of a unit that holds all of each lane's levels but the best, which the level stage keeps itself.

    Ports
    -----
    init : in
        It empties every lane after a reset.
    lane : in
        The lane that `requests` and `runner_up` are about. It may change in any cycle.
    runner_up : flow, out
        The best level that this unit holds in `lane`. It is not valid while that is unknown, or the unit is not ready.
        If it is valid and no request is taken, it stays valid and the same in the next cycle, unless `lane` changes.
    requests : stream, in
        What to do in `lane`. It is ready exactly while `runner_up` is valid.
    found : flow, out
        The answer to a `find`. No request may come between the two.
    busy : out
        Some work is unfinished.
    deep : out
        A request is waiting for work on levels far from the top.

    Timing
    ------
    Each kind gives its own.
    """

    init: In[Init]
    lane: In[LaneId]
    runner_up: Out[Flow[PricedLevel]]
    requests: In[Stream[Request]]
    found: Out[Flow[PricedLevel]]
    busy: Out[Flag]
    deep: Out[Flag]
