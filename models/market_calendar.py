"""Intervals, hours, operating days and months.

An hour is the count of whole hours from 1970-01-01T00:00Z to its beginning. An interval is five minutes, and is counted
the same way: hour × 12 + n.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from models import limits

EASTERN = ZoneInfo("America/New_York")
ONE_DAY = timedelta(days=1)
INTERVALS_PER_HOUR = 12
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOUR = timedelta(hours=1)
_INTERVAL = _HOUR / INTERVALS_PER_HOUR
_MICROSECOND = timedelta(microseconds=1)


def hour_of(instant: datetime) -> int:
    return (instant - _EPOCH) // _HOUR


def start_of(hour: int) -> datetime:
    return _EPOCH + hour * _HOUR


def interval_of(instant: datetime) -> int:
    return (instant - _EPOCH) // _INTERVAL


def start_of_interval(interval: int) -> datetime:
    return _EPOCH + interval * _INTERVAL


def interval_text(interval: int) -> str:
    """RFC 3339 in Eastern time."""
    return start_of_interval(interval).astimezone(EASTERN).isoformat()


def microseconds(instant: datetime) -> int:
    return (instant - _EPOCH) // _MICROSECOND


def from_microseconds(count: int) -> datetime:
    return _EPOCH + count * _MICROSECOND


def midnight(day: date) -> datetime:
    """The instant at which an operating day begins."""
    return datetime.combine(day, time(), EASTERN).astimezone(UTC)


@lru_cache(maxsize=4096)
def hours_of(day: date) -> range:
    """The day's 23, 24 or 25 hours."""
    return range(hour_of(midnight(day)), hour_of(midnight(day + ONE_DAY)))


def intervals_of(day: date) -> range:
    """The day's 276, 288 or 300 intervals."""
    hours = hours_of(day)
    return range(hours.start * INTERVALS_PER_HOUR, hours.stop * INTERVALS_PER_HOUR)


def day_of(hour: int) -> date:
    return start_of(hour).astimezone(EASTERN).date()


@lru_cache(maxsize=4096)
def hour_text(hour: int) -> str:
    """RFC 3339 in Eastern time. The offset tells the two hours of 01:00 in autumn apart."""
    return start_of(hour).astimezone(EASTERN).isoformat()


def hour_ranges_text(hours: Iterable[int], most: int = 12) -> str:
    """For example `3 hours: 2025-11-02T00:00-04:00 to 2025-11-02T01:00-05:00`. Both ends are included."""
    ordered = sorted(set(hours))
    ranges: list[list[int]] = []
    for hour in ordered:
        if ranges and ranges[-1][1] == hour - 1:
            ranges[-1][1] = hour
        else:
            ranges.append([hour, hour])
    parts = [_short(first) if first == last else f"{_short(first)} to {_short(last)}" for first, last in ranges[:most]]
    if len(ranges) > most:
        parts.append(f"and {len(ranges) - most} more ranges up to {_short(ordered[-1])}")
    return f"{len(ordered)} hour{'' if len(ordered) == 1 else 's'}: {', '.join(parts)}"


def _short(hour: int) -> str:
    full = hour_text(hour)
    return full[:16] + full[19:]


@dataclass(frozen=True, order=True, slots=True)
class Month:
    year: int
    number: int

    @classmethod
    def parse(cls, text: str) -> "Month":
        if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", text):
            raise ValueError(f"{text[:40]!r} is not a month such as 2025-11")
        if not limits.FIRST_DAY.year <= int(text[:4]) <= limits.LAST_DAY.year:
            raise ValueError(f"{text} is outside the years {limits.FIRST_DAY.year} to {limits.LAST_DAY.year}")
        return cls(int(text[:4]), int(text[5:]))

    @classmethod
    def of(cls, day: date) -> "Month":
        return cls(day.year, day.month)

    def __str__(self) -> str:
        return f"{self.year:04}-{self.number:02}"

    def __add__(self, months: int) -> "Month":
        year, index = divmod(self.year * 12 + self.number - 1 + months, 12)
        return Month(year, index + 1)

    @property
    def first_day(self) -> date:
        return date(self.year, self.number, 1)

    @property
    def last_day(self) -> date:
        return (self + 1).first_day - ONE_DAY

    @property
    def days(self) -> list[date]:
        return [date(self.year, self.number, day) for day in range(1, self.last_day.day + 1)]

    @property
    def hours(self) -> range:
        return range(hours_of(self.first_day).start, hours_of(self.last_day).stop)
