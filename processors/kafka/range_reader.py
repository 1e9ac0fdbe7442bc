"""Reading stated stretches of offsets, outside any consumer group."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import zip_longest
from types import TracebackType
from typing import Self

from confluent_kafka import Message, TopicPartition

from models.errors import TrueupError
from processors.kafka import clients
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.record_batch import RecordBatch, fetch
from processors.kafka.topics import Partition, Topics

Spans = Mapping[Partition, Sequence[tuple[int, int]]]
_PATIENCE = 90.0


class TrimmedError(TrueupError):
    """Records that are needed are no longer in their topic."""


class RangeReader:
    def __init__(self, topics: Topics, check: Callable[[], None] = lambda: None) -> None:
        """`check` is called while waiting, and may raise to give up."""
        self._topics, self._check = topics, check
        self._consumer = clients.consumer(topics.settings, topics.reader_group, fetch_wait_max_ms=10)
        self._looked_up: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close()

    def whole(self, topic: str) -> Iterator[Message]:
        """All that the topic holds now."""
        starts = self._topics.starts([topic])
        return self.messages({place: [(starts[place], end)] for place, end in self._topics.ends([topic]).items()})

    def messages(self, spans: Spans) -> Iterator[Message]:
        for batch in self.batches(spans):
            yield from batch.messages

    def batches(self, spans: Spans) -> Iterator[RecordBatch]:
        """The committed records of each span, from its first offset to before its second."""
        wanted = {place: [span for span in own if span[0] < span[1]] for place, own in spans.items()}
        for turn in zip_longest(*wanted.values()):
            try:
                yield from self._read({place: span for place, span in zip(wanted, turn, strict=True) if span})
            finally:
                self._consumer.unassign()

    def _read(self, spans: dict[Partition, tuple[int, int]]) -> Iterator[RecordBatch]:
        name = self._topics.name
        for topic in {topic for topic, _ in spans} - self._looked_up:
            clients.look_up(self._consumer, name(topic))
            self._looked_up.add(topic)
        self._consumer.assign([TopicPartition(name(topic), p, first) for (topic, p), (first, _) in spans.items()])
        ends = {place: end for place, (_, end) in spans.items()}
        unread = set(spans)
        progressed = time.monotonic()
        while unread:
            self._check()
            batch = fetch(self._consumer, self._topics.settings.prefix, 0.01)
            if batch.trimmed:
                raise TrimmedError(f"records that are needed are no longer in {batch.trimmed}")
            if done := {place for place in unread if batch.positions.get(place, -1) >= ends[place]}:
                unread -= done
                self._consumer.incremental_unassign([TopicPartition(name(topic), p) for topic, p in done])
            if batch.messages:
                yield batch.before(ends)
            if batch.positions:
                progressed = time.monotonic()
            elif time.monotonic() - progressed > _PATIENCE:
                topic, partition = min(unread)
                raise KafkaUnavailableError(
                    f"{name(topic)}/{partition} gave nothing for {_PATIENCE:.0f} s before offset "
                    f"{ends[topic, partition]}: Kafka is down, or a producer has left a transaction open"
                )
