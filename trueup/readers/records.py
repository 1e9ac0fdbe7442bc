"""From a file's pieces to Kafka records: JSONL lines as they are, and table rows as a day's list an event."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from models import money
from models.blocks import MISSING, NO_TIME, NOT_AGREED, SINCE_VERSION_2, WITHDRAWN, Block, Feed, Ints, Mask, joined
from models.events import MODELS, TOPIC_OF
from models.hourly_events import HourlyEvent, split_check_subject
from models.market_calendar import INTERVALS_PER_HOUR, Month, from_microseconds, start_of_interval
from models.versions import VERSION_1_SERVICES
from trueup.readers.files.reading import Piece

# More than one day of all PJM's nodes, so that a file in the order of time gives whole days.
_MOST_HELD_ROWS = 400_000
_EVENTS_AT_ONCE = 2000
_KEY_FIELDS = ("id", "meter", "participant", "day", "month")


class Record(NamedTuple):
    topic: str
    key: bytes
    value: bytes


def records_of(pieces: Iterable[Piece]) -> Iterator[Record]:
    held: dict[tuple[Feed, date], list[Block]] = {}
    rows = 0
    for piece in pieces:
        if piece.lines:
            yield from _lines(piece)
            continue
        for block in piece.blocks:
            if block.feed is Feed.DOCUMENT:
                yield from (Record(*_address(json), json) for json in block.rows.column("json").to_pylist())
            else:
                if block.feed is Feed.BILLING_RATE:
                    is_monthly = _are_monthly_rates(block)
                    yield from _monthly_rates(block.where(is_monthly))
                    block = block.where(~is_monthly)
                held.setdefault((block.feed, block.day), []).append(block)
                rows += len(block)
        while rows > _MOST_HELD_ROWS:
            oldest = joined(held.pop(next(iter(held))))
            rows -= len(oldest)
            yield from _lists(oldest)
    for blocks in held.values():
        yield from _lists(joined(blocks))


def value_count(block: Block) -> int:
    """A document is one value, and so is each hour or interval that a row says something about."""
    return len(block) if block.feed is Feed.DOCUMENT else int((block.values()[:, 0] != MISSING).sum())


def _address(json: bytes) -> tuple[str, bytes]:
    fields = orjson.loads(json)
    return TOPIC_OF[fields["type"]], next(fields[name] for name in _KEY_FIELDS if name in fields).encode()


def _key(feed: Feed, subject: bytes) -> bytes:
    return split_check_subject(subject.decode())[0].encode() if feed is Feed.CHECK_READING else subject


def _lines(piece: Piece) -> Iterator[Record]:
    addresses: dict[int, tuple[str, bytes]] = {}
    for block in piece.blocks:
        if block.feed is Feed.DOCUMENT:
            found = [_address(json) for json in block.rows.column("json").to_pylist()]
        else:
            topic = TOPIC_OF[block.feed.event_type]
            subjects = block.rows.column("id").cast(pa.binary()).to_pylist()
            found = [(topic, _key(block.feed, subject)) for subject in subjects]
        addresses.update(zip(block.column("offset").tolist(), found, strict=True))
    for number, line in enumerate(piece.lines.split(b"\n"), piece.first_line):
        if record := line.strip():
            yield Record(*addresses[number], record)


def _are_monthly_rates(block: Block) -> Mask:
    """Rows that came from a month's rate and would, as lists of hours, be billed by rules version 1 too."""
    services = [subject.partition(":")[0] for subject in block.rows.column("id").to_pylist()]
    monthly: Mask = np.isin(services, VERSION_1_SERVICES) & (block.column("flags") & SINCE_VERSION_2 != 0)
    return monthly


def _monthly_rates(block: Block) -> Iterator[Record]:
    """Each month's rate has a row on every day. That of the first day is sent, for the month."""
    for row in block.rows.to_pylist() if block.day.day == 1 else ():
        fields = {
            "type": block.feed.event_type,
            **_model(block.feed).subject_fields(row["id"]),
            "month": str(Month.of(block.day)),
            "rate": money.plain(money.from_scaled(row["values"][0], block.feed.places)),
            "revision": row["revision"],
            "withdrawn": bool(row["flags"] & WITHDRAWN),
        }
        yield Record(TOPIC_OF[block.feed.event_type], row["id"].encode(), orjson.dumps(fields))


def _lists(block: Block) -> Iterator[Record]:
    """Rows of one subject that follow each other in time, and agree in all else, become one event."""
    if not len(block):
        return
    counts, values = block.hour_counts(), block.values()
    subjects = block.rows.column("id").dictionary_encode()
    hours = block.column("hour").astype(np.int64)
    shared = [subjects.indices.to_numpy(), *(block.column(name) for name in ("revision", "flags", "submitted"))]
    order = np.lexsort((hours, *reversed(shared)))
    starts = np.cumsum(counts) - counts
    hours, counts, starts, shared = hours[order], counts[order], starts[order], [column[order] for column in shared]
    follows = hours[1:] == (hours + counts)[:-1]
    for column in shared:
        follows &= column[1:] == column[:-1]
    firsts = np.flatnonzero(np.concatenate([[True], ~follows]))
    before = np.cumsum(counts) - counts
    in_time_order = np.repeat(starts - before, counts) + np.arange(len(values))
    bounds = np.append(before[firsts], len(values))
    names, topic = subjects.dictionary.to_pylist(), TOPIC_OF[block.feed.event_type]
    for at in range(0, len(firsts), _EVENTS_AT_ONCE):
        rows, edges = firsts[at : at + _EVENTS_AT_ONCE], bounds[at : at + _EVENTS_AT_ONCE + 1]
        lists = _value_fields(block.feed, values[in_time_order[edges[0] : edges[-1]]], edges - edges[0])
        heads = zip(hours[rows].tolist(), *(column[rows].tolist() for column in shared), lists, strict=True)
        for hour, subject, revision, flags, submitted, tail in heads:
            head = _head(block.feed, names[subject], hour, revision, flags, submitted)
            yield Record(topic, _key(block.feed, names[subject].encode()), head[:-1] + tail + b"}")


def _model(feed: Feed) -> type[HourlyEvent]:
    model = MODELS[feed.event_type]
    assert issubclass(model, HourlyEvent)
    return model


def _head(feed: Feed, subject: str, period: int, revision: int, flags: int, submitted: int) -> bytes:
    fields: dict[str, object] = {
        "type": feed.event_type,
        **_model(feed).subject_fields(subject),
        "start": start_of_interval(period * INTERVALS_PER_HOUR // feed.per_hour),
        "revision": revision,
    }
    if flags & WITHDRAWN:
        fields["withdrawn"] = True
    if flags & NOT_AGREED:
        fields["agreed"] = False
    if submitted != NO_TIME:
        fields["submitted_at"] = from_microseconds(submitted)
    return orjson.dumps(fields, option=orjson.OPT_UTC_Z)


def _value_fields(feed: Feed, values: Ints, bounds: Ints) -> list[bytes]:
    """For each event, text such as `,"total":[1.5,2],"loss":[0.1,null]`."""
    parts: list[object] = []
    for part, name in enumerate(_model(feed).VALUES):
        if part == 0 or (values[:, part] != MISSING).any():
            lists = pa.ListArray.from_arrays(bounds.astype(np.int32), _decimals(values[:, part], feed.places))
            parts += [f',"{name}":[', pc.binary_join(lists, ","), "]"]
    fields: list[bytes] = pc.binary_join_element_wise(*parts, "").cast(pa.binary()).to_pylist()
    return fields


def _decimals(scaled: Ints, places: int) -> pa.Array:
    missing = scaled == MISSING
    whole, fraction = np.divmod(np.abs(np.where(missing, 0, scaled)), 10**places)
    # The added power of ten keeps the fraction's leading zeros, and its 1 makes way for the point.
    digits = pc.binary_replace_slice(pa.array(fraction + 10**places).cast(pa.string()), 0, 1, ".")
    digits = pc.ascii_rtrim(pc.ascii_rtrim(digits, "0"), ".")
    text = pc.binary_join_element_wise(pc.if_else(scaled < 0, "-", ""), pa.array(whole).cast(pa.string()), digits, "")
    return pc.if_else(missing, "null", text)
