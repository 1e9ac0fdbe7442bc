import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner
from lxml import etree

import trueup
from models.errors import InputError
from tests.support.outside_files import pjm_data
from tests.support.settling import jsonl
from tests.unit.suspects.series import HOURS, edc, faulty, hourly, tie
from trueup.cli import _trueup

TRUE = np.full(HOURS, 100.0)
IN_TIME, LATE = "2025-12-10", "2026-03-02"


def run(*arguments, status=0):
    result = CliRunner().invoke(_trueup, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """At $30. Over the last 100 hours 20711 reads 20 MWh too little, and `=X` of C reads 50 too much."""
    events = [*edc("A", TRUE, lmp=30), *edc("C", TRUE, lmp=30)]
    events += tie("20711", faulty(TRUE, HOURS - 100, lambda true: 80), TRUE, "A", None)
    events += tie("=X", faulty(TRUE, HOURS - 100, lambda true: 150), TRUE, "C", None)
    path = tmp_path_factory.mktemp("month") / "events.jsonl"
    path.write_bytes(jsonl(events))
    return path


def listed(*arguments):
    return json.loads(run("suspects", *arguments, "--json").stdout)["suspects"]


def test_the_most_money_comes_first_from_files_and_from_a_folder(month, tmp_path):
    found = listed(month)
    assert [(one["meter"], one["months"][0]["amount"]) for one in found] == [
        ("=X", "-150000.00"),
        ("20711", "60000.00"),
    ]
    assert found[1]["until"] is None
    assert "candidates" not in found[1]
    trueup.settle(month, "2025-11", out=tmp_path / "run")
    assert listed("--from", tmp_path / "run") == found
    table = run("suspects", month, "--submitted-at", IN_TIME).stdout
    assert "20711: Against its check readings, it reads 20.0% too low." in table
    assert "2025-12-31 to file" in table


def test_a_member_sees_its_own_meters_at_the_published_price(tmp_path):
    events = tie("OURS", TRUE * 0.8, TRUE) + tie("THEIRS", -TRUE, TRUE, "C", "D")
    events.append({"type": "market_figure", "month": "2025-11", "name": "load_weighted_lmp", "value": 50})
    (tmp_path / "own.jsonl").write_bytes(jsonl(events))
    (found,) = listed(tmp_path, "--member", "B")
    assert (found["meter"], found["months"][0]["amount"]) == ("OURS", f"{20 * HOURS * 50}.00")


@pytest.mark.parametrize("today", [IN_TIME, LATE])
def test_the_sheet_of_drafts_is_billed_as_estimated_and_is_not_drafted_again(month, tmp_path, today):
    sheet = tmp_path / "drafts.csv"
    run("suspects", month, "--drafts", sheet, "--submitted-at", today)
    assert "'=X" in sheet.read_text()
    assert ("2026-03-02" in sheet.read_text()) == (today == LATE)
    run("settle", month, sheet, "--month", "2025-11", "--submitted-at", today, "--out", tmp_path / "run")
    lines = csv.DictReader((tmp_path / "run/statement.csv").read_text().splitlines())
    assert [line["amount"] for line in lines if line["line_item"] == "meter_correction"] == ["60000.00", "-150000.00"]
    again = run("suspects", "--from", tmp_path / "run", "--drafts", tmp_path / "again.csv")
    assert "2,000 MWh has been filed already" in again.stderr
    assert len((tmp_path / "again.csv").read_text().splitlines()) == 1


def test_a_draft_outranks_a_filed_correction_that_is_far_off(month, tmp_path):
    filed = {"type": "meter_correction", "meter": "20711", "month": "2025-11", "mwh": 5, "revision": 3}
    (tmp_path / "filed.jsonl").write_bytes(jsonl([filed | {"submitted_at": "2025-12-01T12:00:00Z"}]))
    run("suspects", month, tmp_path / "filed.jsonl", "--drafts", tmp_path / "drafts.csv")
    assert "20711,2025-11,2000.000,4," in (tmp_path / "drafts.csv").read_text()


def test_the_power_meter_upload_is_valid_and_names_what_it_cannot_hold(month, tmp_path):
    said = run("suspects", month, "--drafts", tmp_path / "drafts.xml").stderr
    assert "No draft for =X, 2025-11: Power Meter takes only meter account numbers" in said
    upload = etree.parse(tmp_path / "drafts.xml")
    assert upload.xpath("//meterAccountID/text() | //date/text() | //mw/text()") == ["20711", "2025-11", "2000.000"]
    etree.XMLSchema(etree.parse(pjm_data() / "power-meter/powermeter.xsd")).assertValid(upload)


def test_bad_requests_say_what_is_wrong(month, tmp_path):
    assert "must end in .csv" in run("suspects", month, "--drafts", tmp_path / "drafts.pdf", status=2).stderr
    with pytest.raises(InputError, match="runs from 2025-11 to 2025-11"):
        run("suspects", month, "--since", "2026-01")
    with pytest.raises(InputError, match="cannot write"):
        run("suspects", month, "--drafts", tmp_path / "none/drafts.csv")
    (tmp_path / "prices.jsonl").write_bytes(jsonl(hourly("lmp", [30], "total", pnode="P")))
    assert "no meter readings" in run("suspects", tmp_path / "prices.jsonl").stdout
