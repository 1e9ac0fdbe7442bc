"""Reading stated stretches of offsets, outside any consumer group."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import zip_longest
from types import TracebackType
from typing import TYPE_CHECKING, Self

from confluent_kafka import Message, TopicPartition

from models.errors import TrueupError
from processors.kafka import clients
from processors.kafka.clients import KafkaUnavailableError
from processors.kafka.record_batch import RecordBatch, fetch
from processors.kafka.topics import Partition, Topics

if TYPE_CHECKING:
    from processors.kafka.fast_reader import FastReader

Spans = Mapping[Partition, Sequence[tuple[int, int]]]
_PATIENCE = 90.0
_WAIT = 0.01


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
        ends = self._topics.ends([topic])
        return self.messages({partition: [(starts[partition], end)] for partition, end in ends.items()})

    def messages(self, spans: Spans) -> Iterator[Message]:
        for batch in self.batches(spans):
            yield from batch.messages

    def batches(self, spans: Spans) -> Iterator[RecordBatch]:
        """The committed records of each span, from its first offset to before its second."""
        return self._batches(spans, None)

    def input_batches(self, spans: Spans) -> Iterator[RecordBatch]:
        """The same through the fast reader, for records that are decoded in bulk. Messages may lack their headers."""
        # It loads Numba, which readers of the other topics need not wait for.
        from processors.kafka.fast_reader import FastReader

        with closing(FastReader(self._consumer, self._topics.settings)) as fast:
            yield from self._batches(spans, fast)

    def _batches(self, spans: Spans, fast: "FastReader | None") -> Iterator[RecordBatch]:
        """Each turn reads one span of every partition that has one left."""
        wanted = {partition: [span for span in listed if span[0] < span[1]] for partition, listed in spans.items()}
        for turn in zip_longest(*wanted.values()):
            try:
                yield from self._read({each: span for each, span in zip(wanted, turn, strict=True) if span}, fast)
            finally:
                if fast:
                    fast.release()
                self._consumer.unassign()

    def _read(self, spans: dict[Partition, tuple[int, int]], fast: "FastReader | None") -> Iterator[RecordBatch]:
        name = self._topics.name
        for topic in {topic for topic, _ in spans} - self._looked_up:
            clients.look_up(self._consumer, name(topic))
            self._looked_up.add(topic)
        self._consumer.assign([TopicPartition(name(topic), p, first) for (topic, p), (first, _) in spans.items()])
        ends = {partition: end for partition, (_, end) in spans.items()}
        if fast:
            fast.ends = ends
        unread = set(spans)
        progressed = time.monotonic()
        while unread:
            self._check()
            batch = fast.fetch(_WAIT) if fast else fetch(self._consumer, self._topics.settings.prefix, _WAIT)
            if batch.trimmed:
                raise TrimmedError(f"records that are needed are no longer in {batch.trimmed}")
            if done := {partition for partition in unread if batch.positions.get(partition, -1) >= ends[partition]}:
                unread -= done
                if fast:
                    fast.release(done)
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
