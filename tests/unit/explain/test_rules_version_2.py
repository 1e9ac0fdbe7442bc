"""What version 2 and five-minute data add to an explanation, and a difference between two versions."""

import pytest

from models.outputs import line_id
from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import DAY, EVENTS, START, as_json, node, rows_of, settled, trueup, values, written

HOUR = f"{DAY}T00:00-05:00"
ON_THE_DAY = {"from": DAY, "until": DAY}
# E is scaled to its tie, which reads 90 MWh an hour, and has 10 MWh of 500 kV losses. F's one bus has 100 MWh at $50.
SCALED = [
    *EVENTS,
    {"type": "edc", "id": "E", "zone": "Z", "mid_atlantic": True, "revision": 2, **ON_THE_DAY},
    {"type": "meter_reading", "meter": "T", "start": START, "mwh": [90] * 24},
    {"type": "ehv_losses", "edc": "E", "start": START, "mwh": [10] * 24},
    {"type": "participant", "id": "F"},
    {"type": "edc", "id": "F", "zone": "Y", "fully_metered": False, **ON_THE_DAY},
    {"type": "pnode", "id": "X", "kind": "load", "edc": "F", **ON_THE_DAY},
    small.energy("X", 100, hours=24),
    small.lmp("X", 50, hours=24),
]
TIE = line_id("2025-11", 0, "E", "meter_correction", "T")
FACTOR = f"load/numerator/{DAY}/E/{HOUR}/factor"
# A unit gives 120 MW in the day's second interval, at $300, and nothing in the others, at $20.
PEAKER = [
    *EVENTS,
    {"type": "pnode", "id": "G", "kind": "generator", **ON_THE_DAY},
    {"type": "meter", "id": "U", "kind": "generator", "party": "IDLE", "counterparty": "E", "pnode": "G", **ON_THE_DAY},
    {"type": "meter_reading_5min", "meter": "U", "start": START, "mw": [0, 120] + [0] * 286},
    {"type": "lmp_5min", "pnode": "G", "start": START, "total": [20, 300] + [20] * 286},
    small.correction(2, meter="U"),
]
SECOND_INTERVAL = f"{DAY}T00:05:00-05:00"


@pytest.fixture(scope="module")
def under_1(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("versions"), SCALED, "one", "--rules", 1)


@pytest.fixture(scope="module")
def under_2(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("versions"), SCALED, "two")


@pytest.fixture(scope="module")
def peaker(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("peaker"), PEAKER)


def test_a_run_is_explained_under_its_own_version(under_1, under_2):
    old, new = (values(node(run, TIE, "--path", f"{FACTOR}/metered"), "piece") for run in (under_1, under_2))

    assert old == {"T": "90.000000"}
    assert new == {"T": "90.000000", "ehv_losses": "10.000000"}
    assert "under rules version 1" in trueup("explain", TIE, "--from", under_1).stdout


def test_an_unscaled_hour_names_the_generator_that_has_no_meter(tmp_path):
    folder = settled(tmp_path, [*SCALED, {"type": "pnode", "id": "G7", "kind": "generator", "edc": "E", **ON_THE_DAY}])

    assert node(folder, TIE, "--path", FACTOR)["notes"][-1].endswith("no revenue meter reading: G7.")


def test_the_rules_are_a_cause_of_their_own(under_1, under_2):
    # Version 1 has (90 × 35.25 + 100 × 50) / 190 = $43.013158. With the losses it is (3,525 + 5,000) / 200 = $42.625.
    found = as_json("diff", under_1, under_2, "--item", "meter_correction")
    [change] = found["changes"]

    assert (change["delta"], change["price"], change["rules"]) == ("-3.88", "0.00", "-3.88")
    assert (found["summary"]["old_rules"], found["summary"]["new_rules"], change["revised"]["total"]) == (1, 2, 0)
    assert "the change from rules version 1 to 2" in trueup("diff", under_1, under_2).stdout


def test_facts_move_under_the_old_rules_and_then_the_rules_move(under_1, tmp_path):
    new = settled(tmp_path, [*SCALED, small.correction(20, revision=2)])

    [row] = rows_of(trueup("diff", under_1, new, "--item", "meter_correction", "--csv", "-"))

    # 430.13 becomes 860.26 under version 1, and that 852.50 under version 2.
    assert (row["delta"], row["quantity"], row["rules"], row["revised_fact_count"]) == (
        "422.37",
        "430.13",
        "-7.76",
        "1",
    )


def test_what_if_and_estimate_follow_the_rules_that_are_asked_for(under_1, under_2, tmp_path):
    def price(*source):
        return as_json("what-if", "2025-11", *source, "--meter", "T", "--mwh", 1)["correction"]["price"]

    assert (price("--from", under_1), price("--from", under_2)) == ("43.013158", "42.625000")
    estimate = as_json("estimate", "2025-11", written(tmp_path, SCALED), "--rules", 1)
    assert (estimate["rules_version"], estimate["load_weighted_price"]) == (1, "43.013158")


@pytest.mark.parametrize(("version", "due"), [(1, "2025-11-28"), (2, "2025-11-26")])
def test_a_what_if_has_the_deadline_of_its_runs_version(tmp_path, version, due):
    day = "2025-10-06"
    events = [*small.registry(day, day), *small.hourly(f"{day}T00:00:00-04:00")]
    folder = settled(tmp_path, events, "run", "--rules", version, month="2025-10")

    assert as_json("what-if", "2025-10", "--from", folder, "--meter", "T", "--mwh", 1)["due"] == due


def test_an_item_that_the_registry_defines_is_explained_traced_and_compared(tmp_path):
    item = {"type": "reconciliation_item", "id": "black_start", "with_losses": True, "sign": -1}
    rate = {"type": "billing_rate", "service": "black_start", "area": "RTO", "month": "2025-11", "rate": 2}
    losses = {"type": "loss_factor", "edc": "E", "start": START, "factor": ["0.5"] * 24}
    before = [*EVENTS, losses, small.reconciled("R", 3000), rate]
    old, new = settled(tmp_path, before, "old"), settled(tmp_path, [*before, item], "new")
    sheet = tmp_path / "bill.csv"
    sheet.write_text("participant,line_item,amount\nL2,recon_black_start,-7\n")

    line = node(new, line_id("2025-11", 0, "L2", "recon_black_start", "R"))
    [change] = as_json("diff", old, new, "--participant", "L2")["changes"]
    compared = as_json("compare", new, sheet, status=4)["differences"]

    assert (line["value"], line["formula"][:37]) == ("-6.00", "Σ over the hours of −kWh / 1000 × rat")
    assert [fact["type"] for fact in line["facts"]] == ["contract", "reconciliation_item"]
    assert change["revised"]["facts"][0]["subject"] == "black_start"
    assert [(row["status"], row["difference"]) for row in compared if row["line_item"] == "recon_black_start"] == [
        ("differs", "-1.00")
    ]


def test_a_five_minute_hour_opens_to_its_intervals_and_their_records(peaker):
    line = line_id("2025-11", 0, "IDLE", "meter_correction", "U")

    hour = node(peaker, line, "--path", f"generation/numerator/{DAY}/{HOUR}")

    dear = hour["children"][1]
    assert (hour["value"], len(hour["children"])) == ("3000.000000", 12)
    assert (dear["kind"], dear["formula"]) == ("interval", "120 MW / 12 × 300 $/MWh")
    assert [(fact["type"], fact["start"], fact["standing"]["value"]) for fact in dear["facts"]] == [
        ("meter_reading_5min", SECOND_INTERVAL, "120"),
        ("lmp_5min", SECOND_INTERVAL, "300"),
    ]


def test_a_revised_interval_is_named_even_at_the_end_of_the_day(peaker, tmp_path):
    last = f"{DAY}T23:55:00-05:00"
    reading = {"type": "meter_reading_5min", "meter": "U", "start": last, "mw": 120, "revision": 2}

    [change] = as_json("diff", peaker, settled(tmp_path, [*PEAKER, reading]), "--participant", "IDLE")["changes"]

    # The average falls from $300 to $160, and the unit is credited for 2 MWh.
    assert change["price"] == "280.00"
    assert [(fact["start"], fact["new"]["value"]) for fact in change["revised"]["facts"]] == [(last, "120")]
