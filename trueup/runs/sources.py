"""The one way to load a run or its facts: from files, from `--out` folders, or from the live system.

A run or a folder always opens under its own rules version and in its own view.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Offsets, RuleSettings
from processors.settings import Settings
from settlement.close import operating_day, registry_of, settle_facts
from settlement.facts.operating_day import OperatingDay
from settlement.rules import Rulebook, latest_version, rulebook
from trueup.printing import terminal
from trueup.runs.folder import RunFolder
from trueup.runs.settled_run import SettledRun, view_text

if TYPE_CHECKING:
    from trueup.readers import ReadOptions
    from trueup.runs.live import LiveSystem

# Takes a label, and gives a function to call with the work done and its total.
Progress = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]


class RulesChoice(NamedTuple):
    """A rules version, and the settings that go with it, which name the view."""

    version: int
    settings: RuleSettings

    @property
    def book(self) -> Rulebook:
        return rulebook(self.version, member_view=bool(self.settings.members))


@dataclass(frozen=True)
class Source:
    """With no paths and no folders, it is the live system."""

    settings: Settings
    folders: Sequence[Path] = ()
    number: int | None = None
    paths: Sequence[Path] = ()
    read_options: "ReadOptions | None" = None
    # These three are for facts that are settled now. A run has its own.
    allow_gaps: bool = False
    rules: int | None = None
    members: Sequence[str] = ()
    progress: Progress = terminal.progress

    def __post_init__(self) -> None:
        if self.paths and (self.folders or self.number is not None):
            raise InputError("files to read cannot go with --from or --run: give one or the other")

    @property
    def is_live(self) -> bool:
        return not self.paths and not self.folders

    def month(self, given: Month | None) -> Month:
        """Folders say which month they hold. Of several, the latest is meant."""
        if given is None and not self.folders:
            raise InputError("say which month, with --month YYYY-MM")
        return given or max(self._folders)

    def has_run(self, month: Month) -> bool:
        """Whether there is a settled month to open, as against facts that are yet to be settled."""
        return bool(self.folders) or self.number is not None or self.last_rules(month) is not None

    def run(self, month: Month) -> SettledRun:
        """The folder's run, an issued run, or the files settled now."""
        if self.paths:
            return self.settle_now(month)
        with self.progress(f"Reading {month}") as on_progress:
            folder = self._opened(month, on_progress)
            run = SettledRun.of(folder, partial(self._live.issued_in, folder.record) if self.is_live else dict)
        self._require_own_rules(run.label, RulesChoice(run.settlement.rules.version, run.settlement.settings))
        return run

    def folder(self, month: Month) -> RunFolder:
        """The run's files. An issued run is fetched into the data folder first."""
        with self.progress(f"Reading {month}") as on_progress:
            return self._opened(month, on_progress)

    def _opened(self, month: Month, on_progress: Callable[[int, int], None]) -> RunFolder:
        return self._folder(month) if self.folders else self._live.folder(month, self.number, on_progress)

    def settle_now(self, month: Month) -> SettledRun:
        """From the files, or from what the workers have taken in."""
        version, rule_settings = self.rules_for(month)
        facts = self.facts(month, month.days)
        with self.progress(f"Settling {month}"):
            settlement = settle_facts(facts, month, rule_settings, version)
        return SettledRun(settlement, facts, from_topics=self.is_live, bli=self.settings.line_items)

    def last_rules(self, month: Month) -> RulesChoice | None:
        """Those of the month's last run on the live system, if it has one."""
        run = self._live.last_run(month) if self.is_live else None
        return RulesChoice(run.rules_version, run.settings) if run else None

    def rules_for(self, month: Month) -> RulesChoice:
        """What `facts` are read under: a folder's own rules, or else the flags, the last run's and the settings."""
        if self.folders:
            folder = self._folder(month)
            choice = RulesChoice(folder.record.rules_version, folder.record.settings)
            self._require_own_rules(str(folder.path), choice)
            return choice
        last = self.last_rules(month)
        version = self.rules or (last.version if last else latest_version())
        members = tuple(sorted(set(self.members or (last.settings.members if last else self.settings.members))))
        # Refuses a version that lacks the view, before anything is read.
        rulebook(version, member_view=bool(members))
        holidays = self.settings.holidays
        return RulesChoice(version, RuleSettings(allow_gaps=self.allow_gaps, holidays=holidays, members=members))

    def offsets(self) -> Offsets | None:
        return self._live.end_offsets() if self.is_live else None

    def facts(self, month: Month, days: Sequence[date]) -> FactStore:
        """The registry and some days of one month."""
        if self.folders:
            return self._folder(month)
        with self.progress(f"Reading {month}") as on_progress:
            if self.is_live:
                return self._live.current_facts(days, on_progress)
            from trueup.readers import read_facts

            return read_facts(self.paths, self._read_options, days, on_progress)

    def days(self, days: Sequence[date]) -> Iterator[OperatingDay]:
        """Those that have any facts, in order. One month at a time is in memory."""
        for month, month_days in groupby(sorted(days), Month.of):
            if not self.folders or month in self._folders:
                yield from self._days_of(month, list(month_days))

    def _days_of(self, month: Month, days: list[date]) -> Iterator[OperatingDay]:
        book, facts = self.rules_for(month).book, self.facts(month, days)
        if with_facts := sorted(set(facts.days()).intersection(days)):
            registry = registry_of(facts, book)
            yield from (operating_day(facts, registry, day) for day in with_facts)

    def _require_own_rules(self, label: str, recorded: RulesChoice) -> None:
        cure = "It always opens as it was settled: leave {} out, or settle its files again."
        if self.rules not in (None, recorded.version):
            raise InputError(f"{label} is under rules version {recorded.version}. {cure.format('--rules')}")
        if self.members and set(self.members) != set(recorded.settings.members):
            raise InputError(f"{label} is in {view_text(recorded.settings.members)}. {cure.format('--member')}")

    @cached_property
    def _live(self) -> "LiveSystem":
        # The Kafka clients take longer to import than a folder takes to open.
        from trueup.runs.live import LiveSystem

        return LiveSystem(self.settings)

    @cached_property
    def _folders(self) -> dict[Month, RunFolder]:
        found: dict[Month, RunFolder] = {}
        for folder in map(RunFolder, self.folders):
            if (other := found.setdefault(folder.record.month, folder)) is not folder:
                raise InputError(f"{other.path} and {folder.path} both hold {folder.record.month}: give one of them")
        return found

    def _folder(self, month: Month) -> RunFolder:
        if month not in self._folders:
            contents = ", ".join(f"{folder.path} holds {its_month}" for its_month, folder in self._folders.items())
            raise InputError(f"--from has no {month}: {contents}.")
        folder = self._folders[month]
        if self.number is not None and self.number != (folder.record.run or 0):
            contents = f"run {folder.record.run}" if folder.record.run else "no issued run"
            raise InputError(f"{folder.path} holds {contents}, not run {self.number}. Leave --run out.")
        return folder

    @cached_property
    def _read_options(self) -> "ReadOptions":
        """Files may be read once for each month, and have the same to say each time."""
        from trueup.readers import ReadOptions

        options, said = self.read_options or ReadOptions(), set[str]()

        def say_once(text: str) -> None:
            if text not in said:
                said.add(text)
                options.on_notice(text)

        return replace(options, on_notice=say_once)


def named_run(settings: Settings, name: str) -> SettledRun:
    """A folder, a run such as 2025-11:1, or a month's last run."""
    if Path(name).is_dir():
        source = Source(settings, [Path(name)])
        return source.run(source.month(None))
    month, colon, number = name.partition(":")
    try:
        period, run = Month.parse(month), int(number) if colon else None
    except ValueError:
        raise InputError(f"{name!r} is neither a folder that --out wrote nor a run such as 2025-11:1") from None
    return Source(settings, number=run).run(period)
