from fractions import Fraction
from pathlib import Path

import pytest

from models.market_calendar import Month, hour_text, hours_of
from settlement import rules
from settlement.line_items import LINE_ITEMS
from settlement.load.load_charges import load_charges
from tests.scenarios.catalogue import CLOSES, table
from tests.support.months.settled import settle_under
from tests.support.reference import VERSIONS, work_out
from tests.support.reference.doubts import CODES as DOUBT_CODES
from tests.support.settling import amounts, operating_days, read_events
from trueup.runs.folder import price_rows

EXAMPLE = Path(__file__).parents[1] / "example-month"
WHOLE_MARKET = [close.under(version) for close in CLOSES if not close.members for version in VERSIONS]
OF_MEMBERS = [close for close in CLOSES if close.members]


def name_of(close):
    return f"{close.name}-v{close.version}"


def events_of(close):
    return [event for path in close.files for event in read_events(path)]


def amounts_in(rows):
    return {(row["participant"], row["line_item"], row["ref"]): Fraction(row["amount"]) for row in rows}


def prices_of(settlement):
    return [{"kind": kind, "id": name, "price": price} for _, kind, name, _, price in price_rows(settlement)]


@pytest.mark.parametrize("close", WHOLE_MARKET + OF_MEMBERS, ids=name_of)
def test_a_scenario_gives_the_figures_that_its_readme_works_out(close):
    settlement = settle_under(close.version, events_of(close), close.month, **close.settings)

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


@pytest.mark.parametrize("close", [close for close in CLOSES if close.rows("load_charges")], ids=name_of)
def test_a_scenario_gives_its_real_time_load_charges(close):
    charges = load_charges(operating_days(events_of(close), Month.parse(close.month).days))

    rows = [{"participant": each.participant, "ref": each.ref, "amount": str(each.amount)} for each in charges]
    assert rows == close.rows("load_charges")


@pytest.mark.parametrize("close", WHOLE_MARKET, ids=name_of)
def test_the_reference_calculation_agrees_with_a_scenario(close):
    expected = work_out(events_of(close), close.month, close.version, **close.settings)

    assert bool(expected.blocked_by) == close.blocked
    assert expected.amounts == amounts_in(close.rows("statement"))
    if not close.blocked:
        doubts = {(row["code"], row["subject"]) for row in close.rows("findings") if row["code"] in DOUBT_CODES}
        assert expected.doubts == doubts


def test_the_scenarios_show_every_line_item():
    assert {row["line_item"] for close in CLOSES for row in close.rows("statement")} >= set(LINE_ITEMS)


def test_the_scenarios_run_under_every_rules_version():
    assert tuple(rules.VERSIONS) == VERSIONS


@pytest.mark.parametrize("version", VERSIONS)
def test_the_example_month_matches_to_the_cent(version):
    settlement = settle_under(version, read_events(EXAMPLE / "events.jsonl"), "2025-11")

    assert amounts(settlement) == amounts_in(table((EXAMPLE / "expected-amounts.csv").read_text()))
    assert prices_of(settlement) == table((EXAMPLE / "expected-prices.csv").read_text())
