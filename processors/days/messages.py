"""What travels on the internal topics besides blocks, and how larger values are packed."""

import hashlib
from datetime import date
from typing import TypeVar

import msgspec
import pyarrow as pa

_T = TypeVar("_T")

# Part of every key in the blocks topic and in the tables.
STATE_VERSION = 1
_CHUNK = 800_000


def namespace(epoch: str) -> bytes:
    return f"{STATE_VERSION}/{epoch}/".encode()


def block_key(epoch: str) -> bytes:
    return namespace(epoch) + b"block"


def request_key(epoch: str) -> bytes:
    return namespace(epoch) + b"request"


class SummaryRequest(msgspec.Struct, frozen=True):
    """It follows the blocks of the cut through their partition, so whoever meets it holds them all."""

    id: str
    days: list[date]
    # By source.
    cut: dict[int, int]
    # The summaries that the closer still has from its last close.
    known: list[str]


class SummaryReply(msgspec.Struct, frozen=True):
    request: str
    day: date
    token: str = ""
    coverage: str = ""
    prices: str = ""
    spans: dict[int, list[tuple[int, int]]] = {}
    # No chunks: the closer has this summary.
    chunks: int = 0
    index: int = 0
    chunk: bytes = b""
    error: str = ""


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
