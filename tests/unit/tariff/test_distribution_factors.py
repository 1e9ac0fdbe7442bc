from datetime import date

import pytest

from models import money
from models.market_calendar import hour_text, hours_of
from settlement.facts.operating_day import TOTAL
from settlement.load.distribution_factors import (
    day_ahead_reference_hour,
    peak_hour,
    preliminary_prices,
    real_time_factors,
)
from tests.scenarios.catalogue import SCENARIOS
from tests.support.settling import operating_days, read_events

DAY = date(2015, 6, 1)
HOURS = hours_of(DAY)


def pjm_example(*revisions):
    events = read_events(SCENARIOS["pjm-example-residual-pricing"][0].files[0])
    return operating_days([*events, *revisions], [DAY])[0]


def revised(kind, pnode, hour, **values):
    return {"type": kind, "pnode": pnode, "start": hour_text(HOURS[hour]), "revision": 2, **values}


def printed(factors):
    return {each.pnode: money.text(each.factor, 6) for each in factors}


def test_factors_are_shares_of_the_load_that_is_not_nodal():
    factors = real_time_factors(pjm_example(), HOURS[8])["EDC"]

    # 20, 0, 35 and 30 over 85.
    assert printed(factors) == {"A": "0.235294", "B": "0.000000", "C": "0.411765", "D": "0.352941"}


def test_factors_are_equal_where_the_residual_load_adds_up_to_zero():
    day = pjm_example(revised("bus_energy", "A", 8, mwh=-65))

    assert set(printed(real_time_factors(day, HOURS[8])["EDC"]).values()) == {"0.250000"}


@pytest.mark.parametrize(
    ("operating_day", "reference"),
    [
        (date(2025, 11, 3), "2025-10-27T08:00:00-04:00"),
        (date(2025, 11, 9), "2025-11-02T08:00:00-05:00"),
        (date(2025, 3, 16), "2025-03-09T08:00:00-04:00"),
    ],
)
def test_day_ahead_factors_come_from_eight_by_the_clock_a_week_before(operating_day, reference):
    assert hour_text(day_ahead_reference_hour(operating_day)) == reference


def test_the_preliminary_price_keeps_its_factors_whatever_the_days_load():
    factors = real_time_factors(pjm_example(), HOURS[8])["EDC"]
    day = pjm_example(
        revised("bus_energy", "D", 0, mwh=900),
        revised("lmp", "A", 1, total=52),
        revised("lmp", "B", 2, withdrawn=True),
        revised("lmp", "C", 3, withdrawn=True),
    )

    prices = [money.text(price, 6) for price in preliminary_prices(day, factors)[TOTAL][:4]]

    # $17 more at A adds 17 × 20 / 85 = 4. B has no share, so only C's missing price leaves an hour without one.
    assert prices == ["34.411765", "38.411765", "34.411765", ""]


def test_the_peak_is_the_earliest_hour_of_the_highest_load():
    day = pjm_example(revised("bus_energy", "A", 17, mwh=45), revised("bus_energy", "C", 15, mwh=60))

    assert peak_hour([day]) == (HOURS[15], 125, 24)


def test_days_with_no_load_have_no_peak():
    assert peak_hour(operating_days([{"type": "participant", "id": "A"}], [DAY])) is None
