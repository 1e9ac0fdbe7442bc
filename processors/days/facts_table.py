"""The facts table: each block under its day, and a checkpoint that says which input the blocks account for."""

import struct
import time
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from datetime import date
from typing import NamedTuple

import msgspec

from models.blocks import Block, BlockHeader, DamagedBlockError, Feed, decode_by_feed
from models.market_calendar import Month
from processors.close.cuts import Span, few_spans
from processors.days.messages import decoded, namespace
from processors.days.table_store import DamagedStateError, TablePartition, Writes, store_acknowledged
from processors.days.tiling import Tiling
from processors.intake.receipts import Fingerprint, Receipt
from processors.kafka.clients import AckedProducer

_KEY = struct.Struct(">IBQIII")
# Live traffic makes tiny blocks. Once a feed's day has this many, they become one.
_SMALL_BYTES = 32_000
_MERGE_FROM = 32
_MERGE_BYTES = 512_000
# A month's spans in the changelog run on over this many other records.
_BRIDGED = 8


class BlockKey(NamedTuple):
    day: int
    feed: int
    # It rises with each block that the partition stores. A merged block has the highest of its parts'.
    serial: int
    rows: int
    size: int
    checksum: int

    @classmethod
    def of(cls, encoded: bytes, serial: int) -> "BlockKey":
        header = BlockHeader.read(encoded)
        # The header holds the checksum of the whole block.
        return cls(header.day.toordinal(), header.feed, serial, header.rows, len(encoded), zlib.crc32(encoded[:32]))

    @classmethod
    def parse(cls, key: bytes, prefix: bytes) -> "BlockKey | None":
        is_block = key.startswith(prefix) and len(key) == len(prefix) + _KEY.size
        return cls(*_KEY.unpack(key[len(prefix) :])) if is_block else None

    @property
    def month(self) -> str:
        return str(Month.of(date.fromordinal(self.day)))


class Checkpoint(msgspec.Struct):
    """It follows the blocks in the changelog, so no recovery finds it without them.

    Nor is the changelog's last record ever a tombstone, which compaction would remove from under Faust's recovery.
    """

    # The next offset of the blocks topic.
    position: int = 0
    # By source.
    tilings: dict[int, Tiling] = {}
    # By month: the rows stored, and where in the changelog they are.
    rows: dict[str, int] = {}
    spans: dict[str, list[Span]] = {}
    # Offsets are known only once the broker has answered. These months also have blocks from this offset on.
    unindexed_months: set[str] = set()
    unindexed_from: int = 0


def blocks_prefix(epoch: str) -> bytes:
    return namespace(epoch) + b"b"


def checkpoint_key(epoch: str) -> bytes:
    return namespace(epoch) + b"checkpoint"


class FactsPartition:
    def __init__(self, table: TablePartition, epoch: str) -> None:
        self.table = table
        self._prefix, self._checkpoint_key = blocks_prefix(epoch), checkpoint_key(epoch)
        self._fingerprints_key = namespace(epoch) + b"fingerprints"
        self._days: dict[date, set[BlockKey]] = {}
        self._rows: Counter[str] = Counter()
        self._serial = 0
        for stored in table.keys(self._prefix):
            if key := BlockKey.parse(stored, self._prefix):
                self._index(key)
        self._checkpoint = decoded(table.get(self._checkpoint_key), Checkpoint) or Checkpoint()
        self.position, self.tilings = self._checkpoint.position, self._checkpoint.tilings
        # Repeats can only add rows, so fewer than the checkpoint counts means that blocks have been lost.
        self.is_whole = all(self._rows[month] >= rows for month, rows in self._checkpoint.rows.items())
        self._new_fingerprints: list[Fingerprint] = []
        for fingerprint in decoded(table.get(self._fingerprints_key), list[Fingerprint]) or []:
            self.tiling(fingerprint.source).expect(fingerprint)
        self.is_unsaved = False

    @property
    def days(self) -> Iterable[date]:
        return self._days.keys()

    def tiling(self, source: int) -> Tiling:
        return self.tilings.get(source) or self.tilings.setdefault(source, Tiling())

    @property
    def has_gaps(self) -> bool:
        return any(tiling.first_gap() for tiling in self.tilings.values())

    def extent(self, day: date) -> tuple[int, int]:
        """The day's highest serial, and its rows. Together they identify its facts."""
        keys = self._days.get(day, ())
        return max((key.serial for key in keys), default=-1), sum(key.rows for key in keys)

    def blocks(self, day: date, feeds: Collection[Feed] = frozenset(Feed)) -> list[Block]:
        return self._read(key for key in self._days.get(day, ()) if key.feed in feeds)

    def stored_bytes(self, day: date) -> int:
        return sum(key.size for key in self._days.get(day, ()))

    def encoded_blocks(self, day: date) -> list[bytes]:
        return [self.table.get(self._bytes(key)) or b"" for key in sorted(self._days.get(day, ()))]

    def accept(self, receipt: Receipt, blocks: Sequence[bytes] | None, producer: AckedProducer) -> list[BlockKey]:
        """Sends a receipt's blocks to the changelog, unless they are repeats. None means that some never came."""
        self.is_unsaved = True
        for fingerprint in receipt.fingerprints:
            self.tiling(fingerprint.source).expect(fingerprint)
        is_repeat = all(self.tiling(read.source).holds(read.first, read.end) for read in receipt.stretches)
        stored = []
        if blocks and not is_repeat:
            # Fingerprints go first, so that no crash leaves a row whose record would never be looked for in the log.
            self._new_fingerprints += receipt.fingerprints
            self.table.send(producer, {self._fingerprints_key: msgspec.msgpack.encode(self._new_fingerprints)})
            for encoded in blocks:
                key, writes = self.add(encoded)
                self.table.send(producer, writes)
                stored.append(key)
        for read in receipt.stretches:
            self.tiling(read.source).add(read.end if blocks is None else read.first, read.end)
        return stored

    def add(self, encoded: bytes, serial: int | None = None) -> tuple[BlockKey, Writes]:
        # With the clock in them, serials go on rising in a table that has been emptied. Redis orders days by them.
        key = BlockKey.of(encoded, serial or max(self._serial + 1, time.time_ns() // 1000))
        self._index(key)
        self._checkpoint.unindexed_months.add(key.month)
        return key, {self._bytes(key): encoded}

    def without_rows(self, day: date, feeds: Collection[Feed], source: int, from_offset: int) -> Writes:
        """A block that loses all of its rows is stored empty, so that the day's serial still rises."""
        writes: dict[bytes, bytes | None] = {}
        for key in sorted(key for key in self._days[day] if key.feed in feeds):
            [block] = self._read([key])
            rest = block.where((block.column("source") != source) | (block.column("offset") < from_offset))
            if len(rest) < len(block):
                for piece in rest.encode():
                    writes |= self.add(piece)[1]
                writes |= self._remove(key)
        return writes

    def without_fingerprints(self) -> Writes:
        """After a rewind. They would start another one at each recovery."""
        return {self._fingerprints_key: msgspec.msgpack.encode([])}

    def merge_small_blocks(self, day: date) -> Writes:
        """The merged block comes before the tombstones of its parts."""
        writes: dict[bytes, bytes | None] = {}
        for feed in {key.feed for key in self._days[day]}:
            parts, size = [], 0
            for key in sorted((key for key in self._days[day] if key.feed == feed), key=lambda key: key.size):
                if key.size < _SMALL_BYTES and (size := size + key.size) <= _MERGE_BYTES:
                    parts.append(key)
            if len(parts) >= _MERGE_FROM:
                for piece in self._read(parts)[0].encode():
                    writes |= self.add(piece, max(part.serial for part in parts))[1]
                for part in parts:
                    if self._bytes(part) not in writes:
                        writes |= self._remove(part)
        return writes

    def checkpoint(self) -> Writes:
        self._checkpoint.position, self._checkpoint.rows = self.position, dict(self._rows)
        self._new_fingerprints, self.is_unsaved = [], False
        return {self._checkpoint_key: msgspec.msgpack.encode(self._checkpoint)}

    def index_what_was_stored(self) -> None:
        index, end = self._checkpoint, self.table.acknowledged_end
        written = (min(index.unindexed_from, end), end)
        for month in index.unindexed_months:
            index.spans[month] = few_spans([*index.spans.get(month, []), written], _BRIDGED)
        index.unindexed_months, index.unindexed_from = set(), end

    def _index(self, key: BlockKey) -> None:
        keys = self._days.setdefault(date.fromordinal(key.day), set())
        if key not in keys:
            keys.add(key)
            self._rows[key.month] += key.rows
            self._serial = max(self._serial, key.serial)

    def _remove(self, key: BlockKey) -> Writes:
        self._days[date.fromordinal(key.day)].remove(key)
        self._rows[key.month] -= key.rows
        return {self._bytes(key): None}

    def _bytes(self, key: BlockKey) -> bytes:
        return self._prefix + _KEY.pack(*key)

    def _read(self, keys: Iterable[BlockKey]) -> list[Block]:
        """As one block for each feed."""
        try:
            return decode_by_feed(self.table.get(self._bytes(key)) or b"" for key in sorted(keys))
        except DamagedBlockError as error:
            raise DamagedStateError(str(error)) from error


def save(producer: AckedProducer, partitions: Collection[FactsPartition]) -> None:
    """Sends each one's checkpoint after its blocks, waits for the broker, and only then writes RocksDB."""
    if not partitions:
        return
    for facts in partitions:
        facts.table.send(producer, facts.checkpoint())
    store_acknowledged(producer, [facts.table for facts in partitions])
    for facts in partitions:
        facts.index_what_was_stored()
