"""The reports' figures on random months, against the exact-fraction reference."""

from datetime import datetime, time, timedelta
from fractions import Fraction
from functools import cache

import pytest

from models.market_calendar import Month, hour_text
from settlement.load.distribution_factors import day_ahead_reference_hour, peak_hour, real_time_factors
from settlement.load.reverse_flows import Quarter, reverse_flows
from tests.support.months import random_month
from tests.support.reference import dates
from tests.support.reference.facts import Facts
from tests.support.reference.month import territories_of
from tests.support.reference.reconciliation import residual_load
from tests.support.settling import operating_days

CLOSE_ENOUGH = Fraction(1, 10**20)


@cache
def month_of(month):
    """The reference's facts and territories, and the product's days."""
    built = random_month(int(month[-2:]), month=month, size="ordinary")
    facts = Facts(built.events, month)
    return facts, territories_of(facts), operating_days(built.events, Month.parse(month).days)


@pytest.mark.parametrize("month", ["2025-10", "2025-11"])
def test_the_peak_is_the_hour_of_the_highest_de_rated_load(month):
    _, territories, days = month_of(month)
    loads = {}
    for each in territories:
        loads[each.hour] = loads.get(each.hour, 0) + sum(each.bus_load.values())

    peak = peak_hour(days)

    assert dates.instant(hour_text(peak.hour)) == max(sorted(loads), key=loads.get)
    assert abs(Fraction(peak.mwh) - max(loads.values())) < CLOSE_ENOUGH


@pytest.mark.parametrize("index", [0, 1], ids=["before the clocks go back", "on that day"])
def test_day_ahead_factors_are_those_of_eight_by_the_clock_a_week_before(index):
    facts, territories, days = month_of("2025-11")
    day = days[index]
    eight = datetime.combine(day.day, time(8), dates.EASTERN)

    factors = real_time_factors(day, day_ahead_reference_hour(day.day + timedelta(weeks=1)))

    at_eight = [each for each in territories if each.hour == eight]
    assert len(at_eight) == len(factors) > 0
    for each in at_eight:
        load = residual_load(facts, each, {})
        for factor in factors[each.edc]:
            assert abs(Fraction(factor.factor) - load[factor.pnode] / sum(load.values())) < CLOSE_ENOUGH


def estimates_of(bus, months):
    return [mwh for month in months for mwh in month_of(month)[0].series["bus_energy"][bus].values()]


def injected_mwh(estimates):
    return -sum(mwh for mwh in estimates if mwh < 0)


def test_reverse_flows_are_measured_on_the_unscaled_estimates():
    before, months = ["2025-09"], ["2025-10", "2025-11", "2025-12"]
    quarter, persistence = Quarter.parse("2025-Q4"), set()

    buses = reverse_flows([day for month in before + months for day in month_of(month)[2]])

    for bus in buses:
        now, then = estimates_of(bus.pnode, months), estimates_of(bus.pnode, before)
        assert Fraction(bus.in_quarter(quarter).mwh) == injected_mwh(now)
        by_month = [estimates_of(bus.pnode, [month]) for month in months]
        for share in (Fraction(5, 100), Fraction(2, 100)):
            is_persistent = all(sum(mwh < 0 for mwh in hours) >= share * len(hours) for hours in by_month)
            assert bus.is_persistent(quarter, share) == is_persistent
            persistence.add(is_persistent)
        if injected_mwh(then):
            is_rising = injected_mwh(now) / len(now) > injected_mwh(then) / len(then)
            assert bus.trend(quarter) == ("rising" if is_rising else "falling")
    assert persistence == {True, False}
