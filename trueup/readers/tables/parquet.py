"""Parquet files as tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from trueup.readers.files import limits
from trueup.readers.files.reading import Reading
from trueup.readers.files.sources import Source
from trueup.readers.tables.headers import Header
from trueup.readers.tables.table import Batch, Columns, Table

_BATCH_ROWS = 50_000
_LONGEST_CELL = 2000


@contextmanager
def _refusing_damage(reading: Reading) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise reading.error(None, f"the Parquet file cannot be read ({str(error)[:200].strip()})") from None


def parquet_table(source: Source, stream: IO[bytes], reading: Reading) -> Table:
    reading.unit = "row"
    with _refusing_damage(reading):
        file = pq.ParquetFile(stream)
        sizes = [file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups)]
        schema = file.schema_arrow
        header = Header(reading, None, schema.names)
        # Read as dictionaries, a long text that many rows repeat is seen before it is multiplied.
        texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string(), pa.binary())]
        file = pq.ParquetFile(stream, read_dictionary=texts, buffer_size=limits.MB, pre_buffer=False)
    if max(sum(sizes), file.metadata.num_rows) > source.most_bytes:
        raise source.too_large()
    if max(sizes, default=0) > limits.ROW_GROUP_BYTES:
        raise reading.error(None, f"a row group is over {limits.ROW_GROUP_BYTES // limits.MB:,} MB: write smaller ones")

    def batches(positions: list[int]) -> Iterator[Batch]:
        names, row = [schema.names[position] for position in positions], 1
        with _refusing_damage(reading):
            for batch in file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                yield partial(_as_text, reading, batch, names, row)
                row += batch.num_rows

    return Table(reading, header, batches)


def _as_text(reading: Reading, batch: pa.RecordBatch, names: list[str], first_row: int) -> Columns:
    """A float becomes the shortest digits that give it back, which are those that it was made from."""
    columns = []
    with _refusing_damage(reading):
        batch.validate(full=True)
        for name in names:
            column = batch.column(name)
            if pa.types.is_dictionary(column.type):
                texts = column.dictionary.cast(pa.string())
                if (pc.max(pc.binary_length(texts)).as_py() or 0) > _LONGEST_CELL:
                    raise reading.error(None, f"{name}: a cell is longer than {_LONGEST_CELL:,} bytes")
                column = texts.take(column.indices)
            elif pa.types.is_timestamp(column.type):
                times = column.dictionary_encode()
                naive = times.dictionary.cast(pa.timestamp(column.type.unit)).cast(pa.string())
                column = pc.binary_join_element_wise(naive, "Z" if column.type.tz else "", "").take(times.indices)
            elif pa.types.is_floating(column.type):
                # pandas keeps a missing value as NaN.
                column = pc.if_else(pc.is_nan(column), None, column)
            columns.append(column.cast(pa.string()).fill_null(""))
    return columns, np.arange(first_row, first_row + batch.num_rows)
