"""Residual Metered Load: a territory's load less what is priced at its own nodes, and the prices that go with it.

Manual 28, section 3, and PJM's Residual Metered Load Pricing overview.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from operator import truediv

import numpy as np

from models import money
from models.blocks import Ints, Mask
from models.money import ZERO
from models.units import FACTOR_PLACES, KWH_AS_MWH_PLACES, MWH_PLACES, PRICE_PLACES
from settlement.arrays.exact_sums import Exact
from settlement.arrays.layout import SHARE_PLACES
from settlement.arrays.territory_load import TerritoryLoad
from settlement.facts.operating_day import COMPONENTS, TOTAL

# By hour. None where a price that it needs is missing.
Prices = list[Decimal | None]
KWH_IN_A_MWH = 10 ** (KWH_AS_MWH_PLACES - MWH_PLACES)
# One MWh, and one dollar, as integers: nodal load is kWh × a share × (1 − the loss factor), and its cost that × an LMP.
_NODAL_MWH_UNIT = Decimal(10 ** (KWH_AS_MWH_PLACES + SHARE_PLACES + FACTOR_PLACES))
_NODAL_COST_UNIT = Decimal(10 ** (KWH_AS_MWH_PLACES + SHARE_PLACES + FACTOR_PLACES + PRICE_PLACES))


@dataclass(frozen=True)
class AggregatePrice:
    mwh: list[Decimal]
    # In the order of COMPONENTS.
    prices: list[Prices]

    @property
    def is_plain_average(self) -> Mask:
        return np.array(
            [not mwh and price is not None for mwh, price in zip(self.mwh, self.prices[TOTAL], strict=True)]
        )


@money.exact
def zone_price(territories: Sequence[TerritoryLoad]) -> AggregatePrice:
    """The physical zone: all bus load of all its EDCs."""
    costs = [_added([load.cost(component) for load in territories]) for component in range(len(COMPONENTS))]
    return _weighted(territories, _added([load.priced_load for load in territories]), costs)


def _added(series: list[list[Decimal]]) -> list[Decimal]:
    return series[0] if len(series) == 1 else [sum(hour, ZERO) for hour in zip(*series, strict=True)]


class ResidualLoad:
    def __init__(self, load: TerritoryLoad) -> None:
        self.load = load
        placements = np.array(load.territory.placements, object).reshape(-1, 3)
        self._contracts, self._buses = placements[:, :2].T.astype(np.int64)
        self._shares = placements[:, 2:]
        self._scheduled_kwh = load.schedules.values[self._contracts] * KWH_IN_A_MWH

    @cached_property
    def original(self) -> AggregatePrice:
        return self._less(self._scheduled_kwh)

    @cached_property
    def revised(self) -> AggregatePrice:
        """With the nodal contracts' reconciled load in place of their scheduled load."""
        kwh = self.load.kwh.values[self._contracts]
        if not kwh.any():
            return self.original
        return self._less(self._scheduled_kwh + kwh)

    @cached_property
    def is_revised(self) -> Mask:
        """The hours in which nodal load was reconciled."""
        revised: Mask = (self.load.kwh.values[self._contracts] != 0).any(axis=0)
        return revised

    def adjustment(self, component: int) -> Prices:
        """The adjusted distribution reconciliation rate: the revised price less the original."""
        return self._adjustments[component]

    @cached_property
    @money.exact
    def _adjustments(self) -> list[Prices]:
        is_revised = self.is_revised.tolist()
        if not any(is_revised):
            unchanged: Prices = [ZERO] * len(is_revised)
            return [unchanged] * len(COMPONENTS)

        def difference(revised: bool, before: Decimal | None, after: Decimal | None) -> Decimal | None:
            if not revised:
                return ZERO
            return None if before is None or after is None else after - before

        components = zip(self.original.prices, self.revised.prices, strict=True)
        return [list(map(difference, is_revised, before, after)) for before, after in components]

    @money.exact
    def bus_loads(self, hour: int) -> list[tuple[Decimal, Decimal]]:
        """Each bus's load in the day's nth hour, and its residual load."""
        load = self.load
        factor = load.as_load([1] * len(load.derating), MWH_PLACES)[hour]
        bus_loads = [factor * energy for energy in load.energy.values[:, hour].tolist()]
        residual = list(bus_loads)
        for contract, bus, share in load.territory.placements:
            nodal = int(load.schedules.values[contract, hour]) * share * int(load.derating[hour])
            residual[bus] -= money.from_scaled(nodal, MWH_PLACES + SHARE_PLACES + FACTOR_PLACES)
        return list(zip(bus_loads, residual, strict=True))

    @money.exact
    def _less(self, nodal_kwh: Ints) -> AggregatePrice:
        """The territory's aggregate, less `nodal_kwh` (placements by hours) times each placement's share."""
        load = self.load
        if not load.territory.placements:
            return _weighted([load], load.priced_load, [load.cost(n) for n in range(len(COMPONENTS))])
        placed = nodal_kwh * self._shares * load.priced[self._buses]

        def without(totals: list[Decimal], nodal: Exact, unit: Decimal) -> list[Decimal]:
            derated = nodal.sum(axis=0) * load.derating
            return [total - part / unit for total, part in zip(totals, derated, strict=True)]

        costs = [
            without(load.cost(component), placed * lmp.values[self._buses], _NODAL_COST_UNIT * lmp.divisor)
            for component, lmp in enumerate(load.lmps)
        ]
        return _weighted([load], without(load.priced_load, placed, _NODAL_MWH_UNIT), costs)


def _weighted(territories: Sequence[TerritoryLoad], mwh: list[Decimal], costs: list[list[Decimal]]) -> AggregatePrice:
    """Cost over MWh. Where the weights add up to zero, the plain average of the buses."""
    buses = np.sum([load.priced_buses for load in territories], axis=0).tolist()
    lacking = np.any([load.lacks_component for load in territories], axis=0).tolist()

    def plain_average(component: int, hour: int) -> Decimal:
        total = sum(int(load.lmps[component].values[load.priced[:, hour], hour].sum()) for load in territories)
        return money.from_scaled(total, PRICE_PLACES) / int(buses[hour] * territories[0].lmps[component].divisor)

    def price(component: int, hour: int) -> Decimal | None:
        if lacking[component][hour] or not buses[hour]:
            return None
        return costs[component][hour] / mwh[hour] if mwh[hour] else plain_average(component, hour)

    prices: list[Prices]
    if all(mwh) and all(buses) and not any(map(any, lacking)):
        prices = [list(map(truediv, cost, mwh)) for cost in costs]
    else:
        prices = [[price(component, hour) for hour in range(len(mwh))] for component in range(len(costs))]
    return AggregatePrice(mwh, prices)


def aggregates(loads: Sequence[TerritoryLoad]) -> tuple[list[ResidualLoad], dict[str, AggregatePrice]]:
    """Each territory's residual aggregate, and each zone's price."""
    residuals = [ResidualLoad(load) for load in loads]
    zones: dict[str, list[ResidualLoad]] = {}
    for residual in residuals:
        zones.setdefault(str(residual.load.territory.edc.zone), []).append(residual)
    return residuals, {zone: _zone_of(zones[zone]) for zone in sorted(zones)}


def _zone_of(residuals: list[ResidualLoad]) -> AggregatePrice:
    if len(residuals) == 1 and not residuals[0].load.territory.placements:
        return residuals[0].original
    return zone_price([residual.load for residual in residuals])
