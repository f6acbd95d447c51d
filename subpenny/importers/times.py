"""Times as logs write them."""

import datetime
import re
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from subpenny.importers.numbers import spelt_out
from subpenny.prices import DAY
from subpenny.text import literals
from subpenny.text.literals import BadWord, quoted

UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
SERIAL_DAYS = range(36_526, 54_789)
"""2000 to 2049, as spreadsheets count them."""

_SECOND = UNITS["s"]
_EPOCH = datetime.date(1970, 1, 1)
_RECENT = range(631_152_000 * _SECOND, 4_102_444_800 * _SECOND)
"""1990 to 2099, since the epoch: narrow enough that a number falls in it in one unit at most."""
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5 * 3600, "edt": -4 * 3600}
_NUMBER = re.compile(
    r"\+?(?:[0-9]{1,20}|[1-9][0-9]{0,2}(?:,[0-9]{3}){2,6}|[1-9][0-9]?,[0-9]{3}(?=\.))(?:\.[0-9]{0,40})?"
)
_SECONDS = re.compile(r"([0-9]{1,5})\.([0-9]{1,9})")
_STAMP = re.compile(
    r"(?:(?P<date>.{6,20}?)(?:, |[ t_-]))??(?P<clock>[0-9]{1,2}:[0-9:.,]+(?: ?[ap]m)?)"
    r" ?(?:(?P<name>z|utc|gmt|e[sd]?t)"
    r"|(?:utc|gmt)?(?P<sign>[-+])(?P<hours>[01][0-9]):?(?P<minutes>[0-5][0-9])?(?: utc)?)?"
)
_COMPACT = re.compile(r"([0-9]{8})t([0-9]{2})([0-9]{2})([0-9]{2})")


class Stamp(NamedTuple):
    date: str | None
    nanoseconds: int
    """After that date's midnight."""
    offset: int | None = None
    """Its zone's, in seconds ahead of UTC."""


def read_stamp(cell: str, unit: str | None = None, decimal_comma: bool = False) -> Stamp:
    """`unit` is that of a bare number. With none, one that is no time of day in seconds must count from the epoch."""
    if unit in (None, "s") and (plain := _SECONDS.fullmatch(cell)) and int(plain[1]) < DAY // _SECOND:
        return Stamp(None, int(plain[1] + plain[2].ljust(9, "0")))
    text = _COMPACT.sub(r"\1t\2:\3:\4", cell.lower()).removeprefix("0 days ")  # as pandas writes a duration
    if ":" not in text:
        return _counted(cell, spelt_out(text, decimal_comma and ("," in text or "." not in text)), unit)
    if not (stamp := _STAMP.fullmatch(text)):
        raise _no_time(cell)
    offset = _ZONES.get(stamp["name"])
    if stamp["sign"]:
        offset = int(stamp["sign"] + "1") * (int(stamp["hours"]) * 3600 + int(stamp["minutes"] or 0) * 60)
    return Stamp(stamp["date"], literals.time_of_day(stamp["clock"]), offset)


def _no_time(cell: str) -> BadWord:
    return BadWord(f"time {quoted(cell)} is not one such as 09:30:00.25, 2024-03-01T14:30:00Z or 34200.25")


def _counted(cell: str, text: str, unit: str | None) -> Stamp:
    if re.fullmatch("[1-9][0-9]?,[0-9]{3}", text):
        raise BadWord(f"time {quoted(cell)} is ambiguous; write {text.replace(',', '.')} or {text.replace(',', '')}")
    if not _NUMBER.fullmatch(text):
        raise _no_time(cell)
    text = text.replace(",", "")
    # Digits past the nanosecond, or as many as NumPy writes, are the error of floating point.
    noisy = len(text.partition(".")[2]) > 9 or "e" in cell.lower() and "." in text
    number = Decimal(repr(float(text)) if noisy else text)
    if unit == "days":
        return _serial(cell, number)
    if (nanoseconds := round(number * UNITS[unit or "s"])) <= DAY:
        return Stamp(None, nanoseconds)
    for size in [UNITS[unit]] if unit else UNITS.values():
        if (nanoseconds := round(number * size)) in _RECENT:
            days, rest = divmod(nanoseconds, DAY)
            return Stamp(str(_EPOCH + datetime.timedelta(days)), rest, 0)
    raise UnknownUnit(f"time {quoted(cell)} is neither {unit or 'seconds'} after midnight nor a time since the epoch")


def _serial(cell: str, number: Decimal) -> Stamp:
    """A spreadsheet's own count of days, which is good to the millisecond."""
    days, rest = divmod(round(number * DAY / UNITS["ms"]) * UNITS["ms"], DAY)
    if days and days not in SERIAL_DAYS:
        raise BadWord(f"time {quoted(cell)} is not a spreadsheet's count of days, from 2000 to 2049")
    return Stamp(str(datetime.date(1899, 12, 30) + datetime.timedelta(days)) if days else None, rest)


class UnknownUnit(BadWord):
    pass


def since_epoch(day: datetime.date, nanoseconds: int, offset: int) -> int:
    return (day - _EPOCH).days * DAY + nanoseconds - offset * _SECOND


def in_new_york(instant: int) -> tuple[datetime.date, int]:
    """The exchanges' date and time of day, at so many nanoseconds since the epoch."""
    if not 0 <= instant < _RECENT.stop:
        raise BadWord("the date is outside the years 1970 to 2099")
    there = datetime.datetime.fromtimestamp(instant // _SECOND, ZoneInfo("America/New_York"))
    return there.date(), (there.hour * 3600 + there.minute * 60 + there.second) * _SECOND + instant % _SECOND
