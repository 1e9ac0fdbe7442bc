"""When corrections, claims and reconciliations are due (Operating Agreement 3.6.5 and 3.6.6; Manual 28, 12.1)."""

import calendar
from collections.abc import Collection
from datetime import date, datetime, timedelta
from functools import lru_cache

from models.market_calendar import EASTERN, ONE_DAY, Month, midnight
from models.monthly_events import MeterCorrection
from settlement.rules import Rulebook, rulebook


def _first(weekday: int, on_or_after: date) -> date:
    return on_or_after + timedelta(days=(weekday - on_or_after.weekday()) % 7)


def _thanksgiving(year: int) -> date:
    return _first(calendar.THURSDAY, date(year, 11, 22))


@lru_cache(maxsize=128)
def federal_reserve_holidays(year: int) -> frozenset[date]:
    """A holiday on a Sunday moves to the Monday. For one on a Saturday the Federal Reserve stays open on the Friday."""
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 11, 11), date(year, 12, 25)]
    if year >= 2021:
        fixed.append(date(year, 6, 19))
    # Martin Luther King Jr. Day, Washington's Birthday, Memorial Day, Labor Day and Columbus Day, at their earliest.
    earliest = ((1, 15), (2, 15), (5, 25), (9, 1), (10, 8))
    mondays = [_first(calendar.MONDAY, date(year, month, day)) for month, day in earliest]
    observed = [day + ONE_DAY if day.weekday() == calendar.SUNDAY else day for day in fixed]
    return frozenset([*observed, *mondays, _thanksgiving(year)])


def _is_business_day(day: date, holidays: Collection[date], book: Rulebook) -> bool:
    if book.friday_after_thanksgiving_is_holiday and day == _thanksgiving(day.year) + ONE_DAY:
        return False
    return day.weekday() < calendar.SATURDAY and day not in holidays and day not in federal_reserve_holidays(day.year)


def correction_due(month: Month, holidays: Collection[date] = (), book: Rulebook | None = None) -> date:
    """The last PJM business day of the following month, by default under the latest rules."""
    day = (month + 1).last_day
    while not _is_business_day(day, holidays, book or rulebook()):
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


def impossible_date(correction: MeterCorrection) -> str | None:
    """Which of a correction's dates cannot be true, if any."""
    month, claim = correction.month, correction.claim
    submitted_on = correction.submitted_at.astimezone(EASTERN).date()
    if submitted_on < month.first_day:
        return f"it was submitted on {submitted_on}, before {month} began"
    if claim and claim.discovered_on < month.first_day:
        return f"its error was discovered on {claim.discovered_on}, before {month} began"
    if claim and claim.ended_on < month.first_day:
        return f"its error ended on {claim.ended_on}, before {month} began"
    if claim and claim.discovered_on > submitted_on:
        return f"its error was discovered on {claim.discovered_on}, after it was submitted on {submitted_on}"
    return None


def refusal(
    correction: MeterCorrection, fiscal_year_start: int, holidays: Collection[date], book: Rulebook | None = None
) -> str | None:
    """Why a monthly correction is too late, or None if it is in time or has a valid claim."""
    month, claim = correction.month, correction.claim
    due = correction_due(month, holidays, book)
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
