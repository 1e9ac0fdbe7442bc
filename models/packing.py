"""From events, or from columns of hourly values, to blocks."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from models import money
from models.blocks import (
    DOCUMENT_SCHEMA,
    HOURLY_SCHEMA,
    MISSING,
    NO_TIME,
    NOT_AGREED,
    ONLY_VERSION_1,
    REGISTRY_DAY,
    SINCE_VERSION_2,
    WITHDRAWN,
    Block,
    Feed,
    Ints,
)
from models.documents import document_json
from models.events import Event, MonthlyEvent, RegistryEvent
from models.hourly_events import BillingRate, HourlyEvent
from models.market_calendar import INTERVALS_PER_HOUR, day_of, hours_of, microseconds
from models.monthly_events import DayAccounted
from models.versions import ReadBy

_FEEDS = {feed.event_type: feed for feed in Feed}
_WIDTHS = np.array([feed.width for feed in Feed])
_PER_HOUR = np.array([feed.per_hour for feed in Feed])
_VERSION_FLAGS = {ReadBy.ALL: 0, ReadBy.SINCE_VERSION_2: SINCE_VERSION_2, ReadBy.ONLY_VERSION_1: ONLY_VERSION_1}


def pack_events(events: Iterable[tuple[Event, int, int]], read_by: ReadBy = ReadBy.ALL) -> list[Block]:
    """Blocks of events, each given with its source and offset."""
    ids: list[str] = []
    numbers: list[tuple[int, ...]] = []
    values: list[int] = []
    documents: dict[date, list[tuple[int, int, bytes]]] = {}
    for event, source, offset in events:
        if isinstance(event, HourlyEvent):
            feed = _FEEDS[event.type]
            scaled = _scaled_values(event, feed)
            flags = WITHDRAWN * event.withdrawn + NOT_AGREED * (not getattr(event, "agreed", True))
            flags |= _VERSION_FLAGS[read_by]
            if isinstance(event, BillingRate) and event.is_new_in_version_2:
                flags |= SINCE_VERSION_2
            submitted_at = getattr(event, "submitted_at", None)
            submitted = microseconds(submitted_at) if submitted_at else NO_TIME
            ids.append(event.subject)
            count = len(scaled) // feed.width
            numbers.append((feed, count, event.first_period, event.revision, flags, submitted, source, offset))
            values += scaled
        else:
            documents.setdefault(_filing_day(event), []).append((source, offset, document_json(event, read_by)))
    blocks = [pack_documents(day, rows) for day, rows in documents.items()]
    if ids:
        feeds, counts, first, revisions, all_flags, times, sources, offsets = np.array(numbers, np.int64).T
        blocks += pack_columns(
            feeds,
            pa.array(ids, pa.string()),
            first,
            np.array(values, np.int64),
            counts=counts,
            revisions=revisions,
            flags=all_flags,
            submitted=times,
            sources=sources,
            offsets=offsets,
        )
    return blocks


def pack_documents(day: date, rows: Iterable[tuple[int, int, bytes]]) -> Block:
    """Each row is a source, an offset and what `document_json` gave. There must be one."""
    return Block(Feed.DOCUMENT, day, pa.record_batch(list(zip(*rows, strict=True)), schema=DOCUMENT_SCHEMA))


def _filing_day(event: RegistryEvent | MonthlyEvent | DayAccounted) -> date:
    if isinstance(event, DayAccounted):
        return event.day
    return event.month.first_day if isinstance(event, MonthlyEvent) else REGISTRY_DAY


def _scaled_values(event: HourlyEvent, feed: Feed) -> list[int]:
    series = event.series()
    main = series[0] or (money.ZERO,)
    if event.withdrawn:
        # A withdrawal's numbers only mark its hours, so two withdrawals never conflict.
        series = [tuple(None if value is None else money.ZERO for value in main)]
    scaled = [MISSING] * (len(main) * feed.width)
    for part, hours in enumerate(series):
        if hours:
            scaled[part :: feed.width] = [
                MISSING if value is None else money.to_scaled(value, feed.places) for value in hours
            ]
    return scaled


def pack_columns(
    feeds: ArrayLike,
    ids: pa.Array,
    hours: ArrayLike,
    values: Ints,
    *,
    sources: ArrayLike,
    offsets: ArrayLike,
    counts: ArrayLike = 1,
    revisions: ArrayLike = 1,
    flags: ArrayLike = 0,
    submitted: ArrayLike = NO_TIME,
) -> list[Block]:
    """Blocks of rows that are already valid. A column may be one number for all rows.

    Row `i` covers `counts[i]` hours from `hours[i]`, or intervals if its feed has those. `values` holds all the rows'
    scaled numbers, in order. Rates of a service that version 1 lacks need the flag SINCE_VERSION_2.
    """
    if not len(ids):
        return []
    given = (feeds, counts, hours, revisions, flags, submitted, sources, offsets)
    feed, count, hour, *others = (np.broadcast_to(column, len(ids)) for column in given)
    # Days are found in intervals, so that hourly and five-minute rows can lie side by side.
    step = (INTERVALS_PER_HOUR // _PER_HOUR)[feed]
    first, end = hour * step, (hour + count) * step
    days, starts = days_between(int(first.min()), int(end.max()))
    day = np.searchsorted(starts, first, side="right") - 1
    if (end > starts[day + 1]).any():
        row, day, first, end = _split_at_midnight(first, end, day, starts)
        hour, count = first // step[row], (end - first) // step[row]
        ids, feed, others = ids.take(row), feed[row], [column[row] for column in others]
    bounds = np.zeros(len(ids) + 1, np.int32)
    np.cumsum(count * _WIDTHS[feed], out=bounds[1:])
    columns = [
        pa.array(np.ascontiguousarray(column, field.type.to_pandas_dtype()))
        for column, field in zip([hour, *others], list(HOURLY_SCHEMA)[1:-1], strict=True)
    ]
    rows = pa.record_batch([ids, *columns, pa.ListArray.from_arrays(bounds, values.reshape(-1))], schema=HOURLY_SCHEMA)
    group = day * len(Feed) + feed
    return [Block(Feed(key % len(Feed)), days[key // len(Feed)], part) for key, part in _groups(rows, group)]


def days_between(first: int, end: int) -> tuple[list[date], Ints]:
    """The operating days that these intervals reach over, and the intervals at which they and the next start."""
    first_day, last_day = day_of(first // INTERVALS_PER_HOUR), day_of((end - 1) // INTERVALS_PER_HOUR)
    days = [first_day + timedelta(days=n) for n in range((last_day - first_day).days + 1)]
    return days, np.array([hours_of(day).start for day in days] + [hours_of(last_day).stop]) * INTERVALS_PER_HOUR


def _split_at_midnight(first: Ints, end: Ints, day: Ints, starts: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """For each piece: its row, its day, its first interval and its end."""
    pieces = np.searchsorted(starts, end, side="left") - day
    row = np.repeat(np.arange(len(first)), pieces)
    day = day[row] + np.arange(len(row)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return row, day, np.maximum(first[row], starts[day]), np.minimum(end[row], starts[day + 1])


def _groups(rows: pa.RecordBatch, group: Ints) -> Iterable[tuple[int, pa.RecordBatch]]:
    """The rows of each group, in their order."""
    edges = np.flatnonzero(np.diff(group)) + 1
    if len(edges) > 256:
        # Sixteen-bit keys get numpy's radix sort.
        order = np.argsort(group.astype(np.uint16) if group.max() < 2**16 else group, kind="stable")
        rows, group = rows.take(order), group[order]
        edges = np.flatnonzero(np.diff(group)) + 1
    runs: dict[int, list[pa.RecordBatch]] = {}
    for first, end in zip([0, *edges.tolist()], [*edges.tolist(), len(group)], strict=True):
        runs.setdefault(int(group[first]), []).append(rows.slice(first, end - first))
    return ((key, parts[0] if len(parts) == 1 else pa.concat_batches(parts)) for key, parts in runs.items())
