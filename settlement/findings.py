"""What a close has to say besides amounts: blocks, warnings and notes."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from models.blocks import Mask
from models.market_calendar import hour_ranges_text
from models.money import ZERO

Severity = Literal["block", "warning", "note"]
SEVERITIES: tuple[Severity, ...] = ("block", "warning", "note")
_BITS_IN_A_WORD = 62


class Finding(NamedTuple):
    severity: Severity
    code: str
    subject: str
    message: str


class HourMark(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Some hours of one subject that need a finding. Bit n of `hours` is the nth hour of the day, or of the month."""

    code: str
    subject: str
    hours: int
    mwh: Decimal = ZERO
    # For a revision whose lateness only the close can judge, as it depends on the setting `holidays`.
    submitted_on: date | None = None


def hour_bits(marked: Mask) -> list[int]:
    """Each row of a subjects-by-hours mask as the bits of one number."""
    if marked.shape[-1] > _BITS_IN_A_WORD:
        rows = np.packbits(np.atleast_2d(marked), axis=1, bitorder="little")
        return [int.from_bytes(row.tobytes(), "little") for row in rows]
    bits: list[int] = (np.atleast_2d(marked) @ (1 << np.arange(marked.shape[-1]))).tolist()
    return bits


def marks(code: str, subjects: list[str], marked: Mask) -> Iterator[HourMark]:
    if marked.any():
        yield from (HourMark(code, name, bits) for name, bits in zip(subjects, hour_bits(marked), strict=True) if bits)


@lru_cache(maxsize=256)
def hours_text(bits: int, first_hour: int) -> str:
    return hour_ranges_text((first_hour + n for n in range(bits.bit_length()) if bits >> n & 1), most=bits.bit_length())


def gap(allow_gaps: bool, code: str, subject: str, message: str) -> Finding:
    """A missing value blocks the close, unless the operator has allowed gaps."""
    if allow_gaps:
        return Finding("warning", code, subject, f"{message}; left out, as gaps are allowed")
    return Finding("block", code, subject, message)


def in_order(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(set(findings), key=lambda finding: (SEVERITIES.index(finding.severity), finding[1:]))
