"""From a batch of JSON records to blocks and rejects. Intake, replay and the file readers all come through here."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models import compiled_code
from models.blocks import REGISTRY_DAY, Block, Feed, Ints
from models.documents import LONGEST_REMEMBERED, document_json
from models.events import INPUT_TOPICS, TOPIC_OF, BadNewFieldError, BadRecordError, Event, parse_event, unframed
from models.packing import pack_documents, pack_events
from models.record_buffer import RecordBuffer
from models.versions import ReadBy

# The models take about as long over this many bytes as the compiled scanner takes to load.
_bytes_until_the_scanner_pays = 2_000_000
_TOPICS = list(INPUT_TOPICS)
_FEEDS_ON_TOPIC = np.array(
    [sum(1 << feed for feed in Feed if TOPIC_OF.get(feed.event_type) == topic) for topic in _TOPICS]
)
# Python's numbers are bulky, so events are packed whenever their records come to this many bytes.
_MODEL_BYTES_AT_ONCE = 1_000_000
# It ends the reason of a reject that is also stored, for version 1 alone.
STILL_READ_BY_VERSION_1 = " (rules version 1 ignores that field, and still takes the record)"


@dataclass(frozen=True, slots=True)
class Decoded:
    blocks: list[Block]
    # Each bad record's index in the batch, and the reason.
    rejects: list[tuple[int, str]]
    # About how many bytes the records take.
    size: int


def load_scanner() -> None:
    """Compile the scanner, or load it from its cache. From then on batches of any size use it."""
    global _bytes_until_the_scanner_pays
    _bytes_until_the_scanner_pays = 0
    decode_lines(b'{"type":"lmp","pnode":"1","start":"2025-01-01T00:00:00Z","total":0}', 0, 1)


def expect_lines(size: int) -> None:
    """So many bytes of JSONL are about to be decoded. If the scanner will pay, the first of them use it too."""
    global _bytes_until_the_scanner_pays
    if size > _bytes_until_the_scanner_pays:
        _bytes_until_the_scanner_pays = 0


def decode_records(
    records: Sequence[bytes | None], sources: Ints, offsets: Ints, topics: Ints, buffer: RecordBuffer | None = None
) -> Decoded:
    """Kafka records. `topics` gives each one's index in INPUT_TOPICS: an event on another's topic is rejected.

    Pass `buffer` if the records already lie in one. Only those that the scanner leaves are then taken from `records`.
    """
    if buffer is None:
        buffer = RecordBuffer.of_records(records)
    blocks, left = _scan(buffer, _FEEDS_ON_TOPIC[topics], sources, offsets, takes_frames=True)
    pending = [(index, records[index], _TOPICS[topics[index]]) for index in left]
    size = len(buffer.text) + sum(len(record or b"") for _, record, _ in pending)
    rejects: list[tuple[int, str]] = []
    return Decoded(blocks + _by_model(pending, sources, offsets, rejects), rejects, size)


def decode_lines(lines: bytes, source: int, first_line: int) -> tuple[Decoded, int]:
    """Whole lines of a UTF-8 JSONL file, and how many there are. Blank lines are passed over."""
    buffer = RecordBuffer.of_lines(lines)
    sources, offsets = np.full(len(buffer), source), np.arange(first_line, first_line + len(buffer))
    blocks, left = _scan(buffer, np.full(len(buffer), -1), sources, offsets, takes_frames=False)
    rejects: list[tuple[int, str]] = []
    pending = ((index, line, None) for index in left if (line := buffer.record(index)).strip())
    return Decoded(blocks + _by_model(pending, sources, offsets, rejects), rejects, len(lines)), len(buffer)


def _scan(
    buffer: RecordBuffer, feeds: Ints, sources: Ints, offsets: Ints, *, takes_frames: bool
) -> tuple[list[Block], Sequence[int]]:
    """The blocks of the records that the scanner vouches for, and the indexes of the rest."""
    global _bytes_until_the_scanner_pays
    if not feeds.any():
        # The registry has no hourly feed, so the scanner would be loaded for nothing.
        return [], range(len(feeds))
    _bytes_until_the_scanner_pays -= len(buffer.text)
    if _bytes_until_the_scanner_pays > 0 and not compiled_code.is_loaded():
        return [], range(len(feeds))
    from models.scanned_blocks import blocks_of
    from models.scanner import scan

    # Compiled code takes one type of array.
    sources, offsets = (np.require(column, np.int64, ["C", "W"]) for column in (sources, offsets))
    return blocks_of(scan(buffer, feeds, takes_frames=takes_frames), sources, offsets)


def _by_model(
    pending: Iterable[tuple[int, bytes | None, str | None]],
    sources: Ints,
    offsets: Ints,
    rejects: list[tuple[int, str]],
) -> list[Block]:
    blocks: list[Block] = []
    events: dict[ReadBy, list[tuple[Event, int, int]]] = {}
    entries: list[tuple[int, int, bytes]] = []
    size = 0
    for index, record, topic in pending:
        if topic == "registry" and len(record or b"") <= LONGEST_REMEMBERED:
            json, reason = _registry_entry(record)
            if json:
                entries.append((int(sources[index]), int(offsets[index]), json))
        else:
            event, read_by, reason = _judge(record, topic)
            if event:
                events.setdefault(read_by, []).append((event, int(sources[index]), int(offsets[index])))
                size += len(record or b"")
        if reason:
            rejects.append((index, reason))
        if size > _MODEL_BYTES_AT_ONCE:
            blocks += _packed(events)
            events, size = {}, 0
    if entries:
        blocks.append(pack_documents(REGISTRY_DAY, entries))
    return blocks + _packed(events)


def _packed(events: dict[ReadBy, list[tuple[Event, int, int]]]) -> list[Block]:
    return [block for read_by, alike in events.items() for block in pack_events(alike, read_by)]


def _judge(record: bytes | None, topic: str | None) -> tuple[Event | None, ReadBy, str | None]:
    """The event to store, the versions that read it, and the reason if the record is rejected. A file has no topic."""
    read_by, reason = ReadBy.ALL, None
    try:
        json = unframed(record) if topic else record
        if json is not record:
            read_by = ReadBy.SINCE_VERSION_2
        event = parse_event(json)
    except BadNewFieldError as error:
        if read_by is ReadBy.SINCE_VERSION_2:
            return None, read_by, str(error)
        event, read_by, reason = error.event, ReadBy.ONLY_VERSION_1, f"{error}{STILL_READ_BY_VERSION_1}"
    except BadRecordError as error:
        return None, read_by, str(error)
    if topic and TOPIC_OF[event.type] != topic:
        return None, read_by, f"{event.type}: belongs on the {TOPIC_OF[event.type]} topic, not on {topic}"
    return event, read_by, reason


@lru_cache(maxsize=30_000)
def _registry_entry(record: bytes | None) -> tuple[bytes | None, str | None]:
    """The JSON to store, and the reason if the record is rejected.

    Producers may send the whole registry again each month, and a worker reads it twice: for its rejects and for itself.
    """
    event, read_by, reason = _judge(record, "registry")
    return document_json(event, read_by) if event else None, reason
