"""The console on folders that `--out` wrote. A month's running figures are those of its last folder."""

import csv
import re
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from models.csv_text import unmarked
from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Reject
from processors.days.day_results import Basis, DayResult, DayView, day_result
from processors.days.messages import unpack
from processors.intake.replay import OnProgress
from settlement.arrays.running_sums import NodeSums
from settlement.close import operating_day, registry_of
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import Registry, RegistryView
from trueup.console.loads import Loads
from trueup.console.running_view import NodeTable
from trueup.console.source import MonthEntry, Overview, RunEntry
from trueup.runs.folder import RunFolder


@dataclass(frozen=True)
class _Running:
    registry: Registry
    days: list[DayView]
    nodes: NodeTable


def read_rows(path: Path) -> list[list[str]]:
    """One of a run folder's CSV files, without its header."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return [[unmarked(cell) for cell in row] for row in csv.reader(file)][1:]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


class FolderSource:
    kind: Literal["folders"] = "folders"

    def __init__(self, paths: Sequence[Path]) -> None:
        self._folders: dict[Month, dict[str, RunFolder]] = {}
        for path in {path.resolve(): path for path in paths}.values():
            folder = RunFolder(path)
            own = self._folders.setdefault(folder.record.month, {})
            own[_key(folder, own)] = folder
        self._overview = Overview({month: _month(month, own) for month, own in sorted(self._folders.items())})
        self._running: Loads[_Running] = Loads(2)

    def overview(self) -> Overview:
        return self._overview

    def days(self, month: Month) -> list[DayView]:
        return self._summed(month).days

    def nodes(self, month: Month) -> NodeTable:
        return self._summed(month).nodes

    def registry(self, month: Month) -> RegistryView:
        return self._summed(month).registry.in_month(month)

    def day(self, day: date) -> OperatingDay:
        return operating_day(self._last(Month.of(day)), self._summed(Month.of(day)).registry, day)

    def rejects(self) -> list[tuple[str, Reject]]:
        return []

    def fetch_run(self, run: RunEntry, on_progress: OnProgress) -> RunFolder:
        # A new object each time: it holds its settlement, which must go when the run leaves the console's cache.
        known = self._folders[run.month][run.key]
        folder = RunFolder(known.path)
        if folder.record != known.record:
            raise InputError(f"{known.path} has been written again since the console started. Start the console again.")
        return folder

    def fetch_facts(self, months: Sequence[Month]) -> Iterator[tuple[Month, FactStore]]:
        return ((month, self._last(month)) for month in months if month in self._folders)

    def version(self, months: Sequence[Month]) -> Hashable:
        return "fixed"

    def _last(self, month: Month) -> RunFolder:
        return list(self._folders[month].values())[-1]

    def _summed(self, month: Month) -> _Running:
        return self._running.get(month, f"Adding up the days of {month}", lambda note: _sum(self._last(month), note))


def _sum(folder: RunFolder, on_progress: OnProgress) -> _Running:
    """As a worker would."""
    registry, held = registry_of(folder), set(folder.days())
    days = [day for day in folder.record.month.days if day in held]

    def summed(day: date) -> DayResult:
        return day_result(day, folder.blocks(day), registry.on(day), Basis(0, 0, ""))

    views, sums = [], {}
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(summed, days):
            views.append(result.view)
            sums[result.view.day] = unpack(result.sums, dict[str, NodeSums])
            on_progress(len(views), len(days))
    registry.in_month(folder.record.month)
    return _Running(registry, views, NodeTable(sums))


def _key(folder: RunFolder, taken: dict[str, RunFolder]) -> str:
    if folder.record.run and str(folder.record.run) not in taken:
        return str(folder.record.run)
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", folder.path.resolve().name).strip("-")
    # Bare numbers are kept for issued runs.
    name = f"folder-{name}".rstrip("-") if name.isdigit() or not name else name
    return next(key for n in range(1, len(taken) + 2) if (key := f"{name}-{n}" if n > 1 else name) not in taken)


def _region(folder: RunFolder) -> tuple[str, str]:
    """The load's MWh and its weighted price."""
    rows = [] if folder.record.blocked else read_rows(folder.path / "prices.csv")
    return next(((row[3], row[4]) for row in rows if len(row) == 5 and row[1] == "load"), ("", ""))


def _month(month: Month, folders: dict[str, RunFolder]) -> MonthEntry:
    runs = [
        RunEntry(
            *(month, key, record.run, record.origin, record.digest, record.settings, record.lines, record.totals),
            price=_region(folder)[1],
            folder=str(folder.path),
        )
        for key, folder in folders.items()
        for record in [folder.record]
    ]
    last = folders[runs[-1].key]
    state = "blocked" if last.record.blocked else "closed" if last.record.run else "not billed"
    return MonthEntry(month, "estimate" if last.record.origin == "estimate" else state, runs, *_region(last))
