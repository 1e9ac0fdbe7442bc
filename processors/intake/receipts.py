"""Receipts: which offsets of the input a reader has read, and which blocks came of them."""

import secrets
import zlib
from collections.abc import Mapping

import msgspec

from processors.kafka.record_batch import LastRecord
from processors.kafka.topics import Partition, source_of


class Fingerprint(msgspec.Struct, frozen=True, array_like=True):
    """From `offset` to before `end`, a partition held one committed record, at `offset`. With no checksum, none.

    A broker can only lose the end of a log. So while the last record read is still there, so are all before it.
    """

    source: int
    offset: int
    end: int
    checksum: int | None
    # One reader's unbroken session under one leader epoch. A log cannot change within it, so the last fingerprint of a
    # session stands for all of the session's.
    session: str


class Stretch(msgspec.Struct, frozen=True, array_like=True):
    """Offsets that have been read. An empty stretch says where a reader starts."""

    source: int
    first: int
    end: int


class Receipt(msgspec.Struct, frozen=True):
    """It follows its blocks to each partition of the blocks topic, also to one that got none."""

    stretches: list[Stretch]
    fingerprints: list[Fingerprint]
    # The CRC-32 of each block that this partition got.
    blocks: list[int] = []


def record_checksum(value: bytes | None, timestamp: int) -> int:
    """With the timestamp, an event that was sent again is not taken for the record that it replaced."""
    return zlib.crc32(value or b"", zlib.crc32(str(timestamp).encode()))


class Tally:
    """What one reader has read since its last receipt."""

    def __init__(self) -> None:
        self._session = secrets.token_hex(4)
        self._positions: dict[Partition, int] = {}
        self._latest: dict[Partition, Fingerprint] = {}
        self._stretches: list[Stretch] = []
        self._fingerprints: dict[tuple[int, str], Fingerprint] = {}

    def start(self, offsets: Mapping[Partition, int]) -> None:
        """From now on the reader reads exactly these partitions, from these offsets."""
        self._session = secrets.token_hex(4)
        self._positions, self._latest = dict(offsets), {}
        self._stretches += (Stretch(source_of(*partition), start, start) for partition, start in offsets.items())

    def advance(self, positions: Mapping[Partition, int], records: Mapping[Partition, LastRecord]) -> None:
        """All before `positions` has been read. `records` has the last new record of each partition that had one."""
        for topic_partition, end in positions.items():
            first = self._positions.get(topic_partition, end)
            if end <= first:
                continue
            source = source_of(*topic_partition)
            if (record := records.get(topic_partition)) is not None:
                session = f"{self._session}/{record.leader_epoch}"
                latest = Fingerprint(
                    source, record.offset, end, record_checksum(record.value, record.timestamp), session
                )
            elif topic_partition in self._latest:
                latest = msgspec.structs.replace(self._latest[topic_partition], end=end)
            else:
                latest = Fingerprint(source, first, end, None, self._session)
            self._latest[topic_partition] = self._fingerprints[source, latest.session] = latest
            self._positions[topic_partition] = end
            self._stretches.append(Stretch(source, first, end))

    def receipt(self) -> Receipt | None:
        """None if there is nothing new to say."""
        if not self._stretches:
            return None
        receipt = Receipt(self._stretches, list(self._fingerprints.values()))
        self._stretches, self._fingerprints = [], {}
        return receipt
