"""The widths and sizes of one core, which follow from its rulebook and its capacity, and the fields that they size."""

from typing import Annotated, NamedTuple

from amaranth import Value
from amaranth.utils import ceil_log2

from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg
from subpenny.hashing import id_table_size, level_table_size
from subpenny.hdl.keys import KEY_BITS
from subpenny.hdl.lib.declarations import Record, Unit
from subpenny.hdl.lib.logic import Link, index_width
from subpenny.prices import CENT, MAX_QUANTITY, MAX_TIMER, MEMBERS, MILL, MPVS
from subpenny.rulebooks import Market, Rulebook

SHARE_BITS = MAX_QUANTITY.bit_length()
SEQUENCE_BITS = 54  # at ten million resting orders a second, this many bits last 57 years
BLOCK_RAM_ROWS = 512  # of an ECP5's block RAM at its widest


class Lane(NamedTuple):
    """Price levels in price order, of orders that rank by price and time alone. Each side has every lane."""

    kind: Kind
    odd_lots: bool = False
    below_a_dollar: bool = False
    held: bool = False


QUOTED_LANE = 0
"""The lane whose best level is the exchange's own quote: that of round lots, or of booked options orders."""
HELD_LANE = 1
"""In options, the lane of the orders that are held at the away price."""
STOP_LANE = 1
"""In `general`, the lane of the orders that wait for their stop."""


def lanes_of(rulebook: Rulebook) -> tuple[Lane, ...]:
    if rulebook.general_terms:
        return Lane(Kind.DISPLAYED), Lane(Kind.HIDDEN)  # waiting stops are not displayed
    if rulebook.market is Market.PLAIN:
        return (Lane(Kind.DISPLAYED),)
    if rulebook.market is Market.OPTIONS:
        return Lane(Kind.DISPLAYED), Lane(Kind.DISPLAYED, held=True)
    # Displayed levels of less than a round lot have a lane of their own, so the own quote is never searched for.
    kinds = sorted({form.kind for form in rulebook.forms if form.kind < Kind.RETAIL_1})
    lanes = [Lane(kind, odd_lots=kind is Kind.DISPLAYED) for kind in kinds]
    # Rule 4.2 passes over sells below $1.00. In lanes of their own, they hide nothing behind them.
    passed_over = [kind for tier in rulebook.retail_tiers for kind in tier] if rulebook.from_a_dollar else []
    cheap = [lane._replace(below_a_dollar=True) for lane in lanes if lane.kind in passed_over]
    return Lane(Kind.DISPLAYED), *lanes, *cheap


class TreeShape(NamedTuple):
    """The sizes of the B+ trees that hold the far levels."""

    least: int
    """The entries of a node that is half full."""
    displayed_lanes: int
    """So many of a side's lanes, the first, are of displayed levels. Their top leaves may be less than half full."""
    nodes: int
    """The most that all lanes can need at once."""
    height: int
    """The most nodes from a root to a leaf."""
    targets_in_luts: int = 0
    """So many of a node's entries keep their targets in LUT RAM, to save block RAM."""

    @property
    def most(self) -> int:
        """The entries of a full node."""
        return 2 * self.least - 1

    @classmethod
    def of(cls, least: int, capacity: Capacity, lanes: int, displayed_lanes: int) -> "TreeShape":
        """The shape that no choice of prices, and no history, can outgrow.

        With h for `least`, a tree of L leaves has at most (L - 2) / (h - 1) + 1 other nodes. A lane of n levels has
        n - 1 in its tree at most, so (n - 1) / h leaves, or (n - 2) / h + 1 if it is displayed. That is at most
        (n + h - 3) / (h - 1) nodes in all, or (n + 2h - 5) / (h - 1), and none unless n is 2 or more.
        """
        sides, trees = 2 * capacity.symbols, capacity.levels // 2
        displayed = min(sides * displayed_lanes, trees)
        others = min(sides * lanes, trees) - displayed
        slack = displayed * max(0, 2 * least - 5) + others * max(0, least - 3)
        height = 1
        while 2 * least**height - least + 1 < capacity.levels:  # the fewest levels in a tree that is one higher
            height += 1
        return cls(least, displayed_lanes, (capacity.levels + slack) // (least - 1), height)


class Parameters:
    """What every unit of one core is elaborated with."""

    def __init__(self, rulebook: Rulebook, capacity: Capacity) -> None:
        self.rulebook = rulebook
        self.capacity = capacity
        self.plain = rulebook.market is Market.PLAIN
        self.equity = rulebook.market is Market.EQUITY
        self.options = rulebook.market is Market.OPTIONS
        self.general = rulebook.general_terms
        """It is `plain`, and has the terms of rule 9."""
        self.lanes = lanes_of(rulebook)
        self.offset_kinds = sorted({form.kind for form in rulebook.forms if form.peg is Peg.OFFSET})
        """The kinds of order that may be pegged by an offset."""
        self.mid_inside = any(form.peg is Peg.MID_INSIDE for form in rulebook.forms)

        self.slot_bits = index_width(capacity.orders)
        self.symbol_bits = index_width(capacity.symbols)
        self.lane_bits = ceil_log2(len(self.lanes))
        self.lane_count = len(self.lanes) << (self.symbol_bits + 1)
        """The lanes of all sides of all symbols."""
        self.size_bits = (capacity.orders * MAX_QUANTITY).bit_length()
        self.id_table = id_table_size(capacity)
        self.level_table = level_table_size(capacity)
        self.id_entry_bits = self.id_table.entry_bits
        self.level_bits = self.level_table.entry_bits  # a level is known by the number of its entry

        few_levels = capacity.levels <= 32
        self.lean = few_levels and self.plain and not self.general and capacity.symbols == 1
        """For a small chip: each change is finished before the next is decided, so little has to be forwarded."""
        self.backlog = 2 if self.lean else 16
        """The report requests that may wait to be published. At most one fewer come with a change to a level."""
        self.change_count_bits = self.backlog.bit_length() + 1
        self.near_levels = 2 if few_levels else 6 if self.equity else 8
        """The levels of each displayed lane that are kept in front of the tree. Equity has many lanes to pay for."""
        self.tree = self._tree_shape(few_levels)

        member_bits = index_width(MEMBERS) if self.equity else 0
        id_bits = max(self.slot_bits, self.id_table.bucket_bits)
        lane_id_bits = self.symbol_bits + 1 + self.lane_bits
        self.init_bits = max(id_bits, self.level_bits, lane_id_bits, member_bits)
        """The address of the deepest memory that has to be initialized after a reset."""

    def _tree_shape(self, few_levels: bool) -> TreeShape:
        """A wider node is quicker, and takes more block RAM. On the ECP5, these leave enough for the Ethernet link."""
        displayed_lanes = 2 if self.equity else 1
        trees = {least: TreeShape.of(least, self.capacity, len(self.lanes), displayed_lanes) for least in (2, 6, 7, 8)}
        if few_levels:
            return trees[2]
        if self.options and trees[6].nodes <= BLOCK_RAM_ROWS:
            return trees[6]._replace(targets_in_luts=5)
        return trees[7 if self.equity and trees[7].nodes <= BLOCK_RAM_ROWS else 8]


class CoreUnit(Unit):
    """A unit whose ports are sized by the core's parameters."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        super().__init__(parameters)


Key = Annotated[Value, KEY_BITS]
"""A price as one side sees it: see `keys.py`."""
Price = Annotated[Value, KEY_BITS]
"""A price in $0.0001, or a distance between two."""
WideKey = Annotated[Value, KEY_BITS + 1]
"""A key plus a distance, which may be beyond every price."""
AboveCent = Annotated[Value, range(CENT)]
"""How far a key is above the nearest whole cent, or a distance above a multiple of a cent."""
AboveMill = Annotated[Value, range(MILL)]
"""The same, for $0.001."""
Shares = Annotated[Value, SHARE_BITS]
OrderId = Annotated[Value, 32]
SideBit = Annotated[Value, 1]
"""0 for buys, 1 for sells."""
RestingKind = Annotated[Value, 2]
"""A `Kind` that can rest: displayed, hidden, passive or RPI."""
PegCode = Annotated[Value, 2]
"""A `Peg`."""
SelfTradeCode = Annotated[Value, 2]
"""A `SelfTrade`."""
ReasonCode = Annotated[Value, 4]
"""A `Reason`, or 0 for none."""
SequenceNumber = Annotated[Value, SEQUENCE_BITS]
"""Counts the orders as they come to rest, so the lower of two is the earlier."""
Member = Annotated[Value, range(MEMBERS)]
Mpv = Annotated[Value, range(max(MPVS) + 1)]
"""The options tick, in $0.0001."""
TimerLength = Annotated[Value, range(MAX_TIMER + 1)]
"""The length of the route timer, in nanoseconds."""

Slot = Annotated[Value, lambda parameters: parameters.slot_bits]
"""The address of an order's record."""
SlotLink = Annotated[Link, lambda parameters: Link.layout(parameters.slot_bits)]
Place = Annotated[Value, lambda parameters: index_width(parameters.capacity.pegged)]
"""Where a pegged or enhanced order stands in the list of its side, which is in order of arrival."""
Places = Annotated[Value, lambda parameters: parameters.capacity.pegged]
"""A flag for each place."""
Symbol = Annotated[Value, lambda parameters: parameters.symbol_bits]
SymbolLink = Annotated[Link, lambda parameters: Link.layout(parameters.symbol_bits)]
IdEntry = Annotated[Value, lambda parameters: parameters.id_entry_bits]
"""The entry that an order has in the hash table of ids."""
Level = Annotated[Value, lambda parameters: parameters.level_bits]
"""The address of a price level's record, which is its entry in the hash table of levels."""
LevelSize = Annotated[Value, lambda parameters: parameters.size_bits]
"""The open shares of all the orders in a level."""


class LaneId(Record):
    """One lane of one side of one symbol."""

    symbol: Symbol
    side: SideBit
    number: Annotated[Value, lambda parameters: parameters.lane_bits]
    """Its index in `Parameters.lanes`."""
