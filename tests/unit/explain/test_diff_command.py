import pytest

from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import EVENTS, as_json, rows_of, settled, trueup

BASE = [*EVENTS, *small.RECONCILED, *small.SCHEDULE_9]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("diff"), BASE)


@pytest.fixture
def changes(old, tmp_path):
    def after(*events):
        found = as_json("diff", old, settled(tmp_path, [*BASE, *events]))["changes"]
        return {(change["participant"], change["line_item"]): change for change in found}

    return after


def effects(change):
    return tuple(change[name] for name in ("delta", "quantity", "price", "share"))


def named(change):
    return [(fact["type"], fact["subject"]) for fact in change["revised"]["facts"]]


def test_quantity_moves_at_the_old_price_then_price_then_share(changes):
    # 10 → 20 MWh, $35.25 → $36.25 as A's price goes up by $5, and L2's share 60% → 50%.
    found = changes(
        small.correction(20, revision=2),
        small.lmp("A", 40, hours=24, revision=2),
        small.schedule("R", 50, hours=24, revision=2),
    )

    assert effects(found["E", "meter_correction"]) == ("372.50", "352.50", "20.00", "0.00")
    assert effects(found["L2", "meter_correction_allocation"]) == ("-151.00", "-211.50", "-12.00", "72.50")
    revised = found["E", "meter_correction"]["revised"]
    assert revised["total"] == 25
    assert [(f["old"]["revision"], f["new"]["place"]["line"]) for f in revised["facts"][:2]] == [
        (1, len(BASE) + 1),
        (1, len(BASE) + 2),
    ]
    assert [revised["facts"][1][side]["value"][:2] for side in ("old", "new")] == ["35", "40"]


def test_more_kwh_in_a_dear_hour_is_quantity_although_the_average_rate_moves(tmp_path):
    later = "2025-11-05T01:00:00-05:00"
    before = [*EVENTS, small.lmp("B", 130, later, revision=2), small.reconciled("N", [1000, 1000])]
    after = [*before, small.reconciled("N", 3000, later, revision=2)]

    runs = settled(tmp_path, before, "old"), settled(tmp_path, after, "new")
    [change] = as_json("diff", *runs, "--participant", "L1", "--item", "recon_congestion")["changes"]

    assert effects(change) == ("200.00", "200.00", "0.00", "0.00")
    assert (change["old_rate"], change["new_rate"]) == ("55.000000", "77.500000")
    assert named(change) == [("load_reconciliation", "N")]


def test_anothers_usage_is_a_change_of_share(changes):
    change = changes(small.usage("L2", 700, revision=2))["L1", "psi_1"]

    assert effects(change) == ("-85.00", "0.00", "0.00", "-85.00")
    assert named(change) == [("psi_usage", "L2")]


def test_a_left_over_cent_that_moves_is_traced_to_the_others_loads(changes):
    # E's exact share stays 88.125. L1's becomes 52.86795 and L2's 211.50705, whose larger remainders take the cents.
    found = changes(
        small.schedule("N", "14.998", hours=24, revision=2), small.schedule("R", "60.002", hours=24, revision=2)
    )

    change = found["E", "meter_correction_allocation"]
    assert (effects(change), change["revised"]["total"]) == (("0.01", "0.00", "0.00", "0.01"), 48)


def test_a_registry_change_is_named(changes):
    moved = {**small.registry()[-1], "lse": "IDLE", "revision": 2}

    found = changes(moved)

    assert [found[name, "meter_correction_allocation"]["change"] for name in ("L2", "IDLE")] == ["gone", "new"]
    for change in (found["L2", "meter_correction_allocation"], found["IDLE", "recon_energy"]):
        [fact] = change["revised"]["facts"]
        assert (fact["type"], "lse L2" in fact["old"]["value"], "lse IDLE" in fact["new"]["value"]) == (
            "contract",
            True,
            True,
        )


def test_a_revision_that_a_line_does_not_depend_on_is_not_named(changes):
    found = changes(small.correction(20, revision=2), small.reconciled("R", 2000, revision=2))

    assert named(found["E", "meter_correction"]) == [("meter_correction", "T")]
    assert named(found["L2", "recon_energy"]) == [("load_reconciliation", "R")]


def test_text_and_csv_give_the_effects_and_the_facts(old, tmp_path):
    new = settled(tmp_path, [*BASE, small.correction(-10, revision=2)])

    row = rows_of(trueup("diff", old, new, "--csv", "-"))[0]
    text = trueup("diff", old, new).stdout

    assert (row["quantity"], row["revised_fact_count"]) == ("-705.00", "1")
    assert "mwh 10" in row["revised_facts"] and "-> mwh -10" in row["revised_facts"]
    assert "#1, #2, #3, #4: 1 revised fact" in text


def test_equal_runs_have_no_changes(old):
    assert "No line has changed" in trueup("diff", old, old).stdout


def test_what_cannot_be_compared_is_refused(old, tmp_path):
    day = "2025-12-03"
    other = settled(tmp_path, [*small.registry(day, day), *small.hourly(f"{day}T00:00:00-05:00")], month="2025-12")

    assert "different months" in trueup("diff", old, other, status=2).error
    assert "neither a folder" in trueup("diff", old, tmp_path / "nowhere", status=2).error
    assert "The nearest: L1" in trueup("diff", old, old, "--participant", "l1", status=2).error
