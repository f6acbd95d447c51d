"""The days and hours on which the stock exchanges trade, from the calendar of the `holidays` library."""

import calendar
import datetime
import re
from functools import cache

from subpenny.scenario import OPENING

CLOSE = 16 * 3600 * 10**9
_EARLY_CLOSE = re.compile(r"close at ([0-9]+):([0-9]{2}) ?pm")


@cache
def closes(year: int, month: int) -> dict[datetime.date, int]:
    """Each trading day of a month, with the time at which it closes, in nanoseconds after midnight."""
    import holidays  # it is slow to load

    # NYSE Amex kept the New York Stock Exchange's calendar. The library gives an early close's time only in its name.
    shut = holidays.financial_holidays("XNYS", years=year)
    short = holidays.financial_holidays("XNYS", years=year, categories="half_day", language="en_US")
    found = {}
    for day in range(1, calendar.monthrange(year, month)[1] + 1):
        if shut.is_working_day(date := datetime.date(year, month, day)):
            early = _EARLY_CLOSE.search(short.get(date, ""))
            found[date] = ((int(early[1]) % 12 + 12) * 60 + int(early[2])) * 60 * 10**9 if early else CLOSE
    return found


def close_of(date: datetime.date | None) -> int:
    """The usual time, if the date is not known or is no trading day."""
    return closes(date.year, date.month).get(date, CLOSE) if date else CLOSE


def length_of(date: datetime.date | None) -> int:
    return close_of(date) - OPENING


def is_trading_day(date: datetime.date) -> bool:
    return date in closes(date.year, date.month)
