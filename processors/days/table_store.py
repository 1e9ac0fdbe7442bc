"""The Faust tables' RocksDB store, and a way of writing to it that Faust's own lacks.

`table[key] = value` writes RocksDB first and only queues the changelog record, so a crash leaves the local state ahead
of Kafka for good. Here the changelog comes first, and RocksDB follows once the broker has acknowledged.
"""

import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import rocksdict
from faust.stores import rocksdb
from faust.types import TP

from processors.kafka.clients import AckedProducer

Writes = Mapping[bytes, bytes | None]


class DamagedStateError(Exception):
    """The local state cannot be trusted. The worker deletes it and recovers from the changelogs."""


class BlockStore(rocksdb.Store):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._opening = threading.Lock()

    def database(self, partition: int) -> Any:
        with self._opening:
            return super()._db_for_partition(partition)

    def _db_for_partition(self, partition: int) -> Any:
        return self.database(partition)

    def _open_for_partition(self, partition: int) -> Any:
        path = self.partition_path(partition)
        try:
            return rocksdict.Rdict(str(path), _options())
        except Exception as error:  # rocksdict raises nothing more specific.
            self.log.warning("%s cannot be opened, and is rebuilt from its changelog: %s", path, error)
            shutil.rmtree(path, ignore_errors=True)
            return rocksdict.Rdict(str(path), _options())

    def persisted_offset(self, tp: TP) -> int | None:
        """A damaged database often opens, and first fails here, in Faust's recovery. Each restart would too."""
        try:
            return super().persisted_offset(tp)
        except Exception as error:
            raise DamagedStateError(f"{tp.topic}/{tp.partition}: {error}") from error

    def revoke_partitions(self, table: Any, tps: set[TP]) -> None:
        """Databases stay open: no other worker uses this folder, and Faust closes them only by garbage collection."""


def _options() -> rocksdict.Options:
    options = rocksdict.Options(raw_mode=True)
    options.create_if_missing(True)
    # Values are large, compressed and written once, so they go to blob files that compaction leaves alone.
    options.set_compression_type(rocksdict.DBCompressionType.none())
    options.set_enable_blob_files(True)
    options.set_min_blob_size(4096)
    options.set_enable_blob_gc(True)
    options.set_write_buffer_size(2 * 2**20)
    options.set_max_open_files(32)
    options.set_keep_log_file_num(2)
    blocks = rocksdict.BlockBasedOptions()
    blocks.set_block_cache(rocksdict.Cache(2**20))
    options.set_block_based_table_factory(blocks)
    return options


class TablePartition:
    """One partition of one table, while this worker owns it."""

    def __init__(self, store: BlockStore, changelog: str, partition: int) -> None:
        self._store, self._tp = store, TP(changelog, partition)
        self._database = store.database(partition)
        self._staged: dict[bytes, bytes | None] = {}
        self._sent = 0
        persisted = store.persisted_offset(self._tp)
        self._next_offset: int | None = 0 if persisted is None else persisted + 1
        # The changelog offset after the last record that `store` has stored.
        self.acknowledged_end = 0

    def get(self, key: bytes) -> bytes | None:
        try:
            value: bytes | None = self._database.get(key)
        except Exception as error:
            raise DamagedStateError(f"{self._tp.topic}/{self._tp.partition}: {error}") from error
        return value

    def keys(self, prefix: bytes) -> Iterator[bytes]:
        try:
            cursor = self._database.iter()
            cursor.seek(prefix)
            while cursor.valid() and (key := cursor.key()).startswith(prefix):
                yield key
                cursor.next()
            cursor.status()
        except Exception as error:
            raise DamagedStateError(f"{self._tp.topic}/{self._tp.partition}: {error}") from error

    def send(self, producer: AckedProducer, writes: Writes) -> None:
        """To the changelog, in this order."""
        for key, value in writes.items():
            producer.send(self._tp.topic, value, key, self._tp.partition)
        self._staged |= writes
        self._sent += len(writes)

    def store(self, acknowledged: Mapping[tuple[str, int], range]) -> None:
        """What was sent, now that the broker has it, in one RocksDB write."""
        if not self._sent:
            return
        batch = rocksdict.WriteBatch(raw_mode=True)
        for key, value in self._staged.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        offsets = acknowledged[self._tp.topic, self._tp.partition]
        self.acknowledged_end = offsets.stop
        # A former owner that wakes up may write between our records. The next recovery must then start before its.
        in_sequence = offsets.start == self._next_offset and len(offsets) == self._sent
        self._next_offset = offsets.stop if in_sequence else None
        if in_sequence:
            batch.put(self._store.offset_key, str(offsets[-1]).encode())
        try:
            self._database.write(batch)
        except Exception as error:
            raise DamagedStateError(f"{self._tp.topic}/{self._tp.partition}: {error}") from error
        self._staged, self._sent = {}, 0


def store_acknowledged(producer: AckedProducer, tables: Iterable[TablePartition]) -> None:
    """Waits for the broker, and then writes to RocksDB what these tables have sent."""
    acknowledged = producer.flush()
    for table in tables:
        table.store(acknowledged)
