"""The folder that `--out` writes: a run's results, the facts that explain them, and its working."""

import csv
import hashlib
import io
import struct
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationError

from models import money
from models.blocks import REGISTRY_DAY, Block, DamagedBlockError, by_feed, decode_by_feed
from models.csv_text import csv_bytes, unmarked
from models.errors import InputError, TrueupError
from models.events import describe
from models.fact_store import FactStore
from models.fields import MonthField, Record
from models.outputs import Offsets, RuleSettings
from models.units import CENT_PLACES, MWH_PLACES, PRICE_PLACES
from settlement.close import Settlement, settle_facts
from settlement.findings import Finding
from settlement.line_items import bli_numbers
from settlement.rules import Rulebook, rulebook
from trueup.runs.checksums import checksums_of
from trueup.runs.indexes import Indexes, IndexesInMemory
from trueup.runs.working import Working, read_working, working_bytes

# Version 1 has no checksums and no working.
FORMAT_VERSION = 2
WORKING = "working.bin"
Origin = Literal["settle", "close", "preview", "rerun", "estimate"]
_LENGTH = struct.Struct("<I")
_RESULTS = ("run.json", "statement.csv", "prices.csv", "findings.csv", "changes.csv", WORKING)
# Hashing and compressing run outside Python's lock.
_THREADS = 2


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
    requested_by: str | None = None
    reason: str | None = None
    offsets: Offsets | None = None
    lines: int
    totals: dict[str, str]
    bli: dict[str, str]
    sources: dict[int, str]
    # The size of each file in facts/.
    facts: dict[str, int]
    # By each file's path in the folder.
    sha256: dict[str, str] = Field(default_factory=dict)

    @property
    def rulebook(self) -> Rulebook:
        return rulebook(self.rules_version, member_view=bool(self.settings.members))

    @property
    def seal(self) -> str:
        """A hash of all that the working came from and gave."""
        inputs = self.model_dump_json(include={"month", "blocked", "digest", "rules_version", "settings", "facts"})
        checksums = sorted((name, checksum) for name, checksum in self.sha256.items() if name != WORKING)
        return _sha256(f"{inputs} {checksums}".encode())


class _WrittenDay(NamedTuple):
    size: int
    sha256: str
    sources: set[int]


def price_rows(settlement: Settlement) -> list[tuple[str, ...]]:
    month = str(settlement.month)
    return [
        (month, average.kind, average.id, money.text(average.mwh, MWH_PLACES), money.text(average.price, PRICE_PLACES))
        for average in settlement.prices
    ]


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
    requested_by: str | None = None,
    reason: str | None = None,
    extra_files: Mapping[str, bytes] = {},
) -> None:
    """An earlier result in the folder is replaced. A blocked close has findings, and no statement or prices."""
    prepare_run_folder(folder)
    for stale in [*(folder / name for name in _RESULTS), *(folder / "facts").glob("*.blocks")]:
        stale.unlink(missing_ok=True)
    results = {"findings.csv": csv_bytes(Finding._fields, settlement.findings)}
    if not settlement.blocked:
        results["statement.csv"] = settlement.statement.csv
        results["prices.csv"] = csv_bytes(("month", "kind", "id", "mwh", "price"), price_rows(settlement))
        results |= extra_files
    for name, content in results.items():
        (folder / name).write_bytes(content)

    days = sorted({REGISTRY_DAY, *settlement.month.days}.intersection(facts.days()))
    with ThreadPoolExecutor(_THREADS) as pool:
        written = pool.map(lambda day: _write_day(folder / "facts" / _day_file(day), facts.blocks(day)), days)
        day_files = dict(zip(map(_day_file, days), written, strict=True))
    sources = sorted({source for day in day_files.values() for source in day.sources})
    checksums = {name: _sha256(content) for name, content in results.items()}
    checksums |= {f"facts/{name}": day.sha256 for name, day in day_files.items()}
    record = RunRecord(
        month=settlement.month,
        origin=origin,
        run=run,
        blocked=settlement.blocked,
        digest=None if settlement.blocked else settlement.statement.digest,
        rules_version=settlement.rules.version,
        settings=settlement.settings,
        requested_by=requested_by or None,
        reason=reason or None,
        offsets=offsets,
        lines=len(settlement.statement.lines),
        totals={item: money.text(amount, CENT_PLACES) for item, amount in settlement.statement.totals().items()},
        bli=bli_numbers(line_items, settlement.line_items),
        sources={source: facts.source_name(source) for source in sources},
        facts={name: day.size for name, day in day_files.items()},
        sha256=checksums,
    )
    working = working_bytes(settlement, record.seal)
    (folder / WORKING).write_bytes(working)
    record = record.model_copy(update={"sha256": checksums | {WORKING: _sha256(working)}})
    (folder / "run.json").write_text(record.model_dump_json(indent=2) + "\n", "utf-8")


def _day_file(day: date) -> str:
    return f"{'registry' if day == REGISTRY_DAY else day}.blocks"


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write_day(path: Path, blocks: list[Block]) -> _WrittenDay:
    """Each encoded block after its length."""
    sources: set[int] = set()
    pieces = []
    for block in by_feed(blocks).values():
        column = block.column("source")
        sources.update(column[np.flatnonzero(np.diff(column, prepend=-1))].tolist())
        for piece in block.encode():
            pieces += [_LENGTH.pack(len(piece)), piece]
    content = b"".join(pieces)
    path.write_bytes(content)
    return _WrittenDay(len(content), _sha256(content), sources)


def _pieces(content: bytes) -> Iterator[bytes]:
    position = 0
    while position < len(content):
        (length,) = _LENGTH.unpack_from(content, position)
        position += _LENGTH.size + length
        yield content[position - length : position]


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
        return [day for day in [REGISTRY_DAY, *self.record.month.days] if _day_file(day) in self.record.facts]

    def blocks(self, day: date) -> list[Block]:
        name = _day_file(day)
        if name not in self.record.facts:
            return []
        content = self.read(f"facts/{name}")
        try:
            if len(content) != self.record.facts[name]:
                raise DamagedBlockError("its size is not the one that run.json gives")
            return decode_by_feed(_pieces(content))
        except (DamagedBlockError, struct.error) as error:
            raise InputError(f"{self.path / 'facts' / name}: {error}") from None

    def source_name(self, source: int) -> str:
        return self.record.sources[source]

    def checksum_of(self, day: date) -> str | None:
        """Of the day's facts. None where the day has none, or the folder's format has no checksums."""
        return self.record.sha256.get(f"facts/{_day_file(day)}")

    def read(self, name: str) -> bytes:
        """One of the folder's files, held against its checksum."""
        try:
            content = (self.path / name).read_bytes()
        except OSError as error:
            raise InputError(f"{self.path / name}: {error.strerror}") from None
        self._require_checksum(name, _sha256(content))
        return content

    def rows(self, name: str) -> list[dict[str, str]]:
        """One of the folder's CSV files."""
        try:
            header, *rows = csv.reader(io.StringIO(self.read(name).decode(), newline=""))
            return [dict(zip(header, map(unmarked, row), strict=True)) for row in rows]
        except (ValueError, csv.Error) as error:
            raise InputError(f"{self.path / name}: {error}") from None

    @cached_property
    def settlement(self) -> Settlement:
        """The run, under its own rules version and in its own view. A changed or damaged folder raises an error."""
        self._check_files()
        if self._working:
            return self._working.settlement
        settlement = settle_facts(self, self.record.month, self.record.settings, self.record.rules_version)
        if (None if settlement.blocked else settlement.statement.digest) != self.record.digest:
            raise TrueupError(f"{self.path}: its facts no longer give its statement")
        return settlement

    @cached_property
    def indexes(self) -> Indexes:
        settlement = self.settlement
        return self._working or IndexesInMemory(settlement)

    @cached_property
    def _working(self) -> Working | None:
        record = self.record
        if WORKING not in record.sha256 or not (self.path / WORKING).exists():
            return None
        return read_working(self.read(WORKING), record.seal, record.month, record.rulebook)

    def _check_files(self) -> None:
        """All of them, though a command may read only a few. A result may have been moved away, but no facts."""
        names = [f"facts/{_day_file(day)}" for day in self.days()]
        names += [name for name in _RESULTS if name != WORKING and (self.path / name).exists()]
        names = [name for name in names if name in self.record.sha256]
        try:
            checksums = checksums_of(self.path / name for name in names)
        except OSError as error:
            raise InputError(f"{error.filename or self.path}: {error.strerror}") from None
        for name, checksum in zip(names, checksums, strict=True):
            self._require_checksum(name, checksum)

    def _require_checksum(self, name: str, checksum: str) -> None:
        if self.record.sha256.get(name, checksum) == checksum:
            return
        if name.startswith("facts/"):
            cure = "Restore it, or write the folder again"
        else:
            cure = "Restore it, or move it out of the folder: the run opens without it"
        raise InputError(
            f"{self.path / name} is changed or damaged: its checksum is not the one that run.json gives. {cure}."
        )
