"""Tables as an xlsx workbook. Text is written as text cells, which a spreadsheet never evaluates."""

import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from models.errors import InputError
from trueup.printing.terminal import printable

COUNT, DOLLARS, SIX_PLACES = "0", "#,##0.00", "#,##0.000000"
# Below the header. A worksheet holds no more.
_MOST_ROWS = 2**20 - 1
_NOT_XML = re.compile("[\ufffe\uffff]")


class Column(NamedTuple):
    title: str
    width: int
    # None for a column of text.
    number_format: str | None = None


class Sheet(NamedTuple):
    name: str
    columns: Sequence[Column]
    rows: Iterable[Sequence[str]]
    # Labels and their texts, above the table.
    heading: Sequence[tuple[str, str]] = ()


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    book, out = Workbook(write_only=True), io.BytesIO()
    for sheet in sheets:
        _fill(book.create_sheet(sheet.name), sheet)
    book.save(out)
    return out.getvalue()


def _fill(worksheet: Any, sheet: Sheet) -> None:
    for number, column in enumerate(sheet.columns, 1):
        worksheet.column_dimensions[get_column_letter(number)].width = column.width
    worksheet.freeze_panes = None if sheet.heading else "A2"
    worksheet.page_setup.orientation, worksheet.page_setup.fitToHeight = "landscape", 0
    worksheet.sheet_properties.pageSetUpPr.fitToPage = True

    for label, text in sheet.heading:
        worksheet.append([_bold(worksheet, label), _text(worksheet, text)])
    if sheet.heading:
        worksheet.append([])
    worksheet.append([_title(worksheet, column) for column in sheet.columns])
    for count, row in enumerate(sheet.rows, 1):
        if count > _MOST_ROWS:
            raise InputError(f"a worksheet holds only {_MOST_ROWS:,} rows: ask for fewer, or write CSV")
        worksheet.append([_cell(worksheet, text, column) for text, column in zip(row, sheet.columns, strict=True)])


def _cell(worksheet: Any, text: str, column: Column) -> Any:
    if not text:
        return None
    if column.number_format is None:
        return _text(worksheet, text)
    cell = WriteOnlyCell(worksheet, Decimal(text))
    cell.number_format = column.number_format
    return cell


def _text(worksheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(worksheet, _NOT_XML.sub("?", printable(text)))
    # openpyxl takes text that starts with "=" for a formula, and "#N/A" for an error.
    cell.data_type, cell.number_format = "s", "@"
    return cell


def _bold(worksheet: Any, text: str) -> Any:
    cell = _text(worksheet, text)
    cell.font = Font(bold=True)
    return cell


def _title(worksheet: Any, column: Column) -> Any:
    cell = _bold(worksheet, column.title)
    cell.border = Border(bottom=Side("thin"))
    cell.alignment = Alignment(horizontal="right" if column.number_format else "left")
    return cell
