from decimal import Decimal

import pytest

from models import money
from models.market_calendar import Month, hour_ranges_text


@pytest.mark.parametrize(
    ("amount", "cents"), [("0.005", "0.01"), ("-0.005", "-0.01"), ("2.675", "2.68"), ("-0.00499999999", "0.00")]
)
def test_half_a_cent_rounds_away_from_zero_and_zero_has_no_sign(amount, cents):
    assert money.text(Decimal(amount), 2) == cents


def test_an_exact_half_cent_that_passed_through_a_division_still_rounds_up():
    amount = money.exact(lambda: Decimal(1) / 3 * Decimal("0.015"))()

    assert money.to_cents(amount) == Decimal("0.01")


@pytest.mark.parametrize(("month", "hours"), [("2025-03", 743), ("2025-11", 721), ("2024-02", 696), ("2006-10", 745)])
def test_a_month_has_its_eastern_hours(month, hours):
    assert len(Month.parse(month).hours) == hours


def test_hour_ranges_tell_the_repeated_hour_apart():
    hours = Month(2025, 11).hours

    assert hour_ranges_text([hours[30], hours[25], hours[26]]) == (
        "3 hours: 2025-11-02T01:00-04:00 to 2025-11-02T01:00-05:00, 2025-11-02T05:00-05:00"
    )
