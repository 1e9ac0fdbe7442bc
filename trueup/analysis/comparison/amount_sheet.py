"""A plain sheet of participant, line item and amount."""

import re
from collections.abc import Mapping, Sequence

from trueup.analysis.comparison.entries import Entry, Grid, item_number, squeezed
from trueup.readers.cells.cell_values import read_text
from trueup.readers.files import limits
from trueup.readers.tables.table import is_total

_SPELLINGS = {
    "participant": "participant participantid member customer customercode account",
    "line_item": "lineitem item lineitemname billinglineitem billinglineitemname",
    "bli": "bli blinumber bliid lineitemnumber lineitemno lineitemid billinglineitemnumber",
    "ref": "ref reference",
    "month": "month period billingperiod sourceperiod",
    "amount": "amount amountusd dollars",
}
_COLUMNS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_TOTAL = re.compile(r"net|.+ total:?|total .+", re.I)


def _names(cells: Sequence[str], renames: Mapping[str, str]) -> list[str | None]:
    renamed = {squeezed(old): squeezed(new) for old, new in renames.items()}
    return [_COLUMNS.get(renamed.get(squeezed(cell), squeezed(cell))) for cell in cells]


def header_of(grid: Grid, renames: Mapping[str, str]) -> tuple[int, list[str | None]]:
    """The index of the row with the most known names, and those names. They are empty if no row has any."""
    rows = [_names(cells, renames) for _, cells in grid.rows[: limits.TITLE_ROWS + 1]]
    index = max(range(len(rows)), key=lambda index: len(set(rows[index]) - {None}), default=0)
    return index, rows[index] if rows and any(rows[index]) else []


def amount_sheet_entries(grid: Grid, renames: Mapping[str, str]) -> list[Entry]:
    top, names = header_of(grid, renames)
    header_line, header = grid.rows[top]
    # Read as a sheet, its credits would count as charges.
    if {"charges", "adj"} <= set(map(squeezed, header)):
        raise grid.reading.error(header_line, "is PJM's statement with its columns moved: give it as it was downloaded")
    for name in _SPELLINGS:
        if names.count(name) > 1:
            raise grid.reading.error(header_line, f"two columns are both {name}: remove or rename one")
    for wanted in (("amount",), ("line_item", "bli")):
        if not set(wanted) & set(names):
            cause = f"has no column {wanted[0]} (its columns: {', '.join(header)[:300]}). If it has another name, give"
            raise grid.reading.error(header_line, f"{cause} --column OLD={wanted[0]}")
    rows = []
    for line, cells in grid.rows[top + 1 :]:
        row = {name: read_text(cell) for name, cell in zip(names, cells, strict=False) if name and cell}
        if _names(cells, renames) == names or not row or (len(cells) == 1 and cells[0].startswith("#")):
            continue
        if grid.delimiter and len(cells) > len(header):
            cause = f"has {len(cells)} cells, but the header has {len(header)}: quote any cell that holds"
            raise grid.reading.error(line, f"{cause} {grid.delimiter!r}")
        if _is_total(row):
            grid.reading.tally("total rows passed over", line)
        elif len(cells) == 1 and "amount" not in row:
            grid.reading.tally("remarks passed over", line)
        else:
            rows.append((line, row))
    amounts = grid.amounts([(line, row.get("amount", "")) for line, row in rows])
    entries = []
    for (line, row), amount in zip(rows, amounts, strict=True):
        item = row.get("line_item") or row.get("bli")
        if not item or ("participant" in names and "participant" not in row):
            raise grid.reading.error(line, f"has an amount, but no {'participant' if item else 'line item'}")
        entries.append(
            Entry(
                names=(row["participant"],) if "participant" in row else (),
                item=item_number(item) or item,
                title=item_number(row.get("bli", "")) or "",
                ref=row.get("ref", "") if "ref" in names else None,
                month=grid.month(line, row["month"]) if "month" in row else None,
                amount=amount,
                location=grid.location(line),
            )
        )
    return entries


def _is_total(row: Mapping[str, str]) -> bool:
    item = row.get("line_item") or row.get("bli") or ""
    labels = [text for name, text in row.items() if name != "amount"]
    if is_total(item) or item.lower() == "net":
        return True
    return not labels or (not item and any(is_total(text) or _TOTAL.fullmatch(text) for text in labels))
