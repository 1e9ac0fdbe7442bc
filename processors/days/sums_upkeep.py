"""Keeping the running sums up with the facts: which days to work out when, and saving and showing them."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date

from models.market_calendar import Month
from processors.days.day_partition import DayPartition
from processors.days.day_results import DayFaultError, DayResult, DayView
from processors.days.facts_table import save
from processors.days.sums_helper import Days, SumsHelper
from processors.days.table_store import store_acknowledged
from processors.intake.registry_feed import RegistryFeed
from processors.kafka.clients import AckedProducer
from processors.view.redis_view import RedisWriter
from processors.worker import metrics

# While a backlog pours in, a day would be worked out again and again. Sums then get only this share of the time.
_BUSY_ROWS = 5000
_BUSY_FOR = 0.15
_SHARE_WHEN_BUSY = 0.03
_LEAST_BETWEEN_UPDATES = 0.25

Owned = Mapping[int, DayPartition]


class SumsUpkeep:
    def __init__(
        self, registry: RegistryFeed, view: RedisWriter, producer: AckedProducer, backlog: Callable[[], int]
    ) -> None:
        self._registry, self._view, self._producer, self._backlog = registry, view, producer, backlog
        self._registry_version: int | None = None
        self._busy_until = self._next_busy_update = self._next_report = 0.0
        self._updated: dict[date, float] = {}
        self._helper = SumsHelper(registry.latest)

    def close(self) -> None:
        self._helper.close()

    def count_rows(self, rows: int) -> None:
        if rows > _BUSY_ROWS:
            self._busy_until = time.monotonic() + _BUSY_FOR

    def adopt(self, state: DayPartition, result: DayResult) -> None:
        state.adopt(result)
        self._view.show(result)

    def step(self, owned: Owned) -> bool:
        """Works out a day. Says whether it did anything, as more may then be waiting."""
        version = self._registry.version
        if version is None:
            return False
        if version != self._registry_version:
            self._registry_version = version
            for state in owned.values():
                state.stale = dict.fromkeys(state.facts.days, time.monotonic()) | state.stale
        started = time.monotonic()
        busy = started < self._busy_until or self._backlog() > _BUSY_ROWS
        for state, result in self._helper.results(owned):
            self._adopt_from_helper(state, result, busy=busy)
        if busy:
            self._helper.start_if_worth_it([(state, day) for state in owned.values() for day in state.stale])
        due = [] if busy and started < self._next_busy_update else self._due(owned, started)
        worked = bool(due) and self._work_out_the_first(due, busy=busy)
        if worked or not busy:
            self._next_busy_update = time.monotonic() + max((time.monotonic() - started) / _SHARE_WHEN_BUSY, 5.0)
        self._save_sums(owned)
        showing = self._show_a_lost_day(owned)
        self._view.settled = {} if showing else _settled_positions(owned)
        self._report(owned)
        return showing or worked

    def _due(self, owned: Owned, now: float) -> Days:
        """Days with new facts come before those that only the registry has touched; then the longest waiting."""
        stale = sorted(
            (not state.has_new_facts(day), since, -day.toordinal(), partition, day)
            for partition, state in owned.items()
            for day, since in state.stale.items()
            if now - self._updated.get(day, 0) > _LEAST_BETWEEN_UPDATES
        )
        return [(owned[partition], day) for *_, partition, day in stale]

    def _work_out_the_first(self, due: Days, *, busy: bool) -> bool:
        """Those before it that prove to be current are struck off. False if all do."""
        registry = self._registry.latest()
        for place, (state, day) in enumerate(due):
            del state.stale[day]
            if not state.is_current(day, registry):
                if not busy:
                    self._helper.start_if_worth_it(due[place + 1 :])
                    self._helper.hand_over(due[place + 1 :])
                # Such a fault is logged, and a close of the day's month fails with it.
                with suppress(DayFaultError):
                    self.adopt(state, state.work_out(day, registry))
                self._after_update(state, day, busy=busy)
                return True
        return False

    def _adopt_from_helper(self, state: DayPartition, result: DayResult, *, busy: bool) -> None:
        day = result.view.day
        state.stale.pop(day, None)
        self.adopt(state, result)
        self._after_update(state, day, busy=busy)

    def _after_update(self, state: DayPartition, day: date, *, busy: bool) -> None:
        self._updated[day] = time.monotonic()
        if not busy and (writes := state.facts.merge_small_blocks(day)):
            state.facts.table.send(self._producer, writes)
            save(self._producer, [state.facts])

    def _save_sums(self, owned: Owned) -> None:
        saved = []
        for state in owned.values():
            for result in state.results_to_save():
                state.sums.table.send(self._producer, state.sums.writes(result))
                saved.append(state.sums.table)
        if saved:
            store_acknowledged(self._producer, saved)
            metrics.STATE_WRITTEN.set(time.time())

    def _show_a_lost_day(self, owned: Owned) -> bool:
        lost = self._view.next_lost(day for state in owned.values() for day in state.views)
        for state in owned.values():
            if lost in state.views:
                if result := state.running_result(lost):
                    self._view.show(result)
                else:
                    del state.views[lost]
                    state.stale.setdefault(lost, 0.0)
        return lost is not None

    def _report(self, owned: Owned) -> None:
        metrics.PENDING_DAYS.set(sum(len(state.stale) for state in owned.values()))
        if time.monotonic() > self._next_report:
            self._next_report = time.monotonic() + 2
            _report_completeness(view for state in owned.values() for view in state.views.values())


def _settled_positions(owned: Owned) -> dict[int, int]:
    """For each partition whose sums are up to date, its position in the blocks topic."""
    return {
        partition: state.facts.position
        for partition, state in owned.items()
        if not (state.stale or state.facts.has_gaps)
    }


def _report_completeness(views: Iterable[DayView]) -> None:
    months: dict[Month, list[tuple[int, int]]] = defaultdict(list)
    for view in views:
        months[Month.of(view.day)] += view.completeness.values()
    metrics.COMPLETENESS.clear()
    for month, counts in months.items():
        present, expected = map(sum, zip(*counts, strict=True))
        metrics.COMPLETENESS.labels(str(month)).set(present / expected if expected else 0)
