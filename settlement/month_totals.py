"""The days' summaries added up, in the order of the days."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property

from models import money
from models.market_calendar import Month, hours_of
from models.money import ZERO
from models.units import KWH_AS_MWH_PLACES
from settlement.arrays.day_summary import ContractDay, DaySummary, PricedLoad, TerritoryDay
from settlement.findings import HourMark, hours_text


@dataclass(slots=True)
class TerritoryMonth:
    load: Decimal = ZERO
    # The days of each contract, by its id and its LSE on those days.
    contracts: dict[tuple[str, str], list[ContractDay]] = field(default_factory=lambda: defaultdict(list))
    # The EDC itself is the LSE of what no contract takes.
    lse_loads: dict[str, Decimal] = field(default_factory=dict)


class MonthTotals:
    def __init__(self, month: Month, days: Sequence[DaySummary]) -> None:
        self.month = month
        self.days = sorted(days, key=lambda summary: summary.day)
        self.documents = [document for summary in self.days for document in summary.documents]
        self.rates = {rate for summary in self.days for rate in summary.rates}
        self.with_loss_factor = {t.edc for summary in self.days for t in summary.territories if t.has_loss_factor}
        self.with_ehv_losses = {t.edc for summary in self.days for t in summary.territories if t.has_ehv_losses}
        self._first_hour = month.hours.start

    def territory_days(self) -> Iterator[tuple[DaySummary, TerritoryDay]]:
        """A day with no loss factor is worked out at factor 0, and that holds only if the whole month has none."""
        for summary in self.days:
            for territory in summary.territories:
                if territory.has_loss_factor or territory.edc not in self.with_loss_factor:
                    yield summary, territory

    def priced_loads(self) -> Iterator[PricedLoad]:
        """All that weights the load-weighted average."""
        yield from (summary.downloaded for summary in self.days if summary.downloaded)
        yield from (territory.priced for summary, territory in self.territory_days() if not summary.downloaded)

    @cached_property
    @money.exact
    def territories(self) -> dict[str, TerritoryMonth]:
        territories: dict[str, TerritoryMonth] = defaultdict(TerritoryMonth)
        for _, day in self.territory_days():
            territory = territories[day.edc]
            territory.load += day.load
            for contract in day.contracts:
                territory.contracts[contract.id, contract.lse].append(contract)
        for edc, territory in territories.items():
            loads = territory.lse_loads
            loads[edc] = territory.load
            for (_, lse), days in territory.contracts.items():
                load = sum([day.load for day in days], ZERO)
                loads[lse] = loads.get(lse, ZERO) + load
                loads[edc] -= load
        # An LSE whose days are all left out has no load, but still has to concur in a pass-through.
        for summary in self.days:
            for day in summary.territories:
                if not day.has_loss_factor and day.edc in self.with_loss_factor:
                    for contract in day.contracts:
                        territories[day.edc].lse_loads.setdefault(contract.lse, ZERO)
        return dict(sorted(territories.items()))

    @cached_property
    @money.exact
    def marks(self) -> list[HourMark]:
        """One for each code, subject and day of submission, with its hours as bits of the month."""
        hours: dict[tuple[str, str, date | None], int] = defaultdict(int)
        mwh: dict[tuple[str, str, date | None], Decimal] = defaultdict(Decimal)
        for summary in self.days:
            shift = self.shift(summary)
            for mark in summary.marks:
                key = (mark.code, mark.subject, mark.submitted_on)
                hours[key] |= mark.hours << shift
                if mark.mwh:
                    mwh[key] += mark.mwh
        return [
            HourMark(code, subject, bits, money.round_to(mwh.get((code, subject, day), ZERO), KWH_AS_MWH_PLACES), day)
            for (code, subject, day), bits in hours.items()
        ]

    def shift(self, summary: DaySummary) -> int:
        """How many hours into the month the day starts."""
        return hours_of(summary.day).start - self._first_hour

    def hours_text(self, bits: int) -> str:
        return hours_text(bits, self._first_hour)
