"""A day's evidence as the sums table stores it. Its changelog is how the days of all workers reach the one watcher."""

import struct
import zlib
from datetime import date
from functools import lru_cache

import msgspec
import numpy as np
import pyarrow as pa

from models.market_calendar import hours_of
from settlement.facts.operating_day import OperatingDay
from settlement.suspects.evidence import DayEvidence, Members, Sums, Table, day_evidence

EVIDENCE_VERSION = 1
# The version, the day, the lengths of the names and of everything before compression, and a checksum.
_HEADER = struct.Struct("<BIIII")


class _Names(msgspec.Struct, frozen=True):
    meters: tuple[str, ...]
    checks: tuple[str, ...]
    buses: tuple[str, ...]
    edcs: tuple[str, ...]
    at_buses: Members
    around_edcs: Members


def packed_evidence(day: OperatingDay) -> bytes:
    return pack_evidence(day_evidence(day))


def pack_evidence(evidence: DayEvidence) -> bytes:
    generation, load = evidence.generation, evidence.load
    names = msgspec.msgpack.encode(
        _Names(
            meters=evidence.readings.names,
            checks=evidence.checks.names,
            buses=generation.metered.names,
            edcs=load.metered.names,
            at_buses=generation.members,
            around_edcs=load.members,
        )
    )
    tables = (
        evidence.readings,
        evidence.checks,
        generation.metered,
        generation.estimated,
        load.metered,
        load.estimated,
    )
    plain = b"".join([names, *(table.mwh.astype("<f4").tobytes() for table in tables)])
    packed: bytes = pa.Codec("zstd", compression_level=-1).compress(plain, asbytes=True)
    return _HEADER.pack(EVIDENCE_VERSION, evidence.day.toordinal(), len(names), len(plain), zlib.crc32(packed)) + packed


def unpack_evidence(stored: bytes) -> DayEvidence | None:
    """None for another version, and for chunks of two different writes. The day's owner writes it again."""
    if len(stored) < _HEADER.size or stored[0] != EVIDENCE_VERSION:
        return None
    _, ordinal, names_length, length, checksum = _HEADER.unpack_from(stored)
    packed = memoryview(stored)[_HEADER.size :]
    if zlib.crc32(packed) != checksum:
        return None
    plain = pa.Codec("zstd").decompress(packed, length, asbytes=True)
    day, names = date.fromordinal(ordinal), _names(plain[:names_length])
    rows = np.frombuffer(plain[names_length:], "<f4").reshape(-1, len(hours_of(day)))
    subjects = (names.meters, names.checks, names.buses, names.buses, names.edcs, names.edcs)
    parts = np.split(rows, np.cumsum([len(table) for table in subjects])[:-1])
    # Copies, so that one table that is kept does not keep the others in memory.
    readings, checks, generation, at_buses, load, at_edcs = map(Table, subjects, map(np.copy, parts))
    return DayEvidence(
        day, readings, checks, Sums(names.at_buses, generation, at_buses), Sums(names.around_edcs, load, at_edcs)
    )


@lru_cache(maxsize=4)
def _names(encoded: bytes) -> _Names:
    """Most days have the same, and then share them."""
    return msgspec.msgpack.decode(encoded, type=_Names)
