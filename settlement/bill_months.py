"""In which monthly bill PJM would carry a line. It changes no amount, and is not part of the statement's digest."""

from collections.abc import Iterable
from dataclasses import dataclass

from models.market_calendar import EASTERN, Month
from models.meter_kinds import Pool
from settlement import deadlines
from settlement.meter_corrections import allocations, corrections
from settlement.statement import Line


@dataclass(frozen=True)
class BillMonths:
    month: Month
    # A correction is billed in the month in which it is submitted, and a pool when its last correction has been.
    by_meter: dict[str, Month]
    by_pool: dict[str, Month]

    @classmethod
    def of(
        cls, month: Month, priced: Iterable[corrections.PricedCorrection], pools: allocations.Allocations
    ) -> "BillMonths":
        by_meter = {}
        for correction in (each.correction for each in priced):
            submitted_on = correction.standing.event.submitted_at.astimezone(EASTERN).date()
            by_meter[correction.meter.id] = max(month, Month.of(submitted_on))

        def latest(ref: str) -> list[Month]:
            """An entry with no meter is an EDC's share of the Mid-Atlantic pool."""
            behind = (meter for meter, _ in pools.collected.get(ref, ()))
            return [bill for m in behind for bill in ([by_meter[m]] if m else latest(Pool.MID_ATLANTIC.value))]

        return cls(month, by_meter, {ref: max(bills) for ref in pools.collected if (bills := latest(ref))})

    def of_line(self, line: Line) -> Month:
        """A member cannot see the corrections behind a pool, and takes them to have come by their deadline."""
        if line.line_item == corrections.LINE_ITEM:
            return self.by_meter.get(line.ref, self.month + 1)
        if line.line_item == allocations.LINE_ITEM:
            ref = allocations.PASS_THROUGH + line.participant if line.ref == allocations.REVERSAL else line.ref
            return self.by_pool.get(ref, self.month + 1)
        if line.line_item.startswith("recon_"):
            return Month.of(deadlines.reconciliation_due(self.month))
        return self.month
