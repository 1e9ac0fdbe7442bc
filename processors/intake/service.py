"""Intake: from the input topics to blocks, partitioned by operating day, and rejects.

It reads through librdkafka, in batches and `read_committed`. Faust's own consumer would cost 100 µs a record and would
read aborted transactions.
"""

import base64
import re
import time
from collections import Counter
from dataclasses import dataclass
from datetime import date

import orjson
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from models import decoding
from models.blocks import REGISTRY_DAY
from models.outputs import OUTPUT_VERSION
from processors.days.messages import block_key
from processors.intake.gathering import Gathering
from processors.kafka import clients
from processors.kafka.clients import AckedProducer, place_of, reason
from processors.kafka.range_reader import TrimmedError
from processors.kafka.record_batch import fetch
from processors.kafka.topics import BLOCKS, INPUTS, Partition, Topics
from processors.worker import metrics
from processors.worker.service import Service

# Above the broker's default limit on a record, so that any record it takes uncompressed is kept whole.
_LONGEST_ORIGINAL = 1_100_000
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_WAIT = 0.1


@dataclass(frozen=True)
class Progress:
    """How much of one input partition the current state holds."""

    first: int
    end: int


def intake_progress(topics: Topics, epoch: str) -> dict[Partition, Progress]:
    """Only offsets that intake committed in this epoch count. An operator's reset leaves no such note."""
    notes = (
        (place, offset, note.split(":")) for place, (offset, note) in topics.committed(topics.intake_group).items()
    )
    return {place: Progress(int(note[1]), offset) for place, offset, note in notes if note[0] == epoch}


def partition_for(day: date, partitions: int) -> int:
    return day.toordinal() % partitions


class Intake(Service):
    def __init__(self, topics: Topics, epoch: str) -> None:
        super().__init__("intake")
        self._topics, self._epoch = topics, epoch
        self._partitions = len(topics.partitions([BLOCKS]))
        # Blocks are compressed already.
        self._producer = AckedProducer(topics.settings, compression_type="none")
        self._first: dict[Partition, int] = {}
        self._uncommitted: dict[Partition, int] = {}
        self._has_read = False
        self.joined = False
        # The offsets that were still to be read after the last commit.
        self.backlog = 0

    def run(self) -> None:
        settings = self._topics.settings
        decoding.load_scanner()
        consumer = clients.consumer(settings, self._topics.intake_group, partition_assignment_strategy="roundrobin")
        try:
            names = [self._topics.name(topic) for topic in INPUTS]
            consumer.subscribe(names, on_assign=self._on_assign, on_revoke=self._on_revoke)
            while True:
                self.check()
                self._take(consumer)
        finally:
            consumer.close()

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        progress, starts = intake_progress(self._topics, self._epoch), self._topics.starts(INPUTS)
        for tp in assigned:
            place = (tp.topic.removeprefix(self._topics.settings.prefix), tp.partition)
            known = progress.get(place)
            if known is None or known.end < starts[place]:
                known = Progress(starts[place], starts[place])
            tp.offset, self._first[place] = known.end, known.first
        consumer.assign(assigned)
        self.joined = True
        self.log.info("reading %d input partitions", len(assigned))

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        # The broker takes any member's commit for any partition. A late one would set the new owner's offset back,
        # and a close would wait for records that nobody is going to read again.
        self._first.clear()
        self._uncommitted.clear()
        self.backlog = 0

    def _take(self, consumer: Consumer) -> None:
        gathering = self._gather(consumer)
        if gathering.records:
            self._send(gathering)  # 1. Blocks and rejects go out.
            self._producer.flush()  # 2. The broker acknowledges them all.
        if self._uncommitted:
            self._commit(consumer)  # 3. Only then do the offsets move.

    def _gather(self, consumer: Consumer) -> Gathering:
        """What has come just now, or a good piece of a backlog."""
        gathering = Gathering()
        while True:
            batch = fetch(consumer, self._topics.settings.prefix, _WAIT)
            if batch.trimmed:
                raise TrimmedError(f"the next record of {batch.trimmed} is no longer in the topic")
            if batch.messages and not self._has_read:
                self._has_read = True
                metrics.FIRST_RECORD.set(time.time())
            gathering.add(batch)
            self._uncommitted |= {place: end for place, end in batch.positions.items() if place in self._first}
            for (topic, _), offsets in batch.runs:
                metrics.RECORDS.labels(self._topics.name(topic)).inc(len(offsets))
            # A short batch in mid-backlog is only a pause in the fetching, and no reason to send small blocks.
            more_is_waiting = batch.is_full or (batch.messages and self.backlog > gathering.records)
            if gathering.is_full or not more_is_waiting:
                return gathering

    def _send(self, gathering: Gathering) -> None:
        blocks, rejects = gathering.finish()
        blocks_topic, key = self._topics.name(BLOCKS), block_key(self._epoch)
        for block in blocks:
            # Every worker needs the whole registry, and reads it from its topic.
            if block.day != REGISTRY_DAY:
                for piece in block.encode():
                    self._producer.send(blocks_topic, piece, key, partition_for(block.day, self._partitions))
        for message, cause in rejects:
            self._producer.send(self._topics.name("rejects"), *reject_event(message, cause))
        for topic, count in Counter(message.topic() for message, _ in rejects).items():
            metrics.REJECTS.labels(topic).inc(count)
            self.log.warning("rejected %d records of %s; `trueup rejects` lists them", count, topic)

    def _commit(self, consumer: Consumer) -> None:
        offsets = [
            TopicPartition(
                self._topics.name(topic), partition, offset, f"{self._epoch}:{self._first[topic, partition]}"
            )
            for (topic, partition), offset in self._uncommitted.items()
        ]
        try:
            results = consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:
            self.log.warning("offsets were not committed, and will be tried again: %s", reason(error))
            return
        if not any(result.error for result in results):
            self._uncommitted.clear()
        self._report_lag(consumer)

    def _report_lag(self, consumer: Consumer) -> None:
        lag = Counter[str]({self._topics.name(topic): 0 for topic in INPUTS})
        for tp in consumer.position(consumer.assignment()):
            if tp.offset >= 0:
                lag[tp.topic] += max(0, consumer.get_watermark_offsets(tp, cached=True)[1] - tp.offset)
        self.backlog = lag.total()
        for topic, records in lag.items():
            metrics.LAG.labels(topic).set(records)


def reject_event(message: Message, cause: str) -> tuple[bytes, bytes]:
    """A reject event and its key."""
    topic, partition, offset = place_of(message)
    value = message.value()
    original, encoding = (None, "utf-8") if value is None else _as_text(value[:_LONGEST_ORIGINAL])
    size = len(value or b"")
    event = {
        "type": "reject",
        "version": OUTPUT_VERSION,
        "topic": topic,
        "partition": partition,
        "offset": offset,
        "reason": cause,
        "original": original,
        "encoding": encoding,
        "size": size,
        "truncated": size > _LONGEST_ORIGINAL,
    }
    return orjson.dumps(event), f"{topic}/{partition}/{offset}".encode()


def _as_text(value: bytes) -> tuple[str, str]:
    try:
        if not _CONTROL_BYTES.search(value):
            return value.decode(), "utf-8"
    except UnicodeDecodeError:
        pass
    return base64.b64encode(value).decode(), "base64"
