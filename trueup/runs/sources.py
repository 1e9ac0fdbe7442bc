"""Where a command gets its run or its facts: from files, from `--out` folders, or from the live system."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from pathlib import Path

import click

from models import money
from models.errors import InputError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Offsets, RuleSettings
from processors.close.ledger import Ledger, read_ledger
from processors.kafka.range_reader import RangeReader
from processors.kafka.topics import INPUTS, Topics, nested
from processors.settings import Settings
from settlement.close import operating_day, registry_of, settle_facts
from settlement.facts.operating_day import OperatingDay
from trueup.analysis.explain import SettledRun
from trueup.printing.terminal import progress
from trueup.readers import ReadOptions, read_facts
from trueup.runs.folder import RunFolder
from trueup.runs.live import current_facts, open_run

run_option = click.option("--run", "number", type=int, metavar="N", help="The run's number.  [default: the last]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON. Numbers are strings.")
paths_argument = click.argument("paths", metavar="[PATH]...", nargs=-1, type=click.Path(path_type=Path))


def from_option(more: str = "") -> Callable[[Callable[..., None]], Callable[..., None]]:
    text = f"Read a folder that --out wrote, with no servers.{more}"
    return click.option("--from", "folders", multiple=True, type=click.Path(path_type=Path), metavar="DIR", help=text)


def number_type(places: int, least: Decimal | None = None, most: Decimal | None = None) -> Callable[[str], Decimal]:
    """An option's exact number."""

    def number(text: str) -> Decimal:
        try:
            value = money.read_number(text, places, 10**12)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if least is not None and value < least:
            raise click.BadParameter(f"{text} is below {least}")
        if most is not None and value > most:
            raise click.BadParameter(f"{text} is above {most}")
        return value

    return number


@dataclass(frozen=True)
class Source:
    """With no paths and no folders, it is the live system."""

    settings: Settings
    folders: Sequence[Path] = ()
    number: int | None = None
    paths: Sequence[Path] = ()
    read_options: ReadOptions = field(default_factory=ReadOptions)
    allow_gaps: bool = False

    def __post_init__(self) -> None:
        if self.paths and (self.folders or self.number is not None):
            raise InputError("files to read cannot go with --from or --run: give one or the other")

    @property
    def is_live(self) -> bool:
        return not self.paths and not self.folders

    @cached_property
    def _topics(self) -> Topics:
        return Topics(self.settings)

    @cached_property
    def _folders(self) -> dict[Month, RunFolder]:
        found: dict[Month, RunFolder] = {}
        for folder in map(RunFolder, self.folders):
            if (other := found.setdefault(folder.record.month, folder)) is not folder:
                raise InputError(f"{other.path} and {folder.path} both hold {folder.record.month}: give one of them")
        return found

    def month(self, given: Month | None) -> Month:
        """Folders say which month they hold. Of several, the latest is meant."""
        if given is None and not self.folders:
            raise InputError("say which month, with --month YYYY-MM")
        return given or max(self._folders)

    def has_run(self, month: Month) -> bool:
        """Whether there is a settled month to open, as against facts that are yet to be settled."""
        if self.folders or self.number is not None:
            return True
        record = read_ledger(self._topics).get(month) if self.is_live else None
        return bool(record and record.runs)

    def run(self, month: Month) -> SettledRun:
        if self.paths:
            return self.settle_now(month)
        with progress(f"Reading {month}") as on_progress:
            if self.folders:
                return SettledRun.of(self._folder(month))
            return SettledRun.of(open_run(self._topics, month, self.number, on_progress))

    def issued_run(self, month: Month) -> SettledRun:
        """On the live system its lines have the ids that billing has, which may be those of earlier runs."""
        run = self.run(month)
        if self.is_live:
            with RangeReader(self._topics) as reader:
                ledger = Ledger(self._topics, reader)
                ledger.catch_up()
                lines = (line for issued in ledger.month(month).runs[: run.number] for line in ledger.lines(issued))
                run.issued_in = {(line.participant, line.line_item, line.ref): line.run for line in lines}
        return run

    def _folder(self, month: Month) -> RunFolder:
        if month not in self._folders:
            held = ", ".join(f"{folder.path} holds {its_month}" for its_month, folder in self._folders.items())
            raise InputError(f"--from has no {month}: {held}.")
        folder = self._folders[month]
        if self.number is not None and self.number != (folder.record.run or 0):
            held = f"run {folder.record.run}" if folder.record.run else "no issued run"
            raise InputError(f"{folder.path} holds {held}, not run {self.number}. Leave --run out.")
        return folder

    def settle_now(self, month: Month) -> SettledRun:
        """From the files, or from what the workers have taken in."""
        facts = self.facts(month, month.days)
        with progress(f"Settling {month}"):
            rules = RuleSettings(allow_gaps=self.allow_gaps, holidays=self.settings.holidays)
            settlement = settle_facts(facts, month, rules)
        return SettledRun(settlement, facts, from_topics=self.is_live, bli=self.settings.line_items)

    def offsets(self) -> Offsets | None:
        return nested(self._topics.ends(INPUTS)) if self.is_live else None

    def facts(self, month: Month, days: Sequence[date]) -> FactStore:
        """The registry and some days of one month."""
        if self.folders:
            return self._folder(month)
        with progress(f"Reading {month}") as on_progress:
            if self.paths:
                return read_facts(self.paths, self._options, days, on_progress)
            return current_facts(self._topics, days, on_progress)

    @cached_property
    def _options(self) -> ReadOptions:
        """Files may be read once for each month, and have the same to say each time."""
        said: set[str] = set()

        def once(text: str) -> None:
            if text not in said:
                said.add(text)
                self.read_options.on_notice(text)

        return replace(self.read_options, on_notice=once)

    def days(self, days: Sequence[date]) -> Iterator[OperatingDay]:
        """Those that have any facts, in order. One month at a time is in memory."""
        for month, own in groupby(sorted(days), Month.of):
            if not self.folders or month in self._folders:
                yield from self._days_of(month, list(own))

    def _days_of(self, month: Month, days: list[date]) -> Iterator[OperatingDay]:
        facts = self.facts(month, days)
        if held := sorted(set(facts.days()).intersection(days)):
            registry = registry_of(facts)
            yield from (operating_day(facts, registry, day) for day in held)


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
    return Source(settings, number=run).issued_run(period)
