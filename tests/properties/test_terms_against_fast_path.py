"""The plain rules give what the array code gives, in seeded corner-case months. TRUEUP_TEST_SEEDS=60 runs more."""

import os
from decimal import Decimal

import pytest

from models import money
from models.meter_kinds import AVERAGE_NODE
from settlement.load.rule import ContractLoad, territory_of
from settlement.prices.rule import NodeWeights, downloaded_weights, territory_weights
from settlement.reconciliation import rule as reconciliation
from settlement.reconciliation.lines import PSI_ITEM
from settlement.terms.amounts import DailyTerms, Share
from settlement.terms.lines import line_terms
from settlement.terms.month import day_in
from tests.unit.explain.random_runs import RULEBOOKS, random_run

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "2")))
# The fast path stores its quotients to 36 decimals or more, and MWh go up to ten million.
NEGLIGIBLE = Decimal("1e-24")

pytestmark = [pytest.mark.parametrize("seed", SEEDS), pytest.mark.parametrize("book", RULEBOOKS)]


def over_hours(day, value_at):
    return sum((value_at(hour) or 0 for hour in range(len(day.hours))), Decimal(0))


def check_equal(plain, fast, *where):
    assert abs(plain - fast) <= NEGLIGIBLE, (*where, plain, fast)


def check_weights(day, rule, priced):
    for hour in range(len(day.hours)):
        check_equal(rule.sums.at(hour).mwh, priced.mwh[hour], day.date, hour)
        check_equal(rule.sums.at(hour).cost, priced.cost[hour], day.date, hour)
    check_equal(over_hours(day, rule.lmp_total.at), priced.lmp_total, day.date)


@money.exact
def test_loads_and_their_weights_in_the_regions_average_are_the_same(book, seed):
    run, checked = random_run(book, seed).run, 0
    for summary in run.settlement.totals.days:
        day = day_in(run, summary.day)
        if summary.downloaded:
            check_weights(day, downloaded_weights(day, summary.region.buses), summary.downloaded)
        for territory in summary.territories:
            check_equal(over_hours(day, territory_of(day, territory.edc).load.at), territory.load, day.date)
            check_weights(day, territory_weights(day, territory.edc), territory.priced)
            for contract in territory.contracts:
                check_equal(over_hours(day, ContractLoad(day, contract.id).scheduled.at), contract.load, contract.id)
                checked += bool(contract.load)
    assert checked


@money.exact
def test_generation_and_transfer_averages_are_the_same(book, seed):
    run, checked = random_run(book, seed).run, 0
    for (kind, subject), average in run.settlement.averages.items():
        if kind in AVERAGE_NODE:
            days = [day_in(run, day) for day, sums in run.weighted_sums(kind).items() if subject in sums.subjects]
            rules = {day: NodeWeights(day, kind, subject) for day in days}
            hours = [(rule, hour) for day, rule in rules.items() for hour in range(len(day.hours))]
            check_equal(sum(rule.sums.at(hour).mwh for rule, hour in hours), average.mwh, kind, subject)
            check_equal(sum(rule.sums.at(hour).cost for rule, hour in hours), average.cost, kind, subject)
            check_equal(sum(rule.lmp.at(hour) or 0 for rule, hour in hours), average.lmp_total, kind, subject)
            checked += bool(average.cost)
    assert checked


@money.exact
def test_each_contracts_day_of_each_reconciliation_item_is_the_same(book, seed):
    run, checked = random_run(book, seed).run, 0
    for holding in map(reconciliation.Holding._make, run.contracts):
        for item in reconciliation.line_items_of(run):
            for date, total in reconciliation.day_totals(run, holding, item).items():
                day = day_in(run, date)
                if item == PSI_ITEM:
                    load = ContractLoad(day, holding.contract)
                    terms = reconciliation.at_schedule_9_rate(load, run.settlement.schedule_9)
                else:
                    terms = reconciliation.hourly_terms(day, holding.contract, item)
                check_equal(sum(over_hours(day, term.amount) for term in terms), total.amount, holding, item, date)
                checked += bool(total.amount)
    assert checked


@money.exact
def test_each_line_is_its_terms_but_for_rounding(book, seed):
    run = random_run(book, seed).run

    def check_pool(pooled):
        assert abs(sum(term.amount for term in pooled.terms) - pooled.total) <= money.CENT * len(pooled.terms)

    for key, line in run.lines.items():
        terms = line_terms(run, key)
        assert terms, key
        if all(isinstance(term, DailyTerms) for term in terms):
            assert sum(money.to_cents(term.amount) for term in terms) == line.amount, key
        assert abs(sum(term.amount for term in terms) - line.amount) < money.CENT * len(terms), key
        for term in terms:
            if isinstance(term, Share):
                check_pool(term.of)
    assert run.lines
