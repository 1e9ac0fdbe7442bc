"""The engine against the exact-fraction reference. TRUEUP_TEST_SEEDS=250 runs more months."""

import os
from collections import Counter
from fractions import Fraction
from functools import cache
from pathlib import Path

import pytest

from tests.support.months import FLAWS, random_month
from tests.support.months.settled import settle_under
from tests.support.reference import VERSIONS, work_out
from tests.support.reference.doubts import CODES as DOUBT_CODES
from tests.support.reference.facts import read_by_version_1
from tests.support.settling import amounts, outcome

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "8")))
CASES = [(seed, gaps, version) for seed in SEEDS for gaps in (False, True) for version in VERSIONS]
CHOICES = Path(__file__).parents[2] / "docs" / "choices.md"
# No statement depends on these rows. test_tariff_reports.py takes random months through them.
CHOICES_OF_REPORTS = ("Which 08:00", "PJM's peak", "a reverse flow persistent", "count as injected", "the trend")
# These are decided by a close through Kafka, or in another view: see tests/broker and test_member_view.py.
SECTIONS_OF_OTHER_TESTS = ("Runs", "The member's view")


@cache
def month_of(seed, gaps, version):
    return random_month(seed + 1000 * gaps, gaps=gaps, version=version)


@cache
def settled(seed, gaps, version):
    built = month_of(seed, gaps, version)
    return built, settle_under(version, built.events, built.month, allow_gaps=gaps)


@cache
def worked_out(seed, gaps, version):
    built = month_of(seed, gaps, version)
    return work_out(built.events, built.month, version, allow_gaps=gaps)


@cache
def flawed(code):
    built = random_month(0, month="2025-11")
    events = FLAWS[code](built)
    return events, work_out(events, "2025-11")


def questions():
    """The first cell of each row in the tables of docs/choices.md."""
    for section in CHOICES.read_text("utf-8").split("\n## ")[1:]:
        title, *lines = section.splitlines()
        if title not in SECTIONS_OF_OTHER_TESTS:
            yield from [line.split("|")[1].strip() for line in lines if line.startswith("|")][2:]


def without_aggregates(event):
    """Load at an aggregate blocks version 1, so it is moved to the aggregate's first bus."""
    if event["type"] != "contract" or "nodes" not in event:
        return event
    return event | {"nodes": {node.replace("ab", "a"): share for node, share in event["nodes"].items()}}


def unblocked():
    months = [settled(*case) for case in CASES]
    kept = [(built, settlement) for built, settlement in months if not settlement.blocked]
    assert len(kept) > 0.8 * len(months)
    return kept


def net(settlement, prefix):
    return sum(amount for (_, item, _), amount in amounts(settlement).items() if item.startswith(prefix))


@pytest.mark.parametrize(("seed", "gaps", "version"), CASES)
def test_amounts_and_prices_are_those_of_the_reference(seed, gaps, version):
    _, settlement = settled(seed, gaps, version)

    expected = worked_out(seed, gaps, version)

    assert settlement.blocked == bool(expected.blocked_by), (expected.blocked_by, settlement.findings)
    assert amounts(settlement) == expected.amounts
    if not gaps:
        assert {
            (each.code, each.subject) for each in settlement.findings if each.code in DOUBT_CODES
        } == expected.doubts
    for average in settlement.prices:
        assert abs(Fraction(average.price) - expected.prices[average.kind, average.id]) < Fraction(1, 10**20)


@pytest.mark.parametrize("version", VERSIONS)
def test_gaps_that_are_not_allowed_block_the_close_and_nothing_is_billed(version):
    built = month_of(0, True, version)

    settlement = settle_under(version, built.events, built.month)

    assert work_out(built.events, built.month, version).blocked_by
    assert settlement.blocked
    assert settlement.statement.lines == []


@pytest.mark.parametrize("code", FLAWS)
def test_a_flaw_blocks_the_close_as_it_blocks_the_reference(code):
    events, expected = flawed(code)

    assert expected.blocked_by
    for version in VERSIONS:
        findings = settle_under(version, events, "2025-11").findings
        assert ("block", code) in {(finding.severity, finding.code) for finding in findings}


def test_the_months_reach_every_row_of_the_choices():
    """A new row needs a call of `Facts.meet` in the reference, and months that get there."""
    billed = [worked_out(*case) for case in CASES if not worked_out(*case).blocked_by]
    met = {choice for expected in billed for choice in expected.choices}
    met |= {choice for code in FLAWS for choice in flawed(code)[1].choices}

    rows = list(questions())

    assert len(rows) > 40
    assert [row for row in rows if not any(choice in row for choice in [*met, *CHOICES_OF_REPORTS])] == []


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_what_version_1_does_not_read_leaves_its_statement_and_findings_as_they_were(seed):
    built = month_of(seed, False, 2)
    events = [without_aggregates(event) for event in built.events]
    old_events = list(read_by_version_1(events))

    with_new_records = settle_under(1, events, built.month, allow_gaps=True)

    assert len(old_events) < len(events)
    assert with_new_records.statement.lines
    assert outcome(with_new_records) == outcome(settle_under(1, old_events, built.month, allow_gaps=True))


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
