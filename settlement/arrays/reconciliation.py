"""What a territory's reconciled load costs on one day, for all its contracts and items at once."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from models import money
from models.blocks import Feed, Ints, Mask
from models.money import ZERO
from models.units import FACTOR_PLACES, KWH_AS_MWH_PLACES, RATE_PLACES
from settlement.arrays.contract_prices import ContractPrices
from settlement.arrays.exact_sums import Exact, sum_products
from settlement.arrays.residual_load import KWH_IN_A_MWH, Prices
from settlement.arrays.territory_load import WHOLE
from settlement.facts.operating_day import CONGESTION, ENERGY, LOSS, OperatingDay
from settlement.findings import HourMark, hour_bits, marks
from settlement.reconciliation.items import RateItem

# The items that are billed at a component of the LMP.
PRICED_ITEMS = {"recon_energy": ENERGY, "recon_congestion": CONGESTION, "recon_losses": LOSS}
# A de-rated price keeps this many decimals before it is multiplied by kWh.
_DERATED_PRICE_PLACES = 36
# The decimals of a priced item's amount, of a rate item's amount, and of de-rated kWh as MWh.
PRICED_PLACES = _DERATED_PRICE_PLACES + KWH_AS_MWH_PLACES
RATED_PLACES = KWH_AS_MWH_PLACES + FACTOR_PLACES + RATE_PLACES
DELTA_PLACES = KWH_AS_MWH_PLACES + FACTOR_PLACES


class Rate(NamedTuple):
    # By hour, to RATE_PLACES, and the hours that have one as bits.
    values: Ints
    present: int


class DayRates:
    """A day's billing rates, taken out of their arrays once for all territories."""

    def __init__(self, day: OperatingDay) -> None:
        facts = day.facts(Feed.BILLING_RATE)
        [series] = facts.parts_of_rows(slice(None), 1)
        *rates, self._none = map(Rate, series.values, hour_bits(series.present))
        self._rates = dict(zip(facts.ids.to_pylist(), rates, strict=True))
        self.given = sorted(subject for subject, rate in self._rates.items() if rate.present)

    def of(self, subject: str) -> Rate:
        return self._rates.get(subject, self._none)


class TerritoryReconciliation:
    def __init__(self, prices: ContractPrices, rates: DayRates, items: Sequence[RateItem]) -> None:
        self._day, self._prices, self._rates, self._items = prices.published.day, prices, rates, items
        self._load = prices.residual.load
        self._names = [contract.id for contract in self._load.territory.contracts]
        self.kwh: Ints = self._load.kwh.values * self._load.counted
        # Contracts by items: PRICED_ITEMS to PRICED_PLACES, and then the rate items to RATED_PLACES.
        self.amounts: Exact = np.zeros((len(self._names), len(PRICED_ITEMS) + len(items)), object)
        self.gaps: list[HourMark] = []
        # The contracts whose scheduled load pays an adjusted rate.
        self.adjusted: list[str] = []
        for rows in self._load.territory.priced_alike:
            self._add_priced_items(rows)
        if self.kwh.any():
            self._add_rate_items()

    def _add_priced_items(self, rows: Ints) -> None:
        """Each hour is Δ × the revised price + the contract's load × the adjusted rate."""
        first, prices = int(rows[0]), self._prices
        is_residual = self._load.territory.contracts[first].pricing == "residual"
        if not is_residual and not self.kwh[rows].any():
            return
        names = [self._names[row] for row in rows.tolist()]
        unpriced = np.zeros((len(rows), len(self._day.hours)), bool)
        if self.kwh[rows].any():
            unpriced |= self._add(rows, self.kwh[rows], [prices.revised(first, part) for part in PRICED_ITEMS.values()])
        is_published = self._day.rules.book.member_view and prices.nodes[first] is not None
        if is_residual and (is_published or (self.kwh.any() and prices.residual.is_revised.any())):
            rates = [prices.adjustment(first, part) for part in PRICED_ITEMS.values()]
            if any(rate != ZERO for hourly in rates for rate in hourly or ()):
                scheduled = self._load.schedules.values[rows] * KWH_IN_A_MWH * self._load.counted
                unpriced |= self._add(rows, scheduled, rates)
                self.adjusted += names
        self.gaps += marks("missing_contract_price" if is_published else "missing_components", names, unpriced)
        if is_published and is_residual:
            point = self._day.registry.published_point(self._load.territory.contracts[first])
            self.gaps += marks("no_adjusted_rate", [point], ~prices.published.has_adjusted_rate(point))

    @money.exact
    def _add(self, rows: Ints, kwh: Ints, prices: Sequence[Prices | None]) -> Mask:
        """Adds de-rated `kwh` × each item's price. Gives the contracts' hours that have kWh and lack a price."""
        scale = _DERATED_PRICE_PLACES - FACTOR_PLACES
        derating = [Decimal(factor).scaleb(scale) for factor in self._load.derating.tolist()]
        weights, lacking = np.zeros((len(prices), len(derating)), object), np.zeros(len(derating), bool)
        for item, hourly in enumerate(prices):
            if hourly:
                weights[item] = [round((price or ZERO) * part) for price, part in zip(hourly, derating, strict=True)]
                lacking |= [price is None for price in hourly]
        has_kwh = kwh.any(axis=1)
        self.amounts[rows[has_kwh], : len(prices)] += sum_products("ch,ih->ci", kwh[has_kwh], weights)
        unpriced: Mask = (kwh != 0) & lacking
        return unpriced

    def _add_rate_items(self) -> None:
        load, edc = self._load, self._load.territory.edc
        [reconciled] = hour_bits((self.kwh != 0).any(axis=0))
        columns, hourly_rates, factors = [], [], []
        for column, item in enumerate(self._items, len(PRICED_ITEMS)):
            subjects = item.rate_subjects(edc)
            rates = [self._rates.of(subject) for subject in subjects]
            for subject, rate in zip(subjects, rates, strict=True):
                if lacking := reconciled & ~rate.present:
                    self.gaps.append(HourMark("missing_rate", subject, lacking))
            if any(rate.present for rate in rates):
                columns.append(column)
                # An item has two rates at most, and their sum still fits 64 bits.
                hourly_rates.append(item.sign * sum(rate.values for rate in rates))
                factors.append(np.full_like(load.derating, WHOLE) if item.with_losses else load.derating)
        if columns:
            rows = np.flatnonzero(self.kwh.any(axis=1))
            weights = np.array(hourly_rates, object) * np.array(factors, object)
            self.amounts[rows[:, None], columns] = sum_products("ch,ih->ci", self.kwh[rows], weights)
