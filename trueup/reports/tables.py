"""A report as rows, written as they come."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TextIO

from models.csv_text import marked


@dataclass(frozen=True)
class Report:
    """A value that is not known is an empty cell, and `notes` says why. Notes are whole once the rows are read."""

    header: Sequence[str]
    rows: Iterable[Sequence[str]]
    notes: list[str] = field(default_factory=list)

    def write_csv(self, out: TextIO) -> int:
        """Gives the number of rows."""
        writer, count = csv.writer(out, lineterminator="\n"), 0
        writer.writerow(self.header)
        for row in self.rows:
            writer.writerow(map(marked, row))
            count += 1
        return count
