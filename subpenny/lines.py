"""Commands and reports as lines of text, in the words of scenario files."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from subpenny import commands as c
from subpenny import reports as r
from subpenny.prices import MAX_QUANTITY, format_price

_WORD = {reason: reason.name.lower() for reason in r.Reason}


@lru_cache(maxsize=1 << 14)
def _price(price: int | None) -> str:
    return "-" if price is None else format_price(price)


_REPORTS: dict[type, Callable[[Any], str]] = {
    r.Accepted: lambda x: f"accepted {x.id}",
    r.Replaced: lambda x: f"replaced {x.id}",
    r.Triggered: lambda x: f"triggered {x.id}",
    r.Rejected: lambda x: f"rejected {'-' if x.id is None else x.id} {_WORD[x.reason]}",
    r.Fill: lambda x: f"fill {x.taker} {x.maker} {x.quantity} {_price(x.price)}",
    r.Cancelled: lambda x: f"cancelled {x.id} {x.quantity} {_WORD[x.reason]}",
    r.Exposed: lambda x: f"exposed {x.id} {x.quantity} {_price(x.price)}",
    r.Routed: lambda x: f"routed {x.id} {x.quantity} {_price(x.price)}",
    r.Returned: lambda x: f"returned {x.id} {x.filled} {x.unfilled}",
    r.Bbo: lambda x: f"bbo {x.symbol} {_price(x.bid)} {x.bid_size} {_price(x.ask)} {x.ask_size}",
    r.Identifier: lambda x: f"identifier {x.symbol} {r.Interest(x.interest).name.lower()}",
}


def format_report(report: r.Report) -> str:
    return _REPORTS[type(report)](report)


def format_duration(nanoseconds: int) -> str:
    """In the largest unit that keeps it whole."""
    for unit, size in (("s", 10**9), ("ms", 10**6), ("us", 10**3)):
        if nanoseconds % size == 0:
            return f"{nanoseconds // size}{unit}"
    return f"{nanoseconds}ns"


def format_time(nanoseconds: int) -> str:
    """A time of day."""
    seconds, fraction = divmod(nanoseconds, 10**9)
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}" + f".{fraction:09d}".rstrip(".0")


def format_kind(kind: c.Kind) -> str:
    return kind.name.lower().replace("_", "=")


def format_terms(order: c.Order) -> list[str]:
    terms = [
        order.kind != c.Kind.DISPLAYED and format_kind(order.kind),
        order.peg == c.Peg.MID and "mid",
        order.peg == c.Peg.MID_INSIDE and "mid_inside",
        order.peg == c.Peg.OFFSET and f"offset={_price(order.offset)}",
        order.step is not None and f"step={_price(order.step)}",
        order.routing != c.Routing.NONE and order.routing.name.lower(),
        order.minimum is not None and f"min={order.minimum}",
        order.fok and "fok",
        order.show is not None and f"show={order.show}",
        order.stop is not None and f"stop={_price(order.stop)}",
        order.ioc and "ioc",
        order.post_only and "post_only",
        order.stp != c.SelfTrade.NONE and f"stp={order.stp.name.lower()}",
        order.member != 0 and f"member={order.member}",
    ]
    return [term for term in terms if term]


def format_command(command: c.Command) -> str:
    """The command's statement. Its symbol is no part of that: a `symbol` statement comes before."""
    match command:
        case c.Order():
            price = "market" if command.limit is None else _price(command.limit)
            side = "sell" if command.side else "buy"
            return " ".join([f"{side} {command.id} {command.quantity} {price}", *format_terms(command)])
        case c.Cancel():
            return f"cancel {command.id}"
        case c.Reduce():
            return f"reduce {command.id} {command.quantity}"
        case c.Replace():
            return f"replace {command.id} {command.quantity} {_price(command.limit)}"
        case c.Return():
            return f"return {command.id} {command.filled} {command.unfilled}"
        case c.Quote():
            sizes = (("bid_size", command.bid_size), ("ask_size", command.ask_size))
            terms = "".join(f" {name}={size}" for name, size in sizes if size != MAX_QUANTITY)
            return f"quote {_price(command.bid)} {_price(command.ask)}{terms}"
        case c.Halt():
            return "halt"
        case c.Resume():
            return "resume"
        case c.Rmo() | c.Rlp():
            return f"{type(command).__name__.lower()} {command.member} {'on' if command.on else 'off'}"
        case c.Wait():
            return f"wait {format_duration(command.nanoseconds)}"
