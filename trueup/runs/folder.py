"""The folder that `--out` writes: a run's results, and the facts that explain them."""

import struct
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ValidationError

from models import money
from models.blocks import REGISTRY_DAY, Block, DamagedBlockError, by_feed
from models.csv_text import csv_bytes
from models.errors import InputError, TrueupError
from models.events import describe
from models.fact_store import FactStore
from models.fields import MonthField, Record
from models.outputs import Offsets, RuleSettings
from settlement.close import Settlement, settle_facts
from settlement.findings import Finding
from settlement.line_items import bli_numbers

FORMAT_VERSION = 1
Origin = Literal["settle", "close", "preview", "rerun", "estimate"]
_LENGTH = struct.Struct("<I")
_RESULTS = ("run.json", "statement.csv", "prices.csv", "findings.csv", "changes.csv")


class RunRecord(Record):
    """run.json. It is written last, so a folder that has it is whole."""

    format_version: int = FORMAT_VERSION
    month: MonthField
    origin: Origin
    # The issued run whose statement this is, if there is one.
    run: int | None = None
    blocked: bool
    digest: str | None
    rules_version: int
    settings: RuleSettings
    offsets: Offsets | None = None
    lines: int
    totals: dict[str, str]
    bli: dict[str, str]
    sources: dict[int, str]
    # The size of each file in facts/.
    facts: dict[str, int]


def price_rows(settlement: Settlement) -> list[tuple[str, ...]]:
    month = str(settlement.month)
    return [(month, a.kind, a.id, money.text(a.mwh, 6), money.text(a.price, 6)) for a in settlement.prices]


def prepare_run_folder(folder: Path) -> None:
    """Fails now, and not after a month has been billed, if the folder cannot be written."""
    try:
        (folder / "facts").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def write_run_folder(
    folder: Path,
    settlement: Settlement,
    facts: FactStore,
    origin: Origin,
    *,
    line_items: Mapping[str, str],
    run: int | None = None,
    offsets: Offsets | None = None,
    extra_files: Mapping[str, bytes] = {},
) -> None:
    """An earlier result in the folder is replaced. A blocked close has findings, and no statement or prices."""
    prepare_run_folder(folder)
    for stale in [*(folder / name for name in _RESULTS), *(folder / "facts").glob("*.blocks")]:
        stale.unlink(missing_ok=True)
    files = {"findings.csv": csv_bytes(Finding._fields, settlement.findings)}
    if not settlement.blocked:
        files["statement.csv"] = settlement.statement.csv
        files["prices.csv"] = csv_bytes(("month", "kind", "id", "mwh", "price"), price_rows(settlement))
        files |= extra_files
    for name, content in files.items():
        (folder / name).write_bytes(content)

    days = sorted({REGISTRY_DAY, *settlement.month.days}.intersection(facts.days()))
    with ThreadPoolExecutor(2) as pool:
        sources = set[int]().union(*pool.map(lambda day: _write_day(_day_file(folder, day), facts.blocks(day)), days))
    record = RunRecord(
        month=settlement.month,
        origin=origin,
        run=run,
        blocked=settlement.blocked,
        digest=None if settlement.blocked else settlement.statement.digest,
        rules_version=settlement.rules.version,
        settings=settlement.settings,
        offsets=offsets,
        lines=len(settlement.statement.lines),
        totals={item: money.text(amount, 2) for item, amount in settlement.statement.totals().items()},
        bli=bli_numbers(line_items),
        sources={source: facts.source_name(source) for source in sorted(sources)},
        facts={path.name: path.stat().st_size for path in (_day_file(folder, day) for day in days)},
    )
    (folder / "run.json").write_text(record.model_dump_json(indent=2) + "\n", "utf-8")


def _day_file(folder: Path, day: date) -> Path:
    return folder / "facts" / f"{'registry' if day == REGISTRY_DAY else day}.blocks"


def _write_day(path: Path, blocks: list[Block]) -> set[int]:
    """Each encoded block after its length. Gives the sources that the blocks name."""
    sources: set[int] = set()
    with path.open("wb") as file:
        for block in by_feed(blocks).values():
            column = block.column("source")
            sources.update(column[np.flatnonzero(np.diff(column, prepend=-1))].tolist())
            for piece in block.encode():
                file.write(_LENGTH.pack(len(piece)))
                file.write(piece)
    return sources


class RunFolder:
    """A folder opened for reading. It is a FactStore."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.record = RunRecord.model_validate_json((path / "run.json").read_bytes())
        except OSError:
            raise InputError(f"{path} is not a folder that --out wrote: it has no run.json") from None
        except ValidationError as error:
            raise InputError(f"{path / 'run.json'}: {describe(error)}") from None
        if self.record.format_version > FORMAT_VERSION:
            raise InputError(f"{path} has format {self.record.format_version}, which needs a later release of Trueup")

    def days(self) -> list[date]:
        candidates = [REGISTRY_DAY, *self.record.month.days]
        return [day for day in candidates if _day_file(self.path, day).name in self.record.facts]

    def blocks(self, day: date) -> list[Block]:
        path = _day_file(self.path, day)
        if path.name not in self.record.facts:
            return []
        try:
            content = path.read_bytes()
            if len(content) != self.record.facts[path.name]:
                raise DamagedBlockError("its size is not the one that run.json gives")
            return [Block.decode(piece) for piece in _pieces(content)]
        except (OSError, DamagedBlockError, struct.error) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None

    def source_name(self, source: int) -> str:
        return self.record.sources[source]

    @cached_property
    def settlement(self) -> Settlement:
        """The run, worked out again from its facts and held against its digest."""
        settlement = settle_facts(self, self.record.month, self.record.settings, self.record.rules_version)
        if (None if settlement.blocked else settlement.statement.digest) != self.record.digest:
            raise TrueupError(f"{self.path}: its facts no longer give its statement")
        return settlement


def _pieces(content: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(content):
        (length,) = _LENGTH.unpack_from(content, at)
        at += _LENGTH.size + length
        yield content[at - length : at]
