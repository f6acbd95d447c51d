"""An order log's times and dates, as a scenario's one day and its waits."""

import datetime
import re
from functools import lru_cache

from subpenny.importers.times import SERIAL_DAYS, Stamp, UnknownUnit, in_new_york, read_stamp, since_epoch
from subpenny.lines import format_time
from subpenny.prices import DAY
from subpenny.text import literals
from subpenny.text.literals import BadWord, quoted


@lru_cache(maxsize=16)
def _readings(text: str) -> frozenset[datetime.date]:
    text = re.sub(r"^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})(\.0)?$", r"\1-\2-\3", text)
    if short := re.fullmatch(r"([0-9]{1,2}[-/.]\w{1,3}[-/.])([0-9]{2})", text):  # the year may be first or last
        first = literals.date_readings("20" + text) if text[2] == "-" and text[3].isdigit() else frozenset()
        return literals.date_readings(f"{short[1]}20{short[2]}") | first
    return literals.date_readings(text)


class Clock:
    def __init__(self, unit: str | None, decimal_comma: bool, date: datetime.date | None) -> None:
        self._unit, self._is_utc = (None, True) if unit == "utc" else (unit, False)
        self._decimal_comma, self._given = decimal_comma, date
        self.date: datetime.date | None = None
        self.start: int | None = None
        """The first row's time, in nanoseconds after midnight."""
        self.converted: bool | None = None
        """Whether the times have a zone, and so are put into New York's."""
        self._all_bare = True
        self._elapsed = 0
        self._origin = 0
        """What the file's own time was at `start`."""

    def may_count_days(self) -> bool:
        """Whether the times, read as seconds, all lie within one that could be a spreadsheet's number for a day."""
        if self.start is None or not self._all_bare:
            return False
        second, fraction = divmod(self.start, 10**9)
        return fraction > 10**9 // 6 and fraction + self._elapsed < 10**9 and (not second or second in SERIAL_DAYS)

    def wait(self, nanoseconds: int) -> None:
        self._elapsed += nanoseconds
        if self._elapsed > DAY:
            raise BadWord("the rows cover more than 24 hours, the most that a scenario does")

    def advance(self, date: str | None, time: str | None) -> int:
        """The wait before a row with these cells."""
        if date and (":" in date or re.match("[0-9]{9}", date)):  # it holds a time too, unless that is midnight
            stamp = self._stamp(date)
            date, time = stamp.date, time or (date if stamp.nanoseconds else None)
        if not time:
            self._check_day(date)
            return 0
        written, nanoseconds, offset = self._stamp(time)
        date = written or date
        self._all_bare &= not written and ":" not in time and not self._unit
        day = self._day(date) if date else self._given
        converted = day is not None and offset is not None
        if self.converted not in (None, converted):
            raise BadWord(f"time {quoted(time)} and those above cannot be compared: only some have a date and a zone")
        if not converted:
            self._check_day(date)
        now = since_epoch(day, nanoseconds, offset or 0) if day and converted else nanoseconds - (offset or 0) * 10**9
        if self.start is None:
            self.converted = converted
            self.date, nanoseconds = in_new_york(now) if converted else (self.date, nanoseconds)
            self.start, self._origin = nanoseconds - self._elapsed, now - self._elapsed
        step = now - self._origin - self._elapsed
        if self.start < 0 or step < 0:
            clock = format_time(max(self.start, 0) + self._elapsed) + " in New York" * converted
            raise BadWord(f"time {quoted(time)} is before the clock, at {clock}; the earliest row must come first")
        if self.start >= DAY:
            raise BadWord(f"time {quoted(time)} is past the end of the day")
        self.wait(step)
        return step

    def _stamp(self, time: str) -> Stamp:
        try:
            stamp = read_stamp(time, self._unit, self._decimal_comma)
        except UnknownUnit as error:
            raise BadWord(f"{error}; --column HEADING=time_ms, time_us or time_ns gives its unit") from None
        return stamp._replace(offset=0) if self._is_utc and stamp.offset is None else stamp

    def _day(self, text: str) -> datetime.date:
        readings = _readings(text)
        if len(readings) == 1:
            return next(iter(readings))
        if self._given and self._given in readings:
            return self._given
        if not readings:
            raise BadWord(f"date {quoted(text)} is not a day in the calendar, such as 2012-06-21")
        raise BadWord(f"date {quoted(text)} is ambiguous; give --date {' or '.join(map(str, sorted(readings)))}")

    def _check_day(self, text: str | None) -> None:
        if text and not self.converted:
            day, known = self._day(text), self.date or self._given
            if day != (known or day):
                raise BadWord(
                    f"date {day} is not {known}, {'as above' if self.date else '--date'}; a file holds one day"
                )
            self.date = day
