"""PJM's monthly billing statement as CSV. The layout is known from third-party software only."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.market_calendar import Month
from trueup.analysis.comparison.entries import Entry, Grid, item_number, squeezed
from trueup.readers.cells.cell_values import read_text

_SECTIONS = {"charges": 1, "credits": -1}
_TOTALS = {"totalcharges": 1, "totalcredits": -1}
_NAMING = ("customercode", "customerid", "customeridentifiers", "customeraccount", "participant", "customer")


class _Row(NamedTuple):
    line: int
    sign: int
    # Empty for a section's total.
    number: str
    title: str
    period: str
    amount: str


def is_billing_statement(grid: Grid) -> bool:
    """A section starts with its name alone, or with its name above the line item numbers."""
    return any(
        squeezed(cells[0]) in _SECTIONS and (len(cells) == 1 or len(cells) >= 5 > len(set(cells) & {""}))
        for _, cells in grid.rows
    )


@money.exact
def billing_statement_entries(grid: Grid) -> list[Entry]:
    """Credits get the sign of a credit. A row with no source period belongs to the statement's own."""
    first = next(index for index, (_, cells) in enumerate(grid.rows) if squeezed(cells[0]) in _SECTIONS)
    names, statement_month = _heading(grid, first)
    rows = list(_rows(grid, first))
    amounts = grid.amounts([(row.line, row.amount) for row in rows])
    entries, sums = [], {1: Decimal(0), -1: Decimal(0)}
    for row, amount in zip(rows, amounts, strict=True):
        if row.number:
            sums[row.sign] += amount
            month = grid.month(row.line, row.period) if row.period else statement_month
            entries.append(
                Entry(
                    names,
                    row.number,
                    row.title,
                    None,
                    month,
                    row.sign * amount,
                    grid.location(row.line),
                    is_from_bill=True,
                )
            )
    for row, amount in zip(rows, amounts, strict=True):
        if not row.number and amount != sums[row.sign]:
            stated = f"{grid.reading.unit} {row.line} gives {row.title} as {amount:,.2f}"
            grid.reading.notice(f"{stated}, but the rows add up to {sums[row.sign]:,.2f}. The rows are compared")
    if not any(squeezed(cells[0]) == "endofreport" for _, cells in grid.rows):
        grid.reading.notice("there is no 'End of Report' line: the file may be cut short")
    return entries


def _heading(grid: Grid, first: int) -> tuple[tuple[str, ...], Month | None]:
    labelled: dict[str, tuple[int, str]] = {}
    for line, cells in grid.rows[:first]:
        values = [cell for cell in cells if cell]
        label, _, value = values[0].partition(":")
        values = [*filter(None, [value.strip()]), *values[1:]]
        labelled.setdefault(squeezed(label), (line, read_text(values[0]) if values else ""))
        labelled |= {
            squeezed(a): (line, b) for a, b in zip(values[1::2], values[2::2], strict=False) if a.endswith(":")
        }
    names = [labelled[label][1] for label in _NAMING if label in labelled]
    names += [part.strip() for name in names for part in re.split(r"[()]", name) if part != name]
    periods = [cell for label, cell in labelled.items() if re.fullmatch(r"(billingperiod(start)?|start)(date)?", label)]
    line, period = periods[0] if periods else (0, "")
    month = grid.month(line, re.split(r" (?:to|-|through) ", period)[0]) if period else None
    return tuple(filter(None, names)), month


def _rows(grid: Grid, first: int) -> Iterator[_Row]:
    sign, ended = 1, False
    for line, cells in grid.rows[first:]:
        start, number = squeezed(cells[0]), item_number(cells[0])
        if start in _SECTIONS or number:
            if ended:
                raise grid.reading.error(line, "another statement begins after 'End of Report': give each as a file")
            if number:
                yield _detail(grid, line, sign, number, cells)
            else:
                sign = _SECTIONS[start]
        elif start == "endofreport":
            ended = True
        elif total := next((cell for cell in cells if squeezed(cell) in _TOTALS), None):
            yield _Row(line, _TOTALS[squeezed(total)], "", total, "", cells[-1])
        elif len(cells) >= 5 and re.search("[0-9]", cells[-1]) and "total" not in squeezed("".join(cells[:3])):
            raise grid.reading.error(line, f"has an amount, but {cells[0][:40]!r} is not a line item number")


def _detail(grid: Grid, line: int, sign: int, number: str, cells: Sequence[str]) -> _Row:
    """A name's commas are not always quoted, so the period and the amount are counted from the end."""
    if len(cells) < 5:
        raise grid.reading.error(line, "needs five cells: number, A or nothing, name, source period and amount")
    return _Row(line, sign, number, ", ".join(filter(None, cells[2:-2])), cells[-2], cells[-1])
