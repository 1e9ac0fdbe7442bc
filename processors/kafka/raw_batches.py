"""Kafka's record batches as a broker sends them: their headers, checksums, transactions and compression.

The format is that of https://kafka.apache.org/documentation/#recordbatch. Anything unexpected raises NotVouchedError,
and the ordinary client then reads those offsets.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cramjam
import google_crc32c
import numpy as np
from aiokafka.codec import snappy_decode

from models.record_buffer import PADDING, Bytes
from processors.kafka.raw_records import CREATE_TIME, LOG_APPEND_TIME, MalformedRecordsError, RawRecords

_HEADER = struct.Struct(">qiibIhiqqqhii")
# `length` counts the bytes after itself, and the checksum covers those after itself.
_LENGTH_END, _CHECKSUM_END = 12, 21
_MAGIC = 2
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0b111, 1 << 3, 1 << 4, 1 << 5
_NONE, _GZIP, _SNAPPY, _LZ4, _ZSTD = range(5)
_STREAM_CODECS = {_GZIP: cramjam.gzip, _LZ4: cramjam.lz4, _ZSTD: cramjam.zstd}
# A marker's record after its length: no attributes, no deltas, and a key of 4 bytes, which are version 0 and its type.
_ABORT, _COMMIT = bytes([0, 0, 0, 8, 0, 0, 0, 0]), bytes([0, 0, 0, 8, 0, 0, 0, 1])
# Records are handed on once they take this much. One batch may take them up to the larger size.
_ENOUGH_BYTES, _MOST_BYTES = 10 * 2**20, 30 * 2**20


class NotVouchedError(Exception):
    """The fast reader leaves this to the ordinary client. The message says why."""


class RawBatch(NamedTuple):
    base_offset: int
    length: int
    leader_epoch: int
    magic: int
    checksum: int
    attributes: int
    last_offset_delta: int
    base_time: int
    latest_time: int
    producer_id: int
    producer_epoch: int
    base_sequence: int
    records: int
    # All of it, with its header.
    content: memoryview

    @property
    def last_offset(self) -> int:
        return self.base_offset + self.last_offset_delta

    @property
    def payload(self) -> memoryview:
        return self.content[_HEADER.size :]


def split(fetched: bytes) -> list[RawBatch]:
    """The whole batches, with their checksums verified. A broker may cut the last one short."""
    batches, rest = [], memoryview(fetched)
    while len(rest) >= _HEADER.size:
        header = _HEADER.unpack_from(rest)
        size = _LENGTH_END + header[1]
        batch = RawBatch._make((*header, rest[:size]))
        if batch.magic != _MAGIC or size < _HEADER.size:
            raise NotVouchedError(f"the batch at offset {batch.base_offset} is in an old or unknown format")
        if size > len(rest):
            break
        if google_crc32c.value(bytes(batch.content[_CHECKSUM_END:])) != batch.checksum:
            raise NotVouchedError(f"the batch at offset {batch.base_offset} fails its checksum")
        batches.append(batch)
        rest = rest[size:]
    return batches


def committed(batches: Iterable[RawBatch], aborted: Iterable[tuple[int, int]]) -> Iterator[RawBatch]:
    """What `read_committed` reads. `aborted` has the producer id and first offset of each aborted transaction."""
    upcoming = sorted(((first_offset, producer) for producer, first_offset in aborted), reverse=True)
    aborting: set[int] = set()
    for batch in batches:
        while upcoming and upcoming[-1][0] <= batch.last_offset:
            aborting.add(upcoming.pop()[1])
        if batch.attributes & _CONTROL:
            marker = batch.payload[1 : 1 + len(_ABORT)]
            if marker == _ABORT:
                aborting.discard(batch.producer_id)
            elif marker != _COMMIT or batch.producer_id in aborting:
                raise NotVouchedError(f"the control record at offset {batch.base_offset} is unexpected")
        elif not (batch.attributes & _TRANSACTIONAL and batch.producer_id in aborting):
            yield batch


def records_in(batches: list[RawBatch], topic: str, partition: int, wanted: range) -> Iterator[RawRecords]:
    """A few megabytes at a time."""
    remaining = [batch for batch in reversed(batches) if batch.last_offset >= wanted.start and batch.records]
    while remaining and remaining[-1].base_offset < wanted.stop:
        # Pages that stay untouched cost nothing.
        text, used, rows = np.empty(_MOST_BYTES + PADDING, np.uint8), 0, []
        while remaining and used < _ENOUGH_BYTES:
            batch = remaining.pop()
            first, used = used, used + _decompress(batch, text[used:_MOST_BYTES])
            time = (batch.base_time, CREATE_TIME)
            if batch.attributes & _LOG_APPEND_TIME:
                time = (batch.latest_time, LOG_APPEND_TIME)
            rows.append((first, used, batch.records, batch.base_offset, batch.last_offset, *time, batch.leader_epoch))
        try:
            yield RawRecords(topic, partition, text, np.array(rows, np.int64), wanted)
        except MalformedRecordsError as error:
            raise NotVouchedError(str(error)) from None


def _decompress(batch: RawBatch, room: Bytes) -> int:
    """Into `room`. Gives the size."""
    codec = batch.attributes & _CODEC
    try:
        if codec in _STREAM_CODECS:
            return int(_STREAM_CODECS[codec].decompress_into(batch.payload, room))
        if codec in (_NONE, _SNAPPY):
            plain = snappy_decode(batch.payload) if codec == _SNAPPY else batch.payload
            room[: len(plain)] = np.frombuffer(plain, np.uint8)
            return len(plain)
    except (cramjam.DecompressionError, OSError, ValueError, struct.error) as error:
        raise NotVouchedError(f"the batch at offset {batch.base_offset} is damaged or too large: {error}") from None
    raise NotVouchedError(f"the batch at offset {batch.base_offset} has an unknown codec")
