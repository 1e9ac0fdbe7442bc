"""Corners of the close, each as a small change to a scenario."""

import decimal
from decimal import Decimal

import pytest

from models.market_calendar import Month
from settlement.checks.balance import balance_findings
from settlement.line_items import LINE_ITEMS, bli_numbers
from settlement.meter_corrections.corrections import interchange_adjustment
from settlement.reconciliation.lines import TerritoryLines
from settlement.statement import Line, Statement
from tests.scenarios.catalogue import SCENARIOS
from tests.support.months.settled import settle_under
from tests.support.settling import amounts, read_events

DAY = {"from": "2025-11-10", "until": "2025-11-10"}
START = "2025-11-10T00:00:00-05:00"
CORRECTION = {"type": "meter_correction", "meter": "TIE", "month": "2025-11", "submitted_at": "2025-12-10T00:00:00Z"}


def settle_with(scenario, *more, without=None, version=None, **settings):
    (close,) = SCENARIOS[scenario]
    events = [event for event in read_events(close.files[0]) if not (without and without(event))]
    return settle_under(version, [*events, *more], close.month, **settings)


def codes(settlement, severity):
    return {(finding.code, finding.subject) for finding in settlement.findings if finding.severity == severity}


def test_a_line_shows_the_quantity_and_the_rate_behind_its_amount():
    rows = settle_with("every-meter-kind", version=1).statement.csv.decode().splitlines()

    assert rows[1:4] == [
        "2025-11,A,meter_correction,EXT,-4.000000,45.000000,-180.00",
        "2025-11,A,meter_correction,TIE,10.000000,45.000000,450.00",
        "2025-11,A,meter_correction_allocation,all_lses,240.000000,-0.510417,-122.50",
    ]


def test_the_interchange_adjustment_counts_imports_as_positive():
    corrections = [priced.correction for priced in settle_with("every-meter-kind").corrections]

    assert interchange_adjustment(corrections) == {"MISO": 4, "NYISO": -4 + 3 - 5 - 10}


def test_the_callers_decimal_context_changes_nothing():
    expected = settle_with("every-reconciliation-item").statement.csv

    with decimal.localcontext(prec=3, rounding=decimal.ROUND_DOWN):
        assert settle_with("every-reconciliation-item").statement.csv == expected


def test_a_correction_sent_again_at_another_time_is_no_conflict():
    settlement = settle_with("every-meter-kind", CORRECTION | {"mwh": "10.0"})

    assert amounts(settlement)["A", "meter_correction", "TIE"] == 450


@pytest.mark.parametrize("change", [{"mwh": 99}, {"withdrawn": True, "revision": 2}])
def test_a_late_revision_or_withdrawal_neither_conflicts_nor_counts(change):
    settlement = settle_with("every-meter-kind", CORRECTION | change | {"submitted_at": "2026-01-02T00:00:00Z"})

    assert amounts(settlement)["A", "meter_correction", "TIE"] == 450
    assert codes(settlement, "warning") == {("late_correction", "TIE")}


@pytest.mark.parametrize(
    ("event", "subject"),
    [
        (CORRECTION | {"withdrawn": True}, "TIE"),
        ({"type": "psi_cost", "month": "2025-11", "amount": 1}, "2025-11"),
        ({"type": "psi_usage", "month": "2025-11", "participant": "A"}, "A"),
        ({"type": "bus_energy", "pnode": "a", "start": START, "withdrawn": True}, "a"),
    ],
)
def test_a_second_value_or_a_withdrawal_at_the_same_revision_conflicts(event, subject):
    scenario = "every-meter-kind" if subject == "TIE" else "every-reconciliation-item"

    assert ("conflict", subject) in codes(settle_with(scenario, event), "block")


def test_two_accounting_times_for_one_day_conflict():
    second = {"type": "day_accounted", "day": "2025-11-10", "at": "2025-11-13T00:00:00Z"}

    assert codes(settle_with("hourly-adjustments", second), "block") == {("conflict", "2025-11-10")}


def test_a_withdrawn_accounting_time_lets_late_adjustments_count():
    withdrawal = {"type": "day_accounted", "day": "2025-11-10", "withdrawn": True, "revision": 2}

    (warning,) = settle_with("hourly-adjustments", withdrawal).findings

    assert " 6 MWh" in warning.message


def test_a_withdrawn_hour_is_missing_and_not_zero():
    withdrawal = {"type": "bus_energy", "pnode": "a", "start": START, "withdrawn": True, "revision": 2}

    assert codes(settle_with("every-meter-kind", withdrawal), "block") == {("missing_bus_energy", "a")}


def test_a_withdrawn_registry_entry_lets_the_one_before_it_run_on():
    withdrawal = {"type": "pnode", "id": "moved", "from": "2025-11-11", "withdrawn": True, "revision": 2}

    settlement = settle_with("bus-added-retired-and-moved", withdrawal)

    assert amounts(settlement)["A", "meter_correction_allocation", "all_lses"] == -400 * 20 // 50


def test_a_bus_priced_at_another_node_ignores_its_own_lmp():
    entry = {"type": "pnode", "id": "a", **DAY, "kind": "load", "edc": "A", "priced_at": "b", "revision": 2}

    assert settle_with("every-meter-kind", entry).averages["load", "RTO"].price == 50


def test_an_lse_must_concur_even_if_all_its_days_are_left_out():
    days = {"from": "2025-11-10", "until": "2025-11-11", "revision": 2}
    edc = {"type": "edc", "id": "A", **days, "zone": "A", "allocate_to_lses": True, "concurring_lses": ["L3"]}
    second_day = {"type": "loss_factor", "edc": "A", "start": "2025-11-11T00:00:00-05:00", "factor": [0] * 24}

    settlement = settle_with("contract-ends-or-changes-hands", edc, second_day, allow_gaps=True)

    assert ("no_concurrence", "A") in codes(settlement, "warning")
    assert not [line for line in settlement.statement.lines if line.ref.startswith("pass_through")]


def test_a_schedule_9_component_that_nobody_uses_blocks_the_close():
    settlement = settle_with("schedule-9-in-2023", without=lambda event: "capacity_mw_days" in event)

    assert codes(settlement, "block") == {("nobody_to_share", "psi_2f")}


def test_usage_without_a_cost_bills_nothing_and_leaves_a_note():
    settlement = settle_with("schedule-9-in-2023", without=lambda event: event["type"] == "psi_cost")

    assert {line.line_item for line in settlement.statement.lines} == {"recon_energy"}
    assert ("no_psi_cost", "2023-02") in codes(settlement, "note")


@pytest.mark.parametrize("item", ["meter_correction", "meter_correction_allocation", "recon_energy", "psi_1"])
def test_a_stray_cent_is_out_of_balance(item):
    statement = Statement(Month(2025, 11), [Line("A", item, "", None, None, Decimal("0.01"))])

    assert [finding[:2] for finding in balance_findings(statement, {}, Decimal(0))] == [("block", "out_of_balance")]


def test_two_territories_cannot_balance_each_other():
    lines = [Line(edc, "recon_energy", "C", None, None, Decimal(amount)) for edc, amount in (("A", 1), ("B", -1))]
    territories = {line.participant: TerritoryLines([line], []) for line in lines}

    assert len(list(balance_findings(Statement(Month(2025, 11), lines), territories, Decimal(0)))) == 2


def test_a_line_item_number_can_be_set_without_touching_the_others():
    numbers = bli_numbers({"recon_psi": "9999"})

    assert {name for name, item in LINE_ITEMS.items() if numbers[name] != item.bli} == {"recon_psi"}
