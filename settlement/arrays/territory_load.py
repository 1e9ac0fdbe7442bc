"""Hourly load in each EDC's territory: scaled to revenue meters, then de-rated for losses (Manual 28, 3.5)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np

from models import money
from models.blocks import Feed, Ints, Mask
from models.units import COST_PLACES, FACTOR_PLACES, MWH_PLACES
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.layout import Territory
from settlement.arrays.weighted_sums import metered_generation
from settlement.facts.hourly_facts import Series
from settlement.facts.operating_day import TOTAL, OperatingDay
from settlement.findings import HourMark, marks

# A factor of 1.
WHOLE = 10**FACTOR_PLACES


@dataclass(frozen=True)
class TerritoryLoad:
    territory: Territory
    # Buses by hours.
    energy: Series
    lmps: list[Series]
    # Contracts by hours.
    schedules: Series
    kwh: Series
    # The territory's generators by hours: where one has no revenue meter, or no reading of it.
    unreported: Mask
    # The rest are by hour. `metered` holds the ties, the generators and the 500 kV losses.
    loss_factor: Series
    ehv_losses: Series
    metered: Series

    @cached_property
    def counted(self) -> Mask:
        """An hour that lacks its loss factor, on a day that has others, is left out."""
        present = self.loss_factor.present
        return present if present.any() else ~present

    @cached_property
    def derating(self) -> Ints:
        """1 − the loss factor, to FACTOR_PLACES, and 0 for an hour that is left out."""
        derating: Ints = (WHOLE - self.loss_factor.values) * self.counted
        return derating

    @cached_property
    def estimated(self) -> Ints:
        total: Ints = self.energy.values.sum(axis=0)
        return total

    @cached_property
    def has_energy(self) -> Mask:
        hours: Mask = self.energy.present.any(axis=0).reshape(-1)
        return hours

    @cached_property
    def is_scaled(self) -> Mask:
        all_report = self.metered.present & ~self.unreported.any(axis=0)
        scaled: Mask = all_report & (self.estimated != 0) & self.territory.edc.fully_metered
        return scaled

    @cached_property
    def scaling(self) -> tuple[list[int], list[int]]:
        """Each hour's metered over estimated load, as numerators and denominators. It is 1 in an unscaled hour."""
        metered = np.where(self.is_scaled, self.metered.values, 1)
        estimated = np.where(self.is_scaled, self.estimated * self.metered.divisor, 1)
        return metered.tolist(), estimated.tolist()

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
        lacking = np.zeros((len(self.lmps), len(self.derating)), bool)
        for component, lmp in enumerate(self.lmps):
            if not lmp.present.all():
                lacking[component] = (self.priced & ~lmp.present).any(axis=0)
        return lacking

    @money.exact
    def as_load(self, sums: list[int], places: int, divisor: int = 1) -> list[Decimal]:
        """Hourly sums over `bus_energy`, scaled and de-rated. They share one factor, so only the sums are divided."""
        unit = Decimal(divisor).scaleb(places + FACTOR_PLACES)
        hours = zip(sums, self._factors, strict=True)
        return [total * numerator / (denominator * unit) for total, (numerator, denominator) in hours]

    @cached_property
    def _factors(self) -> list[tuple[int, int]]:
        """Each hour's metered over estimated load, times 1 − the loss factor."""
        hours = zip(self.derating.tolist(), *self.scaling, strict=True)
        return [(derating * metered, estimated) for derating, metered, estimated in hours]

    @cached_property
    def edc_load(self) -> list[Decimal]:
        return self.as_load(self.estimated.tolist(), MWH_PLACES)

    @cached_property
    def priced_load(self) -> list[Decimal]:
        if self.priced.all():
            return self.edc_load
        return self.as_load(self._priced_energy.sum(axis=0).tolist(), MWH_PLACES)

    def cost(self, component: int = TOTAL) -> list[Decimal]:
        """Σ bus load × price for each hour."""
        return self._costs[component]

    @cached_property
    def _costs(self) -> list[list[Decimal]]:
        sums = sum_products("bh,pbh->ph", self._priced_energy, np.stack([lmp.values for lmp in self.lmps]))
        return [self.as_load(hourly, COST_PLACES, self.lmps[TOTAL].divisor) for hourly in sums.tolist()]

    @cached_property
    def _priced_energy(self) -> Ints:
        return self.energy.values * self.priced

    def contract_loads(self) -> list[Decimal]:
        """Each contract's de-rated load over the day."""
        totals = sum_products("ch,h->c", self.schedules.values, self.derating)
        return [money.from_scaled(total, MWH_PLACES + FACTOR_PLACES) for total in totals]

    def bus_gaps(self) -> Iterator[HourMark]:
        yield from marks("missing_bus_energy", self.territory.buses, ~self.energy.present)
        yield from marks("missing_lmp", self.territory.buses, ~self.lmps[TOTAL].present)

    def gaps(self) -> Iterator[HourMark]:
        """Loss factors and 500 kV losses are optional: the close drops their gaps where the month has none at all."""
        territory, edc = self.territory, self.territory.edc
        yield from self.bus_gaps()
        yield from marks("missing_schedule", [contract.id for contract in territory.contracts], ~self.schedules.present)
        yield from marks("missing_loss_factor", [edc.id], ~self.loss_factor.present)
        yield from marks("missing_ehv_losses", [edc.id], ~self.ehv_losses.present)
        if edc.fully_metered:
            yield from marks("not_scaled", [edc.id], ~self.is_scaled & self.has_energy)
        if edc.fully_metered and len(territory.meter_rows):
            yield from marks("unmetered_generator", territory.generators, self.unreported & self.has_energy)


def territory_loads(day: OperatingDay) -> list[TerritoryLoad]:
    layout = day.layout
    energy = day.facts(Feed.BUS_ENERGY).take(layout.load_buses)
    lmps = day.lmps(layout.load_bus_prices)
    schedules = day.facts(Feed.LOAD_SCHEDULE).take(layout.contracts)
    kwh = day.facts(Feed.LOAD_RECONCILIATION).take(layout.contracts)
    factors = day.facts(Feed.LOSS_FACTOR).take(layout.edcs)
    ehv_losses = day.facts(Feed.EHV_LOSSES).take(layout.edcs)
    unreported = ~metered_generation(day).present
    return [
        TerritoryLoad(
            territory,
            energy=energy.rows(territory.bus_rows),
            lmps=[lmp.rows(territory.bus_rows) for lmp in lmps],
            schedules=schedules.rows(territory.contract_rows),
            kwh=kwh.rows(territory.contract_rows),
            unreported=unreported[territory.generator_rows],
            loss_factor=factors.rows(row),
            ehv_losses=ehv_losses.rows(row),
            metered=_metered_load(territory, day.readings, ehv_losses.rows(row)),
        )
        for row, territory in enumerate(layout.territories)
    ]


def _metered_load(territory: Territory, readings: Series, ehv_losses: Series) -> Series:
    """It is present where the EDC has meters and all of them have a reading."""
    around = readings.rows(territory.meter_rows)
    total = territory.meter_signs @ around.values + ehv_losses.values * readings.divisor
    return Series(total, around.present.sum(axis=0) == max(len(territory.meter_rows), 1), readings.divisor)
