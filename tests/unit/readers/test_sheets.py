"""Plain spreadsheets give the events that their rows spell out."""

import json

import pytest

from models.csv_text import csv_bytes
from models.events import MODELS
from tests.unit.readers.samples import as_csv
from trueup.readers.files.reading import Piece
from trueup.readers.records import records_of

START, AT = "2025-11-02T01:00:00-05:00", "2025-12-09T14:00:00Z"
INTERVAL = "2025-11-02T01:55:00-05:00"
EVENTS = {
    "participant": {"id": "P", "name": "Power, Inc.", "fiscal_year_start": 7, "from": "2025-06-01"},
    "edc": {"id": "P", "zone": "Z", "mid_atlantic": True, "fully_metered": False, "concurring_lses": ["A", "B"]},
    "pnode": {"id": "007", "kind": "generator", "priced_at": "1", "until": "2025-11-30"},
    "meter": {"id": "G", "kind": "generator", "party": "A", "kv500": True, "pnode": "1"},
    "contract": {"id": "C", "edc": "P", "lse": "A", "pricing": "nodal", "nodes": {"1": "0.25", "2": "0.75"}},
    "lmp": {"pnode": "1", "start": START, "total": "-3.1234565", "loss": "0.5", "revision": 2},
    "meter_reading": {"meter": "G", "start": START, "mwh": "5", "submitted_at": AT, "agreed": False},
    "bus_energy": {"pnode": "1", "start": START, "mwh": ["1", None, "3"]},
    "load_schedule": {"contract": "C", "start": START, "mwh": "5", "withdrawn": True, "revision": 3},
    "loss_factor": {"edc": "P", "start": START, "factor": "0.0212345678905"},
    "day_accounted": {"day": "2025-11-02", "at": AT},
    "meter_correction": {"meter": "G", "month": "2025-11", "mwh": "-88.087", "submitted_at": AT},
    "load_reconciliation": {"contract": "C", "start": START, "kwh": "1250", "submitted_at": AT},
    "billing_rate": {"service": "regulation", "area": "RTO", "start": START, "rate": "0.21"},
    "psi_cost": {"month": "2025-11", "amount": "5000.25"},
    "psi_usage": {"participant": "P", "month": "2025-11", "invoices": "5"},
    "reconciliation_item": {"id": "black_start", "area": "zone", "sign": -1, "with_losses": True, "bli": "1380"},
    "lmp_5min": {"pnode": "1", "start": INTERVAL, "total": "300", "congestion": "-1.5"},
    "meter_reading_5min": {"meter": "G", "start": INTERVAL, "mw": "120.5", "submitted_at": AT, "agreed": False},
    "check_reading": {"meter": "G", "start": START, "mwh": "-5.5", "source": "state estimator"},
    "ehv_losses": {"edc": "P", "start": START, "mwh": "12.623"},
    "market_figure": {"month": "2025-11", "name": "psi_rate", "id": "psi_2d", "value": "0.000724123456"},
    "adjusted_rate": {"pnode": "9", "start": START, "congestion": "0.064979480164", "loss": "-0.5"},
}


def cell(value):
    return value if isinstance(value, str) else json.dumps(value)


def as_jsonl(*types):
    return "".join(json.dumps({"type": kind, **EVENTS[kind]}) + "\n" for kind in types)


@pytest.mark.parametrize("kind", MODELS)
def test_a_sheet_is_recognised_by_its_columns_and_gives_the_event(read, kind):
    expected = read(as_jsonl(kind)).facts
    assert any(expected)
    # Check readings have the columns of a meter's own.
    name = "checks.csv" if kind == "check_reading" else "sheet.csv"
    assert read(as_csv([EVENTS[kind], map(cell, EVENTS[kind].values())]), name).facts == expected


def test_one_sheet_with_a_type_column_holds_every_type(read):
    names = list({name: None for fields in EVENTS.values() for name in fields})
    rows = [[kind, *(cell(fields.get(name, "")) for name in names)] for kind, fields in EVENTS.items()]
    assert read(as_csv([["type", *names], *rows])).facts == read(as_jsonl(*EVENTS)).facts


@pytest.mark.parametrize(
    "fields",
    [
        {"type": "pnode", "id": "9", "kind": "aggregate", "nodes": {"1": "0.25", "2": "0.75"}},
        {"type": "contract", "id": "C", "edc": "P", "lse": "A", "pricing_point": "9"},
        {"type": "load_schedule", "contract": "C", "start": START, "mwh": "5", "submitted_at": AT, "agreed": False},
        {"type": "billing_rate", "service": "regulation", "area": "RTO", "month": "2025-11", "rate": "0.2"},
        {"type": "billing_rate", "service": "schedule_1a", "area": "BC", "start": START, "rate": "0.2"},
        {"type": "market_figure", "month": "2025-11", "name": "load_weighted_lmp", "value": "44.457187"},
        {"type": "reconciliation_item", "id": "black_start", "area": "reserve_zone"},
    ],
)
def test_a_sheet_gives_the_fields_of_rules_version_2_and_they_are_published_as_they_are(read, fields):
    columns = {name: cell(value) for name, value in fields.items() if name != "type"}
    result = read(as_csv([columns, columns.values()]))
    assert result.facts == read(json.dumps(fields)).facts
    published = b"\n".join(record.value for record in records_of([Piece(result.blocks)]))
    assert read(published).facts == result.facts


@pytest.mark.parametrize(
    "content",
    [
        f"contract,start,mwh,agreed\nC,{START},5,maybe\n",
        json.dumps({"type": "load_schedule", "contract": "C", "start": START, "mwh": 5, "agreed": "maybe"}),
    ],
)
def test_a_bad_field_that_rules_version_1_ignores_refuses_a_file_only_under_later_rules(read, refusal, content):
    assert "agreed" in refusal(content)
    assert list(read(content, rules=1).values.values()) == ["5"]


@pytest.mark.parametrize(
    ("name", "more", "kind"),
    [
        ("check_readings.csv", "note", "check_reading"),
        ("tie_check.csv", "source", "check_reading"),
        ("tie.csv", "source", "meter_reading"),
        ("meter_readings.csv", "source", "meter_reading"),
        ("tie.csv", "type", "meter_reading"),
        ("tie.csv", "edc", "meter_reading"),
    ],
)
def test_readings_are_checks_only_if_the_files_name_says_so(read, name, more, kind):
    assert [row[0] for row in read(f"meter,start,mwh,{more}\nT,{START},5,actual\n", name).rows] == [kind]


def test_a_json_array_gives_the_same_as_its_lines(read):
    array = json.dumps([{"type": kind, **fields} for kind, fields in EVENTS.items()], indent=1)
    assert read(array).facts == read(as_jsonl(*EVENTS)).facts


def test_typed_lists_shares_and_keywords_are_understood(read):
    [contract] = read("ID;EDC;LSE;Pricing;Nodes\nC;P;A;Nodal;1=0,25, 2=75%\n").documents
    assert (contract["pricing"], contract["nodes"]) == ("nodal", {"1": "0.25", "2": "0.75"})
    [edc] = read("id,zone,Mid-Atlantic,concurring_lses\nP,Z,Yes,B; A\n").documents
    assert (edc["mid_atlantic"], edc["concurring_lses"]) == (True, ["A", "B"])


@pytest.mark.parametrize("month", ["2025-11", "Nov-25", "11/1/2025", "November 2025", "45962", "2025-11-01 00:00:00"])
def test_a_month_is_read_as_excel_rewrites_it(read, month):
    assert read(f"meter,month,mwh\nT1,{month},5\n").documents[0]["month"] == "2025-11"


def test_a_claim_has_its_own_columns_and_a_time_with_no_offset_is_eastern(read):
    result = read("meter,month,mwh,submitted_at,discovered_on\nT1,2025-01,5,12/31/2025 23:30,12/20/2025\n")
    assert result.documents[0]["claim"] == {"discovered_on": "2025-12-20"}
    assert result.documents[0]["submitted_at"] == "2026-01-01T04:30:00Z"
    assert result.said("read as Eastern")


def test_a_days_rate_fills_its_25_hours(read):
    assert len(read("service,area,day,rate\nregulation,RTO,2025-11-02,0.2\n").values) == 25


def test_text_that_our_csv_writer_marked_reads_back_unmarked(read):
    [participant] = read(csv_bytes(("id", "name"), [("=A1", "@home")])).documents
    assert (participant["id"], participant["name"]) == ("=A1", "@home")


def test_a_total_row_is_no_participant_but_a_company_of_that_name_is(read):
    sheet = "id,name,fiscal_year_start\n12,Total,1\nTotal Gas,,1\nTotal,,2\n"
    assert {participant["id"] for participant in read(sheet).documents} == {"12", "Total Gas"}


def test_a_column_that_is_not_read_is_named(read):
    assert read("id,zone,contact\nP,Z,desk\n").said("columns not read: contact")
    assert read("meter,month,mwh,\nT,2025-11,1,250\n").said("cells with no column name above them, not read: 1")


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        (
            "id,zone,mid_atlantc\nP,Z,true\n",
            "line 1: the column 'mid_atlantc' is not a field, but is nearly mid_atlantic",
        ),
        ("id,zone,mid_atlantic\nP,Z,maybe\n", "line 2: mid_atlantic: 'maybe' is not true or false"),
        ("id,kind,party\nT,internal_tie,A\n", "line 2: meter: counterparty: missing"),
        ("id,edc,lse,nodes\nC,P,A,1\n", "line 2: pricing: is empty, but nodes are given"),
        ("meter,start,mwh\nT,2025-11-03 05:00,1\n", "line 2: start: 2025-11-03 05:00 has no offset"),
        ("meter,start,mwh\nTotal Gas,soon,1\n", "line 2: start: 'soon' is not a date"),
        ("meter,start,mwh\n,2025-11-03T05:00Z,1\n", "line 2: meter: is empty"),
        ("meter,date,hour,mwh\nT,2025-11-03,1,1\n", "--column hour=hour_ending"),
        ("meter,month,mwh\nT,2025-11,\n", "line 2: meter_correction: mwh: missing"),
        ("meter,month,mwh\n,,7\n", "line 2: meter_correction: meter: missing"),
        ("meter,start,mw\nT,2025-11-03T05:00Z,1\n", "--column mw=mwh"),
        ("meter,start_ept,mwh\n" + "".join(f"T,11/20/2025,{n}\n" for n in range(24)), "lost their hours"),
        ("meter,start,mwh\nT,2025-11-03T05:05Z,1\n", "Five-minute readings are a meter_reading_5min"),
        ("pnode,start,congestion,loss\n1,2025-11-03T05:00Z,1,\n", "line 2: loss: is empty"),
        ("pnode,start,price,congestion,loss\n1,2025-11-03T05:00Z,30,1,1\n", "a sheet of lmp, but has no column total"),
        ("type,meter,start,mwh\ncheck_readings,T,2025-11-03T05:00Z,1\n", "'check_readings' is unknown"),
        ("meter,month,mwh\nT,11/15/2025,5\n", "a day inside a month"),
        ("pnode,start,total,mwh\n1,2025-11-03T05:00Z,1,1\n", "may be a sheet of lmp or a sheet of bus_energy"),
        ("type,id\nparticipant,A\nmember,B\n", "line 3: type: 'member' is unknown"),
        ("type,start,mwh\nmeter_reading,2025-11-03T05:00Z,1\n", "line 2: meter: is empty"),
        ("id,zone\nP,Z\nmeter,month\n", "line 3: a header with other columns"),
        (as_jsonl("edc") + "\n{broken\n", "line 3: not JSON"),
        ("oops\n" + as_jsonl("edc"), "line 1: not JSON"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_cause(refusal, sheet, cause):
    assert cause in refusal(sheet)
