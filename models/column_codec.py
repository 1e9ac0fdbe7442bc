"""Columns of integers as few bytes, at close to the speed of copying them.

Each column is stored as its least value and the distances from it, in the narrowest type that holds them. A column of
one value takes no more. General compression alone does no better on 64-bit numbers, and takes five times as long.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEAD = struct.Struct("<Bq")


def column_bytes(column: NDArray[Any]) -> list[Any]:
    """Buffers to be joined."""
    least = int(column.min()) if len(column) else 0
    spread = int(column.max()) - least if len(column) else 0
    width = next(width for width in (0, 1, 2, 4, 8) if spread < 256**width)
    if not width:
        return [_HEAD.pack(0, least)]
    # Distances wrap around as unsigned numbers, and wrap back when they are read.
    distances = np.subtract(column, least, out=np.empty(len(column), f"<u{width}"), casting="unsafe")
    return [_HEAD.pack(width, least), distances]


class ColumnReader:
    def __init__(self, content: Any) -> None:
        self._content, self._at = memoryview(content), 0

    def read(self, out: NDArray[Any]) -> NDArray[Any]:
        """Fills `out` with the next column."""
        width, least = _HEAD.unpack(self.take(_HEAD.size))
        if width:
            distances = np.frombuffer(self.take(width * len(out)), f"<u{width}")
            np.add(distances, least, out=out, dtype=np.int64, casting="unsafe")
        else:
            out[:] = least
        return out

    def take(self, size: int) -> memoryview:
        self._at += size
        return self._content[self._at - size : self._at]
