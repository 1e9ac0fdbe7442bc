"""Reading a consumer's partitions, and their backlogs in whole batches.

The ordinary client, librdkafka, makes a Python object of each record, which costs more than all the rest of ingest. It
still does everything else: the group, the offsets, live traffic, and every case that is not plain. Where it is far
behind, its partition is paused and the bytes are fetched raw. At the end of the backlog, or at the first doubt, the
partition is handed back with its offset and leader epoch.
"""

import logging
import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from concurrent import futures
from itertools import islice

from confluent_kafka import Consumer, Message, TopicPartition

from processors.kafka.clients import position_of
from processors.kafka.raw_backlog import RawBacklog
from processors.kafka.raw_batches import NotVouchedError
from processors.kafka.raw_fetcher import RawFetcher
from processors.kafka.record_batch import RecordBatch, fetch
from processors.kafka.topics import Partition
from processors.settings import Settings

_log = logging.getLogger("trueup.kafka")
LEAST_BACKLOG = 5000
_FETCHES_AHEAD = 4
# Seconds for which a partition stays with the ordinary client after a doubt.
_LEFT_ALONE_FOR = 10.0
_NO_END = 2**63 - 1


class FastReader:
    def __init__(self, consumer: Consumer, settings: Settings) -> None:
        self._consumer, self._settings = consumer, settings
        self._fetcher: RawFetcher | None = None
        # In the order in which they are served.
        self._backlogs: deque[RawBacklog] = deque()
        self._reading: tuple[RawBacklog, Iterator[RecordBatch]] | None = None
        self._left_alone_until: dict[Partition, float] = {}
        # Where partitions were handed back. The consumer's own position is stale until it has read a record there.
        self._handed_back: dict[Partition, int] = {}
        self._is_ordinary_turn = True
        self._was_released = False
        # Offsets before which to stop, for partitions that need not be read to their end.
        self.ends: Mapping[Partition, int] = {}

    def fetch(self, wait: float) -> RecordBatch:
        """What comes within about `wait` seconds. Each partition's records come once, in order."""
        if not self._backlogs:
            return self._ordinary(wait)
        # The consumer is polled all along, as that is when it runs its rebalance callbacks.
        if self._is_ordinary_turn:
            batch = self._ordinary(0)
            if batch.positions or batch.trimmed:
                self._is_ordinary_turn = False
                return batch
        self._is_ordinary_turn = True
        return self._raw(wait)

    def release(self, partitions: Collection[Partition] | None = None) -> None:
        """Forgets these partitions, or all. Call it before they are revoked, assigned afresh or sought in."""
        self._was_released = True
        for backlog in list(self._backlogs):
            if partitions is None or backlog.topic_partition in partitions:
                self._resume(backlog)
        for topic_partition in list(self._handed_back) if partitions is None else partitions:
            self._handed_back.pop(topic_partition, None)

    def lag(self) -> dict[Partition, int]:
        """For each assigned partition, the offsets known to be unread."""
        lag = {}
        for assigned in self._consumer.position(self._consumer.assignment()):
            topic_partition = (assigned.topic.removeprefix(self._settings.prefix), assigned.partition)
            position = max(assigned.offset, self._handed_back.get(topic_partition, -1))
            lag[topic_partition] = max(0, self._high_watermark(assigned) - position) if position >= 0 else 0
        return lag | {each.topic_partition: max(0, each.high_watermark - each.position) for each in self._backlogs}

    def close(self) -> None:
        """The consumer stays open."""
        if self._fetcher:
            self._fetcher.close()
            self._fetcher = None

    def _high_watermark(self, assigned: TopicPartition) -> int:
        return int(self._consumer.get_watermark_offsets(assigned, cached=True)[1])

    def _ordinary(self, wait: float) -> RecordBatch:
        self._was_released = False
        batch = fetch(self._consumer, self._settings.prefix, wait)
        if self._was_released:
            # A rebalance came within the fetch, so these records may be of the assignment before it.
            return batch
        if self._handed_back:
            # When a rebalance begins, librdkafka falls back on its own, stale position.
            batch = batch.since(self._handed_back)
        for topic_partition, last in batch.last_messages().items():
            self._handed_back.pop(topic_partition, None)
            if time.monotonic() >= self._left_alone_until.get(topic_partition, 0):
                self._take_over_if_behind(topic_partition, last, batch.positions[topic_partition])
        batch.is_full |= bool(self._backlogs)
        return batch

    def _take_over_if_behind(self, topic_partition: Partition, last: Message, position: int) -> None:
        topic, partition, offset = position_of(last)
        high_watermark = self._high_watermark(TopicPartition(topic, partition))
        end = self.ends.get(topic_partition, _NO_END)
        if position == offset + 1 and min(high_watermark, end) - position >= LEAST_BACKLOG:
            self._consumer.pause([TopicPartition(topic, partition)])
            self._backlogs.append(RawBacklog(topic_partition, last, high_watermark, end))
            self._fetch_ahead()

    def _fetch_ahead(self) -> None:
        self._fetcher = self._fetcher or RawFetcher(self._settings)
        for backlog in islice(self._backlogs, _FETCHES_AHEAD):
            backlog.fetch_ahead(self._fetcher)

    def _raw(self, wait: float) -> RecordBatch:
        while self._backlogs:
            backlog = self._reading[0] if self._reading else self._backlogs[0]
            try:
                if not self._reading:
                    self._fetch_ahead()
                    assert backlog.reply
                    if not futures.wait([backlog.reply], wait).done:
                        break
                    self._reading = backlog, backlog.take_reply()
                    self._backlogs.rotate(-1)
                    self._fetch_ahead()
                if batch := next(self._reading[1], None):
                    return batch
                self._reading = None
                if backlog.is_all_fetched:
                    self._hand_back(backlog)
            except NotVouchedError as doubt:
                _log.info("%s/%d is left to the ordinary client: %s", backlog.topic, backlog.partition, doubt)
                self._left_alone_until[backlog.topic_partition] = time.monotonic() + _LEFT_ALONE_FOR
                self._hand_back(backlog)
        return RecordBatch()

    def _hand_back(self, backlog: RawBacklog) -> None:
        """Given the leader epoch, the client asks the leader whether the log was truncated before this offset."""
        position = TopicPartition(backlog.topic, backlog.partition, backlog.position, leader_epoch=backlog.leader_epoch)
        self._consumer.seek(position)
        self._handed_back[backlog.topic_partition] = backlog.position
        self._resume(backlog)

    def _resume(self, backlog: RawBacklog) -> None:
        self._backlogs.remove(backlog)
        if self._reading and self._reading[0] is backlog:
            self._reading = None
        self._consumer.resume([TopicPartition(backlog.topic, backlog.partition)])
