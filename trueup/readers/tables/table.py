"""A table of any file type, as batches of text cells under known column names."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from itertools import islice
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models import money, units
from models.blocks import Ints, Mask
from models.errors import InputError
from trueup.readers.files.reading import Reading
from trueup.readers.tables.headers import Header

_T = TypeVar("_T")
Row = tuple[int, Sequence[str]]
# The columns asked for, and each row's line. A cell that a short row lacks is null.
Columns = tuple[list[pa.Array], Ints]
# Parsing is put off, so that it can run on another thread.
Batch = Callable[[], Columns]

# Columns that a spreadsheet's totals row adds up along with the amounts.
_COUNTS = ("revision", "version_nbr")
_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|average|avg) ?:?", re.I)
_TOTAL_OF = re.compile(rf".+ {_TOTAL.pattern}|{_TOTAL.pattern} .+", re.I)
_RULE_OR_COMMENT = re.compile(r"# .*|[-=_*`#\x1a]+", re.S)
_REMARK = re.compile(r"#.*|\(?[^\W\d].*(:|\s\S+\s).*|\(?[0-9,]+ (rows?|records?)\b.*", re.S)


class Form(IntEnum):
    """How a reader would like a column. It may get text all the same."""

    TEXT = 0
    # Mostly the same as in the row above: a dictionary array.
    REPEATING = 1
    # With a decimal point: integers, scaled to PRICE_PLACES.
    PRICE = 2


@dataclass(frozen=True)
class Table:
    reading: Reading
    header: Header
    # Given the positions of columns, the rows below the header. It can be called again.
    batches: Callable[[list[int]], Iterator[Batch]]
    # Only delimited text has one.
    delimiter: str = ""
    # As `batches`, given the form of each column too.
    formed_batches: Callable[[list[int], list[Form]], Iterator[Batch]] | None = None

    def cells(self, names: Iterable[str], forms: Mapping[str, Form] | None = None) -> Iterator[Callable[[], "Cells"]]:
        """Of the columns named, those that the table has."""
        present = [name for name in dict.fromkeys(names) if name in self.header]

        def named(batch: Batch) -> Cells:
            columns, lines = batch()
            return Cells(self, dict(zip(present, columns, strict=True)), lines).without_empty_rows()

        positions = [self.header.position(name) for name in present]
        if forms and self.formed_batches:
            batches = self.formed_batches(positions, [forms.get(name, Form.TEXT) for name in present])
        else:
            batches = self.batches(positions)
        return (partial(named, batch) for batch in batches)

    def first_values(self, name: str) -> set[str]:
        """The different cells of a column in the table's first batch of rows."""
        texts = [text for batch in islice(self.cells([name]), 1) for text in batch().encoded(name)[0]]
        self.reading.start_again()
        return {text.strip() for text in texts} - {""}


@dataclass(frozen=True)
class Cells:
    table: Table
    columns: Mapping[str, pa.Array]
    lines: Ints
    # Some of the batch's rows have been left out.
    is_part: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> pa.Array:
        """As text. A column that the table lacks is blank."""
        column = self.columns.get(name)
        if column is None:
            return pa.repeat("", len(self))
        if pa.types.is_dictionary(column.type):
            return column.dictionary_decode()
        if pa.types.is_integer(column.type):
            prices = (money.from_scaled(price, units.PRICE_PLACES) for price in column.to_pylist())
            return pa.array(map(money.plain, prices), pa.string())
        return column.fill_null("") if column.null_count else column

    def prices(self, name: str) -> Ints | None:
        """The column's scaled prices, if it came in that form."""
        column = self.columns[name]
        prices: Ints | None = column.to_numpy() if pa.types.is_integer(column.type) else None
        return prices

    def where(self, keep: Mask) -> "Cells":
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = {name: cells.filter(mask) for name, cells in self.columns.items()}
        return Cells(self.table, columns, self.lines[keep], is_part=True)

    def without(self, *names: str) -> "Cells":
        """Columns that have been read need not be copied when rows are left out."""
        return replace(self, columns={name: cells for name, cells in self.columns.items() if name not in names})

    def without_empty_rows(self) -> "Cells":
        if any(pa.types.is_integer(column.type) for column in self.columns.values()):
            return self
        filled = np.zeros(len(self), bool)
        for name in self.columns:
            filled |= pc.binary_length(self[name]).to_numpy() > 0
            if filled.all():
                break
        return self.where(filled)

    def row(self, index: int) -> dict[str, str]:
        columns = {name: cells.slice(index, 1) for name, cells in self.columns.items()}
        return next(Cells(self.table, columns, self.lines[index : index + 1]).rows())[1]

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        texts = zip(*(self[name].to_pylist() for name in self.columns), strict=True)
        for line, row in zip(self.lines.tolist(), texts, strict=True):
            yield line, {name: text.strip() for name, text in zip(self.columns, row, strict=True)}

    def error(self, index: int, name: str, cause: object) -> InputError:
        return self.table.reading.error(int(self.lines[index]), f"{self.table.header.as_written(name)}: {cause}")

    def tally(self, what: str, rows: Mask) -> None:
        if rows.any():
            self.table.reading.tally(what, int(self.lines[rows.argmax()]), int(rows.sum()))

    def encoded(self, name: str) -> tuple[list[str], Ints]:
        """The different cells of a column, and each row's index in that list."""
        column = self.columns.get(name)
        if column is not None and pa.types.is_dictionary(column.type):
            indexes = column.indices.to_numpy()
            if not self.is_part:
                return column.dictionary.to_pylist(), indexes
            # Rows that were left out may have left their cells in the dictionary.
            in_use = np.zeros(len(column.dictionary), bool)
            in_use[indexes] = True
            if not in_use.all():
                indexes = (np.cumsum(in_use) - 1)[indexes]
            return column.dictionary.filter(pa.array(in_use)).to_pylist(), indexes
        encoded = self[name].dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def distinct(self, name: str, read: Callable[[str], _T]) -> tuple[list[_T], Ints]:
        """What each different cell of a column means, and each row's index in that list."""
        texts, indexes = self.encoded(name)
        meanings: list[_T] = []
        for text in texts:
            try:
                meanings.append(read(text.strip()))
            except ValueError as error:
                raise self.error(int((indexes == len(meanings)).argmax()), name, error) from None
        return meanings, indexes

    def integers(self, name: str, read: Callable[[str], int]) -> Ints:
        if name not in self:
            return np.full(len(self), read(""), np.int64)
        meanings, indexes = self.distinct(name, read)
        return np.array(meanings, np.int64).take(indexes)

    def is_blank(self, name: str) -> Mask:
        return as_mask(pc.equal(pc.utf8_trim_whitespace(self[name]), ""))


def as_mask(booleans: pa.Array) -> Mask:
    mask: Mask = booleans.to_numpy(zero_copy_only=False)
    return mask


def columns_of(rows: Sequence[Row], positions: list[int]) -> Columns:
    columns = [pa.array([row[at] if at < len(row) else None for _, row in rows], pa.string()) for at in positions]
    return columns, np.array([line for line, _ in rows], np.int64)


def batches_of(rows: Iterator[Row], positions: list[int]) -> Iterator[Batch]:
    while some := list(islice(rows, 10_000)):
        yield partial(columns_of, some, positions)


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text))


def plainly_not_data(table: Table, line: int, row: Mapping[str, str]) -> bool:
    """Whether a row is blank, the header again, a comment, or the word Total with nothing but figures."""
    filled = [text for text in row.values() if text]
    if not filled or all(table.header.repeats(name, text) for name, text in row.items()):
        return True
    if table.header.is_another(filled):
        raise table.reading.error(line, "a header with other columns begins here: save each table as its own file")
    if len(filled) == 1 and _RULE_OR_COMMENT.fullmatch(filled[0]):
        table.reading.tally("remarks passed over", line)
        return True
    words = [text for text in filled if not re.fullmatch(r"[-($ ]*[0-9., ]+\)?", text)]
    labelled = len(words) == 1 and re.fullmatch(r"(grand |sub-?)?totals?:?", words[0], re.I)
    if labelled and row.get("id", "") in ("", words[0]):
        table.reading.tally("total rows passed over", line)
        return True
    return False


def set_aside(table: Table, line: int, row: Mapping[str, str], amounts: Iterable[str]) -> bool:
    """Whether a row that cannot be read as data was never meant to be: a total of any kind, or a remark."""
    if plainly_not_data(table, line, row):
        return True
    filled = {name: text[:200] for name, text in row.items() if text}
    labels = [text for name, text in filled.items() if name not in (*amounts, *_COUNTS)]
    if not labels or any(map(is_total, filled.values())) or (len(labels) == 1 and _TOTAL_OF.fullmatch(labels[0])):
        table.reading.tally("total rows passed over", line)
        return True
    if len(filled) == 1 and _REMARK.fullmatch(next(iter(filled.values()))):
        table.reading.tally("remarks passed over", line)
        return True
    return False
