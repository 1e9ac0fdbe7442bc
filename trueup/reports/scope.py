"""What a report is narrowed to."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from models.errors import InputError
from models.market_calendar import Month
from trueup.runs.nearest import nearest


@dataclass(frozen=True)
class Scope:
    """The days of a month, and perhaps one EDC, that a report is about."""

    month: Month
    day: date | None = None
    edc: str | None = None

    @property
    def days(self) -> list[date]:
        return [self.day] if self.day else self.month.days

    def has(self, edc: str) -> bool:
        return self.edc in (None, edc)

    def check(self, edcs: Iterable[str]) -> None:
        known = set(edcs)
        if self.edc is not None and self.edc not in known:
            others = ", ".join(nearest(self.edc, known)) or "none"
            raise InputError(f"there is no EDC {self.edc!r}. The nearest: {others}.")
