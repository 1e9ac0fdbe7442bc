"""The hour or the five minutes that each of an account's values is for."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from models.fields import read_instant
from models.market_calendar import hour_of
from trueup.readers.files.reading import Reading
from trueup.readers.formats.power_meter.accounts import Value

ONE_HOUR, FIVE_MINUTES = timedelta(hours=1), timedelta(minutes=5)


class Period(NamedTuple):
    value: Value
    start: datetime
    length: timedelta


def periods_of(values: Sequence[Value], reading: Reading, usual: timedelta = ONE_HOUR) -> Iterator[Period]:
    """PJM's own example of the 25-hour day has mistyped end dates, so the other values may have to give a length."""
    stated = [_as_stated(value, reading) for value in values]
    lengths = {period.length for period in stated if period.length}
    different_starts = Counter(map(hour_of, {period.start for period in stated}))
    if lengths == {FIVE_MINUTES} or (not lengths and any(period.start.minute for period in stated)):
        usual = FIVE_MINUTES
    for period in stated:
        if not period.length:
            shares_its_hour = period.start.minute or different_starts[hour_of(period.start)] > 1
            period = period._replace(length=FIVE_MINUTES if shares_its_hour else usual)
            words = "one hour" if period.length == ONE_HOUR else "five minutes"
            reading.tally(f"values whose endDate is no time after their startDate, read as {words}", period.value.line)
        yield period


def _as_stated(value: Value, reading: Reading) -> Period:
    """The length is zero where the end is missing, or cannot be one."""
    try:
        start, length = instant(value.start), timedelta()
    except ValueError as error:
        raise reading.error(value.line, error) from None
    with suppress(ValueError):
        length = max(length, instant(value.end) - start)
    return Period(value, start, length)


def instant(text: str) -> datetime:
    """In PJM's examples a time with no offset is UTC."""
    has_offset = text.endswith(("Z", "z")) or text[-6:-5] in ("+", "-")
    return read_instant(text if has_offset else f"{text}Z").astimezone(UTC)
