"""Numbers, prices, durations and words as people type them. No floating point touches them."""

import datetime
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from typing import TypeVar

from subpenny.prices import DAY, MAX_TIMER, MEMBERS, MIN_TIMER, format_price

_T = TypeVar("_T")

MAX_NUMBER = (1 << 32) - 1
MAX_SYMBOL_LENGTH = 24

_DECIMAL = re.compile(r"\+?([0-9]*|[1-9][0-9]{0,2}(?:,[0-9]{3})+)(?:\.([0-9]*))?")
_DURATION = re.compile(r"(.*?) ?([^\W\d]+)")
_TIME = re.compile(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9])(?:[.,]([0-9]{1,9}))?)? ?([ap]m)?")
_SYMBOL = re.compile(rf"[A-Za-z0-9._-]{{1,{MAX_SYMBOL_LENGTH}}}")
_UNITS = {"ns": 0, "us": 3, "\N{MICRO SIGN}s": 3, "\N{GREEK SMALL LETTER MU}s": 3, "ms": 6, "s": 9}


class BadWord(ValueError):
    """The cause of an error in a file. Whoever knows the file and the line adds them."""


def quoted(text: str) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def unknown(what: str, word: str, known: Iterable[str]) -> BadWord:
    known = list(known)
    nearest = get_close_matches(word[:40], known, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"expected one of {', '.join(known)}"
    return BadWord(f"unknown {what} {quoted(word)}; {advice}")


def choice(what: str, word: str, known: Mapping[str, _T]) -> _T:
    if word not in known:
        raise unknown(what, word, known)
    return known[word]


def scaled(what: str, text: str, places: int, unit: str, most: int, limit: str) -> int:
    """A decimal number, times ten to the `places`. Commas may group thousands."""
    match = _DECIMAL.fullmatch(text)
    if not match or not (match[1] or match[2]):
        if text[:1] in "-\N{MINUS SIGN}" and text[1:].lstrip("$.")[:1].isdigit():
            raise BadWord(f"{what} {quoted(text)} is negative")
        if re.fullmatch(r"[0-9.]*,[0-9,]*", text):
            raise BadWord(f"{what} {quoted(text)} has a comma that does not group thousands; a decimal mark is a point")
        raise BadWord(f"{what} {quoted(text)} is not a number")
    whole, fraction = match[1], match[2]
    if places and fraction is None and whole.count(",") == 1:
        readings = f"{whole.replace(',', '.')} or {whole.replace(',', '')}"
        raise BadWord(f"{what} {quoted(text)} is ambiguous; write {readings}")
    if not places and fraction == "000" and re.fullmatch("[1-9][0-9]{0,2}", whole):
        raise BadWord(f"{what} {quoted(text)} is ambiguous; write {whole} or {whole}000")
    fraction = (fraction or "").rstrip("0")
    if len(fraction) > places:
        raise BadWord(f"{what} {quoted(text)} is {unit}")
    digits = (whole.replace(",", "") + fraction.ljust(places, "0")).lstrip("0") or "0"
    if len(digits) > 30 or int(digits) > most:
        raise BadWord(f"{what} {quoted(text)} is above {limit}")
    return int(digits)


def whole(what: str, text: str, most: int = MAX_NUMBER) -> int:
    if len(text) <= 10 and text.isascii() and text.isdigit() and int(text) <= most:
        return int(text)
    limit = f"{most:,}, the most that fits 32 bits" if most == MAX_NUMBER else f"{most:,}"
    return scaled(what, text, 0, "not a whole number", most, limit)


def member(text: str) -> int:
    return whole("member", text, MEMBERS - 1)


@lru_cache(maxsize=1 << 14)
def price(what: str, text: str) -> int:
    limit = f"{format_price(MAX_NUMBER)}, the most that fits 32 bits"
    return scaled(what, text.removeprefix("$"), 4, "finer than $0.0001", MAX_NUMBER, limit)


def duration(text: str) -> int:
    """In nanoseconds."""
    match = _DURATION.fullmatch(text) if len(text) < 200 else None
    if not match or not match[1]:
        raise BadWord(f"duration {quoted(text)} needs a number and a unit (ns, us, ms or s), as in 250ms")
    if match[2] not in _UNITS:
        raise BadWord(f"unknown unit {quoted(match[2])}; expected one of ns, us, ms, s")
    return scaled("duration", match[1], _UNITS[match[2]], "finer than 1 ns", DAY, "24 hours")


def timer(text: str) -> int:
    """The route timer's length, in nanoseconds."""
    if not MIN_TIMER <= (nanoseconds := duration(text)) <= MAX_TIMER:
        raise BadWord(f"timer {quoted(text)} is outside 1us to 1s")
    return nanoseconds


def time_of_day(text: str) -> int:
    """In nanoseconds after midnight."""
    match = _TIME.fullmatch(text)
    if match and (1 <= int(match[1]) <= 12 if match[5] else int(match[1]) <= 23):
        hours = int(match[1]) % 12 + 12 * (match[5] == "pm") if match[5] else int(match[1])
        seconds = hours * 3600 + int(match[2]) * 60 + int(match[3] or 0)
        return seconds * 10**9 + int((match[4] or "").ljust(9, "0"))
    raise BadWord(f"time {quoted(text)} is not a time of day such as 09:30, 09:30:00 or 15:59:59.25")


@lru_cache(maxsize=16)
def date_readings(text: str) -> frozenset[datetime.date]:
    """The days that a date may mean, in all the usual orders."""
    parts = " ".join(re.split("[-/., ]+", text))
    readings = set()
    for form in ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y"):
        with suppress(ValueError):
            readings.add(datetime.datetime.strptime(parts, form).date())
    return frozenset(readings)


def date(text: str) -> datetime.date:
    """With the year first, or in any usual order that can be read only one way."""
    readings = set(date_readings(text))
    if len(readings) > 1:
        raise BadWord(f"date {quoted(text)} is ambiguous; write {' or '.join(map(str, sorted(readings)))}")
    if not readings:
        raise BadWord(f"date {quoted(text)} is not a day in the calendar, such as 2012-06-21")
    return readings.pop()


def symbol(text: str) -> str:
    if not _SYMBOL.fullmatch(text):
        raise BadWord(f"symbol {quoted(text)} must be 1 to {MAX_SYMBOL_LENGTH} letters, digits, '.', '-' or '_'")
    return text.upper()
