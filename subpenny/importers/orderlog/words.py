"""The words in which order logs say what a row does: its action, side, order type and time in force."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from subpenny.rulebooks import Rulebook
from subpenny.text.literals import BadWord, quoted, unknown
from subpenny.text.statements import COMMANDS

_Fact = tuple[str, str]
"""One of the fields of `Facts`, and its value."""


def _table(kind: str, **phrases: str) -> dict[str, _Fact]:
    """Phrases are run together, so that `sell short`, `SELL_SHORT` and `SellShort` are one."""
    return {phrase: (kind, value) for value, others in phrases.items() for phrase in (value, *others.split())}


_VERBS = _table(
    "verb",
    new="add added insert inserted submit submitted submission place placed create created enter entered entry "
    "newordersingle",
    cancel="cancelled canceled cancellation cancelation cxl cxld canc delete deleted deletion del remove removed "
    "cancelrequest expire expired",
    replace="replaced modify modified modification mod amend amended amendment update updated change changed edit "
    "cancelreplace cancelreplacerequest cancelandreplace",
    reduce="reduced partialcancel partialcancellation decrease",
    quote="nbbo",
    halt="halted",
    resume="resumed",
    rmo="",
    rlp="",
    wait="",
    execution="",
    **{"return": ""},
)
_SIDES = _table(
    "side",
    buy="bid bids bot bought long buylong buytocover buycover cover buytoopen buytoclose bto btc",
    sell="ask asks offer sld sold short ss ssx sellshort shortsell shortsale sshort sellshortexempt shortexempt "
    "selllong selltoopen selltoclose sto stc",
)
_PRICINGS = _table("pricing", limit="lmt lim lo", market="mkt mo atmarket")
_LIVES = _table(
    "life",
    day="gtc gfd goodforday goodtillcancel goodtilcancel goodtillcancelled goodtilcancelled goodtillcanceled "
    "goodtilcanceled goodforsession",
    ioc="fak immediateorcancel fillandkill",
    fok="fillorkill",
)
_STOPS = _table("stop", stop="stp stoploss", limit="stoplimit stplmt stoplosslimit", market="stopmarket stpmkt")
del _STOPS["limit"], _STOPS["market"]  # alone, those are no stop orders
_RESERVES = _table("reserve", reserve="iceberg")
_TERMS = _table("terms", post_only="postonly alo addliquidityonly limitmaker", hidden="nondisplayed")
_LACKING = _table(
    "lacking",
    **{
        "all-or-none orders": "aon allornone",
        "trailing stops": "trailingstop trail",
        "take-profit orders": "takeprofit",
        "orders that expire by the clock": "gtd gtt goodtilldate goodtildate goodtilltime",
        "auctions": "opg cls moo moc loo loc marketonopen marketonclose limitonopen limitonclose",
        "market-to-limit orders": "mtl markettolimit",
    },
)
_TRADES = _table("trade", trade="traded fill filled partialfill partiallyfilled execute executed exec match matched")
_PHRASES = _VERBS | _SIDES | _PRICINGS | _LIVES | _TERMS | _LACKING | _TRADES | _table("nothing", order="")
_PHRASES |= _STOPS | _RESERVES
_PHRASES["execution"] = "trade", "trade"  # only the user can say that a trade's other order is not in the file
_PHRASES["take"] = "verb", "execution"
_LONGEST_PHRASE = 4
_GENERAL = {"fok": "fill-or-kill orders", "stop": "stop orders", "reserve": "reserve orders"}

# A cell of one letter or digit means something else in each column.
_BUY_OR_SELL = {"b": "buy", "s": "sell"}
_ACTION_LETTERS = {"a": "add", "n": "new", "c": "cancel", "d": "delete", "x": "cancel", "m": "modify", "u": "update"}
_LETTERS = {
    "action": _BUY_OR_SELL | _ACTION_LETTERS | {"t": "trade", "e": "execute"},
    "type": _BUY_OR_SELL | {"l": "limit", "a": "add", "n": "new", "c": "cancel", "x": "cancel"},
    "side": _BUY_OR_SELL | {"a": "ask", "1": "buy", "+1": "buy", "-1": "sell"},
    "tif": {"d": "day"},
}
COLUMNS = tuple(_LETTERS)
_KINDS = {"side": ("side", "verb"), "tif": ("life", "terms", "lacking")}
_EXPECTED = {
    "action": tuple(dict.fromkeys(["buy", "sell", "new", *COMMANDS])),
    "type": ("limit", "market", "ioc", "post_only", "buy", "sell", "new", "cancel", "replace"),
    "side": ("buy", "sell"),
    "tif": ("day", "gtc", "ioc", "fok"),
}
FIX = {
    "action": {"d": "new", "f": "cancel", "g": "replace"},
    "side": {"1": "buy", "2": "sell", "5": "sell", "6": "sell"},
    "type": {"1": "market", "2": "limit", "3": "stop", "4": "stop limit"},
    "tif": {"0": "day", "1": "gtc", "2": "opg", "3": "ioc", "4": "fok", "6": "gtd", "7": "cls"},
}
"""The codes of FIX, for a file that has its headings."""

_YES = {"true": True, "t": True, "yes": True, "y": True, "1": True}
_YES |= {"false": False, "f": False, "no": False, "n": False, "0": False}


@dataclass
class Facts:
    verb: str | None = None
    side: str | None = None
    pricing: str | None = None
    life: str | None = None
    stop: bool = False
    reserve: bool = False
    terms: list[str] = field(default_factory=list)


def code(cell: str) -> str:
    """In lower case, and a whole number without the `.0` of floating point."""
    return re.sub(r"(?<=[0-9])[.,]0+(e\+00)?$", "", cell.lower()).replace("\N{MINUS SIGN}", "-")


def is_yes(column: str, cell: str) -> bool:
    if code(cell) not in _YES:
        raise BadWord(f"{column} {quoted(cell)} is neither true nor false")
    return _YES[code(cell)]


def advice(column: str, cell: str, word: str) -> str:
    """An option that can be pasted into a shell."""
    return f"--value {column}:{re.sub(r'[^a-z0-9+./-]+', '_', code(cell)[:40])}={word}"


def _facts_in(column: str, cell: str) -> list[_Fact]:
    text = _LETTERS[column].get(code(cell), cell)
    words = re.split("[ _/-]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower().strip("_/- "))
    found = []
    while words:
        lengths = range(min(len(words), _LONGEST_PHRASE), 0, -1)
        length = next((n for n in lengths if "".join(words[:n]) in _PHRASES), 0)
        if not length and len(words[0]) > 5 and words[0].endswith("order"):  # NEWORDER
            words[0] = words[0].removesuffix("order")
            continue
        fact = _PHRASES["".join(words[:length])] if length else None
        if not fact or fact[0] not in _KINDS.get(column, fact[:1]):
            raise _strange(column, cell)
        found.append(fact)
        del words[:length]
    return found


def _strange(column: str, cell: str) -> BadWord:
    if len(code(cell)) == 1:
        example = advice(column, cell, _EXPECTED[column][column != "tif"])
        return BadWord(
            f"{column} {quoted(cell)} is a code that files use differently; say what it means, as in {example}"
        )
    said = str(unknown(column, cell.lower(), _EXPECTED[column]))
    return BadWord(f"{said} ({advice(column, cell, 'WORD')} says what it means, and `skip` leaves such rows out)")


def only_general(rulebook: str, what: str) -> str:
    return f"the rulebook `{rulebook}` has no {what}; give --rulebook general"


@lru_cache(maxsize=1024)
def facts_of(cells: tuple[tuple[str, str], ...], rulebook: Rulebook) -> Facts:
    """Of a row's cells, each with the name of its column. They must agree."""
    facts, sources = Facts(), dict[str, str]()
    for column, cell in cells:
        for kind, value in _facts_in(column, cell):
            said, skip = f"{column} {quoted(cell.lower())}", advice(column, cell, "skip")
            if kind == "lacking":
                raise BadWord(f"{said}: the engine has no {value}; {skip} leaves such rows out")
            if kind == "trade":
                raise BadWord(
                    f"{said} may be the result of orders in this file, which the engine will match again ({skip}), or "
                    f"all that it shows of an order that took the one named ({advice(column, cell, 'take')})"
                )
            if (lacked := _GENERAL.get(kind) or _GENERAL.get(value)) and not rulebook.general_terms:
                raise BadWord(f"{said}: {only_general(rulebook.name, lacked)}, or {skip} to leave such rows out")
            if kind == "stop":
                facts.stop, kind = True, "nothing" if value == "stop" else "pricing"
            if kind == "reserve":
                facts.reserve = True
            elif kind == "terms":
                facts.terms.append(value)
            elif kind != "nothing":
                if getattr(facts, kind) not in (None, value):
                    raise BadWord(f"{sources[kind]} and {said} disagree")
                setattr(facts, kind, value)
                sources[kind] = said
    if facts.stop and not facts.pricing:
        facts.pricing = "market"
    return facts


def is_understood(column: str, cell: str) -> bool:
    try:
        return bool(_facts_in(column, cell))
    except BadWord:
        return False
