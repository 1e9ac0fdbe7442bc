"""A table's rows as hourly values, and the row order that tells the two hours of 01:00 in autumn apart."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from models import limits
from models.blocks import MISSING, NO_TIME, Block, Feed, Ints, Mask
from models.market_calendar import ONE_DAY, day_of, hour_text, hours_of, start_of
from models.packing import pack_columns
from trueup.readers.cells.clock import EITHER_HOUR, MARKED_SECOND, NUMBERED_25, Hours
from trueup.readers.cells.numbers import scaled_column
from trueup.readers.files.in_parallel import in_parallel
from trueup.readers.files.reading import Piece, Reading
from trueup.readers.tables.table import Cells, as_mask

_BELOW = {
    Feed.LMP: limits.LMP,
    Feed.LOSS_FACTOR: limits.FACTOR,
    Feed.LOAD_RECONCILIATION: limits.KWH,
    Feed.BILLING_RATE: limits.RATE,
}


@dataclass(frozen=True)
class HourlyRows:
    feed: Feed
    ids: pa.Array
    hours: Ints
    doubts: Ints
    lines: Ints
    values: Ints
    revisions: Ints
    flags: Ints
    submitted: Ints

    @classmethod
    def of(cls, feed: Feed, timed: Hours, ids: pa.Array, values: Ints, revisions: Ints | int) -> "HourlyRows":
        same = (np.broadcast_to(value, len(ids)) for value in (revisions, 0, NO_TIME))
        return cls(feed, ids, timed.hours, timed.doubts, timed.cells.lines, values, *same)

    def __len__(self) -> int:
        return len(self.hours)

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
            rows.hours,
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
    for place, name in enumerate(names):
        if name in cells:
            below = _BELOW.get(feed, limits.MWH)
            values[:, place] = scaled_column(cells, name, mark, feed.places, below, optional=place > 0)
    return values


def tally_blanks(cells: Cells, name: str, values: Ints) -> None:
    cells.tally(f"rows with no {cells.table.header.as_written(name)}, left as missing hours", values[:, 0] == MISSING)


def refuse_short_rows(cells: Cells, names: Iterable[str]) -> None:
    for name in names:
        if name in cells and cells.columns[name].null_count:
            place = int(as_mask(cells.columns[name].is_null()).argmax())
            raise cells.error(place, name, "the row ends before this column: the file may be cut short")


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
            blocks += rows.where(rows.doubts == 0).blocks(reading.source)
            near.append(rows.where(_near_a_repeated_hour(rows.hours)))
        return blocks, near

    held: dict[Feed, list[HourlyRows]] = {}
    for blocks, near in in_parallel(work, batches):
        for rows in filter(len, near):
            held.setdefault(rows.feed, []).append(rows)
        yield Piece(blocks)
    for parts in held.values():
        if any(part.doubts.any() for part in parts):
            yield Piece(_by_row_order(reading, _joined(parts)).blocks(reading.source))


def _refuse_days_without_hours(reading: Reading, rows: HourlyRows) -> None:
    """A column of times that was saved in a date format puts all of a day's values at midnight, UTC or Eastern."""
    if not np.isin(rows.hours % 24, (0, 4, 5)).all():
        return
    first = rows.where(as_mask(pc.equal(rows.ids, rows.ids[0])) & (rows.hours == rows.hours[0]))
    if len(np.unique(first.values[first.revisions == first.revisions[0], 0])) > 2:
        cause = f"{rows.ids[0].as_py()} has {len(first)} rows for one midnight: the times have lost their hours"
        raise reading.error(int(rows.lines[0]), f"{cause}. Save the column in a format that shows them")


def _joined(parts: Sequence[HourlyRows]) -> HourlyRows:
    numbers = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(HourlyRows)[2:])
    return HourlyRows(parts[0].feed, pa.concat_arrays([part.ids for part in parts]), *numbers)


@lru_cache(maxsize=256)
def _repeated_hour(year: int) -> int:
    """The first of the two."""
    autumn = (date(year, 10, 1) + n * ONE_DAY for n in range(61))
    return next(hours_of(day).start + 1 for day in autumn if len(hours_of(day)) == 25)


def _near_a_repeated_hour(hours: Ints) -> Mask:
    near = np.zeros(len(hours), bool)
    for year in range(start_of(int(hours.min())).year, start_of(int(hours.max())).year + 1):
        near |= (hours >= _repeated_hour(year) - 1) & (hours <= _repeated_hour(year) + 2)
    return near


def _by_row_order(reading: Reading, rows: HourlyRows) -> HourlyRows:
    """The doubtful rows, each in its hour. An id's two rows must lie between its rows for the hours around them."""
    ids, hours, doubts, revisions = rows.ids.to_pylist(), rows.hours.tolist(), rows.doubts, rows.revisions.tolist()
    places: dict[tuple[str, int, bool], list[int]] = {}
    for place, key in enumerate(zip(ids, hours, (doubts > 0).tolist(), strict=True)):
        places.setdefault(key, []).append(place)
    settled = rows.hours.copy()
    for (name, hour, doubtful), group in places.items():
        if not doubtful:
            continue
        if (doubts[group] == MARKED_SECOND).any():
            settled[group] += doubts[group] != EITHER_HOUR
            continue
        before, after = (places.get((name, other, False), []) for other in (hour - 1, hour + 2))
        pairs = [group]
        if len(group) != 2:
            pairs = [[p for p in group if revisions[p] == revision] for revision in {revisions[p] for p in group}]
        for pair in pairs:
            second = _second_of(pair, before, after)
            if second is None or doubts[pair[0] + pair[-1] - second] == NUMBERED_25:
                raise reading.error(int(rows.lines[pair[0]]), _undecided(name, hour, len(pair), doubts[pair]))
            settled[second] += 1
        reading.notice(f"has Eastern times only: the hour that repeats on {day_of(hour)} is read by row order")
    return replace(rows, hours=settled).where(doubts > 0)


def _second_of(pair: list[int], before: list[int], after: list[int]) -> int | None:
    if len(pair) != 2 or not (before or after):
        return None
    # Each neighbour tells which way time runs. A restated neighbour has several rows, of which the first is used.
    rising = all(place < pair[0] for place in before[:1]) and all(place > pair[1] for place in after[-1:])
    falling = all(place > pair[1] for place in before[-1:]) and all(place < pair[0] for place in after[:1])
    return None if rising == falling else pair[rising]


def _undecided(name: str, hour: int, count: int, doubts: Ints) -> str:
    if (doubts == NUMBERED_25).any():
        why = "hour 25 may be that hour or the day's last"
    elif count == 2:
        why = f"the rows of {name} are not in time order"
    else:
        why = f"{name} has {count} row{'s' * (count != 1)} for it, not 2"
    return (
        f"01:00 Eastern comes twice on {day_of(hour)} ({hour_text(hour)} and {hour_text(hour + 1)}), and {why}. "
        "Keep the datetime_beginning_utc column, give the times offsets, or label the second hour ending 2 as 2*"
    )
