"""One partition's days: their facts, and the sums that are kept up with them."""

import time
from dataclasses import dataclass
from datetime import date

from processors.close import cuts
from processors.days.day_results import Basis, DayResult, DayView, day_result
from processors.days.facts_table import FactsPartition
from processors.days.sums_table import SumsPartition
from settlement.facts.registry import Registry

# A day's sums are hundreds of kilobytes. Small changes reach Redis at once, and the changelog when one of these holds.
_SAVE_AFTER_ROWS = 5000
_SAVE_WHEN_QUIET_FOR = 10.0
_SAVE_AT_LEAST_EVERY = 60.0


@dataclass
class _Unsaved:
    result: DayResult
    since: float
    changed: float


class DayPartition:
    def __init__(self, facts: FactsPartition, sums: SumsPartition) -> None:
        self.facts, self.sums = facts, sums
        self.views = {day: view for day in facts.days if (view := sums.view(day))}
        # Days whose sums may be behind, each with the time since when.
        self.stale = dict.fromkeys(facts.days, 0.0)
        # Why the partition cannot serve a close.
        self.broken: str | None = None
        self._saved_rows = {day: view.basis.rows for day, view in self.views.items()}
        self._unsaved: dict[date, _Unsaved] = {}

    def basis(self, day: date, registry: Registry) -> Basis:
        return Basis(*self.facts.extent(day), registry.on(day).digest)

    def is_current(self, day: date, registry: Registry) -> bool:
        return day in self.views and self.views[day].basis == self.basis(day, registry)

    def has_new_facts(self, day: date) -> bool:
        view = self.views.get(day)
        return view is None or (view.basis.last_block, view.basis.rows) != self.facts.extent(day)

    def kept_result(self, day: date) -> DayResult | None:
        return self._unsaved[day].result if day in self._unsaved else self.sums.result(self.views[day])

    def work_out(self, day: date, registry: Registry) -> DayResult:
        return day_result(day, self.facts.blocks(day), registry.on(day), self.basis(day, registry))

    def view_as_of(self, day: date, registry: Registry, cut: dict[int, int]) -> DayView | None:
        """The running view, if it is also the day's view as of the cut."""
        current = self.is_current(day, registry) and cuts.lies_before(self.views[day].spans, cut)
        return self.views[day] if current else None

    def result_as_of(self, day: date, registry: Registry, cut: dict[int, int]) -> tuple[DayResult, bool]:
        """The day as of the cut, and whether that is all of its facts."""
        if self.view_as_of(day, registry, cut) and (kept := self.kept_result(day)):
            return kept, False
        blocks = self.facts.blocks(day)
        whole = cuts.lies_before(cuts.spans_of(blocks), cut)
        result = day_result(
            day, blocks if whole else cuts.before(blocks, cut), registry.on(day), self.basis(day, registry)
        )
        return result, whole and bool(blocks)

    def keep(self, result: DayResult) -> None:
        day, now = result.view.day, time.monotonic()
        self.views[day] = result.view
        self._unsaved[day] = _Unsaved(result, self._unsaved[day].since if day in self._unsaved else now, now)

    def results_to_save(self) -> list[DayResult]:
        now = time.monotonic()
        due = [
            unsaved.result
            for day, unsaved in self._unsaved.items()
            if not 0 < unsaved.result.view.basis.rows - self._saved_rows.get(day, -_SAVE_AFTER_ROWS) < _SAVE_AFTER_ROWS
            or now - unsaved.changed > _SAVE_WHEN_QUIET_FOR
            or now - unsaved.since > _SAVE_AT_LEAST_EVERY
        ]
        for result in due:
            del self._unsaved[result.view.day]
            self._saved_rows[result.view.day] = result.view.basis.rows
        return due
