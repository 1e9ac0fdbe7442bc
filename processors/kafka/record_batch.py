"""Fetched records as columns. No Python statement runs for each record: that alone would halve the rate."""

import logging
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, compress, groupby
from typing import Any, NamedTuple

import numpy as np
from confluent_kafka import Consumer, KafkaError, Message

from models.blocks import Ints, Mask
from models.decoding import Decoded, decode_records
from models.record_buffer import RecordBuffer
from processors.kafka.clients import KafkaUnavailableError, position_of, reason
from processors.kafka.topics import Partition, source_of

_log = logging.getLogger("trueup.kafka")
_AT_ONCE = 10_000
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


class LastRecord(NamedTuple):
    offset: int
    # That of its batch in the log, or -1 if it is not known.
    leader_epoch: int
    # In milliseconds.
    timestamp: int
    value: bytes | None


@dataclass
class RecordBatch:
    # The fast reader makes these only when they are indexed, so do not loop over those of an input topic.
    messages: Sequence[Message] = ()
    values: Sequence[bytes | None] = ()
    # Stretches of the batch, in order: a partition, and the offsets of its records.
    runs: list[tuple[Partition, Ints]] = field(default_factory=list)
    # For each partition, the offset before which all has now been read.
    positions: dict[Partition, int] = field(default_factory=dict)
    # A partition whose log no longer has its next offset, or no longer has what was read before it.
    trimmed: str | None = None
    # More is likely to be waiting.
    is_full: bool = False
    # The values, if they lie in one buffer already.
    buffer: RecordBuffer | None = None

    def last_messages(self) -> dict[Partition, Message]:
        """Each partition's last record in the batch."""
        ends = accumulate(len(offsets) for _, offsets in self.runs)
        indexes = {partition: end - 1 for (partition, _), end in zip(self.runs, ends, strict=True)}
        return {partition: self.messages[index] for partition, index in indexes.items()}

    def last_records(self) -> dict[Partition, LastRecord]:
        return {
            partition: LastRecord(position_of(last)[2], leader_epoch_of(last), last.timestamp()[1], last.value())
            for partition, last in self.last_messages().items()
        }

    def before(self, ends: Mapping[Partition, int]) -> "RecordBatch":
        """Only the records before these offsets. The positions stay as they are."""
        return self._where([offsets < ends.get(partition, 0) for partition, offsets in self.runs])

    def since(self, starts: Mapping[Partition, int]) -> "RecordBatch":
        """Without the records and the positions before these offsets."""
        batch = self._where([offsets >= starts.get(partition, 0) for partition, offsets in self.runs])
        positions = {partition: end for partition, end in self.positions.items() if end >= starts.get(partition, 0)}
        return replace(batch, positions=positions)

    def _where(self, masks: list[Mask]) -> "RecordBatch":
        if all(mask.all() for mask in masks):
            return self
        keep = np.concatenate(masks).tolist()
        pairs = zip(self.runs, masks, strict=True)
        runs = [(partition, offsets[mask]) for (partition, offsets), mask in pairs if mask.any()]
        messages, values = list(compress(self.messages, keep)), list(compress(self.values, keep))
        return replace(self, messages=messages, values=values, runs=runs, buffer=None)

    def decode(self) -> Decoded:
        """As input events."""
        if not self.values:
            return Decoded([], [], 0)
        lengths = [len(offsets) for _, offsets in self.runs]
        sources = np.repeat([source_of(*partition) for partition, _ in self.runs], lengths)
        offsets = np.concatenate([offsets for _, offsets in self.runs])
        return decode_records(self.values, sources, offsets, sources >> 16, self.buffer)


def leader_epoch_of(message: Message) -> int:
    epoch = message.leader_epoch()
    return -1 if epoch is None else epoch


def fetch(consumer: Consumer, prefix: str, wait: float) -> RecordBatch:
    """What comes within `wait` seconds, up to a full batch."""
    messages: list[Any] = consumer.consume(_AT_ONCE, wait)
    batch = RecordBatch(is_full=len(messages) == _AT_ONCE)
    errors = list(map(Message.error, messages))
    if any(errors):
        for message in compress(messages, errors):
            _take_event(batch, message, prefix)
        messages = list(compress(messages, map(operator.not_, errors)))
    if not messages:
        return batch
    batch.messages, batch.values = messages, list(map(Message.value, messages))
    offsets = np.fromiter(map(Message.offset, messages), np.int64, len(messages))
    partitions = np.fromiter(map(Message.partition, messages), np.int64, len(messages))
    first = 0
    for topic, same_topic in groupby(map(Message.topic, messages)):
        end = first + len(list(same_topic))
        edges = (first + 1 + np.flatnonzero(np.diff(partitions[first:end]))).tolist()
        for start, stop in zip([first, *edges], [*edges, end], strict=True):
            topic_partition = (str(topic).removeprefix(prefix), int(partitions[start]))
            batch.runs.append((topic_partition, offsets[start:stop]))
            batch.positions[topic_partition] = max(batch.positions.get(topic_partition, 0), int(offsets[stop - 1]) + 1)
        first = end
    return batch


def _take_event(batch: RecordBatch, message: Message, prefix: str) -> None:
    error = message.error()
    assert error is not None
    if error.code() == KafkaError._PARTITION_EOF:
        topic, partition, offset = position_of(message)
        topic_partition = (topic.removeprefix(prefix), partition)
        batch.positions[topic_partition] = max(batch.positions.get(topic_partition, 0), offset)
    elif error.code() == KafkaError._AUTO_OFFSET_RESET:
        batch.trimmed = f"{message.topic()}/{message.partition()}"
    elif error.fatal() or error.code() in (*_REFUSALS, KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION):
        raise KafkaUnavailableError(f"cannot read {message.topic() or 'from Kafka'}: {reason(error)}")
    else:
        _log.warning("reading %s: %s", message.topic(), reason(error))
