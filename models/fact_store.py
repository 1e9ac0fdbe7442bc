"""Where a calculation gets its blocks from: files, a replay, the workers' tables or a run folder."""

from collections.abc import Callable, Iterable
from datetime import date
from typing import Protocol

from models.blocks import Block, decode_by_feed

# Compressing what comes after this many bytes takes less time than getting fresh memory for it.
_PLAIN_BYTES = 64 * 2**20
# Blocks, of which some may still be encoded.
Held = list[Block | bytes]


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
        self._blocks: dict[date, Held] = {}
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
        return decoded(self.held(day))

    def held(self, day: date) -> Held:
        return self._blocks.get(day, [])

    def source_name(self, source: int) -> str:
        return self._source_name(source)


def as_held(facts: FactStore, day: date) -> Held:
    """A day's blocks in the form that is cheapest to send to another process."""
    return facts.held(day) if isinstance(facts, MemoryFacts) else list(facts.blocks(day))


def decoded(held: Held) -> list[Block]:
    plain = [block for block in held if isinstance(block, Block)]
    return plain + decode_by_feed(block for block in held if isinstance(block, bytes))
