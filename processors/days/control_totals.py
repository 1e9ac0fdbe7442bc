"""Control totals: a count and a checksum of facts, by input topic.

They depend on no offset, order or repeated delivery, so a run's totals can be held against the state of a later close:
after a rebuild, or on another cluster. They guard against accidents, not against forgery.
"""

import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.blocks import Block, Feed, by_feed, text_of
from models.events import TOPIC_OF
from processors.kafka.topics import partition_of

# By topic: the number of rows, and a checksum that adds up over rows.
ControlTotals = dict[str, tuple[int, int]]

# Raised whenever the same records would give other totals. A close then holds the last one's digest against the state.
_VERSION = 1
_MODULUS = 2**64
# Each column's sum counts with another power of this, so that changes in two columns do not cancel.
_WEIGHT = 0x9E3779B97F4A7C15
_OFFSET_BITS = 44


def feeds_on(topics: Iterable[str]) -> set[Feed]:
    """Any topic may carry documents."""
    wanted = set(topics)
    return {Feed.DOCUMENT, *(feed for feed in Feed if TOPIC_OF.get(feed.event_type) in wanted)}


def totals_of_day(blocks: Iterable[Block]) -> ControlTotals:
    parts = []
    for feed, with_repeats in by_feed(blocks).items():
        block = _each_record_once(with_repeats)
        if feed is Feed.DOCUMENT:
            rows = zip(block.column("source").tolist(), block.rows.column("json").to_pylist(), strict=True)
            parts += [{partition_of(source)[0]: (1, zlib.crc32(json))} for source, json in rows]
        else:
            parts.append({TOPIC_OF[feed.event_type]: (len(block), _checksum(block))})
    return added(parts)


def totals_of_registry(entries: Iterable[str]) -> ControlTotals:
    distinct = set(entries)
    return {"registry": (len(distinct), sum(zlib.crc32(json.encode()) for json in distinct))} if distinct else {}


def added(parts: Iterable[Mapping[str, tuple[int, int]]]) -> ControlTotals:
    totals: ControlTotals = {}
    for part in parts:
        for topic, (rows, checksum) in part.items():
            rows_so_far, checksum_so_far = totals.get(topic, (0, 0))
            totals[topic] = (rows_so_far + rows, (checksum_so_far + checksum) % _MODULUS)
    return totals


def as_recorded(totals: ControlTotals) -> dict[str, str]:
    return {topic: f"{_VERSION}:{rows}:{checksum:016x}" for topic, (rows, checksum) in sorted(totals.items())}


def are_comparable(recorded: Mapping[str, str]) -> bool:
    """A run of release 0.1 has none."""
    return bool(recorded) and all(total.startswith(f"{_VERSION}:") for total in recorded.values())


def _each_record_once(block: Block) -> Block:
    records = block.column("source").astype(np.int64) << _OFFSET_BITS | block.column("offset")
    in_order = np.sort(records, kind="stable")
    if (in_order[1:] != in_order[:-1]).all():
        return block
    is_first = np.zeros(len(block), np.bool_)
    is_first[np.unique(records, return_index=True)[1]] = True
    return block.where(is_first)


def _checksum(block: Block) -> int:
    bounds, ids = text_of(block.rows.column("id"))
    columns: list[NDArray[Any]] = [_partly_added(ids[bounds[0] : bounds[-1]]), block.values()]
    columns += map(block.column, ("hour", "revision", "flags", "submitted"))
    checksum = 0
    for column in columns:
        checksum = (checksum + int(column.sum(dtype=np.int64))) * _WEIGHT % _MODULUS
    return checksum


def _partly_added(text: NDArray[np.uint8]) -> NDArray[np.uint16]:
    """It has the same sum. 256 bytes add up within 16 bits, and that is several times as quick."""
    rest = len(text) % 256
    return np.concatenate([text[:rest], text[rest:].reshape(256, len(text) // 256).sum(axis=0, dtype=np.uint16)])
