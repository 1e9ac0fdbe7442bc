"""Eastern days and the deadlines."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

EASTERN = ZoneInfo("America/New_York")
INTERVAL = timedelta(minutes=5)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


def instant(text):
    return datetime.fromisoformat(text).astimezone(UTC)


@cache
def day_of(moment):
    return moment.astimezone(EASTERN).date()


def midnight(day):
    return datetime.combine(day, time(), EASTERN).astimezone(UTC)


def hours_between(first_day, day_after):
    start = midnight(first_day)
    return [start + n * HOUR for n in range((midnight(day_after) - start) // HOUR)]


def first_of(month, later=0):
    index = int(month[:4]) * 12 + int(month[5:]) - 1 + later
    return date(index // 12, index % 12 + 1, 1)


def _is_holiday(day, version):
    """Only the holidays that can fall at a month's end."""
    memorial_day = day.month == 5 and day.weekday() == 0 and day.day >= 25
    thanksgiving = day.month == 11 and day.weekday() == 3 and 22 <= day.day <= 28
    friday_after = day.month == 11 and day.weekday() == 4 and 23 <= day.day <= 29
    return memorial_day or thanksgiving or (friday_after and version >= 2)


def correction_due(month, version=1, holidays=()):
    day = first_of(month, 2) - DAY
    while day.weekday() > 4 or _is_holiday(day, version) or day in holidays:
        day -= DAY
    return day


def is_possible(correction):
    """Nothing is submitted, discovered or ended before its month, nor discovered after it was submitted."""
    first, submitted = first_of(correction["month"]), day_of(instant(correction["submitted_at"]))
    claim = {name: date.fromisoformat(day) for name, day in correction.get("claim", {}).items()}
    return min([submitted, *claim.values()]) >= first and claim.get("discovered_on", submitted) <= submitted


def claim_holds(claim, month, fiscal_year_start):
    last = first_of(month, 1) - DAY
    found = date.fromisoformat(claim["discovered_on"])
    ended = date.fromisoformat(claim.get("error_ended_on") or claim["discovered_on"])
    if (found.year - 2, found.month, found.day) > (last.year, last.month, last.day):
        return False

    def period(day):
        return day.year - (day.month < fiscal_year_start)

    return period(ended) - period(last) in (0, 1)
