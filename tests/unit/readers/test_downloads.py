"""Data Miner's feeds and gridstatus's table."""

import io
import json
from datetime import date, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from models.errors import InputError
from models.market_calendar import Month
from models.outputs import RuleSettings
from settlement.close import registry_of, settle_facts
from tests.unit.readers.reading import Read
from tests.unit.readers.samples import EASTERN, LOAD_HEADER, STARTS, as_csv, lmp_rows

VERSIONED = "datetime_beginning_utc,pnode_id,total_lmp_rt,row_is_current,version_nbr\n"
PNODES = "pnode_id,pnode_name,pnode_type,pnode_subtype,zone,effective_date,termination_date\n"


def load(*rows, day="11/20/2025"):
    return LOAD_HEADER + "".join(f"{day} 5:00:00 AM,{row},True\n" for row in rows)


def settled(result):
    return settle_facts(result.store, Month(2025, 11), RuleSettings(allow_gaps=True))


def test_a_superseded_row_never_wins_even_with_no_current_one(read):
    rows = ["5:00,1,20,True,2", "5:00,1,10,False,1", "6:00,1,11,False,1"]
    result = read(VERSIONED + "".join(f"11/20/2025 {row}\n" for row in rows))
    assert [(row[2], row[3][0], row[4]) for row in result.rows] == [("2025-11-20T05", "20", 2)]
    assert result.said("superseded rows left out: 2, from line 3")


def test_a_blank_price_is_a_missing_hour_and_not_zero(read):
    result = read(VERSIONED + "11/20/2025 5:00,1,,True,1\n11/20/2025 6:00,1,0,True,1\n")
    assert list(result.values) == [("1", "2025-11-20T06")]
    assert result.said("rows with no total_lmp_rt, left as missing hours: 1, at line 2")


def test_two_downloads_alone_give_the_load_weighted_average_without_the_rto_row(save):
    prices = save(VERSIONED + "11/20/2025 5:00,51292,20,True,1\n11/20/2025 5:00,34964545,40,True,1\n", "lmps.csv")
    result = Read(prices, save(load("MIDATL,BC,BC,100", "SOUTH,DOM,DOM,300", "RTO,RTO,RTO,400")))
    [average] = settled(result).prices
    assert (average.mwh, average.price) == (400, 35)
    edcs = registry_of(result.store).on(date(2025, 11, 1)).edcs
    assert {name: edc.mid_atlantic for name, edc in edcs.items()} == {"BC": True, "DOM": False}


def test_the_rto_rows_stand_where_no_areas_are_given(read):
    result = read(load("RTO,RTO,RTO,400"))
    assert result.values == {("RTO", "2025-11-20T05"): "400"}
    assert registry_of(result.store).on(date(2025, 11, 30)).lmp_node("RTO") == "1"


def test_areas_that_are_only_part_of_the_rto_bring_a_notice(read):
    assert read(load("MIDATL,BC,BC,100", "RTO,RTO,RTO,400")).said("add up to 25% of its RTO rows")


def test_downloads_of_different_periods_and_a_users_own_entry_do_not_conflict(save):
    files = [save(load("MIDATL,BC,BC,1", day=day), f"{n}.csv") for n, day in enumerate(["10/31/2025", "11/20/2025"])]
    own = save("id,zone,fully_metered\nBC,BALTIMORE,no\n", "edcs.csv")
    view = registry_of(Read(*files, save(load("MIDATL,BC,BC,1", day="11/21/2025")), own).store).on(date(2025, 11, 20))
    assert not view.faults
    assert view.edcs["BC"].zone == "BALTIMORE"


def test_restated_load_names_both_files_unless_the_later_is_preferred(save):
    first, later = save(load("MIDATL,BC,BC,100"), "first.csv"), save(load("MIDATL,BC,BC,101.5"), "later.csv")
    with pytest.raises(InputError, match=r"first\.csv and .*later\.csv.* 100 at line 2.* 101\.5 at .*--prefer-later"):
        Read(first, later)
    assert list(Read(first, later, prefer_later=True).values.values()) == ["101.5"]
    assert list(Read(later, first, prefer_later=True).values.values()) == ["100"]
    assert list(Read(first, save(first.read_bytes(), "copy.csv")).values.values()) == ["100"]


def test_a_retired_node_keeps_the_days_on_which_it_existed(read):
    rows = ["7,OLD,BUS,GEN,BGE,1/1/2010 0:00,11/15/2025 0:00", "8,NEW,BUS,GEN,BGE,11/15/25 0:00,12/31/99 0:00"]
    registry = registry_of(read(PNODES + "\n".join(rows)).store)
    assert list(registry.on(date(2025, 11, 14)).pnodes) == ["7"]
    assert list(registry.on(date(2025, 11, 15)).pnodes) == list(registry.on(date(2099, 1, 1)).pnodes) == ["8"]


def test_a_download_that_knows_of_a_retirement_wins_over_one_that_does_not(save):
    row = PNODES + "7,OLD,BUS,GEN,BGE,1/1/2010 0:00,{} 0:00"
    registry = registry_of(Read(save(row.format("11/15/2025"), "a.csv"), save(row.format("12/31/9999"), "b.csv")).store)
    assert not registry.on(date(2025, 11, 14)).faults
    assert not registry.on(date(2025, 11, 15)).pnodes


def test_the_node_lists_load_buses_neither_block_a_month_nor_hide_their_load(save):
    nodes = save(PNODES + "9,TOWN,BUS,LOAD,BGE,1/1/2010 0:00,12/31/9999 0:00\n", "pnode.csv")
    files = [nodes, save(VERSIONED + "11/20/2025 5:00,1,20,True,1\n", "lmps.csv"), save(load("RTO,RTO,RTO,400"))]
    assert not settled(Read(*files)).blocked
    energy = save("pnode,start,mwh\n9,2025-11-20T05:00Z,5\n", "energy.csv")
    assert [f.subject for f in settled(Read(*files, energy)).findings if f.severity == "block"] == ["9"]
    assert Read(nodes, columns={"zone": "edc"}).documents[0]["edc"] == "BGE"


def gridstatus(market="REAL_TIME_HOURLY", length=timedelta(hours=1)):
    starts = STARTS[2:4]
    times = {"Interval Start": starts, "Interval End": [start + length for start in starts]}
    table = {name: [time.astimezone(EASTERN) for time in column] for name, column in times.items()}
    prices = {"LMP": [0.1 + 0.2, -5.5], "Energy": [1.0, float("nan")], "Congestion": [0.0, 0.0], "Loss": [1e-6, 2.0]}
    return table | {"Market": [market] * 2, "Location Id": [51288] * 2, "Location Name": ["HUB"] * 2} | prices


def gridstatus_csv(**changes):
    table = gridstatus(**changes)
    return as_csv([list(table), *zip(*table.values(), strict=True)])


def test_gridstatus_gives_the_same_from_csv_and_from_parquet(read):
    pq.write_table(pa.table(gridstatus()), parquet := io.BytesIO())
    expected = {
        ("51288", "2025-11-02T05"): ("0.3", "1", "0", "0.000001"),
        ("51288", "2025-11-02T06"): ("-5.5", None, "0", "2"),
    }
    assert read(gridstatus_csv()).values == read(parquet.getvalue()).values == expected


def reply(feed):
    items = [{"datetime_beginning_utc": "2025-11-20T05:00:00", "pnode_id": 1, "total_lmp_rt": 5}]
    return json.dumps({"links": [{"href": f"https://example.com/api/v1/{feed}?a=1"}], "items": items, "totalRows": 9})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (as_csv(lmp_rows()).replace("_rt", "_da"), "da_hrl_lmps"),
        (VERSIONED + "11/20/2025 5:00,1,1,True,1\n11/20/2025 5:05,1,1,True,1\n", "five-minute"),
        (reply("rt_fivemin_hrl_lmps"), "five-minute feed rt_fivemin_hrl_lmps"),
        (reply("rt_unverified_hrl_lmps"), "rt_unverified_hrl_lmps"),
        (gridstatus_csv(market="DAY_AHEAD_HOURLY"), "day-ahead"),
        (gridstatus_csv(market="REAL_TIME_5_MIN", length=timedelta(minutes=5)), "five-minute"),
        ("month,participant,line_item,ref,mwh,rate,amount\n2025-11,A,psi_1,,,,5\n", "a statement"),
    ],
)
def test_another_feed_is_refused_by_name(refusal, content, name):
    assert name in refusal(content)


def test_one_page_of_a_longer_reply_says_so(read):
    result = read(reply("rt_hrl_lmps"))
    assert Decimal(result.values["1", "2025-11-20T05"][0]) == 5
    assert result.said("holds 1 of the query's 9 rows")
