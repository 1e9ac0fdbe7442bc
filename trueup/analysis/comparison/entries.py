"""The other side's amounts, and the cells that they are read from."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from models.market_calendar import Month
from models.units import CENT_PLACES
from trueup.readers.cells.dates import read_month
from trueup.readers.cells.numbers import read_number
from trueup.readers.files.reading import Reading
from trueup.readers.tables.headers import Header
from trueup.readers.tables.spelling import spelling_of
from trueup.readers.tables.table import Row, Table, batches_of

_LARGEST_AMOUNT = 10**15


@dataclass(frozen=True)
class Entry:
    """A positive amount means that the participant pays."""

    # The ways in which the file names the participant, the surest first.
    names: tuple[str, ...]
    # A line item's name or number, and the file's own title for it.
    item: str
    title: str
    # None where the file does not say.
    ref: str | None
    month: Month | None
    amount: Decimal
    # The file and its line or row.
    location: str
    is_from_bill: bool = False


@dataclass(frozen=True)
class Grid:
    """A file's or a worksheet's rows that are not blank, with their cells trimmed."""

    reading: Reading
    rows: list[Row]
    delimiter: str = ""

    def location(self, line: int) -> str:
        return f"{self.reading.name}, {self.reading.unit} {line}"

    def amounts(self, cells: Sequence[tuple[int, str]]) -> list[Decimal]:
        """A column of dollars, each after its line. The column as a whole shows which its decimal mark is."""
        rows: list[Row] = [(line, [text]) for line, text in cells]
        header = Header(self.reading, None, ["amount"])
        table = Table(self.reading, header, lambda columns: batches_of(iter(rows), columns), self.delimiter)
        mark, amounts = spelling_of(table, ["amount"], [], hourly=False).mark, []
        for line, text in cells:
            try:
                # The accounting format shows zero as a dash.
                amounts.append(
                    read_number("0" if re.fullmatch(r"\$? *-", text) else text, mark, CENT_PLACES, _LARGEST_AMOUNT)
                )
            except ValueError as error:
                raise self.reading.error(line, f"amount: {error}") from None
        return amounts

    def month(self, line: int, text: str) -> Month:
        """A period is given by its first or last day, which settles whether the month or the day comes first."""
        for order in ("mdy", "dmy"):
            with suppress(ValueError):
                return read_month(text, order)
        raise self.reading.error(line, f"{text[:40]!r} is not a billing period such as 11/01/2025 or 2025-11")


def squeezed(text: str) -> str:
    """Its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", text[:300].casefold())


def item_number(text: str) -> str | None:
    """A billing line item number, which a spreadsheet may have given decimals or a thousands mark."""
    match = re.fullmatch(r"'?([0-9])[,. '\u00a0\u202f\u2019]?([0-9]{3,4})(?:[.,]0+)?", text)
    return match[1] + match[2] if match else None
