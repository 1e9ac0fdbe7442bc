"""Many records in one buffer, as compiled code reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from models import limits
from models.blocks import Ints

Bytes = NDArray[np.uint8]
LINE_FEED = 10
# Compiled code looks up to this far past a record's last byte.
PADDING = 64
_PADDING = b"\n" * PADDING


@dataclass(frozen=True, slots=True)
class RecordBuffer:
    """Record `i` is `text[starts[i]:ends[i]]`. A line feed follows each, and PADDING more bytes follow the last."""

    text: Bytes
    starts: Ints
    ends: Ints

    def __len__(self) -> int:
        return len(self.starts)

    def record(self, index: int) -> bytes:
        return self.text[self.starts[index] : self.ends[index]].tobytes()

    @classmethod
    def of_records(cls, records: Sequence[bytes | None]) -> Self:
        """A record with no value is left empty, and so is one that is too long for any event."""
        present = [record or b"" for record in records] if None in records else records
        lengths = np.fromiter(map(len, present), np.int64, len(present))  # type: ignore[arg-type]
        if (too_long := lengths > limits.FIVE_MINUTE_RECORD_BYTES).any():
            # Compression lets them be far larger than a broker's limit, so they are not copied.
            present = [b"" if skip else record for record, skip in zip(present, too_long, strict=True)]
            lengths[too_long] = 0
        ends = np.cumsum(lengths + 1) - 1
        return cls(np.frombuffer(b"\n".join([*present, _PADDING]), np.uint8), ends - lengths, ends)  # type: ignore[list-item]

    @classmethod
    def of_lines(cls, lines: bytes) -> Self:
        text = np.frombuffer(lines + _PADDING, np.uint8)
        ends = np.flatnonzero(text[: len(lines) + (not lines.endswith(b"\n"))] == LINE_FEED)
        return cls(text, np.concatenate([[0], ends[:-1] + 1]), ends)
