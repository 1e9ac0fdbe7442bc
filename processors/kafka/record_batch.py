"""Fetched records as columns. No Python statement runs for each record: that alone would halve the rate."""

import logging
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress, groupby
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, Message

from models.blocks import Ints
from models.decoding import Decoded, decode_records
from processors.kafka.clients import KafkaUnavailableError, place_of, reason
from processors.kafka.topics import Partition, source_of

_log = logging.getLogger("trueup.kafka")
_AT_ONCE = 10_000
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


@dataclass
class RecordBatch:
    messages: list[Message] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)
    # Stretches of the batch, in order: a partition, and the offsets of its records.
    runs: list[tuple[Partition, Ints]] = field(default_factory=list)
    # For each partition, the offset before which all has now been read.
    positions: dict[Partition, int] = field(default_factory=dict)
    # A partition whose next offset is no longer in the log.
    trimmed: str | None = None
    # More is likely to be waiting.
    is_full: bool = False

    def before(self, ends: Mapping[Partition, int]) -> "RecordBatch":
        kept = [offsets < ends.get(place, 0) for place, offsets in self.runs]
        if all(mask.all() for mask in kept):
            return self
        keep = np.concatenate(kept).tolist()
        runs = [(place, offsets[mask]) for (place, offsets), mask in zip(self.runs, kept, strict=True)]
        return RecordBatch(list(compress(self.messages, keep)), list(compress(self.values, keep)), runs)

    def decode(self) -> Decoded:
        """As input events."""
        if not self.values:
            return Decoded([], [], 0)
        sources = np.repeat([source_of(*place) for place, _ in self.runs], [len(offsets) for _, offsets in self.runs])
        return decode_records(
            self.values, sources, np.concatenate([offsets for _, offsets in self.runs]), sources >> 16
        )


def fetch(consumer: Consumer, prefix: str, wait: float) -> RecordBatch:
    """What comes within `wait` seconds, up to a full batch."""
    messages: list[Any] = consumer.consume(_AT_ONCE, wait)
    batch = RecordBatch(is_full=len(messages) == _AT_ONCE)
    errors = list(map(Message.error, messages))
    if any(errors):
        for message in compress(messages, errors):
            _note_event(batch, message, prefix)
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
            place = (str(topic).removeprefix(prefix), int(partitions[start]))
            batch.runs.append((place, offsets[start:stop]))
            batch.positions[place] = max(batch.positions.get(place, 0), int(offsets[stop - 1]) + 1)
        first = end
    return batch


def _note_event(batch: RecordBatch, message: Message, prefix: str) -> None:
    error = message.error()
    assert error is not None
    if error.code() == KafkaError._PARTITION_EOF:
        topic, partition, offset = place_of(message)
        place = (topic.removeprefix(prefix), partition)
        batch.positions[place] = max(batch.positions.get(place, 0), offset)
    elif error.code() == KafkaError._AUTO_OFFSET_RESET:
        batch.trimmed = f"{message.topic()}/{message.partition()}"
    elif error.fatal() or error.code() in (*_REFUSALS, KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION):
        raise KafkaUnavailableError(f"cannot read {message.topic() or 'from Kafka'}: {reason(error)}")
    else:
        _log.warning("reading %s: %s", message.topic(), reason(error))
