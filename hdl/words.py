"""The words of the core's two streams. They are the same for every rulebook and capacity.

A bit that a command does not use is 0, or the command is rejected as `unsupported`. In a report, the fields that its
kind does not use hold anything.

Both streams follow Amaranth's rules: a word moves at a clock edge at which `valid` and `ready` are both high, and once
`valid` is high, it and the word stay as they are until then.
"""

from typing import TYPE_CHECKING

from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

if TYPE_CHECKING:  # mypy knows only the standard library's enumerations
    from enum import Enum
else:
    from amaranth.lib.enum import Enum


class Op(Enum, shape=4):
    ORDER = 1
    CANCEL = 2
    REDUCE = 3
    REPLACE = 4
    RETURN = 5
    QUOTE = 6
    HALT = 7
    RESUME = 8
    RMO = 9
    RLP = 10
    WAIT = 11
    SETTINGS = 12  # legal only as the first command after a reset


class Event(Enum, shape=4):
    ACCEPTED = 1
    REPLACED = 2
    REJECTED = 3
    FILL = 4
    CANCELLED = 5
    EXPOSED = 6
    ROUTED = 7
    RETURNED = 8
    BBO = 9
    IDENTIFIER = 10


# ORDER uses all of this, but `price` only without `market`, `offset` only with that peg and `step` only if `stepped`.
# CANCEL uses `id`; REDUCE also `quantity`; REPLACE also `price`.
ORDER_BODY = data.StructLayout({"id": 32, "quantity": 32, "price": 32, "offset": 32, "step": 32})
RETURN_BODY = data.StructLayout({"id": 32, "filled": 32, "unfilled": 32})
# The price of a missing side is 0; its size is ignored.
QUOTE_BODY = data.FlexibleLayout(
    160,
    {
        "has_bid": data.Field(1, 0),
        "has_ask": data.Field(1, 1),
        "bid_size": data.Field(32, 32),
        "bid": data.Field(32, 64),
        "ask": data.Field(32, 96),
        "ask_size": data.Field(32, 128),
    },
)
WAIT_BODY = data.StructLayout({"nanoseconds": 48})  # a day at most
SETTINGS_BODY = data.StructLayout({"timer": 32, "mpv": 32})

COMMAND = data.StructLayout(
    {
        "op": Op,
        # The terms of an ORDER, with the codes of `subpenny.commands`.
        "side": 1,
        "kind": 3,
        "peg": 2,
        "routing": 3,
        "market": 1,
        "stepped": 1,
        "ioc": 1,
        "post_only": 1,
        "on": 1,  # RMO, RLP
        "member": 6,  # ORDER, RMO, RLP
        "symbol": 8,  # ORDER, QUOTE, HALT, RESUME, RLP: below the capacity in symbols
        "tag": 8,  # any value; it comes back in each of the command's reports
        "body": data.UnionLayout(
            {
                "order": ORDER_BODY,
                "returned": RETURN_BODY,
                "quote": QUOTE_BODY,
                "wait": WAIT_BODY,
                "settings": SETTINGS_BODY,
            }
        ),
    }
)

# In a FILL, `id` is the taker's. In RETURNED, `quantity` is the filled and `unfilled` the other number.
ORDER_REPORT = data.FlexibleLayout(
    144,
    {
        "id": data.Field(32, 0),
        "quantity": data.Field(20, 32),
        "price": data.Field(32, 72),
        "unfilled": data.Field(20, 72),
        "maker": data.Field(32, 104),
    },
)
# A missing side has a price and a size of 0.
BBO_REPORT = data.StructLayout({"bid": 32, "bid_size": 40, "ask": 32, "ask_size": 40})

REPORT = data.StructLayout(
    {
        "event": Event,
        "reason": 4,  # REJECTED, CANCELLED: a `subpenny.reports.Reason`
        "interest": 2,  # IDENTIFIER: a `subpenny.reports.Interest`
        "has_id": 1,  # REJECTED: the command named an order
        "reserved": 5,
        "symbol": 8,  # BBO, IDENTIFIER
        "tag": 8,
        "body": data.UnionLayout({"order": ORDER_REPORT, "bbo": BBO_REPORT}),
    }
)

MAX_IN_FLIGHT = 32
"""A report belongs to one of this many commands most lately taken, so a counter's low bits will do for a tag."""

CORE_PORTS = wiring.Signature(
    {
        "commands": In(stream.Signature(COMMAND)),
        "reports": Out(stream.Signature(REPORT)),
        "idle": Out(1),  # every command taken is finished and its reports have left; low while a reset is worked off
    }
)
