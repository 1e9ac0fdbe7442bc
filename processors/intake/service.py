"""Intake: from the input topics to blocks, partitioned by operating day, with receipts and rejects.

It reads through librdkafka, in batches and `read_committed`. Faust's own consumer would cost 100 µs a record and would
read aborted transactions.
"""

import time
import zlib
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING

import msgspec
from confluent_kafka import Consumer, KafkaException, TopicPartition

from models import decoding
from processors.days.messages import CLIENT_ID, STATE_VERSION, block_key, blocks_by_partition, receipt_key
from processors.intake.gathering import Gathering
from processors.intake.receipts import Receipt, Tally
from processors.intake.rejects import reject_event
from processors.kafka import clients
from processors.kafka.clients import AckedProducer, reason
from processors.kafka.range_reader import TrimmedError
from processors.kafka.topics import BLOCKS, INPUTS, Partition, Topics
from processors.worker import metrics
from processors.worker.service import Service
from settlement.facts.hourly_facts import load_compiled_steps

if TYPE_CHECKING:
    from processors.kafka.fast_reader import FastReader

_WAIT = 0.1


@dataclass(frozen=True)
class Progress:
    """How far intake has read one input partition for the current state."""

    end: int


def _commit_metadata(epoch: str) -> str:
    return f"{STATE_VERSION}/{epoch}"


def intake_progress(topics: Topics, epoch: str) -> dict[Partition, Progress]:
    """Only offsets that intake committed for this state count. An operator's reset leaves no such metadata."""
    committed, expected = topics.committed(topics.intake_group), _commit_metadata(epoch)
    return {partition: Progress(offset) for partition, (offset, metadata) in committed.items() if metadata == expected}


class Intake(Service):
    _reader: "FastReader"

    def __init__(self, topics: Topics, epoch: str) -> None:
        super().__init__("intake")
        self._topics, self._epoch = topics, epoch
        self._partitions = len(topics.partitions([BLOCKS]))
        # Blocks are compressed already.
        self._producer = AckedProducer(topics.settings, compression_type="none")
        self._assigned: set[Partition] = set()
        self._tally = Tally()
        self._sender = ThreadPoolExecutor(1, "intake-send")
        self._sending: Future[None] | None = None
        # Offsets pass through these three: read, being sent, and acknowledged.
        self._unsent: dict[Partition, int] = {}
        self._unacknowledged: dict[Partition, int] = {}
        self._uncommitted: dict[Partition, int] = {}
        self._has_read = False
        self.joined = False
        # The offsets that were still to be read after the last commit.
        self.backlog = 0

    def run(self) -> None:
        # It loads Numba, which commands that only ask for intake's progress need not wait for.
        from processors.kafka.fast_reader import FastReader

        settings = self._topics.settings
        decoding.load_scanner()
        load_compiled_steps()
        consumer = clients.consumer(
            settings, self._topics.intake_group, client_id=CLIENT_ID, partition_assignment_strategy="roundrobin"
        )
        self._reader = FastReader(consumer, settings)
        with self._sender, closing(consumer), closing(self._reader):
            names = [self._topics.name(topic) for topic in INPUTS]
            consumer.subscribe(names, on_assign=self._on_assign, on_revoke=self._on_revoke)
            while True:
                self.check()
                self._take(consumer)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        progress = intake_progress(self._topics, self._epoch)
        starts, ends = self._topics.starts(INPUTS), self._topics.ends(INPUTS)
        offsets = {}
        for tp in assigned:
            partition = (tp.topic.removeprefix(self._topics.settings.prefix), tp.partition)
            committed = progress[partition].end if partition in progress else 0
            # A log may have lost its start or its end. The receipts show that to the day agent, which mends itself.
            tp.offset = offsets[partition] = max(starts[partition], min(committed, ends[partition]))
        self._assigned = set(offsets)
        # Every worker reads the registry for itself, so it needs no receipts.
        self._tally.start({partition: offset for partition, offset in offsets.items() if partition[0] != "registry"})
        consumer.assign(assigned)
        self.joined = True
        self.log.info("reading %d input partitions", len(assigned))

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        self._reader.release()
        # The broker takes any member's commit for any partition. A late one would set the new owner's offset back,
        # and a close would wait for records that nobody is going to read again.
        self._assigned.clear()
        self._tally.start({})
        self._unsent, self._unacknowledged, self._uncommitted = {}, {}, {}
        self.backlog = 0

    def _take(self, consumer: Consumer) -> None:
        gathering = self._gather()
        receipt = self._tally.receipt()
        # Asked now, as the sender goes on counting its bytes.
        is_backlog = gathering.is_full
        self._commit_when_acknowledged(consumer)
        self._unacknowledged, self._unsent = self._unsent, {}
        if gathering.records or receipt:
            self._sending = self._sender.submit(self._deliver, gathering, receipt)
        # In a backlog, the next piece is read while this one is sent.
        if not is_backlog:
            self._commit_when_acknowledged(consumer)

    def _deliver(self, gathering: Gathering, receipt: Receipt | None) -> None:
        if gathering.records:
            self._send(gathering, receipt)  # 1. Blocks, their receipts and rejects go out.
        elif receipt:
            self._send_receipts(receipt, {})
        self._producer.flush()  # 2. The broker acknowledges them all.

    def _commit_when_acknowledged(self, consumer: Consumer) -> None:
        if self._sending:
            self._sending.result()
        self._uncommitted |= self._unacknowledged
        self._sending, self._unacknowledged = None, {}
        if self._uncommitted:
            self._commit(consumer)  # 3. Only then do the offsets move.

    def _gather(self) -> Gathering:
        """What has come just now, or a good piece of a backlog."""
        gathering = Gathering()
        while True:
            batch = self._reader.fetch(_WAIT)
            if batch.trimmed:
                raise TrimmedError(f"the next record of {batch.trimmed} is no longer in the topic")
            if batch.messages and not self._has_read:
                self._has_read = True
                metrics.FIRST_RECORD.set(time.time())
            gathering.add(batch)
            self._tally.advance(batch.positions, batch.last_records())
            self._unsent |= {tp: end for tp, end in batch.positions.items() if tp in self._assigned}
            for (topic, _), offsets in batch.runs:
                metrics.RECORDS.labels(self._topics.name(topic)).inc(len(offsets))
            # A short batch in mid-backlog is only a pause in the fetching, and no reason to send small blocks.
            more_is_waiting = batch.is_full or (batch.messages and self.backlog > gathering.records)
            if gathering.is_full or not more_is_waiting:
                return gathering

    def _send(self, gathering: Gathering, receipt: Receipt | None) -> None:
        blocks, rejects = gathering.finish()
        if receipt:
            routed = blocks_by_partition(blocks, self._partitions, range(self._partitions))
            for partition, pieces in routed.items():
                for piece in pieces:
                    self._producer.send(self._topics.name(BLOCKS), piece, block_key(self._epoch), partition)
            self._send_receipts(receipt, routed)
        for message, cause in rejects:
            self._producer.send(self._topics.name("rejects"), *reject_event(message, cause))
        for topic, count in Counter(message.topic() for message, _ in rejects).items():
            metrics.REJECTS.labels(topic).inc(count)
            self.log.warning("rejected %d records of %s; `trueup rejects` lists them", count, topic)

    def _send_receipts(self, receipt: Receipt, routed: dict[int, list[bytes]]) -> None:
        for partition in range(self._partitions):
            checksums = [zlib.crc32(piece) for piece in routed.get(partition, [])]
            value = msgspec.msgpack.encode(msgspec.structs.replace(receipt, blocks=checksums))
            self._producer.send(self._topics.name(BLOCKS), value, receipt_key(self._epoch), partition)

    def _commit(self, consumer: Consumer) -> None:
        offsets = [
            TopicPartition(self._topics.name(topic), partition, offset, _commit_metadata(self._epoch))
            for (topic, partition), offset in self._uncommitted.items()
        ]
        try:
            results = consumer.commit(offsets=offsets, asynchronous=False)
        except KafkaException as error:
            self.log.warning("offsets were not committed, and will be tried again: %s", reason(error))
            return
        if not any(result.error for result in results):
            self._uncommitted.clear()
        self._report_lag()

    def _report_lag(self) -> None:
        lag = Counter[str]({self._topics.name(topic): 0 for topic in INPUTS})
        for (topic, _), records in self._reader.lag().items():
            lag[self._topics.name(topic)] += records
        self.backlog = lag.total()
        for topic, records in lag.items():
            metrics.LAG.labels(topic).set(records)
