"""Files as the facts of a calculation."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from models.blocks import REGISTRY_DAY
from models.decoding import decode_lines
from models.errors import InputError
from models.fact_store import MemoryFacts
from trueup.readers.options import ReadOptions


def read_facts(
    paths: Iterable[Path | str],
    options: ReadOptions = ReadOptions(),  # noqa: B008
    days: Iterable[date] | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> MemoryFacts:
    files = [file for path in map(Path, paths) for file in (sorted(path.rglob("*.jsonl")) if path.is_dir() else [path])]
    kept = None if days is None else {REGISTRY_DAY, *days}
    facts = MemoryFacts(lambda source: str(files[source]))
    for source, path in enumerate(files):
        line = 1
        with path.open("rb") as file:
            while chunk := file.read(2**23) + file.readline():
                decoded, count = decode_lines(chunk, source, line)
                for index, reason in decoded.rejects:
                    raise InputError(f"{path}, line {line + index}: {reason}")
                facts.add(block for block in decoded.blocks if kept is None or block.day in kept)
                line += count
    return facts
