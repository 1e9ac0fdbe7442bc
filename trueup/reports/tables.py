"""A report as rows, written as they come."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TextIO

from models.csv_text import marked

# Cells by their column.
Row = dict[str, str]


@dataclass(frozen=True)
class Report:
    """A value that is not known is an empty cell, and `notes` says why. Notes are whole once the rows are read."""

    header: Sequence[str]
    rows: Iterable[Sequence[str]]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_named(cls, header: Sequence[str], rows: Iterable[Row], notes: list[str]) -> "Report":
        """A cell that a row lacks is empty."""
        return cls(header, ([row.get(column, "") for column in header] for row in rows), notes)

    def write_csv(self, out: TextIO) -> int:
        """Gives the number of rows."""
        writer, count = csv.writer(out, lineterminator="\n"), 0
        writer.writerow(self.header)
        for row in self.rows:
            writer.writerow(map(marked, row))
            count += 1
        return count
