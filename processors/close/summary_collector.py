"""Getting every day's summary as of a cut, from whichever workers own the days."""

import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import msgspec
from confluent_kafka import TopicPartition

from models.market_calendar import Month
from processors.close.decisions import CloseFailedError
from processors.days.messages import (
    FIRST_RELEASE_CLIENT_ID,
    SummaryReply,
    SummaryRequest,
    calculation_of,
    decoded,
    partition_for,
    request_key,
    token_of,
    unpack,
)
from processors.intake.service import intake_progress
from processors.kafka import clients
from processors.kafka.clients import AckedProducer, KafkaUnavailableError
from processors.kafka.record_batch import fetch
from processors.kafka.topics import BLOCKS, SUMMARIES, MissingTopicError, Partition, Topics, source_of
from settlement.arrays.day_summary import DaySummary
from settlement.rules import Rulebook

# A request that reached a worker as it died has no answer, so it is sent again.
_ASK_AGAIN_AFTER = 4.0
_PATIENCE = 180.0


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

    def await_intake(self, cut: dict[Partition, int], check: Callable[[], None]) -> None:
        """Returns once all receipts from before the cut are in the blocks topic.

        A worker of release 0.1 writes none. While one holds input partitions, the day agents read those themselves.
        """
        last, moved = None, time.monotonic()
        while True:
            progress = intake_progress(self._topics, self._epoch)
            reached = {partition: progress[partition].end if partition in progress else 0 for partition in cut}
            behind = {partition: reached[partition] for partition, end in cut.items() if reached[partition] < end}
            if not behind or FIRST_RELEASE_CLIENT_ID in self._topics.client_ids(self._topics.intake_group):
                return
            if behind != last:
                last, moved = behind, time.monotonic()
            elif time.monotonic() - moved > _PATIENCE:
                topic, number = partition = min(behind)
                raise CloseFailedError(
                    f"intake has stood at offset {behind[partition]} of {self._topics.name(topic)}/{number} for "
                    f"{_PATIENCE:.0f} s, short of {cut[partition]}. Has a producer left a transaction open?"
                )
            check()
            time.sleep(0.02)

    def collect(
        self,
        month: Month,
        book: Rulebook,
        cut: dict[Partition, int],
        earlier_cut: dict[Partition, int],
        check: Callable[[], None],
    ) -> list[CollectedDay]:
        request = SummaryRequest(
            id=uuid.uuid4().hex,
            days=month.days,
            cut={source_of(*partition): offset for partition, offset in cut.items()},
            earlier_cut={source_of(*partition): offset for partition, offset in earlier_cut.items()},
            rules=book.version,
            member_view=book.member_view,
            calculation=calculation_of(book),
            known=list(self._known),
        )
        end = self._topics.ends([SUMMARIES])[SUMMARIES, 0]
        clients.look_up(self._consumer, self._topics.name(SUMMARIES))
        self._consumer.assign([TopicPartition(self._topics.name(SUMMARIES), 0, end)])
        try:
            days = self._gather(request, check)
        finally:
            self._consumer.unassign()
        # The workers may have answered from a state of topics that are gone.
        if self._topics.epoch() != self._epoch:
            raise MissingTopicError("an input or internal topic was created anew during a close")
        self._known = {day.reply.token: day.summary for day in days}
        return days

    def _gather(self, request: SummaryRequest, check: Callable[[], None]) -> list[CollectedDay]:
        collected: dict[date, CollectedDay] = {}
        chunks: dict[str, dict[int, bytes]] = defaultdict(dict)
        asked, heard = 0.0, time.monotonic()
        while missing := [day for day in request.days if day not in collected]:
            check()
            if time.monotonic() - heard > _PATIENCE:
                raise CloseFailedError(f"no worker has given the summary of {missing[0]} for {_PATIENCE:.0f} s")
            if not asked or time.monotonic() - max(asked, heard) > _ASK_AGAIN_AFTER:
                self._ask(request, missing)
                asked = time.monotonic()
            for message in fetch(self._consumer, self._topics.settings.prefix, 0.01).messages:
                reply = decoded(message.value(), SummaryReply) if message.key() == request.id.encode() else None
                if reply is None:
                    continue
                heard = time.monotonic()
                if not reply.is_mending and reply.day not in collected:
                    _require_usable(reply, request)
                    if summary := self._assemble(reply, chunks[reply.token]):
                        collected[reply.day] = CollectedDay(summary, msgspec.structs.replace(reply, chunk=b""))
        return [collected[day] for day in request.days]

    def _ask(self, request: SummaryRequest, days: list[date]) -> None:
        by_partition: dict[int, list[date]] = defaultdict(list)
        for day in days:
            by_partition[partition_for(day, self._partitions)].append(day)
        for partition, its_days in by_partition.items():
            value = msgspec.msgpack.encode(msgspec.structs.replace(request, days=its_days))
            self._producer.send(self._topics.name(BLOCKS), value, request_key(self._epoch), partition)
        try:
            self._producer.flush()
        except KafkaUnavailableError:
            # A producer never forgets a failure, and the closer is going to ask again.
            self._producer = AckedProducer(self._topics.settings)
            raise

    def _assemble(self, reply: SummaryReply, chunks: dict[int, bytes]) -> DaySummary | None:
        if not reply.chunks:
            return self._known[reply.token]
        chunks[reply.index] = reply.chunk
        if len(chunks) < reply.chunks:
            return None
        packed = b"".join(chunks[index] for index in range(reply.chunks))
        if token_of(packed) != reply.token:
            raise CloseFailedError(f"the summary of {reply.day} was damaged on its way")
        return unpack(packed, DaySummary)


def _require_usable(reply: SummaryReply, request: SummaryRequest) -> None:
    if reply.error:
        raise CloseFailedError(reply.error)
    if reply.calculation != request.calculation:
        raise CloseFailedError(
            f"{reply.day} was summarised by {reply.calculation}, and the close is by {request.calculation}. "
            "Nothing was billed. Run one release on all workers, and close again."
        )
