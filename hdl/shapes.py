"""The records that pass between the core's stages and stores, sized for one rulebook and capacity.

Inside the core a price is a *key*: itself for a buy, its complement for a sell. A higher key is then the better price
on either side, so the logic is written for buys and serves both; `~key` is the same price as the other side sees it.
No legal price has the key 0, which stands for a missing one.

A field that a rulebook has no use for stays 0, and synthesis removes it.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

from amaranth import Cat, Const, Mux, Value
from amaranth.lib import data
from amaranth.utils import ceil_log2

from subpenny.capacity import Capacity
from subpenny.commands import Kind, Peg
from subpenny.hdl.words import COMMAND, Event, Op
from subpenny.prices import DOLLAR, MAX_PRICE, MAX_QUANTITY, MEMBERS
from subpenny.rulebooks import Market, Rulebook

KEY = MAX_PRICE.bit_length()
TOP_KEY = (1 << KEY) - 1
SHARES = MAX_QUANTITY.bit_length()
STAMP = 54  # arrival order: at ten million resting orders a second, this many bits last 57 years

QUOTED = 0
"""The lane whose best level is the own quote: that of round lots, or of booked options orders."""
HELD = 1


def flip(price: Value, side: Value) -> Value:
    """The key of a price, or the price of a key."""
    return price[:KEY] ^ side.replicate(KEY)


def facing(pair: Any, side: Value) -> data.View:
    """That of a pair which is for the other side."""
    return pair[0].shape()(Mux(side, pair[0], pair[1]))


def higher(a: Value, b: Value) -> Value:
    return Mux(a > b, a, b)


def leaders(keys: Sequence[Value]) -> Value:
    """One flag, for the highest key: the first among equals. All pairs are compared at once."""
    beats = {(a, b): keys[b] > keys[a] for b in range(len(keys)) for a in range(b)}
    return Cat(
        Cat(beat if b == number else ~beat for (a, b), beat in beats.items() if number in (a, b)).all()
        for number in range(len(keys))
    )


def highest(keys: Sequence[Value]) -> Value:
    return chosen(zip(leaders(keys), keys, strict=True))


def lower(a: Value, b: Value) -> Value:
    return Mux(a < b, a, b)


def at_least(value: Value, least: int) -> Value:
    """`value >= least` as gates, which for a constant are smaller and quicker than a carry chain."""
    if least <= 0 or least >> len(value):
        return Const(least <= 0)
    if len(value) == 1:
        return value
    half = len(value) // 2
    high, above = value[half:], least >> half
    return at_least(high, above + 1) | (high == above) & at_least(value[:half], least % (1 << half))


def chosen(options: Iterable[tuple[Value, Any]]) -> Value:
    """The value whose flag is set, or 0. At most one is."""
    return reduce(or_, (Mux(flag, value, 0) for flag, value in options))


def first_of(flags: Value) -> Value:
    """Only the lowest bit that is set."""
    return Cat(flag & ~flags[:at].any() for at, flag in enumerate(flags))


def below_a_dollar(key: Value, side: Value | int) -> Value:
    return Mux(side, at_least(key, TOP_KEY - DOLLAR + 1), ~at_least(key, DOLLAR))


def is_retail(kind: Value) -> Value:
    """The retail kinds, and no others, have the top bit."""
    return kind[Kind.RETAIL_1.bit_length() - 1]


def index_width(count: int) -> int:
    return max(1, ceil_log2(count))


def link(width: int) -> data.StructLayout:
    """An index that may be missing."""
    return data.StructLayout({"index": width, "valid": 1})


def link_to(index: Value, valid: Value | int = 1) -> Value:
    """The bits of a `link`."""
    return Cat(index, Value.cast(valid)[0])


def assign(record: data.View, **fields: Any) -> list[Any]:
    return [record[name].eq(value) for name, value in fields.items()]


def copy(to: data.View, source: data.View, names: Iterable[str]) -> list[Any]:
    return [to[name].eq(source[name]) for name in names]


class Lane(NamedTuple):
    """Levels in price order, of orders that rank by price and time alone. Each side of each symbol has every lane."""

    kind: Kind
    odd_lots: bool = False
    below_a_dollar: bool = False
    held: bool = False


def lanes_of(rulebook: Rulebook) -> tuple[Lane, ...]:
    if rulebook.market is not Market.EQUITY:
        return Lane(Kind.DISPLAYED), *[Lane(Kind.DISPLAYED, held=True)] * (rulebook.market is Market.OPTIONS)
    # Displayed levels of less than a round lot have a lane of their own, so the own quote is never searched for.
    kinds = sorted({form.kind for form in rulebook.forms if form.kind < Kind.RETAIL_1})
    lanes = [Lane(kind, odd_lots=kind is Kind.DISPLAYED) for kind in kinds]
    # Rule 4.2 passes over sells below $1.00. In lanes of their own, they hide nothing behind them.
    passed_over = [kind for tier in rulebook.retail_tiers for kind in tier] if rulebook.from_a_dollar else []
    cheap = [lane._replace(below_a_dollar=True) for lane in lanes if lane.kind in passed_over]
    return Lane(Kind.DISPLAYED), *lanes, *cheap


OPS = data.StructLayout({"returned" if op is Op.RETURN else op.name.lower(): 1 for op in Op})
VERDICT = data.StructLayout({"unsupported": 1, "bad_quantity": 1, "bad_price": 1, "bad_unless_rpi": 1})
TERMS = "tag", "side", "kind", "peg", "routing", "stepped", "post_only", "member", "on"
"""The fields of a command word that are passed on as they come."""

# From the match stage to the publish stage: a report, if `event` is not 0, and then a `bbo` if `quote` and it differs.
NOTICE = data.StructLayout(
    {
        "valid": 1,
        "event": Event,
        "reason": 4,  # or the interest of an `identifier`
        "has_id": 1,
        "id": 32,  # or the symbol of an `identifier`
        "shares": SHARES,
        "whole": 1,  # `open` stands for `shares`. This is known too late in its cycle to choose between them
        "open": SHARES,
        "price": KEY,
        "maker": 32,
        "tag": 8,
        "change": 1,  # a change went to the rest stage with this notice
        "quote": 1,
    }
)

# What happens to the order that the book shows.
TAKE = data.StructLayout(
    {
        "valid": 1,
        "shares": SHARES,
        "whole": 1,  # all its open shares instead, so it leaves its level
        "first": 1,  # it is known to be the first order of its lane
        "keep_id": 1,
        "off_book": 1,  # it has left its level already
        # Options.
        "cancelled": 1,
        "routed": 1,  # the shares are now out
        "returned": SHARES,  # this many are no longer out
        "keep_timer": 1,
        "lift": 1,  # its whole level leaves the book, with the orders still in line
        "probe": 1,  # nothing changes, but the rest stage names the level behind
    }
)


class Shapes:
    def __init__(self, rulebook: Rulebook, capacity: Capacity) -> None:
        self.rulebook = rulebook
        self.capacity = capacity
        self.plain = rulebook.market is Market.PLAIN
        self.equity = rulebook.market is Market.EQUITY
        self.options = rulebook.market is Market.OPTIONS
        self.lanes = lanes_of(rulebook)
        self.offset_kinds = sorted({form.kind for form in rulebook.forms if form.peg is Peg.OFFSET})
        self.mid_inside = any(form.peg is Peg.MID_INSIDE for form in rulebook.forms)

        self.slot = index_width(capacity.orders)
        self.symbol = index_width(capacity.symbols)
        self.size = (capacity.orders * MAX_QUANTITY).bit_length()
        # A directory has two places for each name, and a level is known by its place.
        self.id_place = self.slot + 1
        self.level = index_width(capacity.levels) + 1
        small = capacity.levels <= 32
        # A wider row is quicker, and takes more block RAM. These leave just enough on the ECP5 for the Ethernet link.
        self.row_width = 2 if small else 8 if self.options else 12 - rulebook.clearing_price if self.equity else 16
        self.lean = small and self.plain and capacity.symbols == 1
        """For a small chip: each change is finished before the next is decided, so little has to be forwarded."""
        self.near_levels = 4 if self.plain and not self.lean else 0
        """The levels of each lane that are kept in front of the ladder. Equity has too many lanes for their LUT RAM."""
        self.backlog = 2 if self.lean else 16
        """The notices that may wait to be published. At most one fewer come with a change."""
        self.sequence = self.backlog.bit_length() + 1

        self.slot_link = link(self.slot)
        self.queue = data.StructLayout({"symbol": self.symbol, "side": 1, "lane": ceil_log2(len(self.lanes))})
        self.queues = len(self.lanes) << (self.symbol + 1)
        self.level_name = data.StructLayout({"key": KEY, "side": 1, "symbol": self.symbol, "kind": 2 * self.equity})

        # A checked command. Those that are not about an order keep their numbers where their word has them.
        self.command = data.StructLayout(
            {
                "op": OPS,
                "amends": 1,  # it names an order that is there already
                "has_symbol": 1,  # 0 whenever there is no command
                "verdict": VERDICT,
                "symbol": self.symbol,
                "id": 32,
                "quantity": SHARES,
                "key": KEY,
                "offset": KEY,
                "step": KEY,
                "pegged": 1,  # or enhanced: it is in no level
                **{name: COMMAND[name].shape for name in (*TERMS, "ioc")},
            }
        )
        self.order = data.StructLayout(
            {
                "slot": self.slot,
                "id": 32,
                "id_place": self.id_place,
                "symbol": self.symbol,
                "side": 1,
                "key": KEY,
                "level": self.level,
                "post_only": 1,
                "open": SHARES,
                "ahead": self.slot_link,
                "behind": self.slot_link,
                # Equity.
                "kind": 2,
                "pegged": 1,
                # Options.
                "seek": 1,
                "srch": 1,
                "held": 1,
                "out": SHARES,
                "any_out": 1,
                "none_open": 1,
                "cancelled": 1,
            }
        )
        # From the match stage to the rest stage. One with none of the four flags changes nothing.
        self.change = data.StructLayout(
            {
                "created": 1,
                "resized": 1,
                "emptied": 1,
                "probe": 1,
                "swept": 1,  # it is `emptied`, and known to be the best level of its lane
                "queue": self.queue,  # for a displayed level in equity, its lane if it is an odd lot
                "displayed": 1,
                "key": KEY,
                "level": self.level,
                "adding": 1,
                "shares": SHARES,
                "head": self.slot_link,  # if it has changed
            }
        )
        # From the rest stage: a lane's best level, as it now is. Or, if `probed`, the answer to a probe.
        self.top = data.StructLayout(
            {
                "valid": 1,
                "moved": 1,  # its price has changed
                "probed": 1,
                "moving": 1,  # whether valid or not: a level has left one lane, and is not yet in the other
                "queue": self.queue,
                "key": KEY,
                "head": self.slot,
                "size": self.size,
            }
        )

        members = index_width(MEMBERS) if self.equity else 0
        rows = index_width(capacity.levels // self.row_width + self.queues + 1)
        # Drives every memory that must be empty after a reset through all of its addresses.
        self.wipe = link(max(self.slot + (self.slot < 11), self.level, self.queue.size, rows, members))
