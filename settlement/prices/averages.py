"""The month's weighted-average prices (Operating Agreement 3.6.1)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby

from models import money
from models.market_calendar import INTERVALS_PER_HOUR, hours_of
from models.meter_kinds import AVERAGE_NODE, AverageKind
from models.money import ZERO
from models.pjm_zones import REGION as REGION
from models.units import CENT_PLACES, COST_PLACES, MWH_PLACES, PRICE_PLACES
from settlement.findings import Finding, gap
from settlement.month_totals import MonthTotals
from settlement.rules import Rulebook, Rules

# A quotient that is exactly an end of its range may be cut a hair beyond it.
_ROUNDING = Decimal("1e-24")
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
    # The range of the LMPs that have weights.
    lowest_lmp: Decimal = ZERO
    highest_lmp: Decimal = ZERO
    # In the member's view the load-weighted average is a published figure, or else an estimate from downloads.
    published: Decimal | None = None
    is_estimate: bool = False

    @property
    def name(self) -> str:
        return _NAMES[self.kind]

    @property
    def is_plain(self) -> bool:
        return self.mwh <= 0 and self.published is None

    @property
    @money.exact
    def price(self) -> Decimal | None:
        if self.published is not None:
            return self.published
        if not self.is_plain:
            return self.cost / self.mwh
        return self.lmp_total / self.lmp_count if self.lmp_count else None


Averages = dict[tuple[AverageKind, str], Average]


@money.exact
def monthly_averages(totals: MonthTotals, rules: Rules, published: Decimal | None = None) -> Averages:
    """`published` is PJM's load-weighted average. Only the member's view uses it."""
    region = _region(totals)
    if rules.book.member_view and published is not None:
        region = Average("load", REGION, ZERO, ZERO, ZERO, 0, published=published)
    elif rules.book.member_view and region.has_weights:
        region = replace(region, is_estimate=True)
    elif rules.book.member_view:
        region = replace(region, lmp_count=0)
    others = (average for kind in AVERAGE_NODE for average in _of_kind(totals, kind))
    return {(average.kind, average.id): average for average in [region, *others]}


def _region(totals: MonthTotals) -> Average:
    loads = list(totals.priced_loads())
    return Average(
        "load",
        REGION,
        mwh=sum((mwh for load in loads for mwh in load.mwh), ZERO),
        cost=sum((cost for load in loads for cost in load.cost), ZERO),
        lmp_total=sum((load.lmp_total for load in loads), ZERO),
        lmp_count=sum(load.lmp_count for load in loads),
        has_weights=any(load.has_load for load in loads),
        lowest_lmp=min((load.lowest_lmp for load in loads), default=ZERO),
        highest_lmp=max((load.highest_lmp for load in loads), default=ZERO),
    )


@dataclass(slots=True)
class _Sums:
    """One subject's days added up. MWh and LMPs are in twelfths of a millionth, and the cost in their product."""

    mwh: int
    cost: int
    lmp_total: int
    lowest_lmp: int
    highest_lmp: int
    hours: int
    lacks_mwh: int
    lacks_lmp: int

    def add(self, other: "_Sums") -> None:
        self.mwh += other.mwh
        self.cost += other.cost
        self.lmp_total += other.lmp_total
        self.lowest_lmp = min(self.lowest_lmp, other.lowest_lmp)
        self.highest_lmp = max(self.highest_lmp, other.highest_lmp)
        self.hours += other.hours
        self.lacks_mwh |= other.lacks_mwh
        self.lacks_lmp |= other.lacks_lmp


def _of_kind(totals: MonthTotals, kind: AverageKind) -> Iterator[Average]:
    month: dict[str, _Sums] = {}
    for subject, sums in _stretches(totals, kind):
        if subject in month:
            month[subject].add(sums)
        else:
            month[subject] = sums
    for subject, sums in month.items():
        yield Average(
            kind,
            subject,
            mwh=money.from_scaled(sums.mwh, MWH_PLACES) / INTERVALS_PER_HOUR,
            cost=money.from_scaled(sums.cost, COST_PLACES) / INTERVALS_PER_HOUR**2,
            lmp_total=money.from_scaled(sums.lmp_total, PRICE_PLACES) / INTERVALS_PER_HOUR,
            lmp_count=sums.hours - sums.lacks_lmp.bit_count(),
            lacks_mwh=sums.lacks_mwh,
            lacks_lmp=sums.lacks_lmp,
            has_weights=sums.lacks_mwh.bit_count() < sums.hours,
            lowest_lmp=money.from_scaled(sums.lowest_lmp, PRICE_PLACES) / INTERVALS_PER_HOUR,
            highest_lmp=money.from_scaled(sums.highest_lmp, PRICE_PLACES) / INTERVALS_PER_HOUR,
        )


def _stretches(totals: MonthTotals, kind: AverageKind) -> Iterator[tuple[str, _Sums]]:
    """Days in a row that have the same subjects and units are added up together, which is most of the month."""
    alike = groupby(
        totals.days, lambda day: (day.sums[kind].subjects, day.sums[kind].mwh_divisor, day.sums[kind].lmp_divisor)
    )
    for (subjects, mwh_divisor, lmp_divisor), stretch in alike:
        summaries = list(stretch)
        days, shifts = [summary.sums[kind] for summary in summaries], [totals.shift(summary) for summary in summaries]
        hours = sum(len(hours_of(summary.day)) for summary in summaries)
        mwh_scale, lmp_scale = INTERVALS_PER_HOUR // mwh_divisor, INTERVALS_PER_HOUR // lmp_divisor
        columns = ("mwh", "cost", "lmp_total", "lowest_lmp", "highest_lmp", "lacks_mwh", "lacks_lmp")
        by_subject = (zip(*(getattr(day, column) for day in days), strict=True) for column in columns)
        for subject, mwh, cost, total, lowest, highest, no_mwh, no_lmp in zip(subjects, *by_subject, strict=True):
            yield (
                subject,
                _Sums(
                    mwh=sum(mwh) * mwh_scale,
                    cost=sum(cost) * mwh_scale * lmp_scale,
                    lmp_total=sum(total) * lmp_scale,
                    lowest_lmp=min(lowest) * lmp_scale,
                    highest_lmp=max(highest) * lmp_scale,
                    hours=hours,
                    lacks_mwh=_month_bits(no_mwh, shifts),
                    lacks_lmp=_month_bits(no_lmp, shifts),
                ),
            )


def _month_bits(day_bits: tuple[int, ...], shifts: list[int]) -> int:
    return sum(bits << shift for bits, shift in zip(day_bits, shifts, strict=True)) if any(day_bits) else 0


def findings_behind(average: Average, totals: MonthTotals, book: Rulebook, allow_gaps: bool) -> Iterator[Finding]:
    """The gaps in an average that a correction needs."""
    for lacking, what in ((average.lacks_mwh, "MWh"), (average.lacks_lmp, "LMP")):
        if lacking:
            message = f"a correction needs the {average.name} of {average.id}, which has no {what} for "
            yield gap(allow_gaps, f"missing_price_{what.lower()}", average.id, message + totals.hours_text(lacking))
    if average.is_estimate:
        message = (
            "the load-weighted average is an estimate from Data Miner's downloads, not the figure that PJM bills at: "
            "give that as the market_figure load_weighted_lmp"
        )
        yield Finding("warning", "estimated_price", average.id, message)
    yield from average_warnings(average, book)


def average_warnings(average: Average, book: Rulebook) -> Iterator[Finding]:
    if (price := average.price) is None or average.published is not None:
        return
    if average.is_plain:
        message = (
            f"the weights of the {average.name} of {average.id} add up to {money.text(average.mwh, MWH_PLACES)} MWh, "
            "so the plain average of the hourly LMPs is used"
        )
        yield Finding("warning", "plain_average", average.id, message)
    elif (
        book.warns_of_doubtful_input and not average.lowest_lmp - _ROUNDING <= price <= average.highest_lmp + _ROUNDING
    ):
        lowest, highest = (money.text(lmp, CENT_PLACES) for lmp in (average.lowest_lmp, average.highest_lmp))
        message = (
            f"the {average.name} of {average.id} is {money.text(price, CENT_PLACES)}, outside its own LMPs of {lowest} "
            f"to {highest}: weights of both signs net to {money.text(average.mwh, MWH_PLACES)} MWh"
        )
        yield Finding("warning", "average_out_of_range", average.id, message)
