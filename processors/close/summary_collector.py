"""Getting every day's summary as of a cut, from whichever workers own the days."""

import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import msgspec
from confluent_kafka import TopicPartition

from models.errors import TrueupError
from models.market_calendar import Month
from processors.days.messages import SummaryReply, SummaryRequest, request_key, token_of, unpack
from processors.intake.service import Progress, intake_progress, partition_for
from processors.kafka import clients
from processors.kafka.clients import AckedProducer, KafkaUnavailableError
from processors.kafka.record_batch import fetch
from processors.kafka.topics import BLOCKS, SUMMARIES, MissingTopicError, Partition, Topics, source_of
from settlement.arrays.day_summary import DaySummary

# A request that reached a worker as it died has no answer, so it is sent again.
_ASK_AGAIN_AFTER = 4.0
_PATIENCE = 180.0


class CloseFailedError(TrueupError):
    """The close cannot be made as things stand. The command is answered with this message."""


class CollectedDay(NamedTuple):
    summary: DaySummary
    reply: SummaryReply


class SummaryCollector:
    def __init__(self, topics: Topics, epoch: str) -> None:
        self._topics, self._epoch = topics, epoch
        self._partitions = len(topics.partitions([BLOCKS]))
        self._producer = AckedProducer(topics.settings)
        self._consumer = clients.consumer(topics.settings, topics.reader_group, max_partition_fetch_bytes=8 * 2**20)
        # The last close's summaries, by token.
        self._known: dict[str, DaySummary] = {}

    def close(self) -> None:
        self._consumer.close()

    def await_intake(self, cut: dict[Partition, int], check: Callable[[], None]) -> dict[Partition, Progress]:
        """Returns once all blocks from before the cut are in the blocks topic."""
        last, moved = None, time.monotonic()
        while True:
            progress = intake_progress(self._topics, self._epoch)
            reached = {place: progress[place].end if place in progress else 0 for place in cut}
            behind = {place: reached[place] for place, end in cut.items() if reached[place] < end}
            if not behind:
                return progress
            if behind != last:
                last, moved = behind, time.monotonic()
            elif time.monotonic() - moved > _PATIENCE:
                topic, partition = place = min(behind)
                raise CloseFailedError(
                    f"intake has stood at offset {behind[place]} of {self._topics.name(topic)}/{partition} for "
                    f"{_PATIENCE:.0f} s, short of {cut[place]}. Has a producer left a transaction open?"
                )
            check()
            time.sleep(0.02)

    def collect(self, month: Month, cut: dict[Partition, int], check: Callable[[], None]) -> list[CollectedDay]:
        end = self._topics.ends([SUMMARIES])[SUMMARIES, 0]
        clients.look_up(self._consumer, self._topics.name(SUMMARIES))
        self._consumer.assign([TopicPartition(self._topics.name(SUMMARIES), 0, end)])
        try:
            days = self._gather(month.days, {source_of(*place): offset for place, offset in cut.items()}, check)
        finally:
            self._consumer.unassign()
        # In a blocks topic that was created anew, offsets start again, and a keeper takes new blocks for repeats.
        if self._topics.epoch() != self._epoch:
            raise MissingTopicError("an input or internal topic was created anew during a close")
        self._known = {day.reply.token: day.summary for day in days}
        return days

    def _gather(self, days: list[date], cut: dict[int, int], check: Callable[[], None]) -> list[CollectedDay]:
        identity = uuid.uuid4().hex
        collected: dict[date, CollectedDay] = {}
        chunks: dict[str, dict[int, bytes]] = defaultdict(dict)
        asked, heard = 0.0, time.monotonic()
        while missing := [day for day in days if day not in collected]:
            check()
            if time.monotonic() - heard > _PATIENCE:
                raise CloseFailedError(f"no worker has given the summary of {missing[0]} for {_PATIENCE:.0f} s")
            if not asked or time.monotonic() - max(asked, heard) > _ASK_AGAIN_AFTER:
                self._ask(identity, missing, cut)
                asked = time.monotonic()
            for message in fetch(self._consumer, self._topics.settings.prefix, 0.01).messages:
                if message.key() == identity.encode():
                    heard = time.monotonic()
                    reply = msgspec.msgpack.decode(message.value() or b"", type=SummaryReply)
                    if reply.day not in collected and (summary := self._assemble(reply, chunks[reply.token])):
                        collected[reply.day] = CollectedDay(summary, msgspec.structs.replace(reply, chunk=b""))
        return [collected[day] for day in days]

    def _ask(self, identity: str, days: list[date], cut: dict[int, int]) -> None:
        by_partition: dict[int, list[date]] = defaultdict(list)
        for day in days:
            by_partition[partition_for(day, self._partitions)].append(day)
        for partition, own in by_partition.items():
            request = msgspec.json.encode(SummaryRequest(identity, own, cut, list(self._known)))
            self._producer.send(self._topics.name(BLOCKS), request, request_key(self._epoch), partition)
        try:
            self._producer.flush()
        except KafkaUnavailableError:
            # A producer never forgets a failure, and the closer is going to ask again.
            self._producer = AckedProducer(self._topics.settings)
            raise

    def _assemble(self, reply: SummaryReply, chunks: dict[int, bytes]) -> DaySummary | None:
        if reply.error:
            raise CloseFailedError(reply.error)
        if not reply.chunks:
            return self._known[reply.token]
        chunks[reply.index] = reply.chunk
        if len(chunks) < reply.chunks:
            return None
        packed = b"".join(chunks[index] for index in range(reply.chunks))
        if token_of(packed) != reply.token:
            raise CloseFailedError(f"the summary of {reply.day} was damaged on its way")
        return unpack(packed, DaySummary)
