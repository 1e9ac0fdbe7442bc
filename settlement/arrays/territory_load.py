"""Hourly load in each EDC's territory: scaled to revenue meters, then de-rated for losses (Manual 28, 3.5)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from models import money
from models.blocks import Feed, Ints, Mask
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.layout import Territory
from settlement.facts.hourly_facts import Series
from settlement.facts.operating_day import TOTAL, OperatingDay
from settlement.findings import HourMark, marks

_WHOLE = 10**12


@dataclass(frozen=True)
class TerritoryLoad:
    territory: Territory
    # Buses by hours.
    energy: Series
    lmps: list[Series]
    # Contracts by hours.
    schedules: Series
    kwh: Series
    # The rest are by hour.
    loss_factor: Series
    metered: Series

    @cached_property
    def counted(self) -> Mask:
        """An hour that lacks its loss factor, on a day that has others, is left out."""
        present = self.loss_factor.present
        return present if present.any() else ~present

    @cached_property
    def kept(self) -> Ints:
        """1 − the loss factor, to 12 decimals, and 0 for an hour that is left out."""
        return (_WHOLE - self.loss_factor.values) * self.counted

    @cached_property
    def estimated(self) -> Ints:
        total: Ints = self.energy.values.sum(axis=0)
        return total

    @cached_property
    def is_scaled(self) -> Mask:
        scaled: Mask = self.metered.present & (self.estimated != 0) & self.territory.edc.fully_metered
        return scaled

    @cached_property
    def priced(self) -> Mask:
        """The bus hours that have both MWh and an LMP. Only they enter an average."""
        return self.energy.present & self.lmps[TOTAL].present & self.counted

    @cached_property
    def priced_buses(self) -> Ints:
        count: Ints = np.count_nonzero(self.priced, axis=0)
        return count

    @cached_property
    def lacks_component(self) -> Mask:
        """Components by hours: some priced bus does not have it."""
        lacking = np.zeros((len(self.lmps), len(self.kept)), bool)
        for component, lmp in enumerate(self.lmps):
            if not lmp.present.all():
                lacking[component] = (self.priced & ~lmp.present).any(axis=0)
        return lacking

    @money.exact
    def as_load(self, sums: list[int], places: int) -> list[Decimal]:
        """Hourly sums over `bus_energy`, scaled and de-rated. They share one factor, so only the sums are divided."""
        return [
            money.from_scaled(total * numerator, places + 12) / denominator
            for total, (numerator, denominator) in zip(sums, self._factors, strict=True)
        ]

    @cached_property
    def _factors(self) -> list[tuple[int, Decimal]]:
        """Each hour's metered over estimated load, times 1 − the loss factor."""
        metered = np.where(self.is_scaled, self.metered.values, 1).tolist()
        estimated = np.where(self.is_scaled, self.estimated, 1).tolist()
        return [
            (kept * top, Decimal(bottom))
            for kept, top, bottom in zip(self.kept.tolist(), metered, estimated, strict=True)
        ]

    @cached_property
    def edc_load(self) -> list[Decimal]:
        return self.as_load(self.estimated.tolist(), 6)

    @cached_property
    def priced_load(self) -> list[Decimal]:
        return self.edc_load if self.priced.all() else self.as_load(self._priced_energy.sum(axis=0).tolist(), 6)

    def cost(self, component: int = TOTAL) -> list[Decimal]:
        """Σ bus load × price for each hour."""
        return self._costs[component]

    @cached_property
    def _costs(self) -> list[list[Decimal]]:
        sums = sum_products("bh,pbh->ph", self._priced_energy, np.stack([lmp.values for lmp in self.lmps]))
        return [self.as_load(hourly, 12) for hourly in sums.tolist()]

    @cached_property
    def _priced_energy(self) -> Ints:
        return self.energy.values * self.priced

    def contract_loads(self) -> list[Decimal]:
        """Each contract's de-rated load over the day."""
        return [money.from_scaled(total, 18) for total in sum_products("ch,h->c", self.schedules.values, self.kept)]

    def gaps(self) -> Iterator[HourMark]:
        territory = self.territory
        yield from marks("missing_bus_energy", territory.buses, ~self.energy.present)
        yield from marks("missing_lmp", territory.buses, ~self.lmps[TOTAL].present)
        yield from marks("missing_schedule", [contract.id for contract in territory.contracts], ~self.schedules.present)
        yield from marks("missing_loss_factor", [territory.edc.id], ~self.loss_factor.present)
        if territory.edc.fully_metered:
            yield from marks("not_scaled", [territory.edc.id], ~self.is_scaled & self.energy.present.any(axis=0))


def territory_loads(day: OperatingDay) -> list[TerritoryLoad]:
    layout = day.layout
    energy = day.facts(Feed.BUS_ENERGY).take(layout.load_buses)
    lmps = day.lmps(layout.load_bus_prices)
    schedules = day.facts(Feed.LOAD_SCHEDULE).take(layout.contracts)
    kwh = day.facts(Feed.LOAD_RECONCILIATION).take(layout.contracts)
    factors = day.facts(Feed.LOSS_FACTOR).take(layout.edcs)
    return [
        TerritoryLoad(
            territory,
            energy.rows(territory.bus_rows),
            [lmp.rows(territory.bus_rows) for lmp in lmps],
            schedules.rows(territory.contract_rows),
            kwh.rows(territory.contract_rows),
            Series(factors.values[row], factors.present[row]),
            _metered_load(territory, day.readings),
        )
        for row, territory in enumerate(layout.territories)
    ]


def _metered_load(territory: Territory, readings: Series) -> Series:
    """Net tie imports plus generation. It is present where the EDC has meters and all of them have a reading."""
    own = readings.rows(territory.meter_rows)
    return Series(territory.meter_signs @ own.values, own.present.sum(axis=0) == max(len(territory.meter_rows), 1))
