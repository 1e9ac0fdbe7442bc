"""Handing large days to a helper process, while more of them are waiting than the keeper can sum at once."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from datetime import date
from typing import NamedTuple

from models.blocks import decode_by_feed
from models.helper_process import HelperProcess, has_second_core
from processors.days.day_partition import DayPartition
from processors.days.day_results import Basis, DayResult, day_result
from settlement.arrays.layout import layout_of
from settlement.facts.hourly_facts import load_compiled_steps
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView

# The stored size of the waiting days from which a helper saves more time than it takes to start.
_WORTH_A_HELPER = 40 * 2**20
# Seconds since it was last needed. An idle helper is ended for its memory, and one that has failed is replaced.
_KEPT_FOR = 30.0

Days = list[tuple[DayPartition, date]]


class _Job(NamedTuple):
    state: DayPartition
    answer: "Future[DayResult | None]"


class SumsHelper:
    def __init__(self, registry: Callable[[], Registry]) -> None:
        self._registry = registry
        self._process: HelperProcess | None = None
        self._jobs: dict[date, _Job] = {}
        self._last_needed = 0.0

    def start_if_worth_it(self, waiting: Days) -> None:
        """It takes a second to load the code and the registry, and can do that while a backlog is still being read."""
        if sum(state.facts.stored_bytes(day) for state, day in waiting) < _WORTH_A_HELPER:
            return
        if self._process and self._process.has_room:
            self._last_needed = time.monotonic()
        elif not self._process and has_second_core():
            self._process, self._last_needed = HelperProcess(), time.monotonic()
            self._process.submit(_load, self._registry().on(waiting[-1][1]))

    def hand_over(self, waiting: Days) -> None:
        """From the end of the list, while the keeper works from its start.

        The days stay stale, and the keeper never waits for them: it sums any that it reaches first.
        """
        registry = self._registry()
        for state, day in reversed(waiting):
            if not (self._process and self._process.has_room):
                return
            if day not in self._jobs and not state.is_current(day, registry):
                job = (registry.on(day), day, state.facts.encoded_blocks(day), state.basis(day, registry))
                self._jobs[day], self._last_needed = _Job(state, self._process.submit(_result, *job)), time.monotonic()

    def results(self, owned: Mapping[int, DayPartition]) -> Iterator[tuple[DayPartition, DayResult]]:
        """What has been finished since the last call and is still wanted."""
        for day, (state, answer) in list(self._jobs.items()):
            if answer.done():
                del self._jobs[day]
                if (result := answer.result()) and state in owned.values() and self._is_news(state, result):
                    yield state, result
        if self._process and time.monotonic() - self._last_needed > _KEPT_FOR:
            self.close()

    def _is_news(self, state: DayPartition, result: DayResult) -> bool:
        """Meanwhile the day's facts or its registry may have changed, or the keeper may have summed it."""
        day, registry = result.view.day, self._registry()
        return result.view.basis == state.basis(day, registry) and not state.is_current(day, registry)

    def close(self) -> None:
        if self._process:
            self._process.close()
        self._process, self._jobs = None, {}


def _load(registry: RegistryView) -> None:
    load_compiled_steps()
    layout_of(registry)


def _result(registry: RegistryView, day: date, encoded: list[bytes], basis: Basis) -> DayResult:
    return day_result(day, decode_by_feed(encoded), registry, basis)
