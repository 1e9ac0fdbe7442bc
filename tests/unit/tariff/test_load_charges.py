from fractions import Fraction

import pytest

from models.market_calendar import Month
from settlement.load.load_charges import load_charges
from tests.support.months import random_month
from tests.support.reference.facts import Facts
from tests.support.reference.load import Territory
from tests.support.reference.numbers import rounded
from tests.support.settling import operating_days


@pytest.mark.parametrize("seed", range(3))
def test_a_territorys_charges_add_up_to_its_load_at_bus_prices(seed):
    built = random_month(seed)
    facts = Facts(built.events, built.month)

    charges = load_charges(operating_days(built.events, Month.parse(built.month).days))

    for edc in facts.last("edc"):
        hours = [Territory(facts, edc, hour) for hour in facts.hours if edc in facts.on("edc", hour)]
        cost = sum(load * facts.lmp(bus, each.hour) for each in hours for bus, load in each.bus_load.items())
        assert sum(Fraction(charge.amount) for charge in charges if charge.edc == edc) == rounded(cost)
