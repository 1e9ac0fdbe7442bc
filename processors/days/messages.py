"""What travels on the internal topics besides blocks, and how larger values are packed."""

import hashlib
from collections.abc import Collection, Iterable
from datetime import date
from typing import Annotated, TypeVar

import msgspec
import pyarrow as pa

from models.blocks import REGISTRY_DAY, Block
from processors.days.control_totals import ControlTotals
from settlement.arrays.day_summary import SUMMARY_VERSION
from settlement.rules import Rulebook

_T = TypeVar("_T")

# Part of every key in the blocks topic and in the tables. Raise it whenever the same record would give other rows:
# workers then build a new state from the input, beside the old one.
STATE_VERSION = 2
# The client id of intake and of the closer. A range assignor gives the commands topic to the first id in order, and
# this one sorts before release 0.1's "trueup". So a worker of 0.1 is never the closer while a newer one runs.
CLIENT_ID = "trueup+2"
FIRST_RELEASE_CLIENT_ID = "trueup"
_CHUNK = 800_000


def namespace(epoch: str) -> bytes:
    return f"{STATE_VERSION}/{epoch}/".encode()


def block_key(epoch: str) -> bytes:
    return namespace(epoch) + b"block"


def receipt_key(epoch: str) -> bytes:
    return namespace(epoch) + b"receipt"


def request_key(epoch: str) -> bytes:
    return namespace(epoch) + b"request"


def partition_for(day: date, partitions: int) -> int:
    return day.toordinal() % partitions


def blocks_by_partition(blocks: Iterable[Block], partitions: int, wanted: Collection[int]) -> dict[int, list[bytes]]:
    """Encoded. The registry's are left out: every worker needs all of it, and reads it from its topic."""
    routed: dict[int, list[bytes]] = {partition: [] for partition in wanted}
    for block in blocks:
        partition = partition_for(block.day, partitions)
        if block.day != REGISTRY_DAY and partition in routed:
            routed[partition] += block.encode()
    return routed


def calculation_of(book: Rulebook) -> str:
    """Workers that give the same text here give the same summaries of the same facts."""
    return f"rules {book.version} ({token_of(repr(book).encode())[:8]}), summary version {SUMMARY_VERSION}"


class SummaryRequest(msgspec.Struct, frozen=True):
    """It follows the receipts of the cut through their partition, so whoever meets it should hold them all."""

    id: str
    days: Annotated[list[date], msgspec.Meta(min_length=1)]
    # By source: the close's cut, and that of the month's last close, if it has had one.
    cut: dict[int, int]
    earlier_cut: dict[int, int]
    rules: int
    member_view: bool
    calculation: str
    # The tokens of the summaries that the closer still has from its last close.
    known: list[str]


class SummaryReply(msgspec.Struct, frozen=True):
    request: str
    day: date
    calculation: str = ""
    token: str = ""
    coverage: str = ""
    prices: str = ""
    spans: dict[int, list[tuple[int, int]]] = {}
    # At the request's cut, and at its earlier cut.
    control_totals: ControlTotals = {}
    earlier_totals: ControlTotals = {}
    # By source: retention had removed the records before this offset by the time that they were to be read.
    removed_before: dict[int, int] = {}
    # By source: it had been read up to this offset when it lost its end, and the month's rows were read again.
    rewound_from: dict[int, int] = {}
    # No chunks: the closer has this summary.
    chunks: int = 0
    index: int = 0
    chunk: bytes = b""
    # Only a sign of life: the worker is reading input that it lacks, and answers afterwards.
    is_mending: bool = False
    error: str = ""


def decoded(value: bytes | None, kind: type[_T]) -> _T | None:
    """A MessagePack value. None if there is none, or if it is something else."""
    try:
        return msgspec.msgpack.decode(value or b"", type=kind)
    except msgspec.DecodeError:
        return None


def pack(value: object) -> bytes:
    """JSON, as it carries integers of any size, and then zstd."""
    plain = msgspec.json.encode(value)
    return len(plain).to_bytes(4, "little") + bytes(pa.Codec("zstd", compression_level=1).compress(plain, asbytes=True))


def unpack(packed: bytes, kind: type[_T]) -> _T:
    plain = pa.Codec("zstd").decompress(memoryview(packed)[4:], int.from_bytes(packed[:4], "little"), asbytes=True)
    return msgspec.json.decode(plain, type=kind)


def token_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def chunks_of(packed: bytes) -> list[bytes]:
    return [packed[at : at + _CHUNK] for at in range(0, len(packed), _CHUNK)]
