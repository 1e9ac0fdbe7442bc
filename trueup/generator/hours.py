"""The hours and operating days of the invented month."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from models.errors import InputError

Integers = NDArray[np.int64]

_EASTERN = ZoneInfo("America/New_York")
_FIRST_MONTH = "2023-02"
_LAST_MONTH = "2099-12"


def stamp(instant: datetime) -> str:
    return f"{instant.astimezone(UTC):%Y-%m-%dT%H:%M:%S}Z"


class Hours:
    """Hours are numbered from 0, the first of the month in Eastern time, and so are days.

    With `per_hour` 12, five-minute intervals stand for hours throughout.
    """

    def __init__(self, month: str, per_hour: int = 1) -> None:
        if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month) or not _FIRST_MONTH <= month <= _LAST_MONTH:
            raise InputError(f"Cannot invent the month {month!r}: give one from {_FIRST_MONTH} to {_LAST_MONTH}.")
        self.month, self.per_hour = month, per_hour
        seconds = 3600 // per_hour
        first, end = (int(self._first_day(later).timestamp()) // seconds for later in (0, 1))
        self.since_epoch: Integers = np.arange(first, end)
        self.eastern = [datetime.fromtimestamp(hour * seconds, _EASTERN) for hour in range(first, end)]
        self.of_day: Integers = np.array([hour.hour for hour in self.eastern])
        self.day: Integers = np.array([hour.day - 1 for hour in self.eastern])
        self.day_length: Integers = np.bincount(self.day)
        self.day_start: Integers = np.cumsum(self.day_length) - self.day_length

    def __len__(self) -> int:
        return len(self.eastern)

    def after_day(self, day: int, days_later: int) -> str:
        """Noon, some days after an operating day."""
        return stamp(self._first_day(0) + timedelta(days=day + days_later, hours=12))

    def after_month(self, months_later: int, day: int) -> str:
        """Noon, on a day of a later month."""
        return stamp(self._first_day(months_later).replace(day=day, hour=12))

    def _first_day(self, months_later: int) -> datetime:
        year, month = divmod(int(self.month[:4]) * 12 + int(self.month[5:]) - 1 + months_later, 12)
        return datetime(year, month + 1, 1, tzinfo=_EASTERN)
