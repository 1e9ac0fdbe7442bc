"""The console on folders that `--out` wrote. A month's running figures are those of its last folder."""

import re
from collections.abc import Collection, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Reject
from processors.settings import Settings
from settlement.arrays.day_summary import summarise
from settlement.arrays.running_sums import NodeSums, completeness, node_sums
from settlement.close import operating_day, registry_of
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.source import ConsoleSource, DayFigures, MonthEntry, Overview, RunEntry, reported_to
from trueup.runs.folder import RunFolder, RunRecord
from trueup.runs.sources import Source

if TYPE_CHECKING:
    from trueup.console.running_view import NodeTable


@dataclass(frozen=True)
class _RunningFigures:
    registry: Registry
    days: list[DayFigures]
    nodes: "NodeTable"


class FolderSource(ConsoleSource):
    kind = "folders"

    def __init__(self, settings: Settings, paths: Sequence[Path]) -> None:
        self._settings = settings
        # By month and by key, in the order given.
        self._folders: dict[Month, dict[str, RunFolder]] = {}
        for path in {path.resolve(): path for path in paths}.values():
            folder = RunFolder(path)
            of_month = self._folders.setdefault(folder.record.month, {})
            of_month[_key(folder, of_month)] = folder
        self._overview = Overview({month: _month_entry(self._folders[month]) for month in sorted(self._folders)})
        self._running: BackgroundCache[_RunningFigures] = BackgroundCache(2)

    def overview(self) -> Overview:
        return self._overview

    def days(self, month: Month) -> list[DayFigures]:
        return self._figures(month).days

    def nodes(self, month: Month) -> "NodeTable":
        return self._figures(month).nodes

    def registry(self, month: Month) -> RegistryView:
        return self._figures(month).registry.in_month(month)

    def facts(self, month: Month) -> tuple[FactStore, Registry]:
        return self._last(month), self._figures(month).registry

    def rejects(self) -> list[tuple[str, Reject]]:
        return []

    def loader(self, month: Month, on_progress: OnProgress, run: RunEntry | None = None) -> Source:
        # The folder is opened afresh, so that what it holds goes when the run leaves the console's cache.
        known = self._folders[month][run.key] if run else self._last(month)
        source = Source(self._settings, [known.path], progress=reported_to(on_progress))
        if source.folder(source.month(None)).record != known.record:
            raise InputError(f"{known.path} has been written again since the console started. Start the console again.")
        return source

    def version(self, months: Sequence[Month]) -> Hashable:
        return "fixed"

    def _last(self, month: Month) -> RunFolder:
        return list(self._folders[month].values())[-1]

    def _figures(self, month: Month) -> _RunningFigures:
        what = f"Adding up the days of {month}"
        return self._running.get(month, what, lambda on_progress: _running_figures(self._last(month), on_progress))


def _running_figures(folder: RunFolder, on_progress: OnProgress) -> _RunningFigures:
    """Works out from the folder's facts what the workers would show in Redis."""
    # It imports the Kafka and Redis clients, which a run's pages do without.
    from trueup.console.running_view import NodeTable

    month, registry = folder.record.month, registry_of(folder, folder.record.rulebook)
    days = sorted(set(month.days).intersection(folder.days()))

    def add_up(day: date) -> tuple[DayFigures, dict[str, NodeSums]]:
        facts = operating_day(folder, registry, day)
        summary = summarise(facts)
        return DayFigures(day, completeness(facts), *summary.hourly_load_and_cost()), node_sums(facts, summary)

    figures, sums = [], {}
    with ThreadPoolExecutor(2) as pool:
        for day_figures, day_sums in pool.map(add_up, days):
            figures.append(day_figures)
            sums[day_figures.day] = day_sums
            on_progress(len(figures), len(days))
    # The view is cached now, so that no request has to wait for it.
    registry.in_month(month)
    return _RunningFigures(registry, figures, NodeTable(sums))


def _key(folder: RunFolder, taken: Collection[str]) -> str:
    if folder.record.run and str(folder.record.run) not in taken:
        return str(folder.record.run)
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", folder.path.resolve().name).strip("-")
    # A bare number means an issued run.
    if name.isdigit() or not name:
        name = f"folder-{name}".rstrip("-")
    candidates = [name, *(f"{name}-{n}" for n in range(2, len(taken) + 2))]
    return next(key for key in candidates if key not in taken)


def _region_mwh_and_price(folder: RunFolder) -> tuple[str, str]:
    rows = folder.rows("prices.csv") if (folder.path / "prices.csv").exists() else []
    return next(((row["mwh"], row["price"]) for row in rows if row.get("kind") == "load"), ("", ""))


def _state(record: RunRecord) -> str:
    if record.origin == "estimate":
        return "estimate"
    if record.blocked:
        return "blocked"
    return "closed" if record.run else "not billed"


def _run_entry(key: str, folder: RunFolder) -> RunEntry:
    record = folder.record
    return RunEntry(
        month=record.month,
        key=key,
        number=record.run,
        origin=record.origin,
        digest=record.digest,
        rules_version=record.rules_version,
        settings=record.settings,
        requested_by=record.requested_by,
        reason=record.reason,
        lines=record.lines,
        totals=record.totals,
        price=_region_mwh_and_price(folder)[1],
        folder=str(folder.path),
    )


def _month_entry(folders: dict[str, RunFolder]) -> MonthEntry:
    runs = [_run_entry(key, folder) for key, folder in folders.items()]
    last = folders[runs[-1].key]
    mwh, price = _region_mwh_and_price(last)
    return MonthEntry(last.record.month, _state(last.record), runs, last.record.rules_version, mwh, price)
