import numpy as np
import pytest

from models.outputs import RuleSettings
from settlement.close import settle_facts
from tests.support.settling import facts_of
from tests.unit.suspects.series import HOURS, NOVEMBER, edc, faulty, hourly, tie

TRUE = np.full(HOURS, 100.0)
# The last 100 hours read 20 MWh too little.
READ = faulty(TRUE, HOURS - 100, lambda true: 80)


def closed(mwh, check=TRUE, version=2):
    events = edc("A", TRUE, lmp=30) + edc("B", -TRUE / 2, lmp=30) + tie("T", READ, check)
    correction = {"type": "meter_correction", "meter": "T", "month": "2025-11", "mwh": mwh}
    facts = facts_of([*events, correction | {"submitted_at": "2025-12-05T12:00:00Z"}])
    return facts, settle_facts(facts, NOVEMBER, RuleSettings(), version)


def warnings(settlement):
    return [finding for finding in settlement.findings if finding.code == "contradicted_correction"]


@pytest.mark.parametrize(("mwh", "words"), [(-2000, "opposite sign"), (20_000, "far less"), (200, "far more")])
def test_a_correction_that_the_check_readings_contradict_is_billed_with_a_warning(mwh, words):
    _, settlement = closed(mwh)
    (warning,) = warnings(settlement)
    assert (warning.severity, warning.subject) == ("warning", "T")
    assert "2,000.000 MWh" in warning.message
    assert words in warning.message
    assert settlement.statement.csv == closed(mwh, check=None)[1].statement.csv
    assert settlement.statement.lines


@pytest.mark.parametrize("mwh", [1500, 2000, 3000])
def test_a_correction_near_the_evidence_has_no_warning(mwh):
    assert not warnings(closed(mwh)[1])


def test_rules_version_1_does_not_warn():
    assert not warnings(closed(-2000, version=1)[1])


def test_without_a_check_reading_every_balance_that_has_the_meter_must_object():
    assert not warnings(closed(2000, check=None)[1])
    (warning,) = warnings(closed(2_000_000, check=None)[1])
    assert "estimated buses of A" in warning.message


def test_a_few_hours_of_evidence_say_nothing():
    facts, _ = closed(5000, check=None)
    facts.add(facts_of(hourly("check_reading", TRUE[:10], meter="T")).blocks(NOVEMBER.first_day))
    assert not warnings(settle_facts(facts, NOVEMBER, RuleSettings()))
