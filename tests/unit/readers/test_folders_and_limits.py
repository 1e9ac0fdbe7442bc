import gzip
import io
import zipfile
from datetime import date

import pytest

from models.blocks import REGISTRY_DAY
from models.errors import InputError
from tests.unit.readers.reading import Read
from tests.unit.readers.samples import as_xlsx
from trueup.readers import read_facts
from trueup.readers.files import limits

SHEET = "id,name\nP1,One\n"


def zipped(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook_with(part, change):
    with zipfile.ZipFile(io.BytesIO(as_xlsx(one=[["id", "name"], ["P1", "One"]]))) as book:
        return zipped({name: change(book.read(name)) if name == part else book.read(name) for name in book.namelist()})


def test_a_folder_is_read_whole_and_what_is_not_data_is_named(save, tmp_path):
    save(SHEET, "deep/er/a.txt")
    for name in ("README.md", "notes.txt", ".hidden.csv", "~$open.xlsx", "out/run.json", "out/facts/x.csv"):
        save("Some words", name)
    result = Read(tmp_path)
    assert [document["id"] for document in result.documents] == ["P1"]
    assert len(result.notices) == 3
    assert all(result.said(f"{name}: passed over") for name in ("README.md", "notes.txt", "out"))


def test_a_data_file_in_a_folder_is_never_passed_over(save, tmp_path):
    save(SHEET, "a.csv")
    save("colour,size\nred,1\n", "b.csv")
    with pytest.raises(InputError, match=r"b\.csv: is in no format"):
        Read(tmp_path)


def test_a_missing_path_and_an_empty_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        Read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="has no files"):
        Read(tmp_path)


def test_members_and_worksheets_are_sources_of_their_own(read):
    book = as_xlsx(people=[["id", "name"], ["P2", "Two"]], zones=[["id", "zone"], ["P2", "Z"]])
    result = read(zipped({"a.csv": SHEET, "b.xlsx": book}), "all.zip")
    names = [result.store.source_name(int(block.column("source")[0])) for block in result.blocks]
    assert [name.partition("all.zip/")[2] for name in names] == ["a.csv", "b.xlsx[people]", "b.xlsx[zones]"]


def test_only_the_days_asked_for_are_kept_and_progress_reaches_the_total(save):
    rows = "".join(f"T1,2025-11-0{day}T12:00Z,1\n" for day in (3, 4))
    reports = []
    files = [save(SHEET, "a.csv"), save("meter,start,mwh\n" + rows)]
    facts = read_facts(files, days=[date(2025, 11, 4)], on_progress=lambda *report: reports.append(report))
    assert facts.days() == [REGISTRY_DAY, date(2025, 11, 4)]
    assert reports[-1] == (sum(file.stat().st_size for file in files),) * 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gzip.compress(SHEET.encode() + b"\n" * 34 * limits.MB, 6), "expands too far"),
        (lambda: zipped({"a.gz": gzip.compress(b"\n" * 34 * limits.MB, 6)}), "expands too far"),
        (lambda: zipped({"a.csv": b"\n" * 40 * limits.MB}), "expands too far"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(SHEET.encode()))), "nested more than 2 deep"),
        (lambda: gzip.compress(SHEET.encode())[:-6], "damaged or cut short"),
        (lambda: zipped({"a.csv": SHEET})[:-30], "damaged or cut short"),
        (lambda: SHEET + "x" * 6 * limits.MB, "line 3: is longer than 1 MB"),
        (lambda: '[{"type":"' + "x" * 2 * limits.MB + '"}]', "a value is over"),
        (lambda: "[" * 100_000, "nested too deeply"),
        (lambda: "<HourlyLoadValues><!--" + "x" * 2 * limits.MB, "longer than 1 MB"),
        (lambda: workbook_with("xl/worksheets/sheet1.xml", lambda xml: xml[:-40]), "workbook is damaged"),
        (
            lambda: workbook_with("xl/worksheets/sheet1.xml", lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml),
            "XML entities",
        ),
        (lambda: workbook_with("xl/workbook.xml", lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "XML entities"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
        (lambda: b"PAR1" + bytes(100), "Parquet file cannot be read"),
        (lambda: b"", "the file is empty"),
    ],
)
def test_a_file_past_a_limit_or_damaged_is_refused(refusal, make, cause):
    assert cause in refusal(make())
