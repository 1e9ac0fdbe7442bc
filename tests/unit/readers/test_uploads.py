"""Power Meter's XML and InSchedule's text."""

from datetime import timedelta

import pytest

from models.errors import InputError
from tests.unit.readers.reading import SUBMITTED, Read
from tests.unit.readers.samples import as_csv, as_xlsx, correction_xml, interval, meter_xml

HOUR = ("2025-11-02T05:00:00", "2025-11-02T06:00:00")


def test_a_power_meter_time_with_no_offset_is_utc(read):
    body = interval(*HOUR, "1.5") + interval("2025-11-02T01:00:00-05:00", "2025-11-02T02:00:00-05:00", "-2")
    result = read(meter_xml(body))
    assert result.values == {("T1", "2025-11-02T05"): "1.5", ("T1", "2025-11-02T06"): "-2"}
    assert [row[-1] for row in result.rows] == [4, 5]


def test_load_values_are_read_without_their_overrides(read):
    parts = f"<loadValues>{interval(*HOUR, 100)}</loadValues>"
    parts += f"<loadWithoutLossesOverrideValues>{interval(*HOUR, 97)}</loadWithoutLossesOverrideValues>"
    result = read(f"<HourlyLoadValues><zoneID>3</zoneID>{parts}</HourlyLoadValues>")
    assert [row[:4] for row in result.rows] == [("bus_energy", "3", "2025-11-02T05", "100")]
    assert result.said("overrides of load without losses left out")


def test_a_correction_is_dated_by_the_flag_and_a_later_one_has_a_higher_revision(read):
    [first] = read(correction_xml("-88.087")).documents
    [later] = read(correction_xml("5"), submitted_at=SUBMITTED + timedelta(seconds=1)).documents
    assert (first["mwh"], first["month"], first["submitted_at"]) == ("-88.087", "2025-11", "2025-12-09T14:00:00Z")
    assert later["revision"] > first["revision"]


def test_an_upload_with_no_date_is_taken_as_submitted_now_with_a_notice(read):
    assert read(correction_xml(5), submitted_at=None).said("--submitted-at")
    assert not read(correction_xml(5)).notices


def test_two_uploads_of_one_correction_are_both_named(save):
    with pytest.raises(InputError, match=r"a\.xml and .*b\.xml.*the correction of T1 for 2025-11"):
        Read(save(correction_xml(5), "a.xml"), save(correction_xml(6), "b.xml"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "5">]>' + correction_xml("&b;").partition("\n")[2], "entities"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><SubmittedMeterValues/>', "external references"),
        (meter_xml(interval(HOUR[0], "2025-11-02T05:15:00", 1)), "line 4: 2025-11-02T05:00:00 to 2025-11-02T05:15:00"),
        (meter_xml(interval(*HOUR, 1) + interval(*HOUR, 2)), "line 5: 2025-11-02T05:00:00 already has another value"),
        (meter_xml(interval(*HOUR, "")), "line 4: mw: missing"),
        (meter_xml(f"<forecast>{interval(*HOUR, 1)}</forecast>"), "inside <forecast>"),
        (correction_xml(10_000_000), "below 10,000,000"),
        (correction_xml(5)[:-20], "not well-formed"),
        (meter_xml("<a>" * 20), "nested"),
        ("<UploadResults/>", "reply to an upload"),
        ("<html></html>", "root <html>"),
    ],
)
def test_bad_xml_is_refused_with_its_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_a_reconciliation_changes_its_sign_and_hour_25_is_the_repeated_one(read):
    result = read("*ENGREC*\n77\n11/02/2025\n00-01 1250\n1-2 -3.5\n02-03 7\n23-24 8\n24-25 9\n-\n")
    assert [(row[0], row[2], row[3], row[-1]) for row in result.rows] == [
        ("load_reconciliation", "2025-11-02T04", "-1250", 4),
        ("load_reconciliation", "2025-11-02T05", "3.5", 5),
        ("load_reconciliation", "2025-11-02T06", "-9", 8),
        ("load_reconciliation", "2025-11-02T07", "-7", 6),
        ("load_reconciliation", "2025-11-03T04", "-8", 7),
    ]


@pytest.mark.parametrize("dates", ["03/08/2025 03/09/2025", "3/8/25\r\n3/9/25"])
def test_a_schedule_repeats_over_its_days_but_for_springs_missing_hour(read, dates):
    result = read(f"*INTSCH*\r\n77\r\n{dates}\r\n02-03 5\r\n03-04 6\r\n")
    assert {row[0] for row in result.rows} == {"load_schedule"}
    assert result.values == {("77", "2025-03-08T07"): "5", ("77", "2025-03-08T08"): "6", ("77", "2025-03-09T07"): "6"}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("03/09/2025\n02-03 5", "line 4: 2025-03-09 has 23 hours, and no 02-03"),
        ("11/03/2025\n24-25 5", "line 4: 2025-11-03 has 24 hours, and no 24-25"),
        ("11/02/2025\n01-02 5\n01-02 6", "line 5: 01-02 is given twice"),
        ("11/02/2025\n00-24 5", "line 4: 00-24 is not one hour"),
        ("11/02/2025\n00-01 1,250", "line 4: '1,250' has a comma"),
        ("11/02/2025\n00-01", "line 4: '00-01' is neither"),
        ("00-01 5", "line 3: a date"),
        ("01/01/2020 01/01/2025\n00-01 5", "line 3: the end date"),
        ("11/02/2025\n00-01 5\n-\n01-02 5", "line 6: '01-02 5' is outside a block"),
        ("11/02/2025", "line 1: the block has no hour lines"),
    ],
)
def test_a_bad_inschedule_line_is_refused_with_its_cause(refusal, lines, cause):
    assert cause in refusal(f"*ENGREC*\n77\n{lines}\n")


def test_an_upload_with_a_column_for_each_contract_gives_what_the_text_upload_does(read):
    rows = [["*HE*", "*ENGREC*", "*INTSCH*"], ["CONTRACTID", 7, 8], ["STARTDATE", "11/02/2025", "11/02/2025"]]
    rows += [["ENDDATE", "11/02/2025", "11/03/2025"], [2, "0012.000", 5], [3, "", 6], [25, "-0002.500", 7]]
    text = (
        "*ENGREC*\n7\n11/02/2025\n01-02 12\n24-25 -2.5\n*INTSCH*\n8\n11/02/2025 11/03/2025\n01-02 5\n02-03 6\n24-25 7\n"
    )
    assert len(read(text).rows) == 7
    assert read(as_csv(rows)).facts == read(as_xlsx(upload=rows)).facts == read(text).facts


def test_a_de_ration_factor_marked_as_repeated_in_an_ordinary_hour_is_refused(refusal):
    download = "DAY,HOUR_ENDING,DST,EDC,LOSS_DERATION_FACTOR\n07/15/25,2,1,EAST,0.02\n"
    assert "line 2: DST: marks a repeated hour" in refusal(download)
