"""The input's blocks on disk, by day. One pass over the topics then serves every month, in flat memory."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from models.blocks import Block
from processors.close import cuts

_LENGTH_BYTES = 4


class Spool:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            with (self._folder / block.day.isoformat()).open("ab") as file:
                for piece in block.encode():
                    file.write(len(piece).to_bytes(_LENGTH_BYTES, "little") + piece)

    def days(self) -> list[date]:
        return sorted(date.fromisoformat(path.name) for path in self._folder.iterdir())

    def blocks(self, day: date) -> list[Block]:
        path, blocks = self._folder / day.isoformat(), []
        if path.exists():
            with path.open("rb") as file:
                while length := int.from_bytes(file.read(_LENGTH_BYTES), "little"):
                    blocks.append(Block.decode(file.read(length)))
        return blocks


@dataclass(frozen=True)
class FactsBefore:
    """A fact store of what the spool holds before a cut, which is given by source."""

    spool: Spool
    cut: Mapping[int, int]
    name_of: Callable[[int], str]

    def days(self) -> list[date]:
        return self.spool.days()

    def blocks(self, day: date) -> list[Block]:
        return cuts.before(self.spool.blocks(day), self.cut)

    def source_name(self, source: int) -> str:
        return self.name_of(source)
