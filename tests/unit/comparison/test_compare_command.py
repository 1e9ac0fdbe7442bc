import csv
import io
from datetime import date

import openpyxl
import pytest

from tests.unit.explain import small_month as small
from tests.unit.explain.small_month import EVENTS, as_json, rows_of, settled, trueup

# L2 is credited 211.50 of the correction, and pays 30.00 and 8.38 for reconciled energy and congestion.
NOVEMBER = """Report Name,Monthly Billing Statement
Customer Account,L2 Power
Customer Code,XYZ
Billing Period Start Date,11/01/2025

CHARGES,ADJ,BILLING LINE ITEM NAME,SOURCE BILLING PERIOD START,AMOUNT
1100,,Network service, zone Z,,"12,000.00"
1250,,Meter Correction,,-200.00
1400,A,Load Reconciliation for Spot Market Energy,09/01/2025,999.00
,,Total Charges,,12799.00
CREDITS,ADJ,BILLING LINE ITEM NAME,SOURCE BILLING PERIOD START,AMOUNT
,,Total Credits,,0.00
,,Monthly Billing Net Total,,12799.00
End of Report
"""
JANUARY = """Customer Code:,L2
Billing Period: 01/01/2026 to 01/31/2026
CHARGES
1250,A,Meter Correction,11/01/2025,-11.50
1250,,Meter Correction,,5.00
1400,A,"Load Reconciliation for Spot Market Energy, RT",11/01/2025,30.00
1410,A,Load Reconciliation for Transmission Congestion,11/01/2025,8.88
,,Total Charges,,32.38
CREDITS
2420,A,Load Reconciliation for Transmission Losses,11/01/2025,0.25
,,Total Credits,,0.25
End of Report
"""
SHEET = (
    "participant,line_item,amount\nL2,meter_correction_allocation,-211.50\nL2,1400,30.00\nL2,recon_congestion,8.38\n"
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return settled(tmp_path_factory.mktemp("compare"), [*EVENTS, *small.RECONCILED])


@pytest.fixture
def file(tmp_path):
    def write(content, name="theirs.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def summary(found):
    return [(own["status"], own["bli"], own["run_amount"], own["file_amount"]) for own in found]


def test_bills_are_added_up_by_source_period_with_credits_negative(run, file):
    result = as_json("compare", run, file(NOVEMBER, "november.csv"), file(JANUARY), status=4)

    assert summary(result["differences"]) == [
        ("differs", "1410", "8.38", "8.88"),
        ("only_in_file", "2420", "", "-0.25"),
    ]
    assert result["matched"] == 2
    assert summary(result["not_compared"]) == [
        ("not_computed", "1100", "", "12000.00"),
        ("other_month", "1400", "", "999.00"),
        ("other_month", "1250", "", "5.00"),
    ]
    assert result["not_compared"][0]["line_item"] == "Network service, zone Z"


def test_the_tolerance_hides_small_differences_but_no_line_that_one_side_lacks(run, file):
    files = file(NOVEMBER, "november.csv"), file(JANUARY)

    def statuses(tolerance):
        return [
            row["status"]
            for row in rows_of(trueup("compare", run, *files, "--tolerance", tolerance, "--csv", "-", status=4))
        ]

    assert statuses("0.49")[:2] == ["differs", "only_in_file"]
    assert statuses("0.50")[:2] == ["only_in_file", "not_computed"]


def test_one_bill_alone_lacks_the_later_lines_and_says_why(run, file):
    text = trueup("compare", run, file(NOVEMBER), status=4).stdout

    assert "Only in the run" in text and "recon_energy" in text and "later months' statements" in text


def test_a_bill_that_is_cut_short_or_misses_its_total_is_pointed_out(run, file):
    said = trueup("compare", run, file(JANUARY.replace("8.88", "8.38").partition("CREDITS")[0]), status=4).stderr

    assert "cut short" in said and "rows add up to 31.88" in said


def test_the_runs_own_statement_agrees_line_by_line(run):
    result = as_json("compare", run, run / "statement.csv")

    assert (result["differences"], result["matched"]) == ([], len((run / "statement.csv").read_text().splitlines()) - 1)


def test_a_sheet_of_several_participants_is_held_against_all_unless_told(run, file):
    path = file(SHEET + "L1,1250,-52.87\nL1,1400,-30\nL1,1410,-10\n")

    assert {own["participant"] for own in as_json("compare", run, path, status=4)["differences"]} == {"E"}
    assert as_json("compare", run, path, "--only-listed")["matched"] == 6


def workbook(text):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(text)):
        numbers = [float(cell) if cell.lstrip("-").replace(".", "").isdigit() else cell for cell in row]
        book.active.append([date(2025, 11, 1) if cell == "11/01/2025" else cell for cell in numbers])
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode("utf-16"),
        SHEET.replace(",", ";").replace(".", ","),
        "Shadow bill, November\n\n" + SHEET.upper().replace("LINE_ITEM", "Line Item") + "Total,,-173.12\n",
        SHEET.replace("-211.50", "($211.50)").replace("L2", "l2 power"),
        SHEET.replace("recon_congestion", "Transmission congestion reconciliation"),
        workbook(SHEET),
    ],
    ids=["utf-16", "decimal comma", "title and total", "accounting and names", "titles", "xlsx"],
)
def test_a_sheet_is_read_as_people_save_it(run, file, content):
    assert as_json("compare", run, file(content))["matched"] == 3


def test_a_bill_saved_as_a_workbook_reads_the_same(run, file):
    results = [as_json("compare", run, file(content), status=4) for content in (JANUARY, workbook(JANUARY))]

    assert summary(results[0]["differences"]) == summary(results[1]["differences"])


def test_a_renamed_column_and_a_missing_participant_can_be_given(run, file):
    path = file(SHEET.replace("participant,", "").replace("L2,", "").replace("amount", "Billed"))

    assert "--column OLD=amount" in trueup("compare", run, path, status=2).error
    assert "--participant" in trueup("compare", run, path, "--column", "Billed=amount", status=2).error
    assert as_json("compare", run, path, "--column", "Billed=amount", "--participant", "L2")["matched"] == 3


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (SHEET.replace("30.00", "thirty"), "line 3: amount: 'thirty'"),
        (SHEET.replace("30.00", ""), "line 3: amount: is empty"),
        (SHEET.replace("30.00", "1,030.00"), "line 3: has 4 cells"),
        (SHEET.replace("L2,1400", ",1400"), "line 3: has an amount, but no participant"),
        (JANUARY.replace("30.00", "1,030.00"), "line 6: '1' is not a billing period"),
        (JANUARY.replace("1410,", "14l0,"), "line 7: has an amount"),
        (JANUARY.replace("L2", "ACME"), "is for ACME"),
        ("AMOUNT,BILLING LINE ITEM NAME,ADJ,CHARGES\n1.00,Meter Correction,,1250\n", "columns moved"),
        (JANUARY + JANUARY, "another statement begins"),
        ("pnode,price\n1,2\n", "neither PJM's billing statement"),
        ("", "neither PJM's billing statement"),
    ],
)
def test_a_file_that_could_be_misread_is_refused_with_its_line(run, file, content, says):
    assert says in trueup("compare", run, file(content), status=2).error


def test_a_copy_of_a_file_is_not_counted_twice(run, file):
    assert "count twice" in trueup("compare", run, file(JANUARY), file(JANUARY, "copy.csv"), status=2).error
