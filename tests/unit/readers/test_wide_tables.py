"""Tables with a column for each hour, or for each area."""

import pytest

from tests.unit.readers.samples import as_csv, as_xlsx

HOURS = list(range(1, 25))


@pytest.mark.parametrize(
    "labels",
    [HOURS, [f"HE {n:02}" for n in HOURS], [f"Hour_{n}" for n in HOURS], [f"{n - 1:02}:00" for n in HOURS]],
)
def test_hour_columns_are_endings_unless_they_count_from_zero(read, labels):
    rows = [["Meter", "Date", *labels, "Total"], ["T", "2025-11-20", *HOURS, 300], ["End of Report"]]
    values = read(as_csv(rows)).values
    assert (len(values), values["T", "2025-11-20T05"], values["T", "2025-11-21T04"]) == (24, "1", "24")
    assert read(as_xlsx(readings=rows)).values == values


def test_the_columns_of_the_clock_changes_count_only_on_days_that_have_those_hours(read, refusal):
    header = ["meter", "date", 1, 2, "2*", *HOURS[2:]]
    spring, ordinary = ["T", "2025-03-09", 1, 2, "", 0, *HOURS[3:]], ["T", "2025-06-01", 1, 2, 0, *HOURS[2:]]
    values = read(as_csv([header, spring, ordinary, ["T", "2025-11-02", 1, 2, 99, *HOURS[2:]]])).values
    assert len(values) == 23 + 24 + 25
    assert [values["T", f"2025-11-02T{hour:02}"] for hour in (5, 6, 7)] == ["2", "99", "3"]
    assert "line 2" in refusal(as_csv([header, ["T", "2025-06-01", 1, 2, 99, *HOURS[2:]]]))
    numbered_to_25 = [["meter", "date", *HOURS, 25], ["T", "2025-11-02", *HOURS, 25]]
    assert "hour 25 may be that hour or the day's last" in refusal(as_csv(numbered_to_25))


def test_a_column_for_each_five_minutes_is_not_taken_for_its_hours(refusal):
    labels = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in range(0, 60, 5)]
    assert "a column for 00:05, between hours" in refusal(as_csv([["meter", "date", *labels]]))


def test_cells_that_may_be_of_two_kinds_need_the_flag(read, refusal):
    table = as_csv([["contract", "date", *HOURS], ["C", "2025-11-20", *HOURS]])
    assert "--column values=NAME, with mwh for schedules in MWh, or kwh" in refusal(table)
    assert {row[0] for row in read(table, columns={"values": "kwh"}).rows} == {"load_reconciliation"}


def test_the_first_data_miners_rows_of_components_are_joined_to_their_total(read, refusal):
    header = ["PUBLISHDATE", "VERSION", "PNODEID", "PRICINGTYPE", *(f"H{n}" for n in HOURS)]
    prices = [(1, "CongLMP", 2), (2, "TotalLMP", 30), (1, "TotalLMP", 20), (1, "LossLMP", 0.5)]
    table = as_csv([header, *(["07-15-2014", 0, node, kind, *[price] * 24] for node, kind, price in prices)])
    values = read(table).values
    assert len(values) == 48
    assert (values["1", "2014-07-15T04"], values["2", "2014-07-16T03"]) == (
        ("20", None, "2", "0.5"),
        ("30", None, None, None),
    )
    assert "day-ahead" in refusal(table, "20140715-da.csv")


def test_a_column_of_prices_for_each_zone_is_read_only_if_it_is_said_to_be_real_time(read, refusal):
    header = ["UTC Timestamp (Interval Ending)", "Dominion Energy LMP", "Dominion Hub LMP", "Dominion Hub (Loss)"]
    table = as_csv([header, ["2025-11-20 06:00:00", 20, 30, 0.5]])
    assert read(f"Hourly real-time prices\n{table}").values == {
        ("34964545", "2025-11-20T05"): ("20", None, None, None),
        ("35010337", "2025-11-20T05"): ("30", None, None, "0.5"),
    }
    assert "--column values=NAME" in refusal(table)
    assert "day-ahead" in refusal(f"Day-Ahead prices\n{table}", columns={"values": "total_lmp_rt"})


def test_columns_named_by_zone_alone_may_be_load_or_prices(read, refusal):
    table = "start,DAY,DOM,Temperature\n2025-11-20T05:00Z,2000,12000,41\n"
    assert "total_lmp_rt for real-time LMPs, or mw for metered load" in refusal(table)
    result = read(table, columns={"values": "mw"})
    assert result.values == {("DAY", "2025-11-20T05"): "2000", ("DOM", "2025-11-20T05"): "12000"}
    assert result.said("columns not read: Temperature")
