"""A backup as it is stored: manifest.json, and each partition's committed records in Parquet segments."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from models.blocks import Ints
from models.errors import InputError
from processors.close.billing_record import BillingRecord
from processors.kafka.topics import INPUTS, Partition

BACKUP_VERSION = 1
LEDGER = ("charges", "allocations", "runs", "closes")
# In the order in which they are restored.
BACKED_UP = (*INPUTS, "aggregate_prices", *LEDGER)
MANIFEST = "manifest.json"
_SCHEMA = pa.schema(
    [
        ("offset", pa.int64()),
        ("timestamp", pa.int64()),
        ("key", pa.binary()),
        ("value", pa.binary()),
        ("headers", pa.list_(pa.struct([("name", pa.string()), ("value", pa.binary())]))),
    ]
)
_Offset = Annotated[int, msgspec.Meta(ge=0)]


class DamagedBackupError(InputError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"the backup is damaged: {path} {cause}. Use another copy, or back up to a new folder")


class StoredRecord(NamedTuple):
    offset: int
    # In milliseconds since 1970.
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None


class Segment(msgspec.Struct, frozen=True):
    # The offsets of its first record and past its last.
    first: _Offset
    end: _Offset
    records: int
    sha256: str


class PartitionCopy(msgspec.Struct):
    segments: list[Segment] = []
    # All before this offset has been read.
    copied_to: _Offset = 0
    # Where the last backup that finished ends. A restore takes nothing past it.
    complete_to: _Offset = 0
    # Stretches of offsets that were removed from the topic before a backup had read them.
    missed: list[tuple[int, int]] = []

    @property
    def complete_segments(self) -> list[Segment]:
        return [segment for segment in self.segments if segment.end <= self.complete_to]

    @property
    def records(self) -> int:
        return sum(segment.records for segment in self.complete_segments)


class TopicCopy(msgspec.Struct):
    id: str
    partitions: list[PartitionCopy] = []


class Manifest(msgspec.Struct):
    # By name, without the prefix.
    topics: dict[str, TopicCopy] = {}
    # When the last backup that finished took its cut.
    completed_at: datetime | None = None


class _Envelope(msgspec.Struct):
    version: int
    # Of `backup`, byte for byte as it stands in the file.
    sha256: str = ""
    backup: msgspec.Raw = msgspec.Raw()


class BackupFolder:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest

    @classmethod
    def open(cls, path: Path) -> "BackupFolder":
        file = path / MANIFEST
        if not file.is_file():
            raise InputError(f"{path} is not a backup: it has no {MANIFEST}")
        try:
            envelope = msgspec.json.decode(file.read_bytes(), type=_Envelope)
            if envelope.version != BACKUP_VERSION:
                raise InputError(f"{path} is a backup of version {envelope.version}, which needs a later Trueup")
            if hashlib.sha256(envelope.backup).hexdigest() != envelope.sha256:
                raise DamagedBackupError(file, "does not match its checksum")
            manifest = msgspec.json.decode(envelope.backup, type=Manifest)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise DamagedBackupError(file, f"cannot be read ({error})") from None
        if unknown := manifest.topics.keys() - BACKED_UP:
            raise DamagedBackupError(file, f"names the topic {min(unknown)!r}, which no backup holds")
        return cls(path, manifest)

    def save(self) -> None:
        content = msgspec.json.encode(self.manifest)
        envelope = _Envelope(BACKUP_VERSION, hashlib.sha256(content).hexdigest(), msgspec.Raw(content))
        _write_whole(self.path / MANIFEST, msgspec.json.encode(envelope) + b"\n")

    def copies(self) -> dict[Partition, PartitionCopy]:
        topics = self.manifest.topics
        return {
            (topic, number): copy
            for topic in BACKED_UP
            if topic in topics
            for number, copy in enumerate(topics[topic].partitions)
        }

    def verify(self) -> None:
        for partition, copy in self.copies().items():
            for segment in copy.segments:
                self._content(partition, segment)

    @cached_property
    def billing_record(self) -> BillingRecord:
        """The runs and close answers, as a closer would read them."""
        billing = BillingRecord()
        for topic, take in (("runs", billing.take_run_event), ("closes", billing.take_answer)):
            for segment in self.copies()[topic, 0].complete_segments:
                for record in self.records((topic, 0), segment):
                    take(f"{topic}/0 offset {record.offset}", record.value or b"")
        return billing

    def write_segment(self, partition: Partition, records: Sequence[StoredRecord]) -> Segment:
        """It is part of the backup once the manifest names it."""
        columns = [
            pa.array(column, field.type) for column, field in zip(zip(*records, strict=True), _SCHEMA, strict=True)
        ]
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table(columns, schema=_SCHEMA), sink, compression="zstd", write_statistics=False)
        content = sink.getvalue().to_pybytes()
        segment = Segment(records[0].offset, records[-1].offset + 1, len(records), hashlib.sha256(content).hexdigest())
        _write_whole(self._file(partition, segment), content)
        return segment

    def records(self, partition: Partition, segment: Segment) -> Iterator[StoredRecord]:
        for batch in pq.ParquetFile(pa.BufferReader(self._content(partition, segment))).iter_batches(10_000):
            for offset, timestamp, key, value, headers in zip(*(c.to_pylist() for c in batch.columns), strict=True):
                pairs = headers and [(header["name"], header["value"]) for header in headers]
                yield StoredRecord(offset, timestamp, key, value, pairs)

    def offsets(self, partition: Partition, segment: Segment) -> Ints:
        table = pq.ParquetFile(pa.BufferReader(self._content(partition, segment))).read(["offset"])
        return np.asarray(table.column("offset"))

    def _file(self, partition: Partition, segment: Segment) -> Path:
        topic, number = partition
        return self.path / f"{topic}-{number}" / f"{segment.first:020}.parquet"

    def _content(self, partition: Partition, segment: Segment) -> bytes:
        file = self._file(partition, segment)
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            raise DamagedBackupError(file, "is missing") from None
        if hashlib.sha256(content).hexdigest() != segment.sha256:
            raise DamagedBackupError(file, "does not match its checksum")
        return content


def _write_whole(path: Path, content: bytes) -> None:
    """After a crash or a power cut the file is as it was, or whole."""
    path.parent.mkdir(exist_ok=True)
    partial = path.with_name(f"{path.name}.part")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
