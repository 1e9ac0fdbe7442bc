"""Eastern days and the deadlines."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

EASTERN = ZoneInfo("America/New_York")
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


def correction_due(month):
    """Memorial Day is the only federal holiday that can be a month's last weekday."""
    day = first_of(month, 2) - DAY
    while day.weekday() > 4 or (day.month == 5 and day.weekday() == 0 and day.day > 24):
        day -= DAY
    return day


def claim_holds(claim, month, fiscal_year_start):
    last = first_of(month, 1) - DAY
    found = date.fromisoformat(claim["discovered_on"])
    ended = date.fromisoformat(claim.get("error_ended_on") or claim["discovered_on"])
    if (found.year - 2, found.month, found.day) > (last.year, last.month, last.day):
        return False

    def period(day):
        return day.year - (day.month < fiscal_year_start)

    return period(ended) - period(last) in (0, 1)
