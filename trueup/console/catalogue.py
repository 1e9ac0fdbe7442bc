"""The source's months and runs by name, and the caches of what has been worked out from them."""

from collections.abc import Callable, Collection
from datetime import date
from typing import Any, TypeVar

from models.errors import CloseBlockedError
from models.market_calendar import Month
from settlement.findings import Finding
from trueup.console.background_cache import BackgroundCache, OnProgress
from trueup.console.refusals import OutageError, UnknownError
from trueup.console.source import ConsoleSource, MonthEntry, RunEntry
from trueup.runs.nearest import nearest, nearest_months
from trueup.runs.settled_run import SettledRun

_T = TypeVar("_T")


class Catalogue:
    def __init__(self, source: ConsoleSource, holidays: Collection[date] = ()) -> None:
        self.source, self.holidays = source, holidays
        self._runs: BackgroundCache[SettledRun] = BackgroundCache(3)
        self._findings: BackgroundCache[list[Finding]] = BackgroundCache(3)
        self._caches: dict[str, BackgroundCache[Any]] = {}

    def cache(self, name: str, make: Callable[[], BackgroundCache[_T]]) -> BackgroundCache[_T]:
        """A page's own cache, which lasts as long as the console."""
        return self._caches.get(name) or self._caches.setdefault(name, make())

    def month(self, text: str) -> MonthEntry:
        overview = self.source.overview()
        try:
            month = Month.parse(text)
        except ValueError as error:
            raise UnknownError("month", f"{error}.", nearest(text, map(str, overview.months))) from None
        if month in overview.months:
            return overview.months[month]
        for server, cause in overview.outages.items():
            raise OutageError(server, cause)
        raise UnknownError("month", f"{month} has no data and no run.", nearest_months(month, overview.months))

    def entry(self, month_text: str, key: str) -> RunEntry:
        month = self.month(month_text)
        runs = {run.key: run for run in month.runs}
        if key in runs:
            return runs[key]
        if cause := self.source.overview().outages.get("kafka"):
            raise OutageError("kafka", cause)
        message = f"{month.month} has no run {key[:60]}." if runs else f"{month.month} has no run yet."
        raise UnknownError("run", message, sorted(nearest(key, runs), key=list(runs).index))

    def run(self, entry: RunEntry) -> SettledRun:
        if entry.digest is None:
            raise CloseBlockedError(f"This close of {entry.month} was blocked, so it has findings and no statement.")

        def load(on_progress: OnProgress) -> SettledRun:
            run = self.source.loader(entry.month, on_progress, entry).run(entry.month)
            on_progress(0, 0)
            # Worked out now, so that no request has to wait for them or for Kafka.
            _ = run.by_participant, run.lines, run.issued_in
            return run

        return self._runs.get(entry.identity, f"Loading {entry.label.replace('Run', 'run', 1)} of {entry.month}", load)

    def findings(self, entry: RunEntry) -> list[Finding]:
        def load(on_progress: OnProgress) -> list[Finding]:
            folder = self.source.loader(entry.month, on_progress, entry).folder(entry.month)
            return [Finding._make(row.values()) for row in folder.rows("findings.csv")]

        if entry.blocked_by:
            return entry.blocked_by.findings
        return self._findings.get(entry.identity, "Reading findings", load)
