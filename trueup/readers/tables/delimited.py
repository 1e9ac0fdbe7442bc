"""CSV and its kin. Arrow splits regular chunks; Python's csv module takes the others, so that lines stay exact."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from models import compiled_code
from trueup.readers.files import limits
from trueup.readers.files.reading import Reading
from trueup.readers.files.text import Text
from trueup.readers.tables.headers import Header, find_header
from trueup.readers.tables.table import Batch, Columns, Form, Row, Table, as_mask, columns_of

_DELIMITERS = ",;\t|"
# The sizes from which the compiled splitter saves more time than it takes to load.
_WORTH_SPLITTING = 8 * limits.MB
_WORTH_LOADING_NUMBA = 64 * limits.MB
_LONE_RETURN = re.compile(rb"\r(?!\n)")


def delimited_table(text: Text, reading: Reading) -> Table | None:
    found = [
        (header, delimiter, rows)
        for delimiter in _DELIMITERS
        if (delimiter == "," or delimiter in text.head)
        and (header := find_header(reading, rows := _first_rows(text.head, delimiter)))
    ]
    if not found:
        return None
    header, delimiter, rows = max(found, key=lambda one: (len(one[0].known), len(one[0].written)))
    assert header.line
    first_line = header.line + 1 + sum(cell.count("\n") for cell in dict(rows)[header.line])
    batches = partial(_batches, text, header, delimiter, first_line)
    return Table(reading, header, batches, delimiter, formed_batches=batches)


def delimited_rows(text: Text, reading: Reading, begins: Callable[[Sequence[str]], object]) -> Iterator[Row] | None:
    """The rows of a file that has no header row. None unless `begins` knows one of its first rows."""
    widths = {}
    for delimiter in _DELIMITERS:
        rows = [row for _, row in _first_rows(text.head, delimiter)]
        if any(map(begins, rows)):
            widths[delimiter] = max(map(len, rows))
    return _all_rows(text, reading, max(widths, key=widths.__getitem__)) if widths else None


def _all_rows(text: Text, reading: Reading, delimiter: str) -> Iterator[Row]:
    reader = csv.reader((f"{line}\n" for _, line in text.lines()), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise reading.error(reader.line_num, f"is not CSV ({error}); a quotation mark may not be closed") from None


def _first_rows(head: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    reader, line = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True), 1
    with suppress(csv.Error):
        for row in islice(reader, limits.TITLE_ROWS + 1):
            rows.append((line, row))
            line = reader.line_num + 1
    return rows


def _batches(
    text: Text, header: Header, delimiter: str, first_line: int, positions: list[int], forms: list[Form] | None = None
) -> Iterator[Batch]:
    # The start of a row that ends inside quotes, and so in a later chunk.
    held, held_line = b"", 0
    size = 0
    for line, count, chunk in text.chunks():
        size += len(chunk)
        if line < first_line:
            titles = min(first_line - line, count + 1)
            chunk = b"".join(chunk.split(b"\n", titles)[titles:])
            line, count = line + titles, count - titles
        if held:
            chunk, line, count = held + chunk, held_line, count + line - held_line
        held = b""
        if b'"' in chunk and chunk.count(b'"') % 2 and (whole := _lines_before_open_quote(chunk, delimiter)) >= 0:
            held, held_line = chunk.split(b"\n", whole)[-1], line + whole
            chunk, count = chunk[: -len(held)], whole
            if len(held) > limits.LINE_BYTES:
                break
        if chunk:
            count += not chunk.endswith(b"\n")
            if forms and _splitter_pays(max(size, text.size_on_disk)):
                yield partial(_formed_columns, forms, header, delimiter, positions, line, count, chunk)
            else:
                yield partial(_columns, header, delimiter, positions, line, count, chunk)
    if held:
        raise header.reading.error(held_line, "a quotation mark opens a cell, and none closes it")


def _reader(chunk: bytes, delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(chunk.decode()), delimiter=delimiter, skipinitialspace=True)


def _lines_before_open_quote(chunk: bytes, delimiter: str) -> int:
    """The lines before a last row that ends inside quotes, or -1 if there is no such row."""
    # A further line becomes a row of its own only if no quote is open.
    reader, starts, row = _reader(chunk + b"\nend", delimiter), [0, 0], []
    with suppress(csv.Error):
        for row in reader:  # noqa: B007
            starts = [starts[1], reader.line_num]
        return -1 if row == ["end"] else starts[0]
    return -1


def _splitter_pays(size: int) -> bool:
    return size >= (_WORTH_SPLITTING if compiled_code.is_loaded() else _WORTH_LOADING_NUMBA)


def _formed_columns(
    forms: list[Form], header: Header, delimiter: str, positions: list[int], line: int, count: int, chunk: bytes
) -> Columns:
    from trueup.readers.tables.splitter import split

    if header.width == len(header.written) and (
        columns := split(chunk, count, delimiter, header.width, positions, forms)
    ):
        return columns, np.arange(line, line + count)
    return _columns(header, delimiter, positions, line, count, chunk)


def _columns(header: Header, delimiter: str, positions: list[int], line: int, count: int, chunk: bytes) -> Columns:
    if header.width == len(header.written):
        return _split(header, delimiter, positions, line, count, chunk)
    # A cell just past the header's last name is a note beside the table, or the rest of a number cut at its comma.
    [*columns, beside], lines = _split(header, delimiter, [*positions, header.width], line, count, chunk)
    filled = lines[as_mask(pc.not_equal(pc.utf8_trim_whitespace(beside.fill_null("")), ""))]
    if len(filled):
        header.reading.tally("cells with no column name above them, not read", int(filled[0]), len(filled))
    return columns, lines


def _split(header: Header, delimiter: str, positions: list[int], line: int, count: int, chunk: bytes) -> Columns:
    names = [str(position) for position in range(len(header.written))]
    wanted = [names[position] for position in positions]
    # Arrow takes a quote after a space as text.
    if b'"' not in chunk or f'{delimiter} "'.encode() not in chunk:
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(chunk) + 1),
                pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string()), check_utf8=False
                ),
            )
            if table.num_rows == count:
                columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table]
                return columns, np.arange(line, line + count)
    return columns_of(list(_rows(header, delimiter, line, chunk)), positions)


def _rows(header: Header, delimiter: str, first_line: int, chunk: bytes) -> Iterator[Row]:
    width = header.width
    reader, line = _reader(_LONE_RETURN.sub(b" ", chunk), delimiter), first_line
    try:
        for row in reader:
            # Text beside the table is harmless. A row that is wider than its header may have had its cells shifted.
            if len(row) > len(header.written) and any(cell.strip() for cell in row[width:]):
                if not row[0].startswith("#"):
                    cause = f"has {len(row)} cells, but the header has {width}: quote any cell that holds {delimiter!r}"
                    raise header.reading.error(line, cause)
                row = [delimiter.join(row)]
            if any("\n" in cell and cell.count(delimiter) >= max(2, width - 1) for cell in row):
                raise header.reading.error(line, "a quotation mark opens a cell that takes in the rows below it")
            if row:
                yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise header.reading.error(line, f"is not CSV ({error}); a quotation mark may not be closed") from None
