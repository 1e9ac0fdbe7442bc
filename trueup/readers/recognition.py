"""Every file of a command, recognised by its content and handed to its reader."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from models.decoding import expect_lines
from models.errors import InputError
from trueup.readers.files.reading import Occasion, Piece, Reading, UnknownFormatError
from trueup.readers.files.sources import File, Source, sources_in
from trueup.readers.files.text import Text
from trueup.readers.formats.inschedule import BLOCK_START, COLUMNS_START, read_inschedule, read_inschedule_columns
from trueup.readers.formats.layouts import read_table
from trueup.readers.tables.delimited import delimited_rows, delimited_table
from trueup.readers.tables.headers import check_renames
from trueup.readers.tables.table import Row, Table

OnProgress = Callable[[int, int], None]
_Test = Callable[[Sequence[str]], bool]
_Reader = Callable[[Iterator[Row], Reading], Iterator[Piece]]
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an .xls or a password-protected workbook: save it as .xlsx or CSV",
    b"%PDF": "a PDF document",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip or zip",
    b"\xfd7zX": "compressed with xz: unpack it, or use gzip or zip",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it, or use gzip or zip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip or zip",
}


def _first_cell(row: Sequence[str]) -> str:
    return next((cell.strip() for cell in row if cell.strip()), "")


def _read_load_submission(rows: Iterator[Row], reading: Reading) -> Iterator[Piece]:
    from trueup.readers.formats.power_meter.load_submission import read_submission_table

    return read_submission_table(rows, reading)


# Tables that are laid out for the eye: how to know one by a row near its top, and its reader.
_FORMATS_WITH_NO_HEADER: list[tuple[_Test, _Reader]] = [
    (lambda row: _first_cell(row).upper() == COLUMNS_START, read_inschedule_columns),
    (lambda row: _first_cell(row).upper() == "LOAD WITH LOSSES", _read_load_submission),
]


class Input(NamedTuple):
    """A file, an archive's member or a worksheet. Its pieces must be taken before the next input is."""

    reading: Reading
    pieces: Iterator[Piece]


class Inputs:
    def __init__(self, files: list[File], occasion: Occasion, on_progress: OnProgress | None = None) -> None:
        check_renames(occasion.options.columns)
        self._files, self._occasion, self._on_progress = files, occasion, on_progress
        self._total, self._done = sum(file.size for file in files), 0
        expect_lines(sum(file.size for file in files if file.name.endswith(".jsonl")))
        # A block's `source` is an index in this list.
        self.readings: list[Reading] = []

    def __iter__(self) -> Iterator[Input]:
        for file in self._files:
            yield from self.of(file)
        if not any(reading.kind for reading in self.readings):
            raise InputError(f"none of the {len(self._files):,} files found is in a format that is read")

    def of(self, file: File) -> Iterator[Input]:
        for source in sources_in(file, self._occasion.options.on_notice):
            if source.head(4) == b"PK\x03\x04":
                yield from self._worksheets(source)
            else:
                yield self._input(source.name, file, partial(_read, source), source.may_be_passed_over)
        self._done += file.size

    def _worksheets(self, source: Source) -> Iterator[Input]:
        from trueup.readers.tables.workbook import first_rows, sheet_rows, worksheet_table, worksheets

        def read(sheet: object, reading: Reading) -> Iterator[Piece]:
            top = first_rows(sheet, reading)
            if several and not top:
                return iter(())
            for begins, read_rows in _FORMATS_WITH_NO_HEADER:
                if any(begins(row) for _, row in top):
                    return read_rows(sheet_rows(sheet, reading, 0), reading)
            return _read_table(worksheet_table(sheet, reading, top), reading)

        with worksheets(source) as sheets:
            several, first = len(sheets) > 1, len(self.readings)
            for sheet in sheets:
                name = f"{source.name}[{sheet.title}]" if several else source.name
                if several and sheet.sheet_state != "visible":
                    self._occasion.options.on_notice(f"{name}: passed over, as the worksheet is hidden")
                else:
                    yield self._input(name, source.file, partial(read, sheet), several)
        if len(sheets) != 1 and all(reading.passed_over for reading in self.readings[first:]):
            raise InputError(f"{source.name}: no worksheet has the columns of a format that is read")

    def _input(self, name: str, file: File, read: Callable[[Reading], Iterator[Piece]], optional: bool) -> Input:
        reading = Reading(name, len(self.readings), self._occasion)
        self.readings.append(reading)

        def pieces() -> Iterator[Piece]:
            empty = True
            try:
                for piece in read(reading):
                    empty = empty and not piece.blocks
                    yield piece
                    if self._on_progress:
                        self._on_progress(self._done + min(file.position, file.size), self._total)
            except UnknownFormatError:
                if not optional:
                    raise
                reading.notice("passed over, as it is in no format that is read")
            reading.passed_over = not reading.kind
            if empty and reading.kind:
                reading.notice("holds no values")
            reading.finish()

        return Input(reading, pieces())


def _read(source: Source, reading: Reading) -> Iterator[Piece]:
    head = source.head(512)
    if head.startswith(b"PAR1"):
        from trueup.readers.tables.parquet import parquet_table

        with source.seekable() as stream:
            yield from read_table(parquet_table(source, stream, reading))
        return
    what = "a tar archive: unpack it, or use zip" if head[257:262] == b"ustar" else _NOT_READ.get(head[:4])
    if what:
        raise UnknownFormatError(f"{source.name}: is {what}")
    yield from _read_text(Text(source, reading), reading)


def _read_text(text: Text, reading: Reading) -> Iterator[Piece]:
    start = text.head.lstrip()
    if re.match(r'\{|\[\s*([{\[\]"0-9]|$)', start):
        return _read_json(text, reading)
    if start.startswith("<"):
        from trueup.readers.formats.power_meter.xml_files import read_power_meter

        return read_power_meter(text, reading)
    if re.search(r"\*HE\*|load with losses", start[:10_000], re.I):
        for begins, read_rows in _FORMATS_WITH_NO_HEADER:
            if rows := delimited_rows(text, reading, begins):
                return read_rows(rows, reading)
    if BLOCK_START.search(start):
        return read_inschedule(text, reading)
    if not start and not any(block.strip() for block in text.blocks()):
        if reading.name.lower().endswith((".jsonl", ".ndjson")):
            return _read_json(text, reading)
        raise UnknownFormatError(f"{reading.name}: the file is empty")
    # JSONL whose first line is broken is still JSONL, and that line is the fault to name.
    if re.search(r'^\{\s*"', start, re.M) or reading.name.lower().endswith((".jsonl", ".ndjson")):
        table = delimited_table(text, reading)
        is_table = table and len(table.header.known) > 1 and "{" not in "".join(table.header.written)
        return _read_table(table, reading) if is_table else _read_json(text, reading)
    return _read_table(delimited_table(text, reading), reading)


def _read_json(text: Text, reading: Reading) -> Iterator[Piece]:
    from trueup.readers.formats.json_files import read_json

    return read_json(text, reading)


def _read_table(table: Table | None, reading: Reading) -> Iterator[Piece]:
    if table is None:
        raise UnknownFormatError(
            f"{reading.name}: is in no format that is read: no header row with known columns is near its top, and it "
            "is not JSON, Power Meter XML or an InSchedule upload. --column OLD=NEW renames a column"
        )
    return read_table(table)
