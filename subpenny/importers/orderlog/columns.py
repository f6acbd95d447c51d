"""What the headings of an order log mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from subpenny.importers.times import UNITS
from subpenny.text.literals import BadWord, quoted

# Each column, and the other headings that mean it. They are compared by their letters and digits alone.
_HEADINGS = {
    "action": "command cmd event eventtype operation op msgtype messagetype actiontype orderaction "
    "updatetype request requesttype instruction eventname",
    "side": "direction dir buysell bs buyorsell bidask orderside",
    "is_buy": "isbid",
    "type": "ordertype ordtype pricetype kind orderkind transactiontype",
    "tif": "timeinforce validity",
    "id": "orderid oid ordid orderno ordernum ordernumber orderref orderreference orderreferencenumber ref "
    "reference clordid clientorderid clientoid",
    "orig_id": "origclordid origorderid originalorderid originalid oldid oldorderid origclientorderid",
    "new_id": "neworderid",
    "qty": "quantity shares size volume vol orderqty orderquantity ordersize contracts units sz",
    "price": "limit limitprice px orderprice limitpx lmtprice prc",
    "stop": "stopprice stoppx triggerprice triggerpx stoptrigger",
    "min_qty": "minquantity minimumquantity minimumqty minimum min minsize minimumsize minfill minshares minexecqty",
    "display_qty": "displayquantity displaysize displayedqty displayedquantity displayedsize maxfloor maxshow show "
    "showqty visibleqty visiblequantity visiblesize maxvisible maxvisiblequantity icebergqty peaksize peakqty",
    "stp": "stpmode selftradeprevention selftradepreventionmode selfmatchprevention smp",
    "terms": "",
    "hidden": "ishidden",
    "ioc": "isioc",
    "post_only": "ispostonly",
    "step": "",
    "offset": "",
    "member": "",
    "bid": "bidprice bidpx",
    "ask": "offer askprice askpx offerprice",
    "bid_size": "bidqty bidsz",
    "ask_size": "askqty asksz offersize",
    "filled": "",
    "unfilled": "",
    "status": "",
    "duration": "",
    "symbol": "ticker sym instrument stock security",
    "date": "tradedate orderdate",
    "time": "timestamp ts t datetime transacttime eventtime ordertime tsevent createdat submittedat timeofday epoch "
    "unixtime epochtime unixtimestamp arrivaltime",
    "time_s": "seconds secondsaftermidnight secondssincemidnight",
    "time_ms": "",
    "time_us": "",
    "time_ns": "",
    "time_days": "",
    "time_utc": "",
    "index": "idx row rowid rownumber level0 seq seqno seqnum sequence sequencenumber",
    "note": "notes comment comments remark remarks",
}
NAMES = tuple(_HEADINGS)
WORDY = ("action", "type")
"""A file may have several of these, since their words are all read together."""

_OUR_UNIT = re.compile(r"[(\[](\$|usd|dollars|shares|contracts|et|est|edt)[)\]]$|[ _]usd$")
_TIME_SUFFIXES = {
    **{unit: unit for unit in (*UNITS, "utc")},
    **dict.fromkeys(("sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("millis", "milliseconds"), "ms"),
    **dict.fromkeys(("micros", "microseconds", "\N{MICRO SIGN}s"), "us"),
    **dict.fromkeys(("nanos", "nanoseconds"), "ns"),
}


def squashed(text: str) -> str:
    """`Order ID`, `order_id` and `orderId` are one heading."""
    return re.sub(r"[\W_]+", "", text.lower()) or text


_MEANINGS = {squashed(heading): name for name, others in _HEADINGS.items() for heading in (name, *others.split())}
_MEANINGS |= {
    heading + suffix: f"time_{unit}"
    for heading in ("time", *_HEADINGS["time"].split())
    for suffix, unit in _TIME_SUFFIXES.items()
    if heading != "t"
}
_MEANINGS |= {"times": "time", "timestamps": "time", "#": "index"}


def meaning_of(heading: str) -> str | None:
    name = squashed(_OUR_UNIT.sub("", heading.lower()))
    return _MEANINGS.get(name + "no" * (name == "order" and "#" in heading))


class Column(NamedTuple):
    heading: str
    name: str
    """What it holds. Empty if it has no heading, and `note` if it is left out."""
    unit: str | None = None
    """Of a time: `ms`, say, or `utc`."""


class Naming(NamedTuple):
    """What the user has said of the headings. Each may also be a column's number, from 1."""

    named: Mapping[str, str] = {}
    ignored: Iterable[str] = ()

    def meanings(self, headings: Sequence[str]) -> list[str | None]:
        found = [meaning_of(heading) for heading in headings]
        for heading in self.ignored:
            same = [at for at, name in enumerate(found) if name and name == meaning_of(heading)]
            for at in places(heading, headings) or same:
                found[at] = "note"
        for heading, name in self.named.items():
            for at in places(heading, headings):
                found[at] = name
        return found

    def columns(self, headings: Sequence[str]) -> list[Column]:
        for heading in self.named:
            if not places(heading, headings):
                have = ", ".join(map(quoted, filter(None, headings[:20])))
                raise BadWord(f"--column names {quoted(heading)}, but the headings are {have}")
        columns, strange, leading = [], [], True
        for heading, name in zip(headings, self.meanings(headings), strict=True):
            unnamed = not heading or re.fullmatch(r"unnamed: [0-9.]+", heading.lower())
            leading = leading and (name == "index" or bool(unnamed))
            if name is None and not unnamed:
                strange.append(heading)
            name = name or ("index" if leading else "")
            is_time = name.startswith("time_")
            columns.append(Column(heading, "time", name[5:]) if is_time else Column(heading, name))
        if strange:
            raise _unknown(strange)
        _check_single(columns)
        return columns


def places(heading: str, headings: Sequence[str]) -> list[int]:
    found = [at for at, cell in enumerate(headings) if squashed(cell) == squashed(heading)]
    return found or [at for at in range(len(headings)) if heading == str(at + 1)]


def _unknown(headings: list[str]) -> BadWord:
    def nearest(heading: str) -> str | None:
        close = get_close_matches(squashed(heading)[:40], _MEANINGS, n=1, cutoff=0.8)
        return _MEANINGS[close[0]] if close else None

    shown = [(quoted(re.sub("[ -]+", "_", heading.lower())), nearest(heading)) for heading in headings[:100]]
    if len(shown) == 1:
        cause = f"unknown column {shown[0][0]}" + (f"; did you mean {shown[0][1]!r}?" if shown[0][1] else ".")
    else:
        listed = ", ".join(heading + (f" (is it {name!r}?)" if name else "") for heading, name in shown)
        cause = f"unknown columns {listed}{' and more' * (len(headings) > len(shown))}."
    advice = "--column HEADING=NAME says what a column holds; --ignore HEADING leaves out one that changes no order"
    return BadWord(f"{cause} {advice}. `subpenny import csv --help` has the names")


def _check_single(columns: list[Column]) -> None:
    for name in dict.fromkeys(column.name for column in columns):
        same = [quoted(column.heading) for column in columns if column.name == name]
        if len(same) > 1 and name not in ("", "note", "index", *WORDY):
            raise BadWord(f"{len(same)} columns mean {name!r}: {' and '.join(same[:5])}; --ignore all but one")
