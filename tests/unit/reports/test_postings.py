"""Postings from the stored sample's folder, and the choice of runs. The broker tests have those of the ledger."""

import base64
import json
from datetime import UTC, date, datetime
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pytest

from models.errors import InputError
from models.market_calendar import Month
from tests.unit.explain.small_month import EVENTS, rows_of, settled, trueup
from trueup.runs.postings import RunName, RunSpan

SAMPLE = Path(__file__).parents[2] / "formats" / "v1"
FOLDER = SAMPLE / "run-folder"
# October's second run came between November's two. 03:00 UTC is the day before in Eastern time.
ISSUED = [
    SimpleNamespace(month=Month(2025, month), run=run, at=datetime(2025, 12, day, 3, tzinfo=UTC))
    for month, run, day in [(10, 1, 2), (11, 1, 6), (10, 2, 11), (11, 2, 21)]
]


def test_the_rows_are_the_events_that_billing_read():
    records = map(json.loads, (SAMPLE / "topics.jsonl").read_text().splitlines())
    events = [json.loads(base64.b64decode(r["value"])) for r in records if r["topic"] in ("charges", "allocations")]
    rows = rows_of(trueup("report", "postings", "--from", FOLDER))
    assert sorted((row["line_id"], row["bli"], row["delta"]) for row in rows) == sorted(
        (event["id"], event["bli"], event["delta"]) for event in events
    )


def test_control_totals_add_up_each_sign():
    result = trueup("report", "postings", "--from", FOLDER, "--totals")
    # 400 + 49 + 931 + 24.50 + 40.
    totals = [
        [row[name] for name in ("month", "run_lines", "run_charges", "run_credits", "run_net")]
        for row in rows_of(result)
    ]
    assert totals == [[month, "11", "1444.50", "-1444.50", "0.00"] for month in ("2025-11", "all")]
    assert "1 run, 11 lines, charges 1,444.50, credits -1,444.50, net 0.00" in result.stderr


def test_a_workbook_has_one_participants_lines_as_numbers_and_its_totals(tmp_path):
    trueup("report", "postings", "--from", FOLDER, "--participant", "WEST", "--out", tmp_path / "west.xlsx")
    book = openpyxl.load_workbook(tmp_path / "west.xlsx")
    header, *rows = book["Postings"].values
    assert [row[header.index("delta")] for row in rows] == [40, -400]
    assert list(book["Control totals"].values)[-1][:7] == ("all", None, None, 2, 40, -400, -360)


def test_what_was_not_billed_or_is_given_twice_is_refused(tmp_path):
    assert "no issued run" in trueup("report", "postings", "--from", settled(tmp_path, EVENTS), status=2).error
    assert "a second time" in trueup("report", "postings", "--from", FOLDER, "--from", FOLDER, status=2).error


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        (RunSpan(), "10:1 11:1 10:2 11:2"),
        (RunSpan(first=RunName.parse("2025-11:1"), last=RunName.parse("2025-11:2")), "11:1 10:2 11:2"),
        (RunSpan(after=RunName.parse("2025-11:1")), "10:2 11:2"),
        (RunSpan(after=RunName.parse("2025-11:2")), ""),
        (RunSpan(since=date(2025, 12, 6), until=date(2025, 12, 20)), "10:2 11:2"),
    ],
)
def test_a_span_goes_in_the_order_of_issue(span, expected):
    assert " ".join(f"{run.month.number}:{run.run}" for run in span.among(ISSUED)) == expected


@pytest.mark.parametrize(
    ("first", "last", "says"),
    [("2025-11:3", "2025-11:2", "no run 2025-11:3"), ("2025-10:2", "2025-11:1", "issued after")],
)
def test_a_span_that_names_no_runs_is_refused(first, last, says):
    with pytest.raises(InputError, match=says):
        RunSpan(first=RunName.parse(first), last=RunName.parse(last)).among(ISSUED)
