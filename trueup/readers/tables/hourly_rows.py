"""A table's rows as hourly or five-minute values, and from them to blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models import limits
from models.blocks import MISSING, NO_TIME, Block, Feed, Ints, Mask
from models.packing import pack_columns
from trueup.readers.cells.clock import SURE, TimedCells
from trueup.readers.cells.numbers import scaled_column
from trueup.readers.files.in_parallel import in_parallel
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.tables.repeated_hour import near_a_repeated_hour, periods_by_row_order
from trueup.readers.tables.table import Cells, as_mask

_BELOW = {
    Feed.LMP: limits.LMP,
    Feed.LMP_5MIN: limits.LMP,
    Feed.ADJUSTED_RATE: limits.RATE,
    Feed.LOSS_FACTOR: limits.FACTOR,
    Feed.LOAD_RECONCILIATION: limits.KWH,
    Feed.BILLING_RATE: limits.RATE,
}


@dataclass(frozen=True)
class HourlyRows:
    feed: Feed
    ids: pa.Array
    # Hours or, in a five-minute feed, intervals.
    periods: Ints
    doubts: Ints
    lines: Ints
    values: Ints
    revisions: Ints
    flags: Ints
    submitted: Ints

    @classmethod
    def of(cls, feed: Feed, timed: TimedCells, ids: pa.Array, values: Ints, revisions: Ints | int) -> "HourlyRows":
        return cls(
            feed,
            ids,
            timed.periods,
            timed.doubts,
            timed.cells.lines,
            values,
            revisions=np.broadcast_to(revisions, len(ids)),
            flags=np.broadcast_to(0, len(ids)),
            submitted=np.broadcast_to(NO_TIME, len(ids)),
        )

    def __len__(self) -> int:
        return len(self.periods)

    def where(self, keep: Mask) -> "HourlyRows":
        if keep.all():
            return self
        numbers = (getattr(self, field.name).compress(keep, axis=0) for field in fields(self)[2:])
        return HourlyRows(self.feed, self.ids.filter(pa.array(keep)), *numbers)

    def blocks(self, source: int) -> list[Block]:
        rows = self.where(self.values[:, 0] != MISSING)
        return pack_columns(
            rows.feed,
            rows.ids,
            rows.periods,
            rows.values,
            sources=source,
            offsets=rows.lines,
            revisions=rows.revisions,
            flags=rows.flags,
            submitted=rows.submitted,
        )


def read_values(cells: Cells, feed: Feed, names: Sequence[str], mark: str) -> Ints:
    """One column for each of `names`. A row whose first is blank says nothing about its hour."""
    values = np.full((len(cells), len(names)), MISSING, np.int64)
    for part, name in enumerate(names):
        if name in cells:
            below = _BELOW.get(feed, limits.MWH)
            values[:, part] = scaled_column(cells, name, mark, feed.places, below, optional=part > 0)
    return values


def tally_blanks(cells: Cells, name: str, values: Ints) -> None:
    cells.tally(f"rows with no {cells.table.header.as_written(name)}, left as missing hours", values[:, 0] == MISSING)


def refuse_short_rows(cells: Cells, names: Iterable[str]) -> None:
    for name in names:
        if name in cells and cells.columns[name].null_count:
            row = int(as_mask(cells.columns[name].is_null()).argmax())
            raise cells.error(row, name, "the row ends before this column: the file may be cut short")


def hourly_pieces(
    reading: Reading,
    batches: Iterable[Callable[[], Cells]],
    convert: Callable[[Cells], tuple[list[HourlyRows], list[Block]]],
) -> Iterator[Piece]:
    """`convert` gives a batch's hourly rows, and blocks for whatever else it holds. It runs on two threads."""

    def work(batch: Callable[[], Cells]) -> tuple[list[Block], list[HourlyRows]]:
        all_rows, blocks = convert(batch())
        near = []
        for rows in filter(len, all_rows):
            _refuse_days_without_hours(reading, rows)
            blocks += rows.where(rows.doubts == SURE).blocks(reading.source)
            near.append(rows.where(near_a_repeated_hour(rows.periods, rows.feed.per_hour)))
        return blocks, near

    held: dict[Feed, list[HourlyRows]] = {}
    for blocks, near in in_parallel(work, batches):
        for rows in filter(len, near):
            held.setdefault(rows.feed, []).append(rows)
        yield Piece(blocks)
    for parts in held.values():
        if any(part.doubts.any() for part in parts):
            rows = _joined(parts)
            settled = replace(rows, periods=periods_by_row_order(reading, rows))
            yield Piece(settled.where(rows.doubts != SURE).blocks(reading.source))


def _refuse_days_without_hours(reading: Reading, rows: HourlyRows) -> None:
    """A column of times that was saved in a date format puts all of a day's values at midnight, UTC or Eastern."""
    midnights = np.array([0, 4, 5]) * rows.feed.per_hour
    a_day = 24 * rows.feed.per_hour
    if rows.periods[0] % a_day not in midnights or not np.isin(rows.periods % a_day, midnights).all():
        return
    first = rows.where(as_mask(pc.equal(rows.ids, rows.ids[0])) & (rows.periods == rows.periods[0]))
    if len(np.unique(first.values[first.revisions == first.revisions[0], 0])) > 2:
        cause = f"{rows.ids[0].as_py()} has {len(first)} rows for one midnight: the times have lost their hours"
        raise reading.error(int(rows.lines[0]), f"{cause}. Save the column in a format that shows them")


def _joined(parts: Sequence[HourlyRows]) -> HourlyRows:
    numbers = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(HourlyRows)[2:])
    return HourlyRows(parts[0].feed, pa.concat_arrays([part.ids for part in parts]), *numbers)
