"""Handing large days to a helper process, while more of them are waiting than the keeper can sum at once."""

import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from datetime import date
from typing import NamedTuple

from models.blocks import Block
from models.helper_process import HelperProcess, has_second_core
from processors.days.day_partition import DayPartition
from processors.days.day_results import Basis, DayResult, day_result
from settlement.facts.registry import Registry
from settlement.facts.registry_view import RegistryView

# The stored size of the waiting days from which a helper saves more time than it takes to start.
WORTH_A_HELPER = 40 * 2**20
# Seconds. An idle helper is ended for its memory, and one that has failed is replaced.
_KEPT_FOR = 30.0


class _Job(NamedTuple):
    state: DayPartition
    answer: "Future[DayResult | None]"


class SumsHelper:
    def __init__(self) -> None:
        self._process: HelperProcess | None = None
        self._jobs: dict[date, _Job] = {}
        self._last_job = 0.0

    def hand_over(self, waiting: list[tuple[DayPartition, date]], registry: Registry) -> None:
        """From the end of the list, while the keeper works from its start.

        The days stay stale, and the keeper does not wait for them: it sums any that it reaches first.
        """
        if not self._process:
            if sum(state.facts.stored_bytes(day) for state, day in waiting) < WORTH_A_HELPER or not has_second_core():
                return
            self._process, self._last_job = HelperProcess(), time.monotonic()
        for state, day in reversed(waiting):
            if not self._process.has_room:
                return
            if day not in self._jobs and not state.is_current(day, registry):
                job = (registry.on(day), day, state.facts.encoded_blocks(day), state.basis(day, registry))
                self._jobs[day], self._last_job = _Job(state, self._process.submit(_result, *job)), time.monotonic()

    def results(self, owned: Mapping[int, DayPartition]) -> Iterator[tuple[DayPartition, DayResult]]:
        """What has been finished since the last call, for partitions that have not been handed out anew."""
        for day, (state, answer) in list(self._jobs.items()):
            if answer.done():
                del self._jobs[day]
                if (result := answer.result()) and state in owned.values():
                    yield state, result
        if self._process and time.monotonic() - self._last_job > _KEPT_FOR:
            self.close()

    def close(self) -> None:
        if self._process:
            self._process.close()
        self._process, self._jobs = None, {}


def _result(registry: RegistryView, day: date, encoded: list[bytes], basis: Basis) -> DayResult:
    return day_result(day, list(map(Block.decode, encoded)), registry, basis)
