"""The source's months and runs by name, and the runs, differences and reports that have been loaded from them."""

from collections.abc import Callable, Collection, Hashable, Iterator
from datetime import date
from decimal import Decimal

from models.errors import CloseBlockedError
from models.market_calendar import Month
from processors.intake.replay import OnProgress
from settlement.close import operating_day, registry_of
from settlement.facts.operating_day import OperatingDay
from settlement.findings import Finding
from settlement.load.reverse_flows import Quarter
from trueup.analysis.differences import Differences
from trueup.console.folder_source import read_rows
from trueup.console.loads import Loads
from trueup.console.question import Answer
from trueup.console.refusals import OutageError, UnknownError
from trueup.console.source import MonthEntry, RunEntry, Source
from trueup.reports.reverse_flows import ReverseFlowReport, report_of_days
from trueup.runs.nearest import nearest, nearest_months
from trueup.runs.settled_run import SettledRun


class Catalogue:
    def __init__(self, source: Source, holidays: Collection[date] = ()) -> None:
        self.source, self.holidays = source, holidays
        self._runs: Loads[SettledRun] = Loads(3)
        self._findings: Loads[list[Finding]] = Loads(3)
        self._differences: Loads[Differences] = Loads(1)
        self._traced: Loads[Answer] = Loads(16)
        self._flows: Loads[ReverseFlowReport] = Loads(4, fresh_for=60, usable_for=3600)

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
            folder = self.source.fetch_run(entry, on_progress)
            on_progress(0, 0)
            run = SettledRun.of(folder)
            # Worked out now, so that no request has to.
            _ = run.by_participant, run.lines
            return run

        return self._runs.get(entry.identity, f"Loading {entry.label.replace('Run', 'run', 1)} of {entry.month}", load)

    def findings(self, entry: RunEntry) -> list[Finding]:
        def load(on_progress: OnProgress) -> list[Finding]:
            return list(map(Finding._make, read_rows(self.source.fetch_run(entry, on_progress).path / "findings.csv")))

        return entry.findings[0] if entry.findings else self._findings.get(entry.identity, "Reading findings", load)

    def differences(self, old: RunEntry, new: RunEntry) -> Differences:
        def load(on_progress: OnProgress) -> Differences:
            differences = Differences(self.run(old), self.run(new))
            on_progress(0, 0)
            # The first page's facts have the days compared, which is done once and can take seconds.
            differences.page(facts=1)
            return differences

        return self._differences.get((old.identity, new.identity), "Loading and comparing the two runs", load)

    def traced(self, key: Hashable, work: Callable[[], Answer]) -> Answer:
        """A page of differences. Where hours all over the month were revised, it has to read all their days."""
        return self._traced.get(key, "Tracing the changes through the month's days", lambda on_progress: work())

    def reverse_flows(self, quarter: Quarter, threshold: Decimal, share: Decimal) -> ReverseFlowReport:
        months = [*(quarter + -1).months, *quarter.months]
        total = sum(len(month.days) for month in months if month in self.source.overview().months)

        def days(on_progress: OnProgress) -> Iterator[OperatingDay]:
            done = 0
            for month, facts in self.source.fetch_facts(months):
                registry = registry_of(facts)
                for day in sorted(set(month.days).intersection(facts.days())):
                    yield operating_day(facts, registry, day)
                    on_progress(done := done + 1, max(done, total))

        return self._flows.get(
            (quarter, threshold, share),
            f"Looking for reverse flows in {quarter}",
            lambda on_progress: report_of_days(days(on_progress), quarter, threshold, share, 1),
            self.source.version(months),
        )
