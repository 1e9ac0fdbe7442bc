from datetime import date

import pytest

from models.market_calendar import Month
from settlement import deadlines
from settlement.rules import VERSIONS, rulebook
from tests.support.reference import dates


@pytest.mark.parametrize(
    ("month", "due"),
    [
        ("2025-11", "2025-12-31"),
        ("2025-10", "2025-11-26"),  # Thanksgiving and the Friday after it.
        ("2021-04", "2021-05-28"),  # May 31 is Memorial Day.
        ("2021-11", "2021-12-31"),  # New Year's Day on a Saturday does not close the Friday.
        ("2024-01", "2024-02-29"),
    ],
)
def test_a_correction_is_due_on_the_last_business_day_of_the_next_month(month, due):
    assert str(deadlines.correction_due(Month.parse(month), (), rulebook())) == due


@pytest.mark.parametrize("version", VERSIONS)
def test_the_due_day_is_that_of_the_reference_in_every_month(version):
    for month in (Month(1997, 1) + n for n in range(103 * 12)):
        assert deadlines.correction_due(month, (), rulebook(version)) == dates.correction_due(str(month), version)


def test_a_sunday_holiday_moves_to_monday_and_a_saturday_one_does_not_move():
    holidays = deadlines.federal_reserve_holidays(2021)

    assert date(2021, 7, 5) in holidays
    assert date(2021, 12, 24) not in holidays


@pytest.mark.parametrize(("month", "last"), [(Month(2024, 2), "2026-02-28"), (Month(2022, 2), "2024-02-28")])
def test_two_years_from_the_end_of_february_end_on_the_28th(month, last):
    assert str(deadlines.last_day_to_discover(month)) == last
