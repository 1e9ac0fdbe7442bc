"""Filling empty topics from a backup.

A partition's end offset says how many of its records have been restored, so an interrupted restore needs no other
record of its progress. Until it ends, the topic `internal.restoring` keeps workers from billing on a part.
"""

import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from models.errors import InputError, TrueupError
from processors.backup.folder import BACKED_UP, BackupFolder, StoredRecord
from processors.backup.relocation import Relocation
from processors.kafka.clients import AckedProducer
from processors.kafka.range_reader import RangeReader, TrimmedError
from processors.kafka.topic_checks import require_fit_to_bill
from processors.kafka.topics import ALL_TOPICS, INPUTS, OUTPUTS, RESTORING, Partition, Topics, TopicSpec

_RECORDS_AT_ONCE = 50_000
# The limit of a topic is on compressed records, so a record that Kafka once took may be far larger.
_LARGEST_RECORD = 60 * 2**20


class TopicsInUseError(TrueupError):
    def __init__(self, topics: Topics, cause: str) -> None:
        super().__init__(
            f"the topics at {topics.settings.brokers} are in use: {cause}. A restore needs empty topics, and no "
            "workers or producers. Choose another --prefix or cluster, or stop them and delete the topics"
        )


def open_whole(path: Path) -> BackupFolder:
    """With every checksum verified."""
    folder = BackupFolder.open(path)
    if folder.manifest.completed_at is None:
        raise InputError(f"the backup in {path} was interrupted and never finished. Run `trueup backup` again")
    folder.verify()
    return folder


def restore(topics: Topics, folder: BackupFolder, on_progress: Callable[[int, int], None]) -> int:
    """Gives the number of records that this call has written."""
    if topics.members(topics.intake_group) or topics.members(topics.closer_group):
        raise TopicsInUseError(topics, "workers are running")
    counts = {partition: copy.records for partition, copy in folder.copies().items() if copy.records}
    if RESTORING not in topics.existing():
        if filled := _filled(topics):
            if filled != counts:
                raise TopicsInUseError(topics, f"{topics.name(min(filled)[0])} has records")
            # Either an earlier call finished just as it was interrupted, or the records are others.
            _Restore(topics, folder).require_same_records(filled)
            return 0
        _begin(topics, folder)
    filled, work = _filled(topics), _Restore(topics, folder)
    work.require_same_records(filled)
    written, total = 0, sum(counts.values()) - sum(filled.values())
    for partition in counts:
        for count in work.write(partition, filled.get(partition, 0)):
            written += count
            on_progress(written, total)
    if _filled(topics) != counts:
        raise TopicsInUseError(topics, "another producer wrote to them during the restore")
    topics.delete([RESTORING])
    topics.wait_until(lambda: RESTORING not in topics.existing(), f"{topics.name(RESTORING)} to be deleted")
    return written


def _filled(topics: Topics) -> dict[Partition, int]:
    """The end offset of each partition that has ever had a record."""
    existing = [topic for topic in topics.existing() if topic in INPUTS | OUTPUTS]
    return {partition: end for partition, end in topics.ends(existing).items() if end} if existing else {}


def _begin(topics: Topics, folder: BackupFolder) -> None:
    partitions = {topic: len(copy.partitions) for topic, copy in folder.manifest.topics.items()}
    topics.ensure(ALL_TOPICS, partitions)
    topics.widen(partitions)
    # Records keep their timestamps, so a topic with the default retention would drop them at once.
    require_fit_to_bill(topics)
    topics.ensure({RESTORING: TopicSpec({})})


class _Restore:
    def __init__(self, topics: Topics, folder: BackupFolder) -> None:
        self._topics, self._folder = topics, folder
        self._relocation = Relocation(folder, topics.topic_ids(BACKED_UP))
        self._producer = AckedProducer(
            topics.settings, enable_gapless_guarantee=True, compression_type="zstd", message_max_bytes=_LARGEST_RECORD
        )

    def require_same_records(self, filled: dict[Partition, int]) -> None:
        """What the topics hold must be the start of what this backup would put there."""
        with RangeReader(self._topics) as reader:
            for (topic, number), end in filled.items():
                if not self._holds_the_start(reader, (topic, number), end):
                    raise TopicsInUseError(self._topics, f"{self._topics.name(topic)}/{number} has other records")

    def _holds_the_start(self, reader: RangeReader, partition: Partition, end: int) -> bool:
        copy = self._folder.copies().get(partition)
        if copy is None or end > copy.records:
            return False
        wanted, matched = self._records(partition, 0), 0
        try:
            for message in reader.messages({partition: [(0, end)]}):
                record = next(record for record in wanted if record.offset == message.offset())
                if (message.key(), message.value()) != (record.key, record.value):
                    return False
                matched += 1
        except TrimmedError:
            return False
        # Compaction may already have removed some of the prices.
        return matched == end or partition[0] == "aggregate_prices"

    def write(self, partition: Partition, first: int) -> Iterator[int]:
        """Writes the records from that new offset on. Yields the size of each lot that the broker has acknowledged."""
        topic, number = partition
        name, records = self._topics.name(topic), self._records(partition, first)
        while True:
            count, now = 0, int(time.time() * 1000)
            for record in islice(records, _RECORDS_AT_ONCE):
                # Kafka 4 refuses timestamps in the future. 0 stands for the present.
                timestamp = record.timestamp if 0 < record.timestamp <= now else 0
                self._producer.send(name, record.value, record.key, number, timestamp=timestamp, headers=record.headers)
                count += 1
            if not count:
                return
            if self._producer.flush()[name, number] != range(first, first + count):
                raise TopicsInUseError(self._topics, f"another producer is writing to {name}")
            first += count
            yield count

    def _records(self, partition: Partition, first: int) -> Iterator[StoredRecord]:
        """As they are to be on this cluster, from that new offset on."""
        topic, start = partition[0], 0
        for segment in self._folder.copies()[partition].complete_segments:
            if start + segment.records > first:
                for offset, record in enumerate(self._folder.records(partition, segment), start):
                    if offset >= first:
                        yield record._replace(offset=offset, value=self._relocation.value(topic, record.value))
            start += segment.records
