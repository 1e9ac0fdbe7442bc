"""Data Miner's feeds and gridstatus's table."""

import io
import json
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from models.errors import InputError
from models.market_calendar import Month
from models.outputs import RuleSettings
from models.pjm_zones import ZONES, areas_lacking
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
    assert {name: edc.mid_atlantic for name, edc in edcs.items()} == {"BC": True, "DOM": False, "RTO": False}


def test_the_rto_rows_stand_where_no_areas_are_given(read):
    result = read(load("RTO,RTO,RTO,400"))
    assert result.values == {("RTO", "2025-11-20T05"): "400"}
    assert registry_of(result.store).on(date(2025, 11, 30)).lmp_node("RTO") == "1"


@pytest.mark.parametrize(
    ("rows", "mwh", "price"), [(["MIDATL,BC,BC,100", "RTO,RTO,RTO,400"], 400, 30), (["MIDATL,BC,BC,100"], 100, 20)]
)
def test_areas_that_are_only_part_of_the_region_give_way_to_its_total_and_are_warned_of(save, rows, mwh, price):
    prices = save(VERSIONED + "11/20/2025 5:00,51292,20,True,1\n11/20/2025 5:00,1,30,True,1\n", "lmps.csv")
    settlement = settled(Read(prices, save(load(*rows))))
    assert [(average.mwh, average.price) for average in settlement.prices] == [(mwh, price)]
    assert [finding.severity for finding in settlement.findings if finding.code == "partial_load"] == ["warning"]


def test_a_zone_that_lacks_one_of_its_areas_is_only_part_of_the_region():
    everything = {name for zone in ZONES.values() for name in zone.areas or [zone.code]}
    assert areas_lacking(everything, date(2025, 11, 1)) == []
    assert areas_lacking(everything - {"UGI", "OVEC"}, date(2025, 11, 1)) == ["UGI", "OVEC"]
    assert areas_lacking(everything - {"OVEC"}, date(2018, 11, 30)) == []
    assert areas_lacking(["101"], date(2025, 11, 1)) == []


FINAL = {
    "prices.csv": "datetime_beginning_utc,pnode_id,total_lmp_rt,total_lmp_da\n11/20/2025 5:00,1,21,99\n",
    "rt_da_monthly_lmps (1).csv": "datetime_beginning_utc,pnode_id,total_lmp_rt\n11/20/2025 5:00,1,21\n",
    "gridstatus.csv": "Interval Start,Location Id,LMP RT,LMP DA\n2025-11-20 00:00:00-05:00,1,21,99\n",
}


@pytest.mark.parametrize("name", FINAL)
def test_final_prices_win_over_any_version_of_the_estimates_and_the_run_says_which_it_used(save, name):
    rto, final = save(load("RTO,RTO,RTO,400")), save(FINAL[name], name)
    estimates = save(VERSIONED + "11/20/2025 5:00,1,20,True,9\n", "rt_hrl_lmps.csv")
    unversioned = save("datetime_beginning_utc,pnode_id,total_lmp_rt\n11/20/2025 5:00,1,19\n", "copy.csv")

    def outcome(*files):
        settlement = settled(Read(rto, *files, prefer_later=True))
        return settlement.prices[0].price, [f.code for f in settlement.findings if f.code.endswith("_prices")]

    assert outcome(estimates) == (20, ["estimated_prices"])
    assert outcome(final, estimates, unversioned) == outcome(estimates, final) == (21, ["final_prices"])


def test_prices_may_be_keyed_by_the_name_of_a_zone_or_a_hub_but_a_bus_keeps_its_name(read):
    rows = ["DOM,ZONE", "Western Hub,HUB", "PJM-RTO,ZONE", "DAY,LOAD", "EAST_RESID_AGG,"]
    result = read("pnode_name,type,start,total_lmp_rt\n" + "".join(f"{row},2025-11-20T05:00Z,20\n" for row in rows))
    assert {node for node, _ in result.values} == {"34964545", "51288", "1", "DAY", "EAST_RESID_AGG"}
    assert result.said("names are read as their ids: 2, from line 5")


def test_a_download_with_the_needed_columns_is_read_whatever_else_it_has(read):
    header = LOAD_HEADER.strip() + ",forecast_load_mw,severity,code,type"
    assert read(f"{header}\n11/20/2025 5:00,RTO,RTO,RTO,400,True,390,a,b,c\n").values == {
        ("RTO", "2025-11-20T05"): "400"
    }


AGGREGATES = "effective_date_ept,terminate_date_ept,agg_pnode_id,agg_pnode_name,bus_pnode_id,bus_pnode_factor\n"


def test_an_aggregate_has_the_buses_that_were_in_force_on_each_day_also_beside_the_node_list(save):
    rows = ["1/1/2020,11/15/2025,9,A,1,0.4", "1/1/2020,12/31/9999,9,A,2,0.6", "11/15/2025,12/31/9999,9,A,3,0.399999"]
    definitions = save(AGGREGATES + "\n".join([*rows, "1/1/2020,,8,ODD,1,0.5"]))
    result = Read(definitions, save(PNODES + "9,A,AGGREGATE,AGGREGATE,BGE,1/1/2024,12/31/9999\n", "pnode.csv"))
    registry = registry_of(result.store)
    assert registry.on(date(2025, 11, 14)).pnodes["9"].nodes == {"1": Decimal("0.4"), "2": Decimal("0.6")}
    assert registry.on(date(2025, 11, 15)).pnodes["9"].nodes == {"2": Decimal("0.6"), "3": Decimal("0.399999")}
    assert result.said("left out, as its factors do not add up to 1: 1, at line 5")


def test_schedule_9_rates_give_the_psi_rates_and_the_monthly_rates_of_9_1_and_9_3(read):
    psi = "9-PSI: PJM Settlement, Inc."
    rates = [
        ("2023-01-01T00:00:00", psi, "140.5", "true"),
        ("2025-11-01T00:00:00", f"{psi} - Per Invoice", "150", "true"),
        ("2025-11-01T00:00:00", f"{psi} - 9-3 Component 1", "0.0007", "true"),
        ("2025-11-01T00:00:00", f"{psi} - 9-3 Component 1", "0.0009", "false"),
        ("2025-11-01T00:00:00", "9-1: Control Area Administration", "0.3", "true"),
        ("2025-11-01T00:00:00", "9-3: Market Support - Component 1", "0.04", "true"),
        ("2025-11-01T00:00:00", "9-3: Market Support - Component 2", "0.07", "true"),
        ("2025-11-01T00:00:00", "9-MMU: Market Monitoring Unit (MMU) Funding - Component 1", "0.005", "true"),
    ]
    names = ("schedule_month", "schedule_name", "schedule_rate", "row_is_current")
    result = read(as_csv([names, *rates]))
    assert sorted((figure["month"], figure["id"], figure["value"]) for figure in result.documents) == [
        ("2023-01", "psi_1", "140.5"),
        ("2025-11", "psi_1", "150"),
        ("2025-11", "psi_2d", "0.0007"),
    ]
    assert Counter((row[1], row[3]) for row in result.rows) == {
        ("schedule_9_1:RTO", "0.3"): 721,
        ("schedule_9_3:RTO", "0.04"): 721,
    }
    assert read(json.dumps([dict(zip(names, rate, strict=True)) for rate in rates])).facts == result.facts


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


UNVERIFIED = (
    "datetime_beginning_utc,{}pnode_name,type,total_lmp_rt,congestion_price_rt,marginal_loss_price_rt\n"
    "11/20/2025 {},BGE,ZONE,20,1,1\n"
)


def reply(feed):
    items = [{"datetime_beginning_utc": "2025-11-20T05:00:00", "pnode_id": 1, "total_lmp_rt": 5}]
    return json.dumps({"links": [{"href": f"https://example.com/api/v1/{feed}?a=1"}], "items": items, "totalRows": 9})


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (as_csv(lmp_rows()).replace("_rt", "_da"), "da_hrl_lmps"),
        (reply("rt_unverified_fivemin_lmps"), "five-minute feed rt_unverified_fivemin_lmps"),
        (UNVERIFIED.format("pnode_id,", "5:05,1"), "rt_unverified_fivemin_lmps"),
        (UNVERIFIED.format("", "5:00"), "rt_unverified_hrl_lmps"),
        ("Interval Start,Case Approval Time,Location Id,LMP\n", "five_min_itsced_lmps"),
        (gridstatus_csv().replace("Market", "Notes"), "no Market column"),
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
