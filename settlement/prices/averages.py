"""The month's weighted-average prices (Operating Agreement 3.6.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from models import money
from models.market_calendar import hours_of
from models.money import ZERO
from settlement.arrays.weighted_sums import AverageKind
from settlement.findings import Finding, gap
from settlement.month_totals import MonthTotals

REGION = "RTO"
_NAMES = {
    "load": "load-weighted average",
    "generation": "generation-weighted average",
    "transfer_bus": "transfer's average at its bus",
    "transfer_interface": "transfer's average at its interface",
}


@dataclass(frozen=True, slots=True)
class Average:
    kind: AverageKind
    id: str
    # Σ MWh and Σ MWh × LMP.
    mwh: Decimal
    cost: Decimal
    # Σ LMP and the number of LMPs, for the plain average.
    lmp_total: Decimal
    lmp_count: int
    # As bits of the month's hours.
    lacks_mwh: int = 0
    lacks_lmp: int = 0
    # Some hour has MWh.
    has_weights: bool = True

    @property
    def name(self) -> str:
        return _NAMES[self.kind]

    @property
    def is_plain(self) -> bool:
        return self.mwh <= 0

    @property
    @money.exact
    def price(self) -> Decimal | None:
        if not self.is_plain:
            return self.cost / self.mwh
        return self.lmp_total / self.lmp_count if self.lmp_count else None


Averages = dict[tuple[AverageKind, str], Average]


@money.exact
def monthly_averages(totals: MonthTotals) -> Averages:
    territories = [territory for _, territory in totals.territory_days()]
    region = Average(
        "load",
        REGION,
        sum((mwh for territory in territories for mwh in territory.priced_load), ZERO),
        sum((cost for territory in territories for cost in territory.cost), ZERO),
        money.from_scaled(sum(territory.lmp_total for territory in territories), 6),
        sum(territory.lmp_count for territory in territories),
        has_weights=any(territory.has_load for territory in territories),
    )
    return {(average.kind, average.id): average for average in [region, *_at_buses_and_interfaces(totals)]}


def _at_buses_and_interfaces(totals: MonthTotals) -> Iterator[Average]:
    sums: dict[AverageKind, dict[str, list[int]]] = {}
    for summary in totals.days:
        shift, hours = totals.shift(summary), len(hours_of(summary.day))
        for kind, day in summary.sums.items():
            of_kind = sums.setdefault(kind, {})
            rows = zip(day.subjects, day.mwh, day.cost, day.lmp_total, day.lacks_mwh, day.lacks_lmp, strict=True)
            for subject, mwh, cost, lmp_total, lacks_mwh, lacks_lmp in rows:
                month = of_kind.get(subject) or of_kind.setdefault(subject, [0] * 6)
                month[0] += mwh
                month[1] += cost
                month[2] += lmp_total
                month[3] += hours
                month[4] |= lacks_mwh << shift
                month[5] |= lacks_lmp << shift
    for kind, of_kind in sums.items():
        for subject, (mwh, cost, lmp_total, hours, lacks_mwh, lacks_lmp) in of_kind.items():
            scaled = money.from_scaled(mwh, 6), money.from_scaled(cost, 12), money.from_scaled(lmp_total, 6)
            has_weights = lacks_mwh.bit_count() < hours
            yield Average(kind, subject, *scaled, hours - lacks_lmp.bit_count(), lacks_mwh, lacks_lmp, has_weights)


def findings_behind(average: Average, totals: MonthTotals, allow_gaps: bool) -> Iterator[Finding]:
    """The gaps in an average that a correction needs."""
    for lacking, what in ((average.lacks_mwh, "MWh"), (average.lacks_lmp, "LMP")):
        if lacking:
            message = f"a correction needs the {average.name} of {average.id}, which has no {what} for "
            yield gap(allow_gaps, f"missing_price_{what.lower()}", average.id, message + totals.hours_text(lacking))
    yield from plain_average_warning(average)


def plain_average_warning(average: Average) -> Iterator[Finding]:
    if average.is_plain and average.price is not None:
        message = (
            f"the weights of the {average.name} of {average.id} add up to {money.text(average.mwh, 6)} MWh, "
            "so the plain average of the hourly LMPs is used"
        )
        yield Finding("warning", "plain_average", average.id, message)
