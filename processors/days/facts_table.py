"""The facts table: each block stored once under its day, and how far into the blocks topic that goes."""

import struct
import zlib
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from models.blocks import Block, BlockHeader, DamagedBlockError, joined
from processors.days.messages import namespace
from processors.days.table_store import DamagedStateError, TablePartition, Writes

_KEY = struct.Struct(">IBQIII")
_POSITION = struct.Struct(">QQ")
# Live traffic makes tiny blocks. Once a feed's day has this many, they become one.
_SMALL_BYTES = 32_000
_MERGE_FROM = 32
_MERGE_BYTES = 512_000


class BlockKey(NamedTuple):
    day: int
    feed: int
    # The offset in the blocks topic, or the last of those that were merged.
    offset: int
    rows: int
    size: int
    checksum: int

    @classmethod
    def of(cls, encoded: bytes, offset: int) -> "BlockKey":
        header = BlockHeader.read(encoded)
        # The header holds the checksum of the whole block.
        return cls(header.day.toordinal(), header.feed, offset, header.rows, len(encoded), zlib.crc32(encoded[:32]))


def blocks_prefix(epoch: str) -> bytes:
    return namespace(epoch) + b"b"


class FactsPartition:
    def __init__(self, table: TablePartition, epoch: str) -> None:
        self.table = table
        self._prefix, self._position_key = blocks_prefix(epoch), namespace(epoch) + b"position"
        self._days: dict[date, set[BlockKey]] = {}
        for key in table.keys(self._prefix):
            self._index(BlockKey(*_KEY.unpack(key[len(self._prefix) :])))
        # The next offset of the blocks topic, and the rows that came before it.
        self.position: int
        self._rows: int
        self.position, self._rows = _POSITION.unpack(table.get(self._position_key) or bytes(_POSITION.size))

    @property
    def is_whole(self) -> bool:
        """Repeats can only add rows, so fewer than were taken in means that blocks have been lost."""
        return sum(key.rows for keys in self._days.values() for key in keys) >= self._rows

    @property
    def days(self) -> Iterable[date]:
        return self._days.keys()

    def extent(self, day: date) -> tuple[int, int]:
        """The day's last offset in the blocks topic, and its rows. Together they identify its facts."""
        keys = self._days.get(day, ())
        return max((key.offset for key in keys), default=-1), sum(key.rows for key in keys)

    def blocks(self, day: date) -> list[Block]:
        return [self._read(key) for key in sorted(self._days.get(day, ()))]

    def add(self, encoded: bytes, offset: int) -> tuple[BlockKey, Writes]:
        key = BlockKey.of(encoded, offset)
        self._index(key)
        self._rows += key.rows
        return key, {self._bytes(key): encoded}

    def checkpoint(self) -> Writes:
        """It follows the blocks in the changelog, so no recovery finds it without them. Nor is the last record ever a
        tombstone, which compaction would remove from under Faust's recovery."""
        return {self._position_key: _POSITION.pack(self.position, self._rows)}

    def merge_small_blocks(self, day: date) -> Writes:
        """The merged block comes before the tombstones of its parts."""
        writes: dict[bytes, bytes | None] = {}
        for feed in {key.feed for key in self._days[day]}:
            parts, size = [], 0
            for key in sorted((key for key in self._days[day] if key.feed == feed), key=lambda key: key.size):
                if key.size < _SMALL_BYTES and (size := size + key.size) <= _MERGE_BYTES:
                    parts.append(key)
            if len(parts) >= _MERGE_FROM:
                self._days[day].difference_update(parts)
                for piece in joined([self._read(key) for key in sorted(parts)]).encode():
                    key = BlockKey.of(piece, max(part.offset for part in parts))
                    self._index(key)
                    writes[self._bytes(key)] = piece
                writes |= {self._bytes(key): None for key in parts if key not in self._days[day]}
        return writes

    def _index(self, key: BlockKey) -> None:
        self._days.setdefault(date.fromordinal(key.day), set()).add(key)

    def _bytes(self, key: BlockKey) -> bytes:
        return self._prefix + _KEY.pack(*key)

    def _read(self, key: BlockKey) -> Block:
        try:
            return Block.decode(self.table.get(self._bytes(key)) or b"")
        except DamagedBlockError as error:
            raise DamagedStateError(str(error)) from error
