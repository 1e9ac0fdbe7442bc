"""A participant's statement as an xlsx workbook."""

import io
from collections.abc import Iterable, Sequence
from decimal import Decimal

from xlsxwriter import Workbook

from trueup.reports.statement_page import SIGNS, UNCONFIRMED
from trueup.reports.statements import ParticipantStatement
from trueup.terminal import printable

# A title, a width, and the number format of a column of figures.
_Column = tuple[str, int, str | None]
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
    out = io.BytesIO()
    with Workbook(out, {"in_memory": True}) as book:
        _sheet(book, "Summary", heading, _SUMMARY, [*subtotals, ("Net", "", statement.net)])
        _sheet(book, "Lines", [], _LINES, lines)
    return out.getvalue()


def _sheet(
    book: Workbook, name: str, heading: list[tuple[str, str]], columns: list[_Column], rows: Iterable[Sequence[str]]
) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True})
    for row, (label, text) in enumerate(heading):
        sheet.write_string(row, 0, label, bold)
        sheet.write_string(row, 1, printable(text))
    top = len(heading) + 1 if heading else 0
    styles = [book.add_format({"num_format": pattern or "@"}) for _, _, pattern in columns]
    for place, (title, width, pattern) in enumerate(columns):
        sheet.set_column(place, place, width)
        style = book.add_format({"bold": True, "bottom": 1, "align": "right" if pattern else "left"})
        sheet.write_string(top, place, title, style)
    for row, cells in enumerate(rows, top + 1):
        for place, cell in enumerate(cells):
            if cell and columns[place][2]:
                sheet.write_number(row, place, Decimal(cell), styles[place])
            elif cell:
                sheet.write_string(row, place, printable(cell), styles[place])
    if not heading:
        sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
