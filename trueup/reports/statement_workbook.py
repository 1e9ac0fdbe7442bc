"""A participant's statement as an xlsx workbook."""

import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, Side

from trueup.printing.terminal import printable
from trueup.reports.statement_page import SIGNS, UNCONFIRMED
from trueup.reports.statements import ParticipantStatement

# A title, a width, and the number format of a column of figures.
_Column = tuple[str, int, str | None]
_NOT_XML = re.compile("[\ufffe\uffff]")
_DOLLARS, _SIX_PLACES = "#,##0.00", "#,##0.000000"
_SUMMARY: list[_Column] = [("BLI", 14, None), ("Line item", 56, None), ("Amount", 18, _DOLLARS)]
_LINES: list[_Column] = [
    ("BLI", 8, None),
    ("Line item", 34, None),
    ("Title", 44, None),
    ("Ref", 24, None),
    ("Quantity", 20, _SIX_PLACES),
    ("Rate", 16, _SIX_PLACES),
    ("Amount", 18, _DOLLARS),
    ("Line id", 34, None),
]


def statement_xlsx(statement: ParticipantStatement) -> bytes:
    """Text is written as text cells, which a spreadsheet never evaluates, and figures as numbers."""
    starred = {line.bli: line.bli + ("" if line.bli_confirmed else "*") for line in statement.lines}
    heading = [
        ("Participant", statement.participant),
        ("Name", statement.name),
        ("Month", statement.month),
        ("Status", statement.status),
        ("Digest", statement.digest),
        ("Amounts", SIGNS),
        *([] if all(line.bli_confirmed for line in statement.lines) else [("Note", UNCONFIRMED)]),
    ]
    subtotals = [(starred[own.bli], own.title, own.amount) for own in statement.subtotals]
    lines = [(s.bli, s.line_item, s.title, s.ref, s.mwh, s.rate, s.amount, s.id) for s in statement.lines]
    book, out = Workbook(), io.BytesIO()
    book.remove(book.active)
    _fill(book.create_sheet("Summary"), heading, _SUMMARY, [*subtotals, ("Net", "", statement.net)])
    _fill(book.create_sheet("Lines"), [], _LINES, lines)
    book.save(out)
    return out.getvalue()


def _fill(sheet: Any, heading: list[tuple[str, str]], columns: list[_Column], rows: Iterable[Sequence[str]]) -> None:
    def write(row: int, column: int, text: str) -> Any:
        cell = sheet.cell(row, column, _NOT_XML.sub("?", printable(text)))
        # openpyxl takes text that starts with "=" for a formula, and "#N/A" for an error.
        cell.data_type, cell.number_format = "s", "@"
        return cell

    for row, (label, text) in enumerate(heading, 1):
        write(row, 1, label).font = Font(bold=True)
        write(row, 2, text)
    top = len(heading) + 2 if heading else 1
    for place, (title, width, pattern) in enumerate(columns, 1):
        cell = write(top, place, title)
        cell.font, cell.border = Font(bold=True), Border(bottom=Side("thin"))
        cell.alignment = Alignment(horizontal="right" if pattern else "left")
        sheet.column_dimensions[cell.column_letter].width = width
    for row, texts in enumerate(rows, top + 1):
        for place, (text, (_, _, pattern)) in enumerate(zip(texts, columns, strict=True), 1):
            if text and pattern:
                sheet.cell(row, place, Decimal(text)).number_format = pattern
            elif text:
                write(row, place, text)
    sheet.freeze_panes = None if heading else "A2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
