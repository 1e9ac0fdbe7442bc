import io
import re
import shutil
from decimal import Decimal
from pathlib import Path

import openpyxl
import pytest

from benchmarks.console_pages import measure
from tests.browser.consoles import GAP, HOSTILE_ID, first_bill, running_console, write_folder
from trueup.console.server import ROUTES

MONTH = "months/2025-11"
RUN = f"{MONTH}/runs/2"


def fields(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_a_month_has_its_folders_as_runs_and_its_deadlines(console):
    (month,) = console.get("months")["rows"]
    assert (month["state"], month["load_weighted_price"]) == ("closed", "35.000000")
    assert fields(month["runs"], "key", "blocked", "lines") == [
        ("with-a-gap", True, 0),
        ("1", False, 2),
        ("2", False, 2),
    ]
    due = {name: own["last_day"] for name, own in month["deadlines"].items()}
    assert due == {"corrections": "2025-12-31", "reconciliations": "2026-01-31", "claims": "2027-11-30"}


def test_a_missing_hour_shows_in_the_map_and_in_its_node(folders):
    with running_console(folders[:1]) as console:
        feeds = {feed["feed"]: feed for feed in console.get(f"{MONTH}/completeness")["feeds"]}
        hours = console.get(f"{MONTH}/node/hours", pnode="a", day="2025-11-02")["hours"]
    assert feeds["bus_energy"]["days"][:2] == [{"present": 1512, "expected": 1512}, {"present": 1574, "expected": 1575}]
    assert len(hours) == 25
    assert fields(hours[1:3], "start", "mwh", "price") == [
        ("2025-11-02T01:00:00-04:00", "10.000000", "20.000000"),
        (GAP["start"], "", "20.000000"),
    ]


def test_the_running_average_of_the_last_hour_is_the_months(tmp_path):
    spike = {"type": "lmp", "pnode": "b", "start": "2025-11-30T23:00:00-05:00", "total": "1001.133333", "revision": 2}
    with running_console([write_folder(tmp_path, [*first_bill(), spike])]) as console:
        hours = console.get(f"{MONTH}/hours")["hours"]
    # The spike adds 30 × 961.133333, which is $1 on each of the month's 28,834 MWh.
    assert len(hours) == 721
    assert fields(hours[-2:], "mwh", "price", "running") == [
        ("40.000000", "35.000000", "35.000000"),
        ("40.000000", "755.850000", "36.000000"),
    ]


def test_nodes_are_paged_ordered_and_found_by_id_or_name(console):
    def found(**query):
        return [row["pnode"] for row in console.get(f"{MONTH}/nodes", **query)["rows"]]

    assert len(found()) == 50
    assert len({*found(), *found(offset=50)}) == 63
    assert (found(limit=2), found(order="cheapest", limit=2)) == (["b", "a"], ["a", "b"])
    assert found(q="street ALDER") == ["a"]
    assert found(q="back")[0] == "back"
    assert found(kind="generator") == []


def test_five_minute_data_is_counted_and_priced_by_interval(tmp_path):
    start = {"start": "2025-11-02T01:00:00-05:00"}
    peaker = [
        {"type": "pnode", "id": "g", "kind": "generator"},
        {"type": "meter", "id": "G", "kind": "generator", "party": HOSTILE_ID, "counterparty": "A", "pnode": "g"},
        {"type": "meter_reading_5min", "meter": "G", "mw": [120] + [0] * 11, **start},
        {"type": "lmp_5min", "pnode": "g", "total": [300] + [20] * 11, **start},
    ]
    with running_console([write_folder(tmp_path, [*first_bill(), *peaker])]) as console:
        feeds = {feed["feed"]: feed for feed in console.get(f"{MONTH}/completeness")["feeds"]}
        day = console.get(f"{MONTH}/node/hours", pnode="g", day="2025-11-02")
    readings = feeds["meter_reading_5min"]
    assert readings["unit"] == "intervals"
    assert readings["days"][:2] == [{"present": 0, "expected": 0}, {"present": 12, "expected": 300}]
    # 10 MWh at $300, and not at the hour's mean of $43.33.
    assert fields(day["hours"][2:3], "mwh", "price", "cost") == [("10.000000", "43.333333", "3000.000000000000")]
    assert len(day["intervals"]) == 300
    assert day["intervals"][24] == {**start, "mw": "120.000000", "price": "300.000000"}


def test_a_nodes_days_add_up_to_its_month(console):
    node = console.get(f"{MONTH}/node", pnode="a")
    assert sum(Decimal(day["mwh"]) for day in node["days"]) == Decimal(node["mwh"]) == 7210


def test_a_line_id_leads_to_an_explanation_whose_pieces_add_up(console):
    (line,) = console.get(f"{RUN}/statement", participant=HOSTILE_ID)["rows"]
    found = console.get(f"lines/{line['id']}")
    assert (found["run"], found["participant"], line["amount"]) == ("2", HOSTILE_ID, "-4200.00")
    steps = console.get(f"{RUN}/lines/{line['id']}")["rows"]
    assert sum(Decimal(step["value"]) for step in steps if step["role"] == "piece") == -4200


def test_a_difference_is_split_and_names_the_revised_correction(console):
    (change,) = console.get(f"{MONTH}/differences", old=1, new=2, participant="A")["rows"]
    assert fields([change], "delta", "quantity", "price", "share") == [("700.00", "700.00", "0.00", "0.00")]
    line = {"participant": "A", "line_item": "meter_correction", "ref": "TIE"}
    (fact,) = console.get(f"{MONTH}/differences/facts", old=1, new=2, **line)["rows"]
    assert (fact["subject"], fact["old"]["revision"], fact["new"]["revision"]) == ("TIE", 1, 2)


def test_a_statement_downloads_under_a_safe_name(console):
    reply = console.loaded(f"{RUN}/statement.xlsx", participant=HOSTILE_ID)
    assert re.fullmatch(
        r'attachment; filename="statement-2025-11-2-[\w-]+\.xlsx"', reply.headers["Content-Disposition"]
    )
    assert -4200 in [cell.value for cell in openpyxl.load_workbook(io.BytesIO(reply.body))["Lines"][2]]
    assert b",4200.00," in console.loaded(f"{RUN}/statement.csv", participant="A").body


def test_reverse_flows_follow_the_threshold(console):
    (bus,) = console.get("reverse-flows")["rows"]
    assert (bus["pnode"], bus["quarter"]["hours"], bus["quarter"]["mwh"]) == ("back", 3, "6.000000")
    assert console.get("reverse-flows", threshold=2)["rows"] == []


def test_a_blocked_close_has_findings_and_no_statement(console):
    findings = console.get(f"{MONTH}/runs/with-a-gap/findings", severity="block")["rows"]
    assert any("2025-11-02T01:00-05:00" in finding["message"] for finding in findings)
    assert "blocked" in console.get(f"{MONTH}/runs/with-a-gap/statement", 409, participant="A")["error"]


@pytest.mark.parametrize(
    ("path", "query", "what", "expected"),
    [
        ("months/2025-10", {}, "month", "2025-11"),
        ("months/2025-13", {}, "month", "2025-11"),
        (f"{MONTH}/runs/3", {}, "run", "2"),
        (f"{RUN}/statement", {"participant": "a"}, "participant", "A"),
        (f"{MONTH}/node", {"pnode": "bakc"}, "pnode", "back"),
        (f"{MONTH}/differences", {"old": 1, "new": 2, "participant": "AA"}, "participant", "A"),
        ("reverse-flows", {"quarter": "2024-Q1"}, "quarter", "2025-Q4"),
    ],
)
def test_what_is_unknown_gets_the_nearest_that_is_known(console, path, query, what, expected):
    answer = console.get(path, 404, **query)
    assert answer["unknown"] == what
    assert expected in answer["nearest"]


def test_a_mistyped_line_id_gets_the_real_one_first(console):
    (line,) = console.get(f"{RUN}/statement", participant="A")["rows"]
    assert console.get(f"lines/{line['id'][:-3]}", 404)["nearest"][0] == line["id"]


@pytest.mark.parametrize(
    ("path", "query", "named"),
    [
        (f"{MONTH}/nodes", {"limit": 501}, "limit"),
        (f"{MONTH}/nodes", {"offset": -1}, "offset"),
        (f"{MONTH}/nodes", {"order": "size"}, "order"),
        (f"{MONTH}/node/hours", {"pnode": "a", "day": "2025-12-01"}, "day"),
        (f"{MONTH}/node/hours", {"pnode": "a", "day": "Monday"}, "day"),
        (f"{RUN}/statement", {}, "participant"),
        ("lines/nonsense", {}, "line id"),
        ("reverse-flows", {"share": "5"}, "share"),
        ("reverse-flows", {"threshold": "NaN"}, "threshold"),
    ],
)
def test_a_bad_parameter_is_named(console, path, query, named):
    assert named in console.get(path, 400, **query)["error"]


def test_folders_of_one_name_are_told_apart_and_a_damaged_one_is_named(folders, tmp_path):
    copies = [shutil.copytree(folders[1], tmp_path / parent / "out") for parent in "xyz"]
    (copies[2] / "facts" / "2025-11-09.blocks").write_bytes(b"cut")
    with running_console(copies) as console:
        assert [run["key"] for run in console.get(MONTH)["runs"]] == ["1", "out", "out-2"]
        assert console.get(f"{MONTH}/runs/out")["lines"] == 2
        assert "2025-11-09.blocks" in console.loaded(f"{MONTH}/runs/out-2").json["error"]


def test_the_benchmark_times_loads_apart_from_pages(folders):
    assert {"load run", "statement, first", "revised facts of meter_correction, repeated"} <= measure(
        folders[1:]
    ).keys()


def test_every_route_is_documented():
    manual = (Path(__file__).parents[3] / "docs" / "console.md").read_text("utf-8")
    routes = [re.sub(r"\{format:(\w+).*\}", r"\1", route) for route in ROUTES]
    assert [route for route in routes if f"`{route}`" not in manual] == []
