"""Making a backup, or adding to one what is new. Workers and producers may be running."""

import fcntl
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from models.errors import InputError, TrueupError
from processors.backup.folder import (
    BACKED_UP,
    LEDGER,
    MANIFEST,
    BackupFolder,
    Manifest,
    PartitionCopy,
    StoredRecord,
    TopicCopy,
)
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import RESTORING, Partition, Topics

# A segment is held in memory while it is written or restored.
_SEGMENT_RECORDS = 200_000
_SEGMENT_BYTES = 32 * 2**20
# Longer than a publisher's transaction can stay open.
_WAIT_FOR_A_CLOSE = 90
_NEW_FOLDER = "Keep this backup, and back up to a new folder"


def back_up(topics: Topics, path: Path, on_progress: Callable[[int, int], None]) -> tuple[BackupFolder, int]:
    """Gives the backup, and the number of records that this call has added."""
    if RESTORING in topics.existing():
        raise TrueupError(f"a restore at {topics.settings.brokers} has not finished, so there is nothing to back up")
    ids, taken_at = topics.topic_ids(BACKED_UP), datetime.now(UTC)
    # The ledger's ends come first, so that the input holds all that its runs were billed on.
    ends = _ledger_ends(topics) | topics.stable_ends(topic for topic in BACKED_UP if topic not in LEDGER)
    with _opened(path) as folder, RangeReader(topics) as reader:
        _list_partitions(topics, folder, ids, ends)
        copies, starts = folder.copies(), topics.starts(BACKED_UP)
        for partition, copy in copies.items():
            _require_same_records(topics, reader, folder, partition, range(starts[partition], ends[partition]))
            _skip_removed(topics, partition, copy, starts[partition])
        done, added, total = 0, 0, sum(ends[partition] - copy.copied_to for partition, copy in copies.items())
        for partition, copy in copies.items():
            for records in _segments(reader, partition, copy.copied_to, ends[partition]):
                segment = folder.write_segment(partition, records)
                done, added = done + segment.end - copy.copied_to, added + segment.records
                copy.segments.append(segment)
                copy.copied_to = segment.end
                _save_if_same_topics(topics, folder, ids)
                on_progress(done, total)
        for partition, copy in copies.items():
            copy.copied_to = copy.complete_to = max(copy.copied_to, ends[partition])
        folder.manifest.completed_at = taken_at
        _save_if_same_topics(topics, folder, ids)
    return folder, added


def _ledger_ends(topics: Topics) -> dict[Partition, int]:
    """At a moment when no close is writing, so that every run is in the backup whole or not at all."""
    deadline = time.monotonic() + _WAIT_FOR_A_CLOSE
    while not (ends := topics.ends(LEDGER)) == topics.stable_ends(LEDGER) == topics.ends(LEDGER):
        if time.monotonic() > deadline:
            names = ", ".join(map(topics.name, LEDGER))
            raise TrueupError(f"a transaction has been open on one of {names} for {_WAIT_FOR_A_CLOSE} s")
        time.sleep(0.1)
    return ends


@contextmanager
def _opened(path: Path) -> Iterator[BackupFolder]:
    # Only its owner may read a new backup: it holds every member's meter data and bills.
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise TrueupError(f"another backup is writing to {path}") from None
        if not (path / MANIFEST).exists():
            if {entry.name for entry in path.iterdir()} - {f"{MANIFEST}.part", "lost+found"}:
                raise InputError(f"{path} has other files and no {MANIFEST}. Choose an empty folder, or a backup")
            BackupFolder(path, Manifest()).save()
        folder = BackupFolder.open(path)
        folder.verify()
        yield folder
    finally:
        os.close(lock)


def _list_partitions(topics: Topics, folder: BackupFolder, ids: dict[str, str], ends: dict[Partition, int]) -> None:
    for topic, number in sorted(ends):
        copy = folder.manifest.topics.setdefault(topic, TopicCopy(ids[topic]))
        if copy.id != ids[topic]:
            raise TrueupError(
                f"{folder.path} is a backup of another {topics.name(topic)}: this is another cluster or prefix, or the "
                f"topic was created anew. {_NEW_FOLDER}"
            )
        if number == len(copy.partitions):
            copy.partitions.append(PartitionCopy())


def _require_same_records(
    topics: Topics, reader: RangeReader, folder: BackupFolder, partition: Partition, held: range
) -> None:
    """A broker that has lost its last records gives their offsets to new ones, which a backup would then skip."""
    topic, number = partition
    copy = folder.manifest.topics[topic].partitions[number]
    is_same = copy.copied_to <= held.stop
    # Compaction removes records of the prices, and rightly so.
    if is_same and copy.segments and copy.segments[-1].end > held.start and topic != "aggregate_prices":
        [last] = deque(folder.records(partition, copy.segments[-1]), maxlen=1)
        found = reader.messages({partition: [(last.offset, copy.copied_to)]})
        is_same = [_stored(message) for message in found] == [last]
    if not is_same:
        raise TrueupError(
            f"{topics.name(topic)}/{number} no longer holds the records that {folder.path} has before offset "
            f"{copy.copied_to}: a broker has lost them. {_NEW_FOLDER}"
        )


def _skip_removed(topics: Topics, partition: Partition, copy: PartitionCopy, start: int) -> None:
    topic, number = partition
    if start <= copy.copied_to:
        return
    if topic in ("charges", "allocations", "runs"):
        raise TrueupError(
            f"offsets {copy.copied_to} to {start - 1} of {topics.name(topic)}/{number} have been removed, so what was "
            "billed is not known, and a restore could bill it again. Nothing was added to the backup"
        )
    copy.missed.append((copy.copied_to, start))
    copy.copied_to = start


def _segments(reader: RangeReader, partition: Partition, first: int, end: int) -> Iterator[list[StoredRecord]]:
    records: list[StoredRecord] = []
    size = 0
    for message in reader.messages({partition: [(first, end)]}):
        records.append(_stored(message))
        size += len(message)
        if len(records) >= _SEGMENT_RECORDS or size >= _SEGMENT_BYTES:
            yield records
            records, size = [], 0
    if records:
        yield records


def _stored(message: Any) -> StoredRecord:
    try:
        headers = message.headers() or None
    except (UnicodeDecodeError, SystemError):
        # A header's name is not text. No bill reads headers, and one such record must not stop every backup.
        headers = None
    return StoredRecord(message.offset(), message.timestamp()[1], message.key(), message.value(), headers)


def _save_if_same_topics(topics: Topics, folder: BackupFolder, ids: dict[str, str]) -> None:
    if topics.topic_ids(BACKED_UP) != ids:
        raise TrueupError(f"a topic was created anew during the backup. {_NEW_FOLDER}")
    folder.save()
