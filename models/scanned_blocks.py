"""From the scanner's columns to blocks, in compiled code. It gives the blocks that `pack_columns` would.

That function's forty array operations each hand the interpreter lock over, which costs more than scanning does.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from models.blocks import HOURLY_SCHEMA, Block, Feed, Ints
from models.compiling import inlined, kernel, unsigned
from models.market_calendar import INTERVALS_PER_HOUR
from models.packing import days_between
from models.record_buffer import Bytes
from models.scanner import COUNT, FEED, FLAGS, ID_END, NOT_VOUCHED, PERIOD, REVISION, SUBMITTED, Scanned

_FEEDS = len(Feed)
_WIDTHS = np.array([feed.width for feed in Feed])
# Days are found in intervals, so that hourly and five-minute rows can lie side by side.
_INTERVALS_A_PERIOD = np.array([INTERVALS_PER_HOUR // feed.per_hour for feed in Feed])
# A group is one feed's day. The columns of its row of sizes:
_ROWS, _ID_BYTES, _VALUES = range(3)
# The rows of the two arrays that hold the blocks' 32-bit and 64-bit columns.
_ID_BOUNDS, _VALUE_BOUNDS, _HOUR, _SOURCE = range(4)
_REVISION, _SUBMITTED, _OFFSET = range(3)


def blocks_of(scanned: Scanned, sources: Ints, offsets: Ints) -> tuple[list[Block], list[int]]:
    """The blocks of the records that the scanner has vouched for, and the indexes of the rest."""
    columns = scanned.columns
    first, end, not_vouched = _extent(columns)
    left = np.flatnonzero(columns[FEED] == NOT_VOUCHED).tolist() if not_vouched else []
    if first > end:
        return [], left
    days, day_starts = days_between(first, end)
    sizes = np.zeros((len(days) * _FEEDS, 3), np.int64)
    _measure(columns, day_starts, sizes)
    ends = sizes.cumsum(axis=0)
    rows, id_bytes, value_count = ends[-1].tolist()

    narrow, wide = np.empty((4, rows + 1), np.int32), np.empty((3, rows), np.int64)
    flags, ids, values = np.empty(rows, np.int8), np.empty(id_bytes, np.uint8), np.empty(value_count, np.int64)
    narrow[:, 0] = 0
    _place(*scanned, sources, offsets, day_starts, ends - sizes, narrow, wide, flags, ids, values)
    value_lists = HOURLY_SCHEMA.field("values").type
    all_values = pa.Array.from_buffers(pa.int64(), value_count, [None, pa.py_buffer(values)])
    numbers = [narrow[_HOUR], wide[_REVISION], flags, wide[_SUBMITTED], narrow[_SOURCE], wide[_OFFSET]]
    arrays = [
        pa.StringArray.from_buffers(rows, pa.py_buffer(narrow[_ID_BOUNDS]), pa.py_buffer(ids)),
        *(
            pa.Array.from_buffers(kind, rows, [None, pa.py_buffer(column)])
            for kind, column in zip(HOURLY_SCHEMA.types[1:-1], numbers, strict=True)
        ),
        pa.Array.from_buffers(value_lists, rows, [None, pa.py_buffer(narrow[_VALUE_BOUNDS])], children=[all_values]),
    ]
    batch = pa.record_batch(arrays, schema=HOURLY_SCHEMA)
    groups = np.flatnonzero(sizes[:, _ROWS])
    spans = zip(groups.tolist(), ends[groups, _ROWS].tolist(), sizes[groups, _ROWS].tolist(), strict=True)
    return [Block(Feed(g % _FEEDS), days[g // _FEEDS], batch.slice(stop - size, size)) for g, stop, size in spans], left


@inlined
def _intervals(columns: Ints, record: int) -> tuple[int, int]:
    step = _INTERVALS_A_PERIOD[columns[FEED, record]]
    return columns[PERIOD, record] * step, (columns[PERIOD, record] + columns[COUNT, record]) * step


@inlined
def _day_of(interval: int, day_starts: Ints, likely: int) -> int:
    if day_starts[likely] <= interval < day_starts[likely + 1]:
        return likely
    low, high = 0, len(day_starts) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if day_starts[middle] <= interval else (low, middle)
    return low


@inlined
def _periods(intervals: int, feed: int) -> int:
    return intervals if _INTERVALS_A_PERIOD[feed] == 1 else intervals // INTERVALS_PER_HOUR


@kernel
def _extent(columns: Ints) -> tuple[int, int, int]:
    """The first interval of any record, the end of the last, and how many records are not vouched for."""
    earliest, latest, not_vouched = 2**62, 0, 0
    for record in range(columns.shape[1]):
        if columns[FEED, record] == NOT_VOUCHED:
            not_vouched += 1
        else:
            first, end = _intervals(columns, record)
            earliest, latest = min(earliest, first), max(latest, end)
    return earliest, latest, not_vouched


@kernel
def _measure(columns: Ints, day_starts: Ints, sizes: Ints) -> None:
    """A record gives a row to each day that it reaches."""
    day = id_start = 0
    for record in range(columns.shape[1]):
        feed = columns[FEED, record]
        if feed == NOT_VOUCHED:
            continue
        first, end = _intervals(columns, record)
        while first < end:
            day = _day_of(first, day_starts, day)
            group, stop = day * _FEEDS + feed, min(end, day_starts[day + 1])
            sizes[group, _ROWS] += 1
            sizes[group, _ID_BYTES] += columns[ID_END, record] - id_start
            sizes[group, _VALUES] += _periods(stop - first, feed) * _WIDTHS[feed]
            first = stop
        id_start = columns[ID_END, record]


@inlined
def _copy(source: NDArray[np.integer], first: int, count: int, target: NDArray[np.integer], at: int) -> int:
    for index in range(count):
        target[unsigned(at + index)] = source[unsigned(first + index)]
    return at + count


@kernel
def _place(
    columns: Ints,
    scanned_ids: Bytes,
    scanned_values: Ints,
    sources: Ints,
    offsets: Ints,
    day_starts: Ints,
    filled: Ints,
    narrow: NDArray[np.int32],
    wide: Ints,
    flags: NDArray[np.int8],
    ids: Bytes,
    values: Ints,
) -> None:
    """Fills the last five, group after group. `filled` has where each group's next row, id and value go."""
    day = id_start = value_start = 0
    for record in range(columns.shape[1]):
        feed = columns[FEED, record]
        if feed == NOT_VOUCHED:
            continue
        first, end = _intervals(columns, record)
        id_length = columns[ID_END, record] - id_start
        while first < end:
            day = _day_of(first, day_starts, day)
            group, stop = day * _FEEDS + feed, min(end, day_starts[day + 1])
            row, count = filled[group, _ROWS], _periods(stop - first, feed) * _WIDTHS[feed]
            id_end = _copy(scanned_ids, id_start, id_length, ids, filled[group, _ID_BYTES])
            value_end = _copy(scanned_values, value_start, count, values, filled[group, _VALUES])
            filled[group, _ROWS], filled[group, _ID_BYTES], filled[group, _VALUES] = row + 1, id_end, value_end
            narrow[_ID_BOUNDS, row + 1], narrow[_VALUE_BOUNDS, row + 1] = id_end, value_end
            narrow[_HOUR, row], narrow[_SOURCE, row] = _periods(first, feed), sources[record]
            wide[_REVISION, row], wide[_SUBMITTED, row] = columns[REVISION, record], columns[SUBMITTED, record]
            wide[_OFFSET, row], flags[row] = offsets[record], columns[FLAGS, record]
            first, value_start = stop, value_start + count
        id_start += id_length
