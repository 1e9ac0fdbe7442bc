"""The files to compare with, recognised by their content."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from models.errors import InputError
from trueup.analysis.comparison.amount_sheet import amount_sheet_entries, header_of
from trueup.analysis.comparison.billing_statement import billing_statement_entries, is_billing_statement
from trueup.analysis.comparison.entries import Entry, Grid
from trueup.readers import ReadOptions
from trueup.readers.files.reading import Occasion, Reading
from trueup.readers.files.sources import Source, files_at, sources_in
from trueup.readers.files.text import Text
from trueup.readers.tables.table import Row

# Ten times a full-size month's statement.
_MOST_ROWS = 500_000


def read_entries(paths: Iterable[Path], options: ReadOptions) -> list[Entry]:
    entries: list[Entry] = []
    seen: dict[tuple[object, ...], str] = {}
    occasion = Occasion(replace(options, columns={}))
    with files_at(paths, options.on_notice) as files:
        for source in (source for file in files for source in sources_in(file, options.on_notice)):
            found = _entries_of(source, occasion, options.columns)
            content = tuple(replace(entry, location="") for entry in found)
            if found and content in seen:
                raise InputError(f"{source.name} has the same amounts as {seen[content]}, which would count twice")
            seen[content] = source.name
            entries += found
    return entries


def _entries_of(source: Source, occasion: Occasion, renames: Mapping[str, str]) -> list[Entry]:
    if source.head(4) == b"PK\x03\x04":
        grids = list(_worksheets(source, occasion))
    else:
        grids = [_delimited(source, Reading(source.name, 0, occasion), renames)]
    known = [grid for grid in grids if is_billing_statement(grid) or header_of(grid, renames)[1]]
    if not known:
        raise InputError(
            f"{source.name}: is neither PJM's billing statement (it has no CHARGES section) nor a sheet with the "
            "columns participant, line_item and amount"
        )
    # A workbook's other sheets are often summaries of the same amounts.
    grid = max(known, key=lambda grid: (is_billing_statement(grid), len(set(header_of(grid, renames)[1]))))
    for other in grids:
        if other is not grid and other.rows:
            other.reading.notice(f"passed over, as only {grid.reading.name} is read")
    entries = billing_statement_entries(grid) if is_billing_statement(grid) else amount_sheet_entries(grid, renames)
    if not entries:
        grid.reading.notice("holds no amounts")
    grid.reading.finish()
    return entries


def _trimmed(reading: Reading, rows: Iterable[tuple[int, Sequence[str]]]) -> list[Row]:
    filled: list[Row] = []
    for line, row in rows:
        if line > _MOST_ROWS:
            raise reading.error(None, f"has more than {_MOST_ROWS:,} rows")
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            filled.append((line, cells))
    margin = min((next(column for column, cell in enumerate(cells) if cell) for _, cells in filled), default=0)
    return [(line, cells[margin:]) for line, cells in filled]


def _delimited(source: Source, reading: Reading, renames: Mapping[str, str]) -> Grid:
    text = Text(source, reading)

    def grid(lines: Iterable[str], delimiter: str) -> Grid:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            return Grid(reading, _trimmed(reading, ((reader.line_num, row) for row in reader)), delimiter)
        except csv.Error as error:
            raise reading.error(reader.line_num, f"is not CSV ({error})") from None

    def fit(delimiter: str) -> tuple[int, int]:
        head = grid(io.StringIO(text.head[:20_000].replace("\r", " ")), delimiter)
        wide = sum(len(cells) >= 5 for _, cells in head.rows)
        return (10, wide) if is_billing_statement(head) else (len(set(header_of(head, renames)[1]) - {None}), 0)

    return grid((f"{line}\n" for _, line in text.lines()), max(",;\t|", key=fit))


def _worksheets(source: Source, occasion: Occasion) -> Iterator[Grid]:
    from trueup.readers.tables.workbook import sheet_rows, worksheets

    with worksheets(source) as sheets:
        for sheet in sheets:
            reading = Reading(f"{source.name}[{sheet.title}]" if len(sheets) > 1 else source.name, 0, occasion)
            reading.unit = "row"
            sheet.reset_dimensions()
            if sheet.sheet_state == "visible":
                yield Grid(reading, _trimmed(reading, sheet_rows(sheet, reading, 0)))
