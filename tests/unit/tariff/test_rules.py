"""Choosing a rules version, and the tables that a change of the tariff extends."""

from decimal import Decimal

import numpy as np
import pytest

from models.errors import InputError
from models.market_calendar import Month
from settlement.findings import hour_bits
from settlement.reconciliation import items
from settlement.rules import VERSIONS, rulebook
from tests.scenarios.catalogue import SCENARIOS
from tests.support.months.settled import settle_under
from tests.support.settling import amounts, read_events


def events_of(scenario):
    return [event for path in SCENARIOS[scenario][-1].files for event in read_events(path)]


@pytest.mark.parametrize("choice", [None, "latest", max(VERSIONS), str(max(VERSIONS))])
def test_the_latest_version_can_be_named_in_several_ways(choice):
    assert rulebook(choice) == VERSIONS[max(VERSIONS)]


@pytest.mark.parametrize("choice", [0, 99, "newest", True, "1.0"])
def test_an_unknown_version_is_refused_with_the_known_ones(choice):
    with pytest.raises(InputError, match="give 1, 2 or latest"):
        rulebook(choice)


def test_version_1_has_no_members_view():
    with pytest.raises(InputError, match="version 1 has no member's view"):
        rulebook(1, member_view=True)


def test_one_more_row_in_the_table_is_one_more_reconciliation_item(monkeypatch):
    row = items.RateItem("black_start", "Black start", "Manual 27", "1499", since_version=2)
    monkeypatch.setattr(items, "RATE_ITEMS", (*items.RATE_ITEMS, row))
    rate = {"type": "billing_rate", "service": "black_start", "area": "RTO", "month": "2025-11", "rate": "2"}
    events = [*events_of("every-reconciliation-item"), rate]

    new, old = (settle_under(version, events, "2025-11") for version in (2, 1))

    # The scenario reconciles 3.8 MWh.
    billed = sorted(amount for (_, item, _), amount in amounts(new).items() if item == "recon_black_start")
    assert billed == [Decimal("-7.60"), Decimal("7.60")]
    assert new.line_items["recon_black_start"].bli == "1499"
    assert "recon_black_start" not in {line.line_item for line in old.statement.lines}


def test_a_gap_in_the_last_of_300_intervals_keeps_its_bit():
    marked = np.zeros((2, 300), bool)
    marked[0, [0, 63, 64, 299]] = True

    assert hour_bits(marked) == [1 + 2**63 + 2**64 + 2**299, 0]


def test_each_line_is_carried_in_the_bill_of_the_month_in_which_pjm_has_its_data():
    late = {"type": "meter_correction", "meter": "EXT", "month": "2025-11", "revision": 2, "mwh": "5"}
    late |= {"submitted_at": "2026-04-01T03:00:00Z", "claim": {"discovered_on": "2026-03-30"}}
    bills = {}
    for events in ([*events_of("every-meter-kind"), late], events_of("every-reconciliation-item")):
        settlement = settle_under(2, events, "2025-11")
        bills |= {
            (line.line_item, line.ref): settlement.bill_months.of_line(line) for line in settlement.statement.lines
        }

    assert bills["meter_correction", "TIE"] == Month(2025, 12)
    # It is still March 31 in Eastern time.
    assert bills["meter_correction", "EXT"] == bills["meter_correction_allocation", "all_lses"] == Month(2026, 3)
    assert bills["recon_energy", "remainder"] == Month(2026, 1)
    assert bills["psi_2a", ""] == Month(2025, 11)
