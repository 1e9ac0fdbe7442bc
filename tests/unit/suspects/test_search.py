import numpy as np
import pytest

from benchmarks.suspects.backgrounds import agreeing_ties, eia_ties
from benchmarks.suspects.detectors import by_check_reading
from tests.support.outside_files import pjm_data
from tests.unit.suspects.series import HOURS, at, edc, faulty, flow, generator, hourly, noisy, suspects, tie

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TRUE = flow()
FAULTS = {
    "sign": lambda true: -true,
    "scale": lambda true: true * 0.95,
    "shift": lambda true: np.roll(true, 2),
    "dead": lambda true: 0,
    "stuck": lambda true: 83.25,
    "offset": lambda true: true + 6,
    "drift": lambda true: true * (1 + 0.001 * (np.arange(HOURS) - 299)),
    "other": lambda true: flow(140, seed=4),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_each_kind_is_named_with_its_start_and_its_mwh(kind):
    read = faulty(TRUE, 300, FAULTS[kind])
    (found,) = suspects(tie("T", read, TRUE))
    assert (found.meter, found.kind, found.until) == ("T", kind, None)
    assert found.since in (at(300), at(301))
    assert float(found.months[0].mwh) == pytest.approx((TRUE - read).sum(), rel=0.001)
    assert found.factor == ("0.9500" if kind == "scale" else None)
    assert found.shift_hours == (2 if kind == "shift" else None)


def test_a_fault_that_crosses_a_month_and_ends_has_each_months_mwh_and_deadline():
    true = np.full(HOURS + 300, 100.0)
    (found,) = suspects(tie("T", faulty(true, HOURS - 50, lambda true: true * 0.9, HOURS + 100), true))
    assert (found.kind, found.since, found.until) == ("scale", at(HOURS - 50), at(HOURS + 100))
    assert [(str(m.month), m.mwh, m.amount, str(m.file_by), str(m.claim_by)) for m in found.months] == [
        ("2025-11", "500.000", None, "2025-12-31", "2027-11-30"),
        ("2025-12", "1000.000", None, "2026-01-30", "2027-12-31"),
    ]


def test_two_faults_of_one_meter_are_two_suspects():
    read = faulty(faulty(TRUE, 100, FAULTS["dead"], 200), 500, FAULTS["scale"])
    found = [(s.kind, s.since, s.until) for s in suspects(tie("T", read, TRUE))]
    assert found == [("dead", at(100), at(200)), ("scale", at(500), None)]


@pytest.mark.parametrize(
    ("read", "check"),
    [
        pytest.param(np.where(np.arange(HOURS) % 50 == 7, 9000, TRUE), TRUE, id="spikes"),
        pytest.param(faulty(TRUE, 300, FAULTS["scale"], 320), TRUE, id="a small error for one day"),
        pytest.param(TRUE, noisy(TRUE, 0.01, 0.02), id="noisy telemetry"),
        pytest.param(np.full(HOURS, 5.4), np.full(HOURS, 5.0), id="rounding"),
        pytest.param(faulty(TRUE, 300, lambda true: np.nan), TRUE, id="missing readings"),
        pytest.param(TRUE, faulty(TRUE, 300, FAULTS["dead"]), id="a dead check meter"),
        pytest.param(TRUE * 0, TRUE * 0, id="no flow"),
        pytest.param(-TRUE[:3], TRUE[:3], id="three hours"),
    ],
)
def test_these_are_no_suspects(read, check):
    assert suspects(tie("T", read, check)) == []


def test_a_second_source_that_agrees_clears_the_meter_and_two_that_disagree_give_one_suspect():
    wrong = tie("T", TRUE) + hourly("check_reading", TRUE * 1.25, meter="T", source="theirs")
    assert suspects(wrong + hourly("check_reading", TRUE, meter="T", source="ours")) == []
    (found,) = suspects(wrong + hourly("check_reading", noisy(TRUE * 1.25, 0), meter="T", source="telemetry"))
    assert (found.factor, "from theirs" in found.seen) == ("0.8000", True)


def test_five_minute_readings_of_a_meter_that_is_not_registered_are_held_against_hourly_checks():
    read = np.repeat(faulty(TRUE, 100, FAULTS["sign"])[:200], 12) + np.tile([1, -1], 1200)
    five_minutes = {"type": "meter_reading_5min", "meter": "T", "start": at(0), "mw": [f"{mw:.3f}" for mw in read]}
    (found,) = suspects([five_minutes, *hourly("check_reading", TRUE, meter="T")])
    assert (found.kind, found.since) == ("sign", at(100))
    assert float(found.months[0].mwh) == pytest.approx(2 * TRUE[100:200].sum())


def test_a_generator_is_held_against_its_estimate_less_the_estimators_bias_and_is_priced_at_its_bus():
    estimate = hourly("bus_energy", noisy(TRUE, bias=-0.03), pnode="GEN")
    assert suspects(generator("G", TRUE) + estimate) == []
    read = faulty(TRUE, 300, lambda true: true * 0.9)
    (found,) = suspects(
        generator("G", read) + estimate + hourly("lmp", [40] * HOURS, "total", pnode="GEN"), priced=True
    )
    assert (found.meter, found.kind, found.evidence) == ("G", "scale", "bus_energy")
    assert float(found.months[0].mwh) == pytest.approx((TRUE - read).sum(), rel=0.05)
    assert float(found.months[0].amount) == pytest.approx(40 * float(found.months[0].mwh))


def test_a_check_reading_that_agrees_outranks_an_estimate_that_does_not():
    events = generator("G", TRUE) + hourly("bus_energy", faulty(TRUE, 300, lambda true: true * 2), pnode="GEN")
    assert len(suspects(events)) == 1
    assert suspects(events + hourly("check_reading", TRUE, meter="G")) == []


def test_of_three_like_units_a_dead_meter_is_named_but_a_low_one_is_not_guessed():
    others = generator("G1", TRUE) + generator("G3", TRUE) + hourly("bus_energy", noisy(3 * TRUE), pnode="GEN")
    (dead,) = suspects(others + generator("G2", faulty(TRUE, 300, FAULTS["dead"])))
    assert (dead.meter, dead.kind, dead.since) == ("G2", "dead", at(300))
    (low,) = suspects(others + generator("G2", faulty(TRUE, 300, lambda true: true / 2)))
    assert (low.meter, low.candidates) == (None, ["G1", "G2", "G3"])


def two_edcs(ties, imports=None):
    """A gets `flow(200)` from B, and each imports the rest of its load."""
    from_outside = {"A": flow(500, 2), "B": flow(900, 3)}
    loads = {"A": from_outside["A"] + flow(200), "B": from_outside["B"] - flow(200)}
    events = list(ties)
    for seed, (name, load) in enumerate(loads.items()):
        read = (imports or {}).get(name, from_outside[name])
        events += edc(name, noisy(load, 0.01, 0.005, seed), lmp=30) + tie(f"INTO-{name}", read, None, name, None)
    return events


def test_a_faulty_internal_tie_shows_in_two_edcs_and_is_reported_once():
    assert suspects(two_edcs(tie("T", flow(200)))) == []
    read = faulty(flow(200), 300, lambda true: true * 0.7)
    (found,) = suspects(two_edcs(tie("T", read)), priced=True)
    assert (found.meter, found.kind, found.evidence) == ("T", "scale", "edc_balance")
    assert "shows the opposite" in found.seen
    assert float(found.months[0].mwh) == pytest.approx((flow(200) - read).sum(), rel=0.05)
    assert float(found.months[0].amount) == pytest.approx(30 * float(found.months[0].mwh))


def test_parallel_ties_are_both_named_until_a_check_reading_tells_them_apart():
    ties = tie("T1", faulty(TRUE, 300, lambda true: true / 2)) + tie("T2", TRUE)
    assert [found.candidates for found in suspects(two_edcs(ties))] == [["T1", "T2"]]
    for checked, evidence in (("T1", "check_reading"), ("T2", "edc_balance")):
        found = suspects(two_edcs(ties + hourly("check_reading", TRUE, meter=checked)))
        assert [(one.meter, one.evidence) for one in found] == [("T1", evidence)]


def test_an_error_in_one_edc_alone_is_not_put_on_its_tie_to_another():
    imports = {"A": faulty(flow(500, 2), 300, lambda true: true + 70)}
    assert [found.meter for found in suspects(two_edcs(tie("T", flow(200)), imports))] == ["INTO-A"]


def test_the_real_faults_of_eia_930_are_found_and_few_of_the_ties_that_agree_are_suspected():
    ties = eia_ties(pjm_data())
    found = {key: by_check_reading(t.read, t.evidence) for key, t in ties.items() if key[0] in ("PJM", "TEPC")}
    assert len(found) == 12
    assert all(found.values())
    for other in ("WALC", "EPE"):
        assert [(report.kind, report.shift_hours) for report in found["TEPC", other]] == [("shift", 7)]
    agreeing = agreeing_ties(pjm_data())
    assert len(agreeing) == 105
    assert sum(bool(by_check_reading(t.read, t.evidence)) for t in agreeing) <= 3
