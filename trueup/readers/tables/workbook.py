"""Excel workbooks: each worksheet is a table."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from models.errors import InputError
from trueup.readers.files import limits
from trueup.readers.files.reading import Reading
from trueup.readers.files.sources import Source
from trueup.readers.tables.headers import find_header
from trueup.readers.tables.table import Batch, Row, Table, batches_of

_HALF_SECOND = timedelta(milliseconds=500)
_PROLOG_BYTES = 4096
_HAS_ENTITIES = "the workbook declares XML entities, which are refused"


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    """openpyxl reports a damaged part with whatever its parsing happens to raise."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = error.__cause__ or error
        if type(cause).__module__.startswith("defusedxml"):
            raise InputError(f"{name}: {_HAS_ENTITIES}") from None
        raise InputError(f"{name}: the workbook is damaged ({str(cause)[:200] or type(cause).__name__})") from None


@contextmanager
def worksheets(source: Source) -> Iterator[list[Any]]:
    # openpyxl warns of styles and extensions that it does not keep. None of them is a cell's value.
    warnings.filterwarnings("ignore", module="openpyxl")
    with source.seekable() as stream:
        with _refusing_damage(source.name):
            _check_parts(source.name, zipfile.ZipFile(stream))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        yield book.worksheets


def _check_parts(name: str, archive: zipfile.ZipFile) -> None:
    parts = archive.infolist()
    if not any(part.filename.startswith("xl/workbook") and part.filename.endswith(".xml") for part in parts):
        raise InputError(f"{name}: is an office document, but not an .xlsx workbook: save it as .xlsx or CSV")
    for part in parts:
        most = limits.WORKBOOK_BYTES if part.filename.startswith("xl/worksheets/") else limits.WORKBOOK_PART_BYTES
        if part.file_size > most:
            raise InputError(f"{name}: its part {part.filename} is over {most // limits.MB:,} MB: save it as CSV")
        # Where lxml is installed openpyxl uses it, and it passes over entities in silence.
        if part.filename.endswith((".xml", ".rels")):
            with archive.open(part) as content:
                if b"<!ENTITY" in content.read(_PROLOG_BYTES):
                    raise InputError(f"{name}: {_HAS_ENTITIES}")


def first_rows(sheet: Any, reading: Reading) -> list[Row]:
    reading.unit = "row"
    # Some writers state a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    return list(islice(sheet_rows(sheet, reading, 0), limits.TITLE_ROWS + 1))


def worksheet_table(sheet: Any, reading: Reading, top: list[Row]) -> Table | None:
    header = find_header(reading, top)
    if header is None:
        return None

    def batches(positions: list[int]) -> Iterator[Batch]:
        return batches_of(sheet_rows(sheet, reading, header.line, len(header.written)), positions)

    return Table(reading, header, batches)


def sheet_rows(sheet: Any, reading: Reading, after: int | None, width: int = 0) -> Iterator[Row]:
    with _refusing_damage(reading.name):
        for number, values in enumerate(sheet.iter_rows(values_only=True, max_col=width or None), 1):
            if number > limits.WORKBOOK_ROWS:
                raise reading.error(None, f"has more than the {limits.WORKBOOK_ROWS:,} rows that a worksheet can")
            if number > (after or 0) and any(value is not None for value in values):
                cells = [_text(value) for value in values]
                while not width and cells and not cells[-1]:
                    cells.pop()
                yield number, cells


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float():
            # The shortest digits that give this float are the ones in the file. 1.234 must not look like thousands.
            text = repr(value).removesuffix(".0")
            return f"{text}0" if re.fullmatch(r"-?[0-9]{1,3}\.[0-9]{3}", text) else text
        case datetime():
            # Excel keeps a time as a fraction of a day, so an hour may be stored a little short.
            return (value + _HALF_SECOND).isoformat(" ", "seconds").removesuffix(" 00:00:00")
        case time():
            return _text(timedelta(0, value.second, value.microsecond, 0, value.minute, value.hour))
        case timedelta():
            minutes, seconds = divmod((value + _HALF_SECOND) // timedelta(seconds=1), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
