"""The postings as an xlsx workbook: a sheet of lines, and one of control totals."""

from trueup.reports.postings import Postings
from trueup.reports.tables import Report
from trueup.reports.workbook import COUNT, DOLLARS, Column, Sheet, workbook_bytes

_COUNTS = ("run", "run_lines", "rules_version")
_AMOUNTS = ("previous", "amount", "delta", "run_charges", "run_credits", "run_net")
_WIDTHS = {"issued_at": 26, "line_id": 34, "line_item": 34, "ref": 24, "digest": 20, "requested_by": 24, "reason": 60}
_USUAL_WIDTH = 16


def postings_xlsx(postings: Postings) -> bytes:
    return workbook_bytes([_sheet("Postings", postings.lines()), _sheet("Control totals", postings.control_totals())])


def _sheet(name: str, report: Report) -> Sheet:
    formats = dict.fromkeys(_COUNTS, COUNT) | dict.fromkeys(_AMOUNTS, DOLLARS)
    columns = [Column(title, _WIDTHS.get(title, _USUAL_WIDTH), formats.get(title)) for title in report.header]
    return Sheet(name, columns, report.rows)
