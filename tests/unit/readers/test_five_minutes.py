"""Five-minute prices and readings are read as intervals, and never as hours."""

import json
from datetime import date

import pytest

from models.limits import FINAL_REVISION
from models.market_calendar import EASTERN, intervals_of, start_of_interval
from tests.unit.readers.samples import LMP_HEADER, american, as_csv, interval, meter_xml
from trueup.readers.files import text
from trueup.readers.tables import cadence

LONG_DAY = [start_of_interval(number) for number in intervals_of(date(2025, 11, 2))]
PRICES = {("301", f"{start:%Y-%m-%dT%H:%M}"): str(number) for number, start in enumerate(LONG_DAY)}
NUMBERED = list(enumerate(LONG_DAY))


def eastern(time):
    return time.astimezone(EASTERN)


def minutely(time):
    return american(time).replace(":00:00", f":{time.minute:02}:00")


def data_miner(numbered=NUMBERED):
    rows = [[minutely(t), minutely(eastern(t)), 301, "U", "GEN", 1, n, 0, 0, "True", 1] for n, t in numbered]
    return [LMP_HEADER, *rows]


def totals(result):
    assert {row[0] for row in result.rows} == {"lmp_5min"}
    return {key: prices[0] for key, prices in result.values.items()}


NODE = ["pnode_id", "voltage", "equipment"]
GRIDSTATUS = ["Interval Start", "Interval End", "Location Id", "Voltage", "Equipment", "LMP"]
ENDS = [start_of_interval(number + 1) for number in intervals_of(date(2025, 11, 2))]
TABLES = {
    "rt_fivemin_hrl_lmps": (data_miner(), False),
    "Eastern only": ([row[1:] for row in data_miner()], False),
    "Eastern only, newest first": ([row[1:] for row in data_miner(NUMBERED[::-1])], False),
    "by their ends": ([["end_utc", "pnode_id", "total_lmp_rt"], *([t, 301, n] for n, t in enumerate(ENDS))], False),
    "rt_fivemin_mnt_lmps": ([["start", *NODE, "total_lmp_rt"], *([t, 301, "", "", n] for n, t in NUMBERED)], True),
    "gridstatus": ([GRIDSTATUS, *([eastern(t), eastern(ENDS[n]), 301, "", "", n] for n, t in NUMBERED)], True),
    "a sheet": ([["pnode", "start", "total"], *([301, t, n] for n, t in NUMBERED)], False),
}


@pytest.mark.parametrize("table", TABLES)
def test_the_long_day_has_300_prices_whatever_the_file_is_called(read, table):
    rows, final = TABLES[table]
    result = read(as_csv(rows), "rt_hrl_lmps.csv" if table == "rt_fivemin_hrl_lmps" else "prices.csv")
    assert totals(result) == PRICES
    assert {row[4] >= FINAL_REVISION for row in result.rows} == {final}


def test_one_interval_between_hours_is_enough_even_in_the_last_chunk(read, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    result = read(as_csv(data_miner([*NUMBERED[::12], NUMBERED[-1]])))
    assert len(totals(result)) == 26
    assert PRICES.items() >= totals(result).items()


def test_a_long_file_that_only_begins_as_an_hourly_one_is_refused_with_the_cure(read, refusal, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    monkeypatch.setattr(cadence, "_ENOUGH_ROWS", 10)
    content = as_csv(data_miner([*NUMBERED[::12], NUMBERED[-1]]))
    assert "begin the file's name with rt_fivemin_hrl_lmps" in refusal(content)
    assert len(totals(read(content, "rt_fivemin_hrl_lmps.csv"))) == 26


def test_rows_that_are_all_on_the_hour_are_intervals_if_the_name_the_link_or_their_ends_say_so(read):
    header, *rows = data_miner(NUMBERED[::12])
    items = [dict(zip(header, row, strict=True)) for row in rows]
    reply = json.dumps({"links": [{"href": "https://example.com/api/v1/rt_fivemin_hrl_lmps"}], "items": items})
    with_ends = as_csv([["start", "end_utc", "pnode_id", "total_lmp_rt"], [LONG_DAY[0], ENDS[0], 301, 0]])
    assert len(totals(read(as_csv([header, *rows]), "Copy of rt_fivemin_mnt_lmps (2).csv"))) == 25
    assert len(totals(read(reply))) == 25
    assert len(totals(read(with_ends))) == 1


def test_an_account_may_move_to_five_minutes_and_a_lost_end_date_takes_its_neighbours_length(read):
    def at(time):
        return f"2025-11-20T{time}:00Z"

    periods = [("05:00", "06:00", 9), ("06:00", "06:00", 120), ("06:05", "06:10", 0)]
    result = read(meter_xml("".join(interval(at(start), at(end), mw) for start, end, mw in periods)))
    assert [(row[0], row[2], row[3]) for row in result.rows] == [
        ("meter_reading", "2025-11-20T05", "9"),
        ("meter_reading_5min", "2025-11-20T06:00", "120"),
        ("meter_reading_5min", "2025-11-20T06:05", "0"),
    ]


def test_a_download_gives_its_five_minute_values(read):
    values = f"<fiveMinuteMeterValues>{interval(LONG_DAY[0].isoformat(), '', 7)}</fiveMinuteMeterValues>"
    result = read(f"<MeterValues><meterAccount><meterAccountID>7</meterAccountID>{values}</meterAccount></MeterValues>")
    assert [row[:4] for row in result.rows] == [("meter_reading_5min", "7", "2025-11-02T04:00", "7")]


def test_check_finds_one_missing_interval_among_300(trueup, save):
    rows = [["G", start, 5] for number, start in NUMBERED if number not in (70, 298)]
    output = trueup(f"check {save(as_csv([['meter', 'start', 'mw'], *rows]))}")
    assert "298 values of G, intervals from 2025-11-02T00:00:00-04:00 to 2025-11-02T23:55:00-05:00" in output
    assert "meter_reading_5min of G for 2 intervals: 2025-11-02T04:50-05:00, 2025-11-02T23:50-05:00" in output


def test_check_counts_an_hour_as_priced_only_with_all_twelve_intervals(trueup, save):
    save("id,kind,edc\n301,load,E\n", "files/pnodes.csv")
    save(as_csv(data_miner(NUMBERED[:-1])), "files/prices.csv")
    output = trueup("check files --month 2025-11")
    assert (
        "lmp of 301 for 697 hours: 2025-11-01T00:00-04:00 to 2025-11-01T23:00-04:00, 2025-11-02T23:00-05:00 to"
        in output
    )
