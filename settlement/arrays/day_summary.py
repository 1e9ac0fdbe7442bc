"""All that a month's close needs from one day. It is small, and does not depend on the order in which facts came."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

import msgspec

from models import money
from models.blocks import Feed
from models.documents import Document
from models.market_calendar import hour_text
from models.money import ZERO
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.reconciliation import TerritoryReconciliation
from settlement.arrays.residual_load import AggregatePrice, ResidualLoad, aggregates
from settlement.arrays.territory_load import territory_loads
from settlement.arrays.weighted_sums import AverageKind, WeightedSums, weighted_sums
from settlement.facts.operating_day import COMPONENTS, CONGESTION, LOSS, TOTAL, OperatingDay
from settlement.findings import HourMark, marks

# Raised whenever the same facts would give another summary. Stored summaries of another version are worked out afresh.
SUMMARY_VERSION = 1
_KEPT_PLACES = Decimal("1e-40")


class ContractDay(msgspec.Struct, frozen=True, array_like=True, gc=False):
    id: str
    lse: str
    load: Decimal
    # Reconciled: kWh to 6 decimals, and Δ in MWh to 21.
    kwh: int
    delta: int
    # One for each of HOURLY_ITEMS, or none where all are zero.
    amounts: list[int]


class TerritoryDay(msgspec.Struct, frozen=True, gc=False):
    edc: str
    has_loss_factor: bool
    load: Decimal
    # The load-weighted average's terms, by hour.
    priced_load: list[Decimal]
    cost: list[Decimal]
    # For the plain average: the sum of the buses' LMPs to 6 decimals, and their number.
    lmp_total: int
    lmp_count: int
    has_load: bool
    contracts: list[ContractDay]


class HourlyPrices(msgspec.Struct, frozen=True, gc=False):
    """A residual aggregate's or a zone's day, printed to 6 decimals."""

    kind: str
    id: str
    start: str
    series: dict[str, list[str | None]]


class DaySummary(msgspec.Struct, frozen=True, gc=False):
    day: date
    territories: list[TerritoryDay]
    sums: dict[AverageKind, WeightedSums]
    # The rates that have at least one hour.
    rates: list[str]
    marks: list[HourMark]
    prices: list[HourlyPrices]
    # A month's corrections and Schedule 9 events are filed under its first day.
    documents: list[Document]

    @money.exact
    def hourly_load_and_cost(self) -> tuple[list[Decimal], list[Decimal]]:
        """The region's Σ MWh and Σ MWh × LMP for each hour. Both are empty where no EDC is registered."""
        loads = zip(*(territory.priced_load for territory in self.territories), strict=True)
        costs = zip(*(territory.cost for territory in self.territories), strict=True)
        return [sum(hour, ZERO) for hour in loads], [sum(hour, ZERO) for hour in costs]


@money.exact
def summarise(day: OperatingDay) -> DaySummary:
    residuals, zones = aggregates(territory_loads(day))
    found = list(day.irregularities())
    territories = []
    for residual in residuals:
        load, edc = residual.load, residual.load.territory.edc
        territory, gaps = _territory_day(day, residual, zones[str(edc.zone)])
        territories.append(territory)
        plain = residual.original.is_plain_average | residual.revised.is_plain_average
        found += [*load.gaps(), *gaps, *marks("plain_residual_price", [edc.id], plain)]
    for name, zone in zones.items():
        found += marks("plain_zone_price", [name], zone.is_plain_average)
    rates = day.facts(Feed.BILLING_RATE)
    kinds: tuple[AverageKind, ...] = ("generation", "transfer_bus", "transfer_interface")
    return DaySummary(
        day.day,
        territories,
        {kind: weighted_sums(day, kind) for kind in kinds},
        sorted(name for name, hours in zip(rates.ids.to_pylist(), rates.present, strict=False) if hours.any()),
        sorted(found, key=lambda mark: (mark.code, mark.subject, mark.hours)),
        list(_hourly_prices(day, residuals, zones)),
        day.documents,
    )


def _territory_day(
    day: OperatingDay, residual: ResidualLoad, zone: AggregatePrice
) -> tuple[TerritoryDay, list[HourMark]]:
    load = residual.load
    reconciliation = TerritoryReconciliation(day, residual, zone)
    amounts, gaps = reconciliation.amounts()
    contracts = zip(
        load.territory.contracts,
        load.contract_loads(),
        reconciliation.kwh.sum(axis=1).tolist(),
        sum_products("ch,h->c", reconciliation.kwh, load.kept).tolist(),
        amounts.tolist(),
        strict=True,
    )
    lmp = load.lmps[TOTAL]
    return TerritoryDay(
        load.territory.edc.id,
        bool(load.loss_factor.present.any()),
        sum(load.edc_load, ZERO),
        [_kept(mwh) for mwh in load.priced_load],
        [_kept(cost) for cost in load.cost()],
        sum(lmp.values.sum(axis=0).tolist()),
        int(lmp.present.sum()),
        bool(load.energy.present.any()),
        [
            ContractDay(contract.id, str(contract.lse), mwh, kwh, delta, items if any(items) else [])
            for contract, mwh, kwh, delta, items in contracts
        ],
    ), gaps


def _kept(quotient: Decimal) -> Decimal:
    return quotient.quantize(_KEPT_PLACES).normalize()


def _hourly_prices(
    day: OperatingDay, residuals: list[ResidualLoad], zones: dict[str, AggregatePrice]
) -> Iterator[HourlyPrices]:
    def printed(kind: str, name: str, aggregate: AggregatePrice, **more: list[Decimal | None]) -> HourlyPrices:
        series: dict[str, Sequence[Decimal | None]] = {
            "mwh": aggregate.mwh,
            **dict(zip(COMPONENTS, aggregate.prices, strict=True)),
            **more,
        }
        texts = {key: money.texts(hourly, 6) for key, hourly in series.items()}
        return HourlyPrices(kind, name, hour_text(day.hours.start), texts)

    for residual in residuals:
        if residual.load.priced.any():
            yield printed(
                "residual",
                residual.load.territory.edc.id,
                residual.original,
                total_adjustment=residual.adjustment(TOTAL),
                congestion_adjustment=residual.adjustment(CONGESTION),
                loss_adjustment=residual.adjustment(LOSS),
            )
    for name, zone in zones.items():
        if any(price is not None for price in zone.prices[TOTAL]):
            yield printed("zone", name, zone)
