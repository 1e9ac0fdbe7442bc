from datetime import date
from decimal import Decimal

import pytest

from models.market_calendar import Month
from settlement.load.reverse_flows import Injections, Quarter, reverse_flows
from tests.support.settling import operating_days

FOURTH = Quarter.parse("2025-Q4")


def flows(by_month, kind="load", **options):
    """One bus with 20 hours in each given month: the listed MWh, and 5 in the rest."""
    events = [{"type": "edc", "id": "A", "zone": "A"}, {"type": "pnode", "id": "b", "kind": kind, "edc": "A"}]
    for month, mwh in by_month.items():
        hours = mwh + [5] * (20 - len(mwh))
        events.append({"type": "bus_energy", "pnode": "b", "start": f"2025-{month:02}-10T05:00:00Z", "mwh": hours})
    return reverse_flows(operating_days(events, [date(2025, month, 10) for month in by_month]), **options)


def test_injections_are_counted_summed_and_their_largest_kept():
    (bus,) = flows({10: [-1, "-2.5", 0], 11: [-4], 12: []})

    assert bus.in_month(Month(2025, 10)) == Injections(20, 2, Decimal("3.5"), Decimal("2.5"))
    assert bus.in_quarter(FOURTH) == Injections(60, 3, Decimal("7.5"), Decimal(4))


def test_an_hour_counts_only_below_minus_the_threshold():
    (bus,) = flows({10: [-2, "-2.000001"]}, threshold=Decimal(2))

    assert bus.in_quarter(FOURTH) == Injections(20, 1, Decimal("2.000001"), Decimal("2.000001"))


def test_generator_buses_and_buses_that_never_inject_are_not_listed():
    assert flows({10: [-9]}, kind="generator") == flows({10: [0]}) == []


def test_a_bus_is_persistent_only_with_its_share_of_hours_in_every_month():
    (always,) = flows({10: [-1], 11: [-1], 12: [-1]})
    (twice,) = flows({10: [-1] * 20, 11: [-1] * 20, 12: []})

    assert always.is_persistent(FOURTH)
    assert not always.is_persistent(FOURTH, Decimal("0.051"))
    assert not twice.is_persistent(FOURTH)


@pytest.mark.parametrize(
    ("before", "trend"),
    [({}, ""), ({9: []}, "new"), ({9: [-3]}, "rising"), ({8: [-4], 9: [-4]}, "steady"), ({9: [-5]}, "falling")],
)
def test_the_trend_compares_mwh_per_hour_of_data_with_the_quarter_before(before, trend):
    (bus,) = flows({**before, 10: [-4]})

    assert bus.trend(FOURTH) == trend


def test_quarters_are_read_printed_and_counted():
    assert [str(Quarter.of(Month(2025, number)) + 1) for number in (1, 3, 12)] == ["2025-Q2", "2025-Q2", "2026-Q1"]
    with pytest.raises(ValueError, match="not a quarter"):
        Quarter.parse("2025-Q5")
