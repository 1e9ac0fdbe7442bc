"""One partition's days: their facts, and the running sums that are kept up with them."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from models.blocks import Block
from processors.close import cuts
from processors.days.control_totals import ControlTotals, feeds_on, totals_of_day
from processors.days.day_results import Basis, DayResult, DayView, day_result
from processors.days.facts_table import FactsPartition
from processors.days.sums_table import SumsPartition
from processors.intake.receipts import Receipt
from processors.kafka.clients import AckedProducer
from processors.kafka.topics import partition_of
from settlement.facts.registry import Registry

# A day's sums are hundreds of kilobytes. Small changes reach Redis at once, and the changelog when one of these holds.
_SAVE_AFTER_ROWS = 5000
_SAVE_WHEN_QUIET_FOR = 10.0
_SAVE_AT_LEAST_EVERY = 60.0
# An intake that dies leaves blocks whose receipt never comes. Past this many bytes the oldest are dropped.
_MOST_HELD_BYTES = 96 * 2**20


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
        # Of closes under other rules than the running sums'. The closer may still have their summaries.
        self._other_views: dict[date, DayView] = {}
        self._saved_rows = {day: view.basis.rows for day, view in self.views.items()}
        self._unsaved: dict[date, _Unsaved] = {}
        # By checksum, the oldest first.
        self._awaiting_receipt: dict[int, bytes] = {}
        self._held_bytes = 0

    def hold_for_receipt(self, encoded: bytes) -> None:
        checksum = zlib.crc32(encoded)
        self._release(checksum)
        self._awaiting_receipt[checksum] = encoded
        self._held_bytes += len(encoded)
        while self._held_bytes > _MOST_HELD_BYTES:
            self._release(next(iter(self._awaiting_receipt)))

    def claim_blocks(self, receipt: Receipt) -> list[bytes] | None:
        """None unless every block that the receipt lists has come."""
        blocks = [encoded for checksum in receipt.blocks if (encoded := self._release(checksum))]
        return blocks if len(blocks) == len(receipt.blocks) else None

    def _release(self, checksum: int) -> bytes:
        encoded = self._awaiting_receipt.pop(checksum, b"")
        self._held_bytes -= len(encoded)
        return encoded

    def accept(self, receipt: Receipt, blocks: Sequence[bytes] | None, producer: AckedProducer) -> int:
        """Gives the number of rows stored."""
        keys = self.facts.accept(receipt, blocks, producer)
        for key in keys:
            self.touch(date.fromordinal(key.day))
        return sum(key.rows for key in keys)

    def take_over(self, block: Block, producer: AckedProducer) -> None:
        """Rows from an earlier state, which have no receipt."""
        for piece in block.encode():
            self.facts.table.send(producer, self.facts.add(piece)[1])
        self.facts.is_unsaved = True
        self.touch(block.day)

    def touch(self, day: date) -> None:
        self.stale.setdefault(day, time.monotonic())

    def basis(self, day: date, registry: Registry) -> Basis:
        return Basis(*self.facts.extent(day), registry.on(day).digest)

    def is_current(self, day: date, registry: Registry) -> bool:
        return day in self.views and self.views[day].basis == self.basis(day, registry)

    def has_new_facts(self, day: date) -> bool:
        view = self.views.get(day)
        return view is None or (view.basis.last_block, view.basis.rows) != self.facts.extent(day)

    def may_have_rows(self, day: date, source: int, from_offset: int) -> bool:
        return self.has_new_facts(day) or self.views[day].spans.get(source, [(0, 0)])[-1][1] > from_offset

    def running_result(self, day: date) -> DayResult | None:
        return self._unsaved[day].result if day in self._unsaved else self.sums.result(self.views[day])

    def work_out(self, day: date, registry: Registry) -> DayResult:
        return day_result(day, self.facts.blocks(day), registry.on(day), self.basis(day, registry))

    def view_as_of(self, day: date, registry: Registry, cut: dict[int, int]) -> DayView | None:
        """A view that has been worked out already, if it is also the day's view as of the cut."""
        basis = self.basis(day, registry)
        known = (self.views.get(day), self._other_views.get(day))
        return next((v for v in known if v and v.basis == basis and cuts.lies_before(v.spans, cut)), None)

    def result_as_of(self, day: date, registry: Registry, cut: dict[int, int]) -> tuple[DayResult, bool]:
        """The day as of the cut, and whether it was worked out just now from all of the day's facts."""
        is_running = self.is_current(day, registry) and cuts.lies_before(self.views[day].spans, cut)
        if is_running and (running := self.running_result(day)):
            return running, False
        blocks = self.facts.blocks(day)
        whole = cuts.lies_before(cuts.spans_of(blocks), cut)
        result = day_result(
            day, blocks if whole else cuts.before(blocks, cut), registry.on(day), self.basis(day, registry)
        )
        return result, whole and bool(blocks)

    def totals_as_of(self, view: DayView, earlier_cut: dict[int, int]) -> ControlTotals:
        """The view's control totals at an earlier cut. Only topics that have brought the day more since are read."""
        grown = {partition_of(source)[0] for source in cuts.sources_beyond(view.spans, earlier_cut)}
        if not grown:
            return view.control_totals
        then = totals_of_day(cuts.before(self.facts.blocks(view.day, feeds_on(grown)), earlier_cut))
        same = {topic: total for topic, total in view.control_totals.items() if topic not in grown}
        return same | {topic: total for topic, total in then.items() if topic in grown}

    def remember_other_view(self, view: DayView) -> None:
        self._other_views[view.day] = view

    def adopt(self, result: DayResult) -> None:
        """As the day's running sums."""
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
