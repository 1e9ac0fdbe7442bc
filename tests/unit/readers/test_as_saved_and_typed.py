"""One small download, saved in every way that people save it, gives the same values."""

import csv
import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.unit.readers.samples import EASTERN, LMP_HEADER, LMPS, STARTS, as_csv, as_xlsx, lmp_rows
from trueup.readers.files import text

CLEAN = as_csv(lmp_rows())
HEADER, *ROWS = lmp_rows()


def spelled(pattern):
    return as_csv(lmp_rows(lambda time: time.strftime(pattern)))


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return out.getvalue()


def accounting(number):
    digits = f"{abs(float(number)):,.6f}"
    return f" $({digits})" if number.startswith("-") else f" ${digits} "


def serial(time):
    return f"{(time.replace(tzinfo=UTC) - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1):.8f}"


def labelled(labels):
    hours = [(f"{start.astimezone(EASTERN):%m/%d/%Y}", label) for start, label in zip(STARTS, labels, strict=True)]
    rows = [[*hours[place // 2], *row[2:]] for place, row in enumerate(ROWS)]
    return [["Date", "Hour Ending", *HEADER[2:]], *rows]


def parquet():
    columns = dict(zip(HEADER, zip(*lmp_rows(lambda time: time, float)[1:], strict=True), strict=True))
    pq.write_table(pa.table(columns), out := io.BytesIO())
    return out.getvalue()


ITEMS = [dict(zip(HEADER, row, strict=True)) for row in lmp_rows(lambda time: f"{time:%Y-%m-%dT%H:%M:%S}", float)[1:]]
REPLY = {"links": [{"href": "https://example.com/api/v1/rt_hrl_lmps?x=1"}], "items": ITEMS, "totalRows": len(ITEMS)}
# Excel stores an hour as a binary fraction of a day, which can fall just short.
TYPED = lmp_rows(lambda time: time.replace(tzinfo=None) - timedelta(milliseconds=3), float)
VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "line feeds": CLEAN.replace("\r\n", "\n"),
    "returns": CLEAN.replace("\r\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": as_csv(lmp_rows(), delimiter="\t"),
    "semicolons": "sep=;\r\n" + as_csv(lmp_rows(), delimiter=";"),
    "decimal commas": as_csv(lmp_rows(number=lambda n: n.replace(".", ",")), delimiter=";"),
    "quoted decimal commas": as_csv(lmp_rows(number=lambda n: n.replace(".", ","))),
    "all quoted": as_csv(lmp_rows(), quoting=csv.QUOTE_ALL),
    "spaces": as_csv([[f" {cell} " for cell in row] for row in lmp_rows()]),
    "spaces before quotes": as_csv(lmp_rows(), quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "accounting format": as_csv(lmp_rows(number=accounting)),
    "float noise": as_csv(lmp_rows(number=lambda n: f"{float(n):.17f}")),
    "exponents": as_csv(lmp_rows(number=lambda n: f"{float(n):.9E}")),
    "titled headers": as_csv([[name.replace("_", " ").title() for name in HEADER], *ROWS]),
    "columns reversed": as_csv(row[::-1] for row in lmp_rows()),
    "an index column": as_csv([place or "", *row] for place, row in enumerate(lmp_rows())),
    "titles, blanks, totals": as_csv(
        [["Prices"], ["Zone", "all"], [], HEADER, *ROWS[:3], [""] * 11, *ROWS[3:], [], ["Total", *[""] * 5, "99"]]
    ),
    "a footer": CLEAN + "Source: Data Miner\r\nEnd of Report",
    "two downloads joined": as_csv([HEADER, *ROWS[:4]]) + "\ufeff" + as_csv([HEADER, *ROWS[4:]]),
    "a line break in a cell": CLEAN.replace("Café 1", '"Café\n""1"""'),
    "newest first": as_csv([HEADER, *ROWS[::-1]]),
    **{
        pattern: spelled(pattern)
        for pattern in ("%m/%d/%y %H:%M", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%d-%b-%y %I:%M %p")
    },
    "long dates": spelled("%A, %B %d, %Y %I:%M %p"),
    "offsets": as_csv(lmp_rows(datetime.isoformat)),
    "serial numbers": as_csv(lmp_rows(serial)),
    "Eastern only": as_csv(row[1:] for row in lmp_rows()),
    "Eastern only, newest first": as_csv(row[1:] for row in [HEADER, *ROWS[::-1]]),
    "Eastern only, node by node": as_csv(row[1:] for row in [HEADER, *sorted(ROWS, key=lambda row: row[2])]),
    "hour ending": as_csv(labelled([24, 1, 2, 2, 3, 4])),
    "hour ending, marked": as_csv(labelled(["HE24", "HE01", "HE02", "HE02*", "HE03", "HE04"])),
    "hour ending, as times": as_csv(labelled(["24:00", "01:00", "02:00", "02:00", "03:00", "04:00"])),
    "hour 25 in its place": as_csv(labelled([24, 1, 2, 25, 3, 4])),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(a_csv=CLEAN, notes_txt="Downloaded on Monday"),
    "xlsx of text": as_xlsx(prices=lmp_rows()),
    "xlsx of dates and numbers": as_xlsx(notes=[["Read me"]], empty=[], prices=[["Prices"], [], *TYPED]),
    "zipped xlsx": zipped(a_xlsx=as_xlsx(prices=TYPED)),
    "API reply": json.dumps(REPLY),
    "API reply, laid out and gzipped": gzip.compress(json.dumps(REPLY, indent=2, sort_keys=True).encode("utf-16")),
    "API items": json.dumps(ITEMS),
    "API items, one a line": "\n".join(map(json.dumps, ITEMS)),
    "Parquet": parquet(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_files_values(read, variant):
    result = read(VARIANTS[variant], "download")
    assert result.values == LMPS
    assert len(result.rows) == len(LMPS)


@pytest.mark.parametrize("size", [1, 70, 333])
@pytest.mark.parametrize("variant", ["titles, blanks, totals", "a line break in a cell", "Eastern only", "utf-16"])
def test_where_a_file_is_cut_into_chunks_changes_no_value_and_no_line(read, monkeypatch, variant, size):
    whole = read(VARIANTS[variant]).rows
    monkeypatch.setattr(text, "CHUNK_BYTES", size)
    assert read(VARIANTS[variant]).rows == whole


def test_a_value_keeps_the_line_that_its_row_begins_on(read):
    result = read('Title\n\nmeter,start,mwh,note\nT1,2025-11-03T05:00Z,1,"a\nb"\n\nT1,2025-11-03T06:00Z,2,\n')
    assert [row[-1] for row in result.rows] == [4, 7]


def test_rows_that_are_passed_over_are_counted_in_a_notice(read):
    assert read(VARIANTS["titles, blanks, totals"]).said("total rows passed over: 1, at line 19")


def test_a_renamed_header_is_refused_with_the_flag_that_mends_it(read, refusal):
    renamed = CLEAN.replace("total_lmp_rt", "Total LMP")
    assert (
        "(columns not in use: Total LMP). If a column is the real-time total LMP in $/MWh, give --column OLD="
        in refusal(renamed)
    )
    assert read(renamed, columns={"total lmp": "total_lmp_rt"}).values == LMPS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-7.25", "#N/A", "line 6: total_lmp_rt: '#N/A' is not a finite number"),
        ("-7.25", "NaN", "line 6: total_lmp_rt: 'NaN' is not a finite number"),
        ("-7.25", "1000000", "line 6: total_lmp_rt: its magnitude must be below 1,000,000"),
        ("-7.25", '"-7,25"', "line 6: total_lmp_rt: '-7,25' is not a number with a decimal point"),
        ("-7.25", "-7,25", "line 6: has 12 cells, but the header has 11"),
        ("-7.25", '"-7.25', "line 6: a quotation mark opens a cell"),
        ("2156111970", "2.15611E+09", "line 3: pnode_id: a spreadsheet has rounded the id"),
        ("11/2/2025 4:00:00 AM", "11/2/2025", "line 4: datetime_beginning_ept: 11/2/2025 12:00:00 AM does not go with"),
        (
            "11/2/2025 4:00:00 AM",
            "11/2/2025 4:07:00 AM",
            "line 4: datetime_beginning_utc: 11/2/2025 4:07:00 AM is not on",
        ),
        (
            "11/2/2025 4:00:00 AM",
            "11/2/2025 4:05:00 AM",
            "line 4: datetime_beginning_ept: 11/2/2025 12:00:00 AM does not go with",
        ),
        ("11/2/2025 4:00:00 AM", "########", "line 4: datetime_beginning_utc: '########' is not a date"),
        ("pnode_name", "Total LMP RT", "are both total_lmp_rt"),
    ],
)
def test_a_damaged_cell_is_refused_with_its_line_and_cause(refusal, old, new, cause):
    assert cause in refusal(CLEAN.replace(old, new, 1))


def test_a_file_that_ends_inside_a_row_is_refused(refusal):
    assert "line 13: marginal_loss_price_rt: the row ends before" in refusal(CLEAN[: CLEAN.rindex(".5,0.25")])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([row[1:] for row in [HEADER, *ROWS[:4], *ROWS[6:]]], "51291 has 1 row for it, not 2"),
        ([row[1:] for row in [HEADER, *ROWS[4:8], *ROWS[:4], *ROWS[8:]]], "not in time order"),
        ([row[1:] for row in [HEADER, *ROWS[4:8]]], "not in time order"),
        (labelled([24, 1, 2, 3, 4, 25]), "hour 25 may be that hour or the day's last"),
    ],
)
def test_a_repeated_hour_that_row_order_does_not_settle_is_named(refusal, rows, cause):
    message = refusal(as_csv(rows))
    assert cause in message
    assert "2025-11-02T01:00:00-04:00 and 2025-11-02T01:00:00-05:00" in message


def test_the_hour_that_spring_skips_is_refused(read, refusal):
    sheet = "meter,date,he,mwh\nT1,2025-03-09,2,5\nT1,2025-03-09,{},6\n"
    assert read(sheet.format(4)).values == {("T1", "2025-03-09T06"): "5", ("T1", "2025-03-09T07"): "6"}
    assert "line 3: he: 2025-03-09 3 is the hour that Eastern time skips" in refusal(sheet.format(3))


def test_a_number_that_may_be_thousands_or_decimals_needs_the_flag(read, refusal):
    sheet = 'meter,month,mwh\nT1,2025-11,"1,250"\n'
    assert "line 2: mwh: '1,250' may have a decimal mark or a thousands mark" in refusal(sheet)
    assert read(sheet, decimal="point").documents[0]["mwh"] == "1250"
    assert read(sheet, decimal="comma").documents[0]["mwh"] == "1.25"
    assert read(sheet + "T2,2025-11,0.5\n").documents[0]["mwh"] == "1250"


def test_a_date_that_may_have_its_day_first_is_never_guessed_in_silence(read, refusal):
    sheet = "id,from\nP1,01/06/2025\n"
    assert read(sheet).said("01/06/2025 is read month first")
    assert read(sheet, date_order="dmy").documents[0]["from"] == "2025-06-01"
    assert read(sheet + "P2,13/06/2025\n").documents[0]["from"] == "2025-06-01"
    assert "--date-order" in refusal(sheet.replace(",", ";"))


def test_another_code_page_is_refused_until_it_is_named(read, refusal):
    sheet = "id,name\nP1,Энергия\n".encode("cp1251")
    assert "line 2: not UTF-8" in refusal(sheet)
    assert read(sheet, encoding="cp1251").documents[0]["name"] == "Энергия"


def test_the_header_alone_holds_no_values(read):
    assert read(as_csv([LMP_HEADER])).said("holds no values")
