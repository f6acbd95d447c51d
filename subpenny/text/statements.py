"""The words of one line of a scenario file, as a command or an expected report. `lines` does the reverse."""

import re

from subpenny import commands as c
from subpenny import reports as r
from subpenny.text import literals
from subpenny.text.literals import BadWord, choice, price, quoted, whole

COMMANDS = {
    "buy": "ID QTY PRICE|market [TERM ...]",
    "sell": "ID QTY PRICE|market [TERM ...]",
    "cancel": "ID",
    "reduce": "ID QTY",
    "replace": "ID QTY PRICE",
    "return": "ID FILLED UNFILLED",
    "quote": "BID ASK [bid_size=N] [ask_size=N]",
    "halt": "",
    "resume": "",
    "rmo": "MEMBER on|off",
    "rlp": "MEMBER on|off",
    "wait": "DURATION",
}
_REPORTS = {
    "accepted": "ID",
    "replaced": "ID",
    "triggered": "ID",
    "rejected": "ID REASON",
    "fill": "TAKER MAKER QTY PRICE",
    "cancelled": "ID QTY REASON",
    "exposed": "ID QTY PRICE",
    "routed": "ID QTY PRICE",
    "returned": "ID FILLED UNFILLED",
    "bbo": "SYMBOL BID SIZE ASK SIZE",
    "identifier": "SYMBOL none|buy|sell|both",
}

# Each term's group, and so the field of `Order` that it sets, and its value; or the name of the value that follows `=`.
_TERMS: dict[str, tuple[str, object]] = {
    "hidden": ("kind", c.Kind.HIDDEN),
    "passive": ("kind", c.Kind.PASSIVE),
    "rpi": ("kind", c.Kind.RPI),
    "retail": ("kind", "1|2|3"),
    "mid": ("peg", c.Peg.MID),
    "mid_inside": ("peg", c.Peg.MID_INSIDE),
    "offset": ("peg", "PRICE"),
    "route": ("routing", c.Routing.ROUTE),
    "seek": ("routing", c.Routing.SEEK),
    "srch": ("routing", c.Routing.SRCH),
    "dnr": ("routing", c.Routing.DNR),
    "min": ("condition", "N"),
    "fok": ("condition", True),
    "show": ("condition", "N"),
    "stop": ("condition", "PRICE"),
    "stp": ("stp", "newest|oldest|decrement"),
    "step": ("step", "PRICE"),
    "ioc": ("ioc", True),
    "post_only": ("post_only", True),
    "member": ("member", "N"),
}
_RETAIL = {"1": c.Kind.RETAIL_1, "2": c.Kind.RETAIL_2, "3": c.Kind.RETAIL_3}
_SELF_TRADE = {mode.name.lower(): mode for mode in c.SelfTrade if mode}
_ON = {"on": True, "off": False}
_REJECTIONS = {reason.name.lower(): reason for reason in r.Reason if reason < r.Reason.USER}
_CANCELLATIONS = {
    reason.name.lower(): reason for reason in r.Reason if reason >= r.Reason.USER or reason == r.Reason.HALTED
}
_INTERESTS = {interest.name.lower(): interest for interest in r.Interest}
MISSING = ("-", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}")  # editors turn the first into the others
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u200e\u200f"))
_LOOSE = re.compile(r" ?(=) ?|(\$) ")
_ANY_SIZE = (1 << 64) - 1


def split(line: str) -> list[str]:
    """A line's words, in lower case, without its comment, and with `step = $ 0.02` as one word."""
    line = line.partition("#")[0].lower()
    if not line.isascii():
        line = line.translate(_INVISIBLE)
    if "=" in line or "$" in line:
        line = _LOOSE.sub(r"\1\2", " ".join(line.split()))
    return line.split()


def check_count(verb: str, words: list[str], usage: str) -> None:
    """`usage` names the words that must follow `verb`, and then in brackets any that may."""
    needed = usage.partition("[")[0].split()
    if len(words) < len(needed):
        raise BadWord(f"{needed[len(words)]} is missing from `{verb} {usage}`")
    if len(words) > len(needed) and "[" not in usage:
        raise BadWord(f"unexpected {quoted(words[len(needed)])} after `{f'{verb} {usage}'.strip()}`")


def parse_command(verb: str, words: list[str], symbol: str) -> c.Command:
    """`verb` is one of `COMMANDS`, and `words` are those that follow it."""
    if verb == "wait":
        return c.Wait(literals.duration(" ".join(words)))
    check_count(verb, words, COMMANDS[verb])
    match verb:
        case "buy" | "sell":
            side = c.Side.BUY if verb == "buy" else c.Side.SELL
            order = c.Order(side, whole("id", words[0]), whole("quantity", words[1]), _limit(words[2]), symbol)
            _set_terms(order, words[3:])
            return order
        case "cancel":
            return c.Cancel(whole("id", words[0]))
        case "reduce":
            return c.Reduce(whole("id", words[0]), whole("quantity", words[1]))
        case "replace":
            return c.Replace(whole("id", words[0]), whole("quantity", words[1]), price("price", words[2]))
        case "return":
            return c.Return(whole("id", words[0]), whole("quantity", words[1]), whole("quantity", words[2]))
        case "quote":
            quote = c.Quote(_side("bid", words[0]), _side("ask", words[1]), symbol)
            _set_sizes(quote, words[2:])
            return quote
        case "halt":
            return c.Halt(symbol)
        case "resume":
            return c.Resume(symbol)
        case "rmo":
            return c.Rmo(literals.member(words[0]), choice("status", words[1], _ON))
        case _:
            return c.Rlp(literals.member(words[0]), choice("status", words[1], _ON), symbol)


def _limit(word: str) -> int | None:
    if word == "market":
        return None
    if word.isalpha():
        raise BadWord(f"price {quoted(word)} is neither a number nor 'market'")
    return price("price", word)


def _side(what: str, word: str) -> int | None:
    return None if word in MISSING else price(what, word)


def _set_terms(order: c.Order, words: list[str]) -> None:
    groups: dict[str, str] = {}
    for word in words:
        name, equals, text = word.partition("=")
        group, value = choice("term", name, _TERMS)
        if group in groups:
            raise BadWord(f"{quoted(groups[group])} and {quoted(word)} are of one group; an order has one {group} term")
        groups[group] = word
        if isinstance(value, str) and not text:
            raise BadWord(f"{name} needs a value: {name}={value}")
        if equals and not isinstance(value, str):
            raise BadWord(f"{name} takes no value, but has {quoted(text)}")
        match name:
            case "retail":
                order.kind = choice("retail type", text, _RETAIL)
            case "offset":
                order.peg, order.offset = c.Peg.OFFSET, price("offset", text)
            case "step":
                order.step = price("step", text)
            case "min":
                order.minimum = whole("minimum", text)
            case "fok":
                order.fok = True
            case "show":
                order.show = whole("quantity to show", text)
            case "stop":
                order.stop = price("stop", text)
            case "stp":
                order.stp = choice("self-trade prevention", text, _SELF_TRADE)
            case "member":
                order.member = literals.member(text)
            case _:
                setattr(order, group, value)


def _set_sizes(quote: c.Quote, words: list[str]) -> None:
    seen = set()
    for word in words:
        name, _, text = word.partition("=")
        if name not in ("bid_size", "ask_size"):
            raise literals.unknown("term", name, ("bid_size", "ask_size"))
        if name in seen:
            raise BadWord(f"{name} is given twice")
        if not text:
            raise BadWord(f"{name} needs a value: {name}=N")
        seen.add(name)
        setattr(quote, name, whole(name, text))


def parse_report(words: list[str]) -> r.Report:
    check_count("expect", words[:1], "REPORT")
    verb, *words = words
    check_count(f"expect {verb}", words, choice("report", verb, _REPORTS))
    match verb:
        case "accepted":
            return r.Accepted(whole("id", words[0]))
        case "replaced":
            return r.Replaced(whole("id", words[0]))
        case "triggered":
            return r.Triggered(whole("id", words[0]))
        case "rejected":
            id = None if words[0] in MISSING else whole("id", words[0])
            return r.Rejected(id, choice("reason", words[1], _REJECTIONS))
        case "fill":
            taker, maker = whole("id", words[0]), whole("id", words[1])
            return r.Fill(taker, maker, whole("quantity", words[2]), price("price", words[3]))
        case "cancelled":
            reason = choice("reason", words[2], _CANCELLATIONS)
            return r.Cancelled(whole("id", words[0]), whole("quantity", words[1]), reason)
        case "exposed":
            return r.Exposed(whole("id", words[0]), whole("quantity", words[1]), price("price", words[2]))
        case "routed":
            return r.Routed(whole("id", words[0]), whole("quantity", words[1]), price("price", words[2]))
        case "returned":
            return r.Returned(whole("id", words[0]), whole("quantity", words[1]), whole("quantity", words[2]))
        case "bbo":
            bid = _side("bid", words[1]), whole("size", words[2], _ANY_SIZE)
            ask = _side("ask", words[3]), whole("size", words[4], _ANY_SIZE)
            return r.Bbo(literals.symbol(words[0]), *bid, *ask)
        case _:
            return r.Identifier(literals.symbol(words[0]), choice("side", words[1], _INTERESTS))
