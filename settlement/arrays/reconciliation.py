"""What each hour of reconciled load costs, item by item (Manual 28, 3.7, 4.4, 5.4, 6.4, 7.3, 8.3, 8.5 and 19.4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import get_args

import numpy as np

from models import money
from models.blocks import Ints, Mask
from models.hourly_events import Service, rate_subject
from models.money import ZERO
from models.registry_events import Edc
from settlement.arrays.exact_sums import Exact, sum_products
from settlement.arrays.residual_load import AggregatePrice, Prices, ResidualLoad, contract_price
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.operating_day import CONGESTION, ENERGY, LOSS, OperatingDay
from settlement.findings import HourMark, marks

PRICED_ITEMS = {"recon_energy": ENERGY, "recon_congestion": CONGESTION, "recon_losses": LOSS}
SERVICES: tuple[str, ...] = get_args(Service)
HOURLY_ITEMS = (*PRICED_ITEMS, *(f"recon_{service}" for service in SERVICES))
# A de-rated price keeps this many decimals before it is multiplied by kWh, which bring nine more as MWh.
_PRICE_PLACES = 36
PRICED_PLACES = _PRICE_PLACES + 9
# kWh as MWh, the loss factor and the rate.
SERVICE_PLACES = 9 + 12 + 12


def rate_areas(service: str, edc: Edc) -> list[str]:
    """The areas whose rates add up to an EDC's rate for a service."""
    match service:
        case "synchronized_reserve":
            return [edc.reserve_zone]
        case "reactive":
            return [str(edc.zone)]
        case "operating_reserve" if edc.region not in (None, "RTO"):
            return ["RTO", str(edc.region)]
    return ["RTO"]


def service_sign(service: str) -> int:
    return -1 if service == "loss_credit" else 1


@dataclass(frozen=True)
class HourlyPricing:
    """An hour's amount is Δ × `on_delta` + contract load × `on_load`."""

    on_delta: Prices
    on_load: Prices | None = None


class TerritoryReconciliation:
    """One territory's reconciliation on one day."""

    def __init__(self, day: OperatingDay, residual: ResidualLoad, zone: AggregatePrice) -> None:
        self._day, self._residual, self._zone = day, residual, zone
        self._load = residual.load
        self._contracts = self._load.territory.contracts
        self.kwh: Ints = self._load.kwh.values * self._load.counted

    def pricing(self, contract: int, item: str) -> HourlyPricing:
        component = PRICED_ITEMS[item]
        if self._contracts[contract].pricing == "residual" and component != ENERGY:
            return HourlyPricing(self._residual.revised.prices[component], self._residual.adjustment(component))
        return HourlyPricing(contract_price(self._residual, self._zone, contract, component))

    @cached_property
    def rates(self) -> dict[str, tuple[Ids, Series]]:
        """For each service, its areas' rate subjects and their rates."""
        edc = self._load.territory.edc
        return {
            name: self._day.rates(*(rate_subject(name, area) for area in rate_areas(name, edc))) for name in SERVICES
        }

    def amounts(self) -> tuple[Exact, list[HourMark]]:
        """Contracts by HOURLY_ITEMS, scaled to PRICED_PLACES or SERVICE_PLACES, and the hours that lack a price."""
        amounts = np.zeros((len(self._contracts), len(HOURLY_ITEMS)), object)
        if not self.kwh.any():
            return amounts, []
        unpriced = np.zeros(self.kwh.shape, bool)
        for rows in self._same_pricing_point():
            pricings = [self.pricing(int(rows[0]), item) for item in PRICED_ITEMS]
            self._add(amounts, unpriced, rows, self.kwh[rows], [pricing.on_delta for pricing in pricings])
            if self._residual.is_revised.any() and any(pricing.on_load for pricing in pricings):
                scheduled = self._load.schedules.values[rows] * 1000 * self._load.counted
                self._add(amounts, unpriced, rows, scheduled, [pricing.on_load for pricing in pricings])
        rates = np.array([service_sign(name) * series.values.sum(axis=0) for name, (_, series) in self.rates.items()])
        amounts[:, len(PRICED_ITEMS) :] = sum_products("ch,ih->ci", self.kwh, rates.astype(object) * self._load.kept)
        gaps = list(marks("missing_components", [contract.id for contract in self._contracts], unpriced))
        for ids, series in self.rates.values():
            gaps += marks("missing_rate", ids.names, ~series.present & (self.kwh != 0).any(axis=0))
        return amounts, gaps

    def _same_pricing_point(self) -> Iterator[Ints]:
        pricings = np.array([contract.pricing for contract in self._contracts])
        yield from (rows for name in ("residual", "zone") if len(rows := np.flatnonzero(pricings == name)))
        yield from np.flatnonzero((pricings == "nodal") & self.kwh.any(axis=1)).reshape(-1, 1)

    @money.exact
    def _add(self, amounts: Exact, unpriced: Mask, rows: Ints, kwh: Ints, prices: list[Prices | None]) -> None:
        kept = [Decimal(share).scaleb(_PRICE_PLACES - 12) for share in self._load.kept.tolist()]
        weights = np.zeros((len(prices), len(kept)), object)
        for item, hourly in enumerate(prices):
            if hourly:
                weights[item] = [round((price or ZERO) * share) for price, share in zip(hourly, kept, strict=True)]
                unpriced[rows] |= (kwh != 0) & np.array([price is None for price in hourly])
        amounts[rows, : len(prices)] += sum_products("ch,ih->ci", kwh, weights)
