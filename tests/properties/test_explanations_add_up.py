"""Explanations and differences of seeded corner-case months. TRUEUP_TEST_SEEDS=60 runs more of them."""

import os
import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction

import pytest

from models import money
from tests.unit.explain.random_runs import RULEBOOKS, random_run, run_of
from trueup.analysis.differences import Differences
from trueup.analysis.differences.effects import Effects
from trueup.analysis.differences.revised_facts import RevisedFacts
from trueup.analysis.explain import explain, trail

SEEDS = range(int(os.environ.get("TRUEUP_TEST_SEEDS", "1")))
MOST_LINES = 50
# Two fields that together name a fact's subject.
PAIRED_FIELDS = (("service", "area"), ("name", "id"))
# The field that a revision changes, and the effects that it cannot have on lines whose item starts as given.
REVISIONS = {
    "lmp": ("total", {"": ["quantity"]}),
    "lmp_5min": ("total", {"": ["quantity"]}),
    "market_figure": ("value", {"psi_": ["quantity", "share"]}),
    "bus_energy": ("mwh", {"": ["quantity"]}),
    "meter_reading_5min": ("mw", {"": ["quantity"]}),
    "adjusted_rate": ("congestion", {"": ["quantity", "share"]}),
    "psi_cost": ("amount", {"": ["quantity", "share"]}),
    "ehv_losses": ("mwh", {"": ["quantity"]}),
    "load_reconciliation": ("kwh", {"recon_energy": ["price"], "recon_regulation": ["price"]}),
    "meter_correction": ("mwh", {"": ["price"]}),
    "loss_factor": ("factor", {}),
    "load_schedule": ("mwh", {"meter": ["quantity", "price"]}),
    "meter_reading": ("mwh", {"": ["quantity"]}),
    "billing_rate": ("rate", {"": ["quantity", "share"]}),
    "psi_usage": ("market_mwh", {"psi_": ["price"]}),
}


def check_sum(node):
    pieces = [child for child in node.children if child.role == "piece"]
    if not pieces:
        assert node.children or not node.value or not Fraction(node.value), node
        return
    assert sum(Fraction(piece.value or 0) for piece in pieces) == Fraction(node.value), node.path
    for piece in pieces:
        if piece.kind == "rounding":
            most = Fraction(len(pieces) + 1, 2 * 10**6) if piece.path[-1] == "printing" else Fraction(1, 100)
            assert abs(Fraction(piece.value)) <= most, piece


def check_facts(node, events):
    for fact in node.facts:
        for record in filter(None, [fact.standing, *fact.others]):
            event = events[record.place.line - 1]
            assert (event["type"], event.get("revision", 1)) == (fact.type, record.revision)
            assert fact.subject in {
                *map(str, event.values()),
                *(f"{event.get(a)}:{event.get(b)}" for a, b in PAIRED_FIELDS),
            }


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("book", RULEBOOKS)
def test_every_line_adds_up_at_every_level_down_to_records_that_exist(book, seed):
    built = random_run(book, seed)
    run = built.run
    chance, hourly, kinds = random.Random(seed), Counter(), set()

    def walk(key, path, branches):
        node = explain(run, key, path, limit=10_000)
        check_sum(node)
        for each in (node, *node.children):
            check_facts(each, built.events)
            hourly.update(fact.type for fact in each.facts if fact.start)
            kinds.add(each.kind)
        onward = [child for child in node.children if child.expandable]
        # Every child near the top, and a seeded one further down.
        for child in chance.sample(onward, min(len(onward), branches)):
            walk(key, child.path, 1)
        return node

    for key, line in chance.sample(sorted(run.lines.items()), min(len(run.lines), MOST_LINES)):
        assert Decimal(walk(key, [], 3).value) == line.amount
        assert trail(run, key)[-1].facts, key
    assert "lmp" in hourly and ("bus_energy" in hourly or run.members)
    assert {"day", "hour", "rounding"} <= kinds and ("average" in kinds or run.members)


def revised(events, kind, chance):
    """A higher revision of one fact in three of a kind, at half the value."""
    field = REVISIONS[kind][0]

    def halved(value):
        if isinstance(value, list):
            return [halved(item) if chance.random() < 0.3 else None for item in value]
        return value if value is None else format(Decimal(value) * Decimal("0.5"), "f")

    of_kind = [event for event in events if event["type"] == kind and field in event and not event.get("withdrawn")]
    more = []
    for revision, event in enumerate(chance.sample(of_kind, -(-len(of_kind) // 3)), 100):
        changed = {**event, "revision": revision, field: halved(event[field])}
        for part in {"energy", "congestion", "loss"} & event.keys() - {field}:
            hours = zip(event[part], changed[field], strict=True)
            changed[part] = [None if total is None else halved(value) for value, total in hours]
        more.append(changed)
    return more


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("book", RULEBOOKS)
def test_every_change_adds_up_and_is_traced_to_the_facts_that_were_revised(book, seed):
    built = random_run(book, seed)
    old = built.run
    chance, seen = random.Random(seed), 0
    # The rulebooks share the kinds of revision among them, and each seed deals them differently.
    first = (list(RULEBOOKS).index(book) + seed) % len(RULEBOOKS)
    for kind, (_, impossible) in list(REVISIONS.items())[first :: len(RULEBOOKS)]:
        new = run_of(book, built.events + revised(built.events, kind, chance), built.month)
        if new.settlement.blocked:
            continue
        changes = Differences(old, new).page(limit=None, facts=2).changes
        keys = [(change.participant, change.line_item, change.ref) for change in changes]
        unrounded = money.exact(Effects(old, new, RevisedFacts(old, new)).of_lines)(keys)

        amounts = [{key: line.amount for key, line in run.lines.items()} for run in (old, new)]
        assert set(keys) == {k for k, _ in amounts[0].items() ^ amounts[1].items()}
        seen += len(changes)
        for change, key, split in zip(changes, keys, unrounded, strict=True):
            delta = amounts[1].get(key, 0) - amounts[0].get(key, 0)
            assert Decimal(change.quantity) + Decimal(change.price) + Decimal(change.share) == delta
            assert Decimal(change.delta) == delta
            # Before rounding, the effects miss the change only by the cents of the rounded amounts behind the line.
            assert abs(sum(split) - delta) <= Decimal("0.15"), (kind, change)
            for start, effects in impossible.items():
                if change.line_item.startswith(start):
                    assert {getattr(change, effect) for effect in effects} == {"0.00"}, (kind, change)
            assert change.revised.total, (kind, change)
            for fact in change.revised.facts:
                assert fact.type == kind
                assert fact.new.revision >= 100 and fact.new.place.line > len(built.events)
    assert seen > 5
