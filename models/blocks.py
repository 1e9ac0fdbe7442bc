"""Blocks: one feed's facts for one operating day, in columns. All that is stored or folded is a block.

A row of an hourly feed is consecutive hours from one record. Its `values` are scaled integers, hour after hour,
`feed.width` to an hour, with MISSING where the record says nothing. `source` and `offset` say where the record is: a
topic's partition and an offset in it, or a file and a line. A five-minute feed is the same with intervals for hours,
also in the column `hour`.

Formats 1 and 2 have one layout. A block is written as format 2 if rules versions 1 and 2 read it differently, so that a
release which knows only version 1 refuses it.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from models import units
from models.column_codec import ColumnReader, column_bytes
from models.errors import TrueupError
from models.market_calendar import INTERVALS_PER_HOUR, hours_of
from models.versions import json_under

Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

FORMAT_VERSION = 2
MISSING = -(2**63)
# The bits of `flags`. The last two mark a record that only some rules versions take: see models/versions.py.
WITHDRAWN, NOT_AGREED, SINCE_VERSION_2, ONLY_VERSION_1 = 1, 2, 4, 8
NO_TIME = 0
# The registry belongs to no day. Its blocks are filed under this one.
REGISTRY_DAY = date.min

_HEADER = struct.Struct("<BBIIII")
_LARGEST_ENCODING = 800_000
_LIKELY_BYTES_A_ROW = 2


class Feed(IntEnum):
    """Stored blocks hold these numbers: only append."""

    LMP = 0
    METER_READING = 1
    BUS_ENERGY = 2
    LOAD_SCHEDULE = 3
    LOSS_FACTOR = 4
    LOAD_RECONCILIATION = 5
    BILLING_RATE = 6
    DOCUMENT = 7
    EHV_LOSSES = 8
    CHECK_READING = 9
    ADJUSTED_RATE = 10
    LMP_5MIN = 11
    METER_READING_5MIN = 12

    @property
    def event_type(self) -> str:
        return self.name.lower()

    @property
    def width(self) -> int:
        """An LMP is its total, energy, congestion and loss, and an adjusted rate its congestion and loss."""
        return _WIDTHS.get(self, 1)

    @property
    def places(self) -> int:
        return _PLACES.get(self, units.MWH_PLACES)

    @property
    def per_hour(self) -> int:
        return INTERVALS_PER_HOUR if self in (Feed.LMP_5MIN, Feed.METER_READING_5MIN) else 1

    def periods(self, day: date) -> range:
        """The day's hours, or its intervals."""
        hours = hours_of(day)
        return range(hours.start * self.per_hour, hours.stop * self.per_hour)

    @property
    def since_version(self) -> int:
        """The first rules version that reads it."""
        return 1 if self <= Feed.DOCUMENT else 2

    @property
    def schema(self) -> pa.Schema:
        return DOCUMENT_SCHEMA if self is Feed.DOCUMENT else HOURLY_SCHEMA


_WIDTHS = {Feed.LMP: 4, Feed.LMP_5MIN: 4, Feed.ADJUSTED_RATE: 2}
_PLACES = {
    Feed.LMP: units.PRICE_PLACES,
    Feed.LMP_5MIN: units.PRICE_PLACES,
    Feed.METER_READING_5MIN: units.MW_PLACES,
    Feed.LOAD_RECONCILIATION: units.KWH_PLACES,
    Feed.LOSS_FACTOR: units.FACTOR_PLACES,
    Feed.BILLING_RATE: units.RATE_PLACES,
    Feed.ADJUSTED_RATE: units.RATE_PLACES,
}

HOURLY_SCHEMA = pa.schema(
    [
        ("id", pa.string()),
        ("hour", pa.int32()),
        ("revision", pa.int64()),
        ("flags", pa.int8()),
        ("submitted", pa.int64()),
        ("source", pa.int32()),
        ("offset", pa.int64()),
        ("values", pa.list_(pa.int64())),
    ]
)
# Registry and monthly events are few, and are kept as their JSON.
DOCUMENT_SCHEMA = pa.schema([("source", pa.int32()), ("offset", pa.int64()), ("json", pa.binary())])


class DamagedBlockError(TrueupError):
    """Stored bytes are not the block that was written."""


@dataclass(frozen=True, slots=True)
class BlockHeader:
    feed: Feed
    day: date
    rows: int

    @classmethod
    def read(cls, encoded: bytes) -> "BlockHeader":
        if len(encoded) < _HEADER.size:
            raise DamagedBlockError("a stored block is cut short")
        version, feed, day, rows, _, _ = _HEADER.unpack_from(encoded)
        if not 1 <= version <= FORMAT_VERSION:
            raise DamagedBlockError(f"a stored block has format {version}; this release reads up to {FORMAT_VERSION}")
        try:
            return cls(Feed(feed), date.fromordinal(day), rows)
        except (ValueError, OverflowError):
            raise DamagedBlockError("a stored block's header is damaged") from None


@dataclass(frozen=True, slots=True)
class Block:
    feed: Feed
    day: date
    rows: pa.RecordBatch

    def __len__(self) -> int:
        return int(self.rows.num_rows)

    def __reduce__(self) -> tuple[Any, ...]:
        """For a helper process. Arrow's own pickling would send all of the batch that these rows are a slice of."""
        return _unpickled, (self.feed, self.day, self.rows.serialize())

    def column(self, name: str) -> NDArray[Any]:
        numbers: NDArray[Any] = self.rows.column(name).to_numpy()
        return numbers

    def values(self) -> Ints:
        """All the rows' hours, one after the other, as an array of `feed.width` columns."""
        lists = self.rows.column("values")
        bounds = lists.offsets.to_numpy()
        values: Ints = lists.values.to_numpy()[bounds[0] : bounds[-1]].reshape(-1, self.feed.width)
        return values

    def hour_counts(self) -> Ints:
        """Each row's number of hours."""
        lengths: Ints = np.diff(self.rows.column("values").offsets.to_numpy())
        return lengths if self.feed.width == 1 else lengths // self.feed.width

    def where(self, keep: Mask) -> "Block":
        return self if keep.all() else Block(self.feed, self.day, self.rows.filter(pa.array(keep)))

    def under(self, version: int) -> "Block":
        """The rows that one rules version reads, as it reads them. It may leave none."""
        if version < self.feed.since_version:
            return Block(self.feed, self.day, self.rows.slice(0, 0))
        if self.feed is Feed.DOCUMENT:
            return self._documents_under(version)
        block, flags = self, self.column("flags")
        if (flags >= SINCE_VERSION_2).any():
            block = block.where(flags & (SINCE_VERSION_2 if version == 1 else ONLY_VERSION_1) == 0)
            block = block._with("flags", block.column("flags") & (WITHDRAWN | NOT_AGREED))
        if version == 1 and self.feed is Feed.LOAD_SCHEDULE:
            block = block._with("flags", block.column("flags") & WITHDRAWN)
            block = block._with("submitted", np.full(len(block), NO_TIME))
        return block

    def _documents_under(self, version: int) -> "Block":
        stored = self.rows.column("json").cast(pa.string()).to_pylist()
        read = [json_under(json, version) for json in stored]
        if read == stored:
            return self
        rows = self.rows.set_column(2, DOCUMENT_SCHEMA.field("json"), pa.array(read, pa.binary()))
        return Block(self.feed, self.day, rows.drop_null())

    def _with(self, name: str, numbers: NDArray[Any]) -> "Block":
        if np.array_equal(numbers, self.column(name)):
            return self
        index, field = HOURLY_SCHEMA.get_field_index(name), HOURLY_SCHEMA.field(name)
        return Block(self.feed, self.day, self.rows.set_column(index, field, pa.array(numbers, field.type)))

    def _format(self) -> int:
        return 1 if self.under(1) is self else FORMAT_VERSION

    def encode(self) -> Iterator[bytes]:
        """The block as one or more pieces, each a block in its own right and well under Kafka's message limit."""
        # A guess on the safe side, as a piece that comes out too large is encoded twice. Values shrink least.
        likely_size = self.rows.columns[-1].nbytes // 2 + len(self) * _LIKELY_BYTES_A_ROW
        pieces = min(len(self), likely_size // _LARGEST_ENCODING + 1)
        if pieces <= 1:
            plain = b"".join(_buffers(self))
            packed = pa.Codec("zstd", compression_level=-1).compress(plain, asbytes=True)
            if len(packed) <= _LARGEST_ENCODING or len(self) == 1:
                fields = (self._format(), self.feed, self.day.toordinal(), len(self), len(plain))
                yield _HEADER.pack(*fields, zlib.crc32(packed, zlib.crc32(_HEADER.pack(*fields, 0)))) + packed
                return
            pieces = len(packed) // _LARGEST_ENCODING + 1
        step = -(-len(self) // pieces)
        for first in range(0, len(self), step):
            yield from Block(self.feed, self.day, self.rows.slice(first, step)).encode()

    @classmethod
    def decode(cls, encoded: bytes) -> "Block":
        return decode_by_feed([encoded])[0]


def decode_by_feed(pieces: Iterable[bytes]) -> list[Block]:
    """Encoded blocks, as one block for each day and feed. It spares the copy of joining them afterwards."""
    groups: dict[tuple[Feed, date], list[_Piece]] = {}
    for encoded in pieces:
        header = BlockHeader.read(encoded)
        *fields, checksum = _HEADER.unpack_from(encoded)
        packed = memoryview(encoded)[_HEADER.size :]
        if zlib.crc32(packed, zlib.crc32(_HEADER.pack(*fields, 0))) != checksum:
            raise DamagedBlockError(f"a stored block of {header.day} fails its checksum")
        group = groups.setdefault((header.feed, header.day), [])
        first = group[-1].end if group else 0
        group.append(_Piece(ColumnReader(pa.Codec("zstd").decompress(packed, fields[-1])), first, first + header.rows))
    return [Block(feed, day, _rows(feed, group)) for (feed, day), group in groups.items()]


def text_of(column: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Cell `i` of a column of texts is `text[bounds[i]:bounds[i + 1]]`."""
    _, bounds, text = column.buffers()
    return np.frombuffer(bounds, np.int32, len(column) + 1, 4 * column.offset), np.frombuffer(text, np.uint8)


def _unpickled(feed: Feed, day: date, serialized: pa.Buffer) -> Block:
    return Block(feed, day, pa.ipc.read_record_batch(serialized, feed.schema))


def _buffers(block: Block) -> Iterator[Any]:
    """Column by column. Offsets are stored as steps; a text or a list as its lengths, and then its content."""
    for field, column in zip(block.feed.schema, block.rows.columns, strict=True):
        if field.name == "offset":
            yield from column_bytes(column.to_numpy()[:1])
            yield from column_bytes(np.diff(column.to_numpy()))
        elif pa.types.is_integer(field.type):
            yield from column_bytes(column.to_numpy())
        elif field.name == "values":
            yield from column_bytes(block.hour_counts())
            for part in block.values().T:
                yield from column_bytes(np.ascontiguousarray(part))
        else:
            bounds, text = text_of(column)
            yield from column_bytes(np.diff(bounds))
            yield text[bounds[0] : bounds[-1]]


class _Piece(NamedTuple):
    """An encoded block, and which rows of the joined block it gives."""

    reader: ColumnReader
    first: int
    end: int


def _rows(feed: Feed, pieces: list[_Piece]) -> pa.RecordBatch:
    columns, rows = [], pieces[-1].end
    for field in feed.schema:
        if pa.types.is_integer(field.type):
            numbers = np.empty(rows, field.type.to_pandas_dtype())
            for reader, first, end in pieces:
                if field.name == "offset":
                    reader.read(numbers[first:end][:1])
                    reader.read(numbers[first:end][1:])
                    np.cumsum(numbers[first:end], out=numbers[first:end])
                else:
                    reader.read(numbers[first:end])
            columns.append(pa.Array.from_buffers(field.type, rows, [None, pa.py_buffer(numbers)]))
            continue
        bounds = np.zeros(rows + 1, np.int32)
        for reader, first, end in pieces:
            reader.read(bounds[first + 1 : end + 1])
        np.cumsum(bounds, out=bounds)
        if field.name == "values":
            values = np.empty((bounds[-1], feed.width), np.int64)
            for reader, first, end in pieces:
                for part in values[bounds[first] : bounds[end]].T:
                    reader.read(part)
            bounds *= feed.width
            columns.append(pa.ListArray.from_arrays(bounds, values.reshape(-1)))
        else:
            text = b"".join(reader.take(bounds[end] - bounds[first]) for reader, first, end in pieces)
            columns.append(pa.Array.from_buffers(field.type, rows, [None, pa.py_buffer(bounds), pa.py_buffer(text)]))
    return pa.record_batch(columns, schema=feed.schema)


def joined(blocks: Sequence[Block]) -> Block:
    """Blocks of one feed and day as one."""
    if len(blocks) == 1:
        return blocks[0]
    return Block(blocks[0].feed, blocks[0].day, pa.concat_batches([block.rows for block in blocks]))


def by_feed(blocks: Iterable[Block]) -> dict[Feed, Block]:
    """One day's blocks, joined into one for each feed."""
    groups: dict[Feed, list[Block]] = {}
    for block in blocks:
        if len(block):
            groups.setdefault(block.feed, []).append(block)
    return {feed: joined(group) for feed, group in groups.items()}
