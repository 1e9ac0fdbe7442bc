"""CSV that a spreadsheet cannot take for formulas, while negative amounts stay numbers."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
# The apostrophe is marked too, so that `unmarked` can undo the mark.
_RISKY_START = re.compile(r"'|[\t\r\n]|\s*[=+\-@＝＋－＠]")


def marked(cell: str) -> str:
    """Text that would start a formula gets a leading apostrophe."""
    return f"'{cell}" if _RISKY_START.match(cell) and not _NUMBER.fullmatch(cell) else cell


def unmarked(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _RISKY_START.match(cell, 1) else cell


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[str]]) -> bytes:
    """UTF-8 with line feeds, the same on every system."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(marked, row) for row in rows)
    return out.getvalue().encode()
