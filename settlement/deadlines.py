"""When corrections, claims and reconciliations are due (Operating Agreement 3.6.5 and 3.6.6; Manual 28, 12.1)."""

import calendar
from collections.abc import Collection
from datetime import date, datetime, timedelta
from functools import lru_cache

from models.market_calendar import EASTERN, ONE_DAY, Month, midnight
from models.monthly_events import MeterCorrection


@lru_cache(maxsize=128)
def federal_reserve_holidays(year: int) -> frozenset[date]:
    """A holiday on a Sunday moves to the Monday. For one on a Saturday the Federal Reserve stays open on the Friday."""

    def first(weekday: int, month: int, from_day: int) -> date:
        day = date(year, month, from_day)
        return day + timedelta(days=(weekday - day.weekday()) % 7)

    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 11, 11), date(year, 12, 25)]
    if year >= 2021:
        fixed.append(date(year, 6, 19))
    mondays = [first(calendar.MONDAY, month, day) for month, day in ((1, 15), (2, 15), (5, 25), (9, 1), (10, 8))]
    observed = [day + ONE_DAY if day.weekday() == calendar.SUNDAY else day for day in fixed]
    return frozenset([*observed, *mondays, first(calendar.THURSDAY, 11, 22)])


def correction_due(month: Month, holidays: Collection[date] = ()) -> date:
    """The last PJM business day of the following month."""
    day = (month + 1).last_day
    while day.weekday() >= calendar.SATURDAY or day in holidays or day in federal_reserve_holidays(day.year):
        day -= ONE_DAY
    return day


def reconciliation_due(month: Month) -> date:
    return (month + 2).last_day


def last_day_to_discover(month: Month) -> date:
    """Two years after the month's last day."""
    later = month + 24
    return later.last_day.replace(day=min(month.last_day.day, later.last_day.day))


def end_of(day: date) -> datetime:
    """The first instant that is too late."""
    return midnight(day + ONE_DAY)


def refusal(correction: MeterCorrection, fiscal_year_start: int, holidays: Collection[date]) -> str | None:
    """Why a monthly correction is not admitted, or None if it is."""
    month, claim = correction.month, correction.claim
    due = correction_due(month, holidays)
    if correction.submitted_at < end_of(due):
        return None
    late = f"it was submitted at {correction.submitted_at.astimezone(EASTERN).isoformat()}, after the end of {due}"
    if claim is None:
        return f"{late}, and carries no claim (Operating Agreement 3.6.5)"
    if claim.discovered_on > last_day_to_discover(month):
        return (
            f"{late}, and the error was discovered on {claim.discovered_on}, more than two years after "
            f"{month.last_day} (Operating Agreement 3.6.6)"
        )
    ended = Month.of(claim.ended_on)
    period = ended + -((ended.number - fiscal_year_start) % 12)
    if not period + -12 <= month < period + 12:
        return (
            f"{late}, and an error that ended on {claim.ended_on} can be claimed only for the two accounting periods "
            f"from {period + -12} to {period + 11} (Operating Agreement 3.6.6)"
        )
    return None
