"""What the console needs of the live system or of `--out` folders. Any method may raise StillLoading."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Literal, NamedTuple

from models.errors import TrueupError
from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Reject, RuleSettings
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView
from settlement.findings import Finding
from trueup.console.background_cache import OnProgress
from trueup.runs.sources import Progress, Source

if TYPE_CHECKING:
    from processors.view.status import Pipeline
    from trueup.console.running_view import NodeTable

REJECTS_SHOWN = 50_000


class ListedFindings(NamedTuple):
    """The findings that a blocked close's event lists, and how many of each severity there were."""

    findings: list[Finding]
    counts: dict[str, int]


@dataclass(frozen=True)
class RunEntry:
    """An issued run, a folder, or a close that was blocked."""

    month: Month
    # Names it in addresses: the run's number, or else the folder's name.
    key: str
    number: int | None
    origin: str
    # None if the close was blocked.
    digest: str | None
    rules_version: int
    settings: RuleSettings
    requested_by: str | None = None
    reason: str | None = None
    lines: int = 0
    totals: dict[str, str] = field(default_factory=dict)
    price: str = ""
    folder: str | None = None
    # Only the live system knows these.
    at: datetime | None = None
    issued: int | None = None
    delta: str = ""
    blocked_by: ListedFindings | None = None

    @property
    def label(self) -> str:
        if self.blocked_by:
            return "Last close"
        return f"Run {self.key}" if self.key == str(self.number) else self.key

    @property
    def identity(self) -> tuple[Month, str, str | None, datetime | None]:
        return self.month, self.key, self.digest, self.at


@dataclass(frozen=True)
class MonthEntry:
    month: Month
    state: str
    runs: list[RunEntry]
    # That of its last run or folder, or else the latest.
    rules_version: int
    mwh: str = ""
    price: str = ""
    # Values present and expected, where that is known without reading the facts.
    complete: tuple[int, int] | None = None
    changed_days: Sequence[date] = ()
    # Why the state is unknown.
    doubt: str | None = None


@dataclass(frozen=True)
class Overview:
    months: dict[Month, MonthEntry]
    # For "kafka" and "redis": why it cannot be read.
    outages: dict[str, str] = field(default_factory=dict)
    pipeline: "Pipeline | None" = None
    caught_up: bool | None = None
    # Why no close could bill now.
    cannot_bill: str | None = None


class DayFigures(NamedTuple):
    day: date
    # For each feed: the values present, and those expected.
    completeness: dict[str, tuple[int, int]]
    # The region's Σ MWh and Σ MWh × LMP, by hour.
    mwh: list[Decimal]
    cost: list[Decimal]


class ConsoleSource(ABC):
    kind: Literal["live", "folders"]

    @abstractmethod
    def overview(self) -> Overview: ...

    @abstractmethod
    def days(self, month: Month) -> list[DayFigures]: ...

    @abstractmethod
    def nodes(self, month: Month) -> "NodeTable": ...

    @abstractmethod
    def registry(self, month: Month) -> RegistryView: ...

    @abstractmethod
    def facts(self, month: Month) -> tuple[FactStore, Registry]:
        """The month's latest facts, and their registry under the month's own rules."""

    @abstractmethod
    def rejects(self) -> list[tuple[str, Reject]]:
        """The latest first, each with its kind of reason."""

    @abstractmethod
    def loader(self, month: Month, on_progress: OnProgress, run: RunEntry | None = None) -> Source:
        """What the commands use to load the run, or without one the month's latest facts. Its methods are slow."""

    @abstractmethod
    def version(self, months: Sequence[Month]) -> Hashable:
        """Changes when the months' facts do. None where that is not known."""

    def may_have_facts(self, month: Month) -> bool:
        overview = self.overview()
        return month in overview.months or "redis" in overview.outages

    def operating_days(self, months: Sequence[Month]) -> Iterator[OperatingDay]:
        """The months' latest facts, each under the month's own rules. Slow: for the work of a BackgroundCache."""
        for month in filter(self.may_have_facts, months):
            yield from self.loader(month, lambda done, total: None).days(month.days)

    def server_behind(self, error: TrueupError) -> str | None:
        """The server whose outage the error tells of."""
        return None


def reported_to(on_progress: OnProgress) -> Progress:
    """A loader's progress goes to the page, and not to the terminal."""
    return lambda label: nullcontext(on_progress)
