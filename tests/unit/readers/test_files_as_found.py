"""A few invented rows in the shapes of public files, each with a trap, and the advice for files that are refused."""

import io
import json
import sys
from pathlib import Path

import pytest

from models.errors import InputError
from tests.unit.readers.reading import Read
from trueup.printing.terminal import escape_what_the_output_cannot_encode, say, show_table

FILES = Path(__file__).parent / "files"


def average(trueup, folder, flags="", month="2025-07"):
    output = trueup(f"settle {FILES / folder} --month {month} --allow-gaps --out out {flags}")
    return Path("out/prices.csv").read_text().splitlines()[1].partition("load,RTO,")[2], output


def test_the_advice_for_an_eastern_column_keeps_it_eastern(trueup):
    advice = trueup(f"check {FILES}/eastern-column-advised-as-utc/prices.csv", InputError)
    assert "--column timestamp_ept=datetime_beginning_ept if it is the hour's beginning in Eastern time" in advice
    assert "_utc" not in advice
    flag = "--column timestamp_ept=datetime_beginning_ept"
    assert average(trueup, "eastern-column-advised-as-utc", flag)[0] == "100.000000,10.000000"


@pytest.mark.parametrize(
    ("header", "offered", "not_offered"),
    [
        (
            "datetime,pnode_id,total_lmp_rt",
            ["datetime=datetime_beginning_ept if", "datetime=datetime_ending_utc if"],
            [],
        ),
        ("meter,date,hour,mwh", ["hour=hour_ending if", "hour=hour_beginning if"], []),
        ("start,pnode_id,price", ["OLD=total_lmp_rt"], ["price="]),
        ("start,pnode_id,RT Price", ["'RT Price=total_lmp_rt'"], []),
        ("start,meter,kwh", ["OLD=mwh"], ["kwh="]),
        ("start,contract,value", ["mwh for a sheet of load_schedule, or kwh for"], ["value="]),
        ("start,area,output", ["not those of a format"], ["looks like"]),
        ("start,fuel,mw", ["not those of a format"], ["looks like"]),
    ],
)
def test_advice_picks_no_clock_unit_or_feed(refusal, header, offered, not_offered):
    advice = refusal(f"{header}\n")
    assert all(words in advice for words in offered), advice
    assert not any(words in advice for words in not_offered), advice


def test_a_time_that_is_a_second_off_is_not_called_five_minute(trueup):
    output = trueup(f"check {FILES}/extra-second-called-five-minute", InputError)
    assert "4:00:01 PM is not on the hour: it is 1 second off\n" in output


@pytest.mark.parametrize(
    ("folder", "values"),
    [
        ("gridstatus-settlements-verified", {("1", "2025-07-15T16"): ("21.5", "21", "0.4", "0.1")}),
        ("gridstatus-time-only", {("51288", "2022-07-15T16"): ("21.5", "21", "0.4", "0.1")}),
        ("power-meter-download", {("1", "2025-07-15T16"): "5"}),
        ("inschedule-loss-factors", {("EAST", f"2025-11-02T{4 + n:02}"): f"0.02{1 + n}" for n in range(4)}),
        (
            "inschedule-csv-upload",
            {
                ("1234", "2025-11-03T05"): "-12",
                ("1234", "2025-11-03T06"): "-13",
                ("1235", "2025-11-03T05"): "2.5",
                ("1235", "2025-11-03T06"): "3.5",
            },
        ),
    ],
)
def test_an_ordinary_file_is_read(folder, values):
    assert Read(FILES / folder).values == values


def test_wide_tables_are_read():
    prices = Read(FILES / "wide-tables-misnamed/dm1.csv").values
    assert (len(prices), min(prices), set(prices.values())) == (
        24,
        ("123", "2014-07-15T04"),
        {("20", None, None, None)},
    )
    load = Read(FILES / "wide-tables-misnamed/eia.csv").values
    assert load == {("RTO", "2024-01-01T05"): "80000.5", ("AE", "2024-01-01T05"): "900.5"}


@pytest.mark.parametrize(
    ("name", "feed"),
    [
        ("act_sch_interchange", "(act_sch_interchange); settlement does not use it"),
        ("gen_by_fuel", "(gen_by_fuel); settlement does not use it"),
        ("solar_gen", "(solar_gen); settlement does not use it"),
        ("load_frcstd_7_day", "a load forecast"),
        ("gridstatus_hourly", "gridstatus's table of the unverified hourly feed"),
    ],
)
def test_a_feed_that_is_not_used_is_named_with_no_advice(refusal, name, feed):
    message = refusal((FILES / "other-feeds-misnamed" / f"{name}.csv").read_text())
    assert feed in message
    assert "--column" not in message


@pytest.mark.parametrize("flags", ["", "--column pnode_name=pnode_id"])
def test_prices_by_zone_name_price_that_zones_load(trueup, flags):
    assert average(trueup, "prices-by-zone-name", flags)[0] == "100.000000,30.000000"


def test_the_total_is_used_beside_one_area_from_another_file(trueup):
    figures, output = average(trueup, "rto-total-beside-one-area")
    assert figures == "1000.000000,20.000000"
    assert "partial_load" in output


def test_the_notice_says_which_row_was_taken_for_which_of_the_repeated_hours(trueup):
    _, output = average(trueup, "stable-sort-swaps-repeated-hour", month="2025-11")
    assert "line 4 is taken as in the first (2025-11-02T01:00:00-04:00) and line 3 as in the second" in output
    assert "Sorting newest first" in output


def test_an_ascii_output_takes_any_text_and_json_stays_json(monkeypatch):
    output = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", output)
    escape_what_the_output_cannot_encode()
    say(json.dumps("Énergie 🔌", ensure_ascii=False))
    show_table("2 × 3", ["Name"], [["Énergie"]])
    first, *rest = output.buffer.getvalue().decode("ascii").splitlines()
    assert json.loads(first) == "Énergie 🔌"
    assert rest == ["", "2 x 3", "Name", "-------", "\\u00c9nergie"]
