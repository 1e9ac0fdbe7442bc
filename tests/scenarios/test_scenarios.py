from fractions import Fraction
from pathlib import Path

import pytest

from models.market_calendar import Month, hour_text, hours_of
from settlement.line_items import LINE_ITEMS
from settlement.load.load_charges import load_charges
from tests.scenarios.catalogue import CLOSES, table
from tests.support.reference import work_out
from tests.support.settling import amounts, operating_days, read_events, settle
from trueup.runs.folder import price_rows

EXAMPLE = Path(__file__).parents[3] / "shared" / "example-month"


def events_of(close):
    return [event for path in close.files for event in read_events(path)]


def amounts_in(rows):
    return {(row["participant"], row["line_item"], row["ref"]): Fraction(row["amount"]) for row in rows}


def prices_of(settlement):
    return [{"kind": kind, "id": name, "price": price} for _, kind, name, _, price in price_rows(settlement)]


@pytest.mark.parametrize("close", CLOSES, ids=lambda close: close.name)
def test_a_scenario_gives_the_figures_that_its_readme_works_out(close):
    settlement = settle(events_of(close), close.month, **close.settings)

    prices = [] if settlement.blocked else prices_of(settlement)
    close.check(table(settlement.statement.csv.decode()), prices, [each._asdict() for each in settlement.findings])
    published = {
        (aggregate.kind, aggregate.id, hour_text(hour), series): value
        for day in settlement.totals.days
        for aggregate in day.prices
        for series, values in aggregate.series.items()
        for hour, value in zip(hours_of(day.day), values, strict=True)
    }
    for row in close.rows("aggregates"):
        assert published[row["kind"], row["id"], row["hour"], row["series"]] == row["value"]


@pytest.mark.parametrize("close", [c for c in CLOSES if c.rows("load_charges")], ids=lambda close: close.name)
def test_a_scenario_gives_its_real_time_load_charges(close):
    charges = load_charges(operating_days(events_of(close), Month.parse(close.month).days))

    rows = [{"participant": each.participant, "ref": each.ref, "amount": str(each.amount)} for each in charges]
    assert rows == close.rows("load_charges")


@pytest.mark.parametrize("close", [c for c in CLOSES if "holidays" not in c.settings], ids=lambda close: close.name)
def test_the_reference_calculation_agrees_with_a_scenario(close):
    expected = work_out(events_of(close), close.month, **close.settings)

    assert bool(expected.blocked_by) == close.blocked
    assert expected.amounts == amounts_in(close.rows("statement"))


def test_the_scenarios_show_every_line_item():
    assert {row["line_item"] for close in CLOSES for row in close.rows("statement")} == set(LINE_ITEMS)


@pytest.mark.skipif(not EXAMPLE.is_dir(), reason="the example month is not beside this checkout")
def test_the_example_month_matches_to_the_cent():
    settlement = settle(read_events(EXAMPLE / "events.jsonl"), "2025-11")

    assert amounts(settlement) == amounts_in(table((EXAMPLE / "expected-amounts.csv").read_text()))
    assert prices_of(settlement) == table((EXAMPLE / "expected-prices.csv").read_text())
