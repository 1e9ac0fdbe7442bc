"""The engine against the exact-fraction reference. TRUEUP_TEST_SEEDS=250 runs more months."""

import os
from collections import Counter
from fractions import Fraction
from functools import cache

import pytest

from tests.support.months import random_month
from tests.support.reference import work_out
from tests.support.settling import amounts, settle

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "12")))
CASES = [(seed, gaps) for seed in SEEDS for gaps in (False, True)]


@cache
def settled(seed, gaps):
    built = random_month(seed, gaps=gaps)
    return built, settle(built.events, built.month, allow_gaps=gaps)


def unblocked():
    months = [settled(*case) for case in CASES]
    kept = [(built, settlement) for built, settlement in months if not settlement.blocked]
    assert len(kept) > 0.8 * len(months)
    return kept


def net(settlement, prefix):
    return sum(amount for (_, item, _), amount in amounts(settlement).items() if item.startswith(prefix))


@pytest.mark.parametrize(("seed", "gaps"), CASES)
def test_amounts_and_prices_are_those_of_the_reference(seed, gaps):
    built, settlement = settled(seed, gaps)

    expected = work_out(built.events, built.month, allow_gaps=gaps)

    assert settlement.blocked == bool(expected.blocked_by), (expected.blocked_by, settlement.findings)
    assert amounts(settlement) == expected.amounts
    for average in settlement.prices:
        assert abs(Fraction(average.price) - expected.prices[average.kind, average.id]) < Fraction(1, 10**20)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_gaps_that_are_not_allowed_block_the_close_and_nothing_is_billed(seed):
    built = random_month(seed, gaps=True)

    settlement = settle(built.events, built.month)

    assert work_out(built.events, built.month).blocked_by
    assert settlement.blocked
    assert settlement.statement.lines == []


def test_corrections_and_their_allocations_add_up_to_zero():
    for _, settlement in unblocked():
        assert net(settlement, "meter_correction") == 0
    assert any(net(settlement, "meter_correction_allocation") for _, settlement in unblocked())


def test_each_territory_nets_to_zero_in_each_reconciliation_item():
    checked = 0
    for built, settlement in unblocked():
        homes = {(e["id"], e["edc"]) for e in built.events if e["type"] == "contract"}
        if len(dict(homes)) < len(homes):
            continue  # A contract that moves has one line for two territories.
        totals = Counter()
        for (participant, item, ref), amount in amounts(settlement).items():
            if item.startswith("recon_"):
                totals[participant if ref == "remainder" else dict(homes)[ref], item] += amount
        assert not any(totals.values())
        checked += len(totals)
    assert checked > 50


def test_schedule_9_lines_add_up_to_the_cost():
    costs = []
    for built, settlement in unblocked():
        revisions = sorted((e["revision"], e["amount"]) for e in built.events if e["type"] == "psi_cost")
        costs.append(Fraction(revisions[-1][1]) if revisions else 0)
        assert net(settlement, "psi_") == costs[-1]
    assert any(costs)
