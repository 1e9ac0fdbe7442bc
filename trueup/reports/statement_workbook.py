"""A participant's statement as an xlsx workbook."""

from trueup.reports.statements import BILL_MONTHS, SIGNS, UNCONFIRMED, ParticipantStatement
from trueup.reports.workbook import DOLLARS, SIX_PLACES, Column, Sheet, workbook_bytes

_AMOUNT = Column("Amount", 18, DOLLARS)
_SUMMARY = [Column("BLI", 14), Column("Line item", 56), _AMOUNT]
_BILLS = [Column("PJM bill", 14), _AMOUNT]
_LINES = [
    Column("BLI", 8),
    Column("Line item", 34),
    Column("Title", 44),
    Column("Ref", 24),
    Column("Quantity", 20, SIX_PLACES),
    Column("Rate", 16, SIX_PLACES),
    _AMOUNT,
    Column("Line id", 34),
    Column("PJM bill", 10),
]


def statement_xlsx(statement: ParticipantStatement) -> bytes:
    heading = [
        ("Participant", statement.participant),
        ("Name", statement.name),
        ("Month", statement.month),
        ("Status", statement.status),
        ("Digest", statement.digest),
        ("Amounts", SIGNS),
        ("Rules", statement.basis),
    ]
    if statement.unconfirmed_numbers:
        heading.append(("Note", UNCONFIRMED))
    subtotals = [(statement.starred(total.bli), total.title, total.amount) for total in statement.subtotals]
    lines = [
        (line.bli, line.line_item, line.title, line.ref, line.mwh, line.rate, line.amount, line.id, line.bill_month)
        for line in statement.lines
    ]
    bills = [(bill.bill_month, bill.amount) for bill in statement.bills]
    return workbook_bytes(
        [
            Sheet("Summary", _SUMMARY, [*subtotals, ("Net", "", statement.net)], heading),
            Sheet("Lines", _LINES, lines),
            Sheet("By PJM bill", _BILLS, [*bills, ("Net", statement.net)], [("Note", BILL_MONTHS)]),
        ]
    )
