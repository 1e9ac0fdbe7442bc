"""What the console needs of the live system or of `--out` folders. Any method may raise StillLoading."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Literal, Protocol

from models.fact_store import FactStore
from models.market_calendar import Month
from models.outputs import Reject, RuleSettings
from processors.days.day_results import DayView
from processors.intake.replay import OnProgress
from processors.view.status import Pipeline
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import RegistryView
from settlement.findings import Finding
from trueup.console.running_view import NodeTable
from trueup.runs.folder import RunFolder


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
    settings: RuleSettings
    lines: int = 0
    totals: dict[str, str] = field(default_factory=dict)
    price: str = ""
    folder: str | None = None
    # Only the live system knows these.
    at: datetime | None = None
    issued: int | None = None
    delta: str = ""
    # Of a blocked close on the live system: the findings that its event lists, and how many there were.
    findings: tuple[list[Finding], dict[str, int]] | None = None

    @property
    def label(self) -> str:
        if self.findings:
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
    mwh: str = ""
    price: str = ""
    # Hourly values present and expected, where that is known without reading the facts.
    complete: tuple[int, int] | None = None
    changed_days: Sequence[date] = ()


@dataclass(frozen=True)
class Overview:
    months: dict[Month, MonthEntry]
    # For "kafka" and "redis": why it cannot be read.
    outages: dict[str, str] = field(default_factory=dict)
    pipeline: Pipeline | None = None
    caught_up: bool | None = None


class Source(Protocol):
    @property
    def kind(self) -> Literal["live", "folders"]: ...

    def overview(self) -> Overview: ...

    def days(self, month: Month) -> list[DayView]:
        """Completeness and the region's hourly sums."""

    def nodes(self, month: Month) -> NodeTable: ...

    def registry(self, month: Month) -> RegistryView: ...

    def day(self, day: date) -> OperatingDay:
        """The latest facts."""

    def rejects(self) -> list[tuple[str, Reject]]:
        """The latest first, each with its kind of reason."""

    def fetch_run(self, run: RunEntry, on_progress: OnProgress) -> RunFolder:
        """Slow: for a background load."""

    def fetch_facts(self, months: Sequence[Month]) -> Iterator[tuple[Month, FactStore]]:
        """The latest facts of those months that may have any. Slow: for a background load."""

    def version(self, months: Sequence[Month]) -> Hashable:
        """Changes when the months' facts do. None where that is not known."""
