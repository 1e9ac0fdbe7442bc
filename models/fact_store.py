"""Where a calculation gets its blocks from: files, a replay, the workers' tables or a run folder."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Protocol

from models.blocks import Block

_PLAIN_BYTES = 768 * 2**20


class FactStore(Protocol):
    def days(self) -> list[date]:
        """The days that have blocks, in order. REGISTRY_DAY is one of them."""

    def blocks(self, day: date) -> list[Block]: ...

    def source_name(self, source: int) -> str:
        """A file's name, or `topic/partition`."""


class MemoryFacts:
    """Blocks in memory. Past a budget they are held compressed."""

    def __init__(self, source_name: Callable[[int], str] = str) -> None:
        self._source_name = source_name
        self._blocks: dict[date, list[Block | bytes]] = {}
        self._plain_bytes = 0

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            # A slice keeps all of its parent alive, so it is the buffers that are counted.
            self._plain_bytes += block.rows.get_total_buffer_size()
            held = self._blocks.setdefault(block.day, [])
            held.extend([block] if self._plain_bytes <= _PLAIN_BYTES else block.encode())

    def add_encoded(self, day: date, encoded: bytes) -> None:
        self._blocks.setdefault(day, []).append(encoded)

    def days(self) -> list[date]:
        return sorted(self._blocks)

    def blocks(self, day: date) -> list[Block]:
        return [Block.decode(held) if isinstance(held, bytes) else held for held in self._blocks.get(day, [])]

    def source_name(self, source: int) -> str:
        return self._source_name(source)
