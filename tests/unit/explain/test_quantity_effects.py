"""`diff` takes its old prices from the fast path, and must find what the plain rules' terms give hour by hour."""

from decimal import Decimal

import pytest

from models import money
from models.market_calendar import hours_of
from settlement.reconciliation import rule
from settlement.reconciliation.lines import PSI_ITEM
from tests.unit.explain.random_runs import RULEBOOKS, random_run, run_of
from trueup.analysis.differences.quantities import quantity_effects
from trueup.analysis.differences.revised_facts import RevisedFacts

HALVED_FIELDS = {"load_reconciliation": "kwh", "load_schedule": "mwh", "billing_rate": "rate"}


def halved(value):
    if isinstance(value, list):
        return [halved(item) for item in value]
    return value if value is None else format(Decimal(value) / 2, "f")


def new_mwh_at_old_prices(old, new):
    return sum(
        before._replace(mwh=after.mwh).amount(hour) - before.amount(hour)
        for day, total in old.totals.items()
        if total.amount != new.totals[day].amount
        for before, after in zip(old.on(day), new.on(day), strict=True)
        for hour in range(len(hours_of(day)))
    )


@pytest.mark.parametrize("book", RULEBOOKS)
@money.exact
def test_the_quantity_effect_is_the_new_mwh_at_the_plain_rules_old_prices(book):
    month, events, old = random_run(book, 0)
    revisions = [
        {**event, "revision": revision, field: halved(event[field])}
        for revision, event in enumerate(events, 100)
        if (field := HALVED_FIELDS.get(event["type"])) in event and not event.get("withdrawn")
    ]
    new = run_of(book, events + revisions, month)
    pairs = [
        tuple(rule.contract_terms(run, rule.Holding(*holding), item) for run in (old, new))
        for holding in old.contracts
        for item in rule.line_items_of(old)
        if item != PSI_ITEM
    ]

    effects = quantity_effects(old, pairs, RevisedFacts(old, new))

    assert sum(map(bool, effects.values())) > 5
    for before, after in pairs:
        assert abs(effects[before.key] - new_mwh_at_old_prices(before, after)) < Decimal("1e-20"), before.key
