"""Finding the records in uncompressed Kafka record batches, in compiled code and with no Python object for each.

The format is that of https://kafka.apache.org/documentation/#record.
"""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar, overload

import numpy as np
from confluent_kafka import Message

from models.blocks import Ints
from models.compiling import byte, inlined, kernel
from models.record_buffer import LINE_FEED, PADDING, Bytes, RecordBuffer

_T = TypeVar("_T")
# The columns of a batch's row: where its records lie in the text, and what its header says of them.
_FIRST_BYTE, _END_BYTE, _COUNT, _BASE_OFFSET, _LAST_OFFSET, _BASE_TIME, _TIME_TYPE, _LEADER_EPOCH = range(8)
# The rows of the records' columns. A key or a value that is null has the length -1.
_OFFSET, _TIME, _KEY_START, _KEY_LENGTH, _VALUE_START, _VALUE_END, _VALUE_LENGTH = range(7)
_LONGEST_VARINT = 10
CREATE_TIME, LOG_APPEND_TIME = 1, 2


@inlined
def _varint(text: Bytes, at: int) -> tuple[int, int]:
    """The index after a zigzag varint, and its value."""
    bits = shift = 0
    while byte(text, at) >= 128 and shift < 7 * (_LONGEST_VARINT - 1):
        bits |= (byte(text, at) & 127) << shift
        shift += 7
        at += 1
    bits |= byte(text, at) << shift
    return at + 1, ((bits >> 1) & (2**63 - 1)) ^ -(bits & 1)


@kernel
def _walk(text: Bytes, batches: Ints, columns: Ints) -> bool:
    """False if the records are not laid out as their batches say. Every length is checked before it is followed."""
    record, previous_offset = 0, -1
    for batch in batches:
        at = batch[_FIRST_BYTE]
        for _ in range(batch[_COUNT]):
            at, length = _varint(text, at)
            if not 0 < length <= batch[_END_BYTE] - at:
                return False
            end = at + length
            # One byte of attributes, which are unused, comes first.
            at, time_delta = _varint(text, at + 1)
            at, offset_delta = _varint(text, at)
            key_start, key_length = _varint(text, at)
            if not -1 <= key_length < end - key_start or key_start >= end:
                return False
            value_start, value_length = _varint(text, key_start + max(key_length, 0))
            offset = batch[_BASE_OFFSET] + offset_delta
            if not -1 <= value_length < end - value_start or value_start >= end:
                return False
            if not previous_offset < offset <= batch[_LAST_OFFSET]:
                return False
            value_end = value_start + max(value_length, 0)
            # This byte begins the record's headers, which nothing reads.
            text[value_end] = LINE_FEED
            columns[_OFFSET, record] = previous_offset = offset
            columns[_TIME, record] = batch[_BASE_TIME] + (time_delta if batch[_TIME_TYPE] == CREATE_TIME else 0)
            columns[_KEY_START, record], columns[_KEY_LENGTH, record] = key_start, key_length
            columns[_VALUE_START, record], columns[_VALUE_END, record] = value_start, value_end
            columns[_VALUE_LENGTH, record] = value_length
            record, at = record + 1, end
        if at != batch[_END_BYTE]:
            return False
    return True


class MalformedRecordsError(ValueError):
    """The bytes are not the records that their batch's header announces."""


class _MadeOnDemand(Sequence[_T], Generic[_T]):
    def __init__(self, length: int, make: Callable[[int], _T]) -> None:
        self._indexes, self._make = range(length), make

    def __len__(self) -> int:
        return len(self._indexes)

    @overload
    def __getitem__(self, index: int) -> _T: ...
    @overload
    def __getitem__(self, index: slice) -> list[_T]: ...
    def __getitem__(self, index: int | slice) -> _T | list[_T]:
        if isinstance(index, slice):
            return [self._make(each) for each in self._indexes[index]]
        return self._make(self._indexes[index])


class RawRecords:
    """Those records of one partition's batches whose offsets are `wanted`."""

    def __init__(self, topic: str, partition: int, text: Bytes, batches: Ints, wanted: range) -> None:
        """`batches` has a row for each batch: see _FIRST_BYTE and the names beside it."""
        counts, end = batches[:, _COUNT], int(batches[-1, _END_BYTE])
        if len(text) < end + PADDING or counts.min() < 0 or counts.sum() > end:
            raise MalformedRecordsError("a batch announces more records than it has bytes")
        columns = np.empty((7, int(counts.sum())), np.int64)
        if not _walk(text, batches, columns):
            raise MalformedRecordsError("a batch's records do not match its header")
        first, stop = np.searchsorted(columns[_OFFSET], [wanted.start, wanted.stop])
        self._topic, self._partition, self._batches = topic, partition, batches
        self._columns = columns[:, first:stop]
        self.offsets: Ints = self._columns[_OFFSET]
        self.buffer = RecordBuffer(text[: end + PADDING], self._columns[_VALUE_START], self._columns[_VALUE_END])

    @property
    def values(self) -> Sequence[bytes | None]:
        return _MadeOnDemand(len(self.offsets), self._value)

    @property
    def messages(self) -> Sequence[Message]:
        """As the ordinary client gives them, but without headers."""
        return _MadeOnDemand(len(self.offsets), self._message)

    def _value(self, index: int) -> bytes | None:
        return None if self._columns[_VALUE_LENGTH, index] < 0 else self.buffer.record(index)

    def _message(self, index: int) -> Message:
        offset, time, key_start, key_length = self._columns[: _KEY_LENGTH + 1, index].tolist()
        batch = self._batches[np.searchsorted(self._batches[:, _LAST_OFFSET], offset)].tolist()
        return Message(
            topic=self._topic,
            partition=self._partition,
            offset=offset,
            key=None if key_length < 0 else self.buffer.text[key_start : key_start + key_length].tobytes(),
            value=self._value(index),
            timestamp=(batch[_TIME_TYPE], time),
            leader_epoch=batch[_LEADER_EPOCH],
        )
