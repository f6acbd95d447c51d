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
from subpenny.prices import MAX_QUANTITY, MAX_TIMER, MEMBERS, MPVS
from subpenny.rulebooks import Market, Rulebook

SHARE_BITS = MAX_QUANTITY.bit_length()
SEQUENCE_BITS = 54  # at ten million resting orders a second, this many bits last 57 years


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
        # A wider row is quicker, and takes more block RAM. These leave just enough on the ECP5 for the Ethernet link.
        self.row_width = 2 if few_levels else 8 if self.options else 12 - rulebook.clearing_price if self.equity else 16
        self.near_levels = 4 if self.plain and not self.lean and not self.general else 0
        """The levels of each lane that are kept in front of the ladder. Equity has too many lanes for their LUT RAM."""

        member_bits = index_width(MEMBERS) if self.equity else 0
        row_bits = index_width(capacity.levels // self.row_width + self.lane_count + 1)
        id_bits = max(self.slot_bits, self.id_table.bucket_bits)
        lane_id_bits = self.symbol_bits + 1 + self.lane_bits
        self.init_bits = max(id_bits, self.level_bits, lane_id_bits, row_bits, member_bits)
        """The address of the deepest memory that has to be initialized after a reset."""


class CoreUnit(Unit):
    """A unit whose ports are sized by the core's parameters."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        super().__init__(parameters)


Key = Annotated[Value, KEY_BITS]
"""A price as one side sees it: see `keys.py`."""
Price = Annotated[Value, KEY_BITS]
"""A price in $0.0001, or a distance between two."""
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
