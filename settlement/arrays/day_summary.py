"""All that a month's close needs from one day. It is small, and does not depend on the order in which facts came."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

import msgspec
import numpy as np

from models import money
from models.blocks import Feed
from models.documents import Document
from models.market_calendar import hour_text
from models.meter_kinds import AVERAGE_NODE, AverageKind
from models.money import ZERO
from models.pjm_zones import REGION
from models.registry_events import Edc
from models.units import PRICE_PLACES
from settlement.arrays import doubts
from settlement.arrays.contract_prices import ContractPrices, PublishedPrices
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.layout import Territory
from settlement.arrays.reconciliation import DayRates, TerritoryReconciliation
from settlement.arrays.residual_load import AggregatePrice, ResidualLoad, aggregates
from settlement.arrays.territory_load import TerritoryLoad, territory_loads
from settlement.arrays.weighted_sums import WeightedSums, lmp_range, partial_prices, weighted_sums
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.irregularities import irregularities
from settlement.facts.operating_day import COMPONENTS, CONGESTION, LOSS, TOTAL, OperatingDay
from settlement.findings import HourMark, marks
from settlement.load.region import RegionLoad, region_load
from settlement.reconciliation.items import rate_items
from settlement.suspects.filed import EvidenceTotals, evidence_totals

# Raised whenever the same facts would give another summary. Stored summaries of another version are worked out afresh.
SUMMARY_VERSION = 2
# Quotients are stored to this many decimals, far below anything that can move a cent.
_STORED_STEP = Decimal("1e-40")


class ContractDay(msgspec.Struct, frozen=True, array_like=True, gc=False):
    id: str
    lse: str
    load: Decimal
    # Reconciled MWh with losses, to KWH_AS_MWH_PLACES, and de-rated, to DELTA_PLACES.
    kwh: int
    delta: int
    # One for each of PRICED_ITEMS and then of `rate_items`, or none where all are zero.
    amounts: list[int]


class PricedLoad(msgspec.Struct, frozen=True, gc=False):
    """What some load buses give to the load-weighted average."""

    # Σ MWh and Σ MWh × LMP, by hour.
    mwh: list[Decimal]
    cost: list[Decimal]
    # The sum and the number of all their LMPs, for the plain average, and the range of the weighted ones.
    lmp_total: Decimal
    lmp_count: int
    lowest_lmp: Decimal
    highest_lmp: Decimal
    has_load: bool


class TerritoryDay(msgspec.Struct, frozen=True, gc=False):
    edc: str
    has_loss_factor: bool
    has_ehv_losses: bool
    load: Decimal
    priced: PricedLoad
    contracts: list[ContractDay]
    # A member is asked only for what its lines need. These say which of its data the day's reconciliation used.
    is_reconciled: bool
    is_priced_from_buses: bool
    adjusted_contracts: list[str]


class HourlyPrices(msgspec.Struct, frozen=True, gc=False):
    """A residual aggregate's or a zone's day, printed to 6 decimals."""

    kind: str
    id: str
    start: str
    series: dict[str, list[str | None]]


class DaySummary(msgspec.Struct, frozen=True, gc=False):
    day: date
    territories: list[TerritoryDay]
    region: RegionLoad
    # Of `region.buses`. Where there is one, it takes the territories' place in the load-weighted average.
    downloaded: PricedLoad | None
    sums: dict[AverageKind, WeightedSums]
    # The rates that have at least one hour.
    rates: list[str]
    marks: list[HourMark]
    prices: list[HourlyPrices]
    # A month's corrections, figures and Schedule 9 events are filed under its first day.
    documents: list[Document]
    # What a filed correction is held against. It moves no amount.
    evidence: EvidenceTotals | None

    @money.exact
    def hourly_load_and_cost(self) -> tuple[list[Decimal], list[Decimal]]:
        """The region's Σ MWh and Σ MWh × LMP for each hour. Both are empty where no EDC is registered."""
        parts = [self.downloaded] if self.downloaded else [territory.priced for territory in self.territories]
        loads = zip(*(part.mwh for part in parts), strict=True)
        costs = zip(*(part.cost for part in parts), strict=True)
        return [sum(hour, ZERO) for hour in loads], [sum(hour, ZERO) for hour in costs]


@money.exact
def summarise(day: OperatingDay) -> DaySummary:
    book = day.rules.book
    residuals, zones = aggregates(territory_loads(day))
    published, rates, items = PublishedPrices(day), DayRates(day), rate_items(day.registry, day.day)
    found = [*irregularities(day), *partial_prices(day)]
    territories = []
    for residual in residuals:
        load, edc = residual.load, residual.load.territory.edc
        prices = ContractPrices(published, residual, zones[str(edc.zone)])
        reconciliation = TerritoryReconciliation(prices, rates, list(items.values()))
        territories.append(_territory_day(prices, reconciliation))
        plain = residual.original.is_plain_average | residual.revised.is_plain_average
        found += [*load.gaps(), *reconciliation.gaps, *marks("plain_residual_price", [edc.id], plain)]
        if book.warns_of_doubtful_input:
            found += doubts.load_doubts(load)
        if book.has_member_view and not book.member_view and published.at_aggregates:
            found += doubts.published_differences(prices)
    for name, zone in zones.items():
        found += marks("plain_zone_price", [name], zone.is_plain_average)

    region = region_load(day)
    downloaded = None if region.buses is None else _downloaded_load(day, region.buses)
    if downloaded:
        found += downloaded.bus_gaps()
    if book.warns_of_doubtful_input:
        areas = region.buses or day.registry.downloaded_buses.keys() & day.registry.load_buses.keys()
        found += [*doubts.rate_doubts(day, items), *doubts.price_sources(day, list(areas))]
    return DaySummary(
        day.day,
        territories,
        region,
        downloaded=_priced_load(downloaded) if downloaded else None,
        sums={kind: weighted_sums(day, kind) for kind in AVERAGE_NODE},
        rates=rates.given,
        marks=sorted(found, key=lambda mark: (mark.code, mark.subject, mark.hours, mark.mwh)),
        prices=list(_hourly_prices(day, residuals, zones)),
        documents=day.documents,
        evidence=evidence_totals(day) if book.warns_of_doubtful_input else None,
    )


def _territory_day(prices: ContractPrices, reconciliation: TerritoryReconciliation) -> TerritoryDay:
    load, kwh = prices.residual.load, reconciliation.kwh
    contracts = zip(
        load.territory.contracts,
        load.contract_loads(),
        kwh.sum(axis=1).tolist(),
        sum_products("ch,h->c", kwh, load.derating).tolist(),
        reconciliation.amounts.tolist(),
        strict=True,
    )
    return TerritoryDay(
        load.territory.edc.id,
        has_loss_factor=bool(load.loss_factor.present.any()),
        has_ehv_losses=bool(load.ehv_losses.present.any()),
        load=sum(load.edc_load, ZERO),
        priced=_priced_load(load),
        contracts=[
            ContractDay(contract.id, str(contract.lse), mwh, with_losses, delta, amounts if any(amounts) else [])
            for contract, mwh, with_losses, delta, amounts in contracts
        ],
        is_reconciled=bool(kwh.any()),
        is_priced_from_buses=bool(kwh.any()) and None in prices.nodes,
        adjusted_contracts=reconciliation.adjusted if prices.published.day.rules.book.member_view else [],
    )


def _downloaded_load(day: OperatingDay, buses: list[str]) -> TerritoryLoad:
    """The buses as one territory with no meters, no contracts and no losses."""
    nothing = Series(np.zeros((1, len(day.hours)), np.int64), np.zeros((1, len(day.hours)), bool))
    no_rows, no_hours = nothing.rows(slice(0)), nothing.rows(0)
    return TerritoryLoad(
        Territory(Edc.model_construct(id=REGION, fully_metered=False), slice(0), slice(0), buses),
        energy=day.facts(Feed.BUS_ENERGY).take(Ids(buses)),
        lmps=day.lmps(day.layout.prices_at(buses)),
        schedules=no_rows,
        kwh=no_rows,
        unreported=no_rows.present,
        loss_factor=no_hours,
        ehv_losses=no_hours,
        metered=no_hours,
    )


def _priced_load(load: TerritoryLoad) -> PricedLoad:
    lmp = load.lmps[TOTAL]

    def in_dollars(scaled: int) -> Decimal:
        return _stored(money.from_scaled(scaled, PRICE_PLACES) / lmp.divisor)

    lowest, highest = lmp_range(lmp.values, load.priced, axis=None)
    return PricedLoad(
        mwh=[_stored(mwh) for mwh in load.priced_load],
        cost=[_stored(cost) for cost in load.cost()],
        lmp_total=in_dollars(sum(lmp.values.sum(axis=0).tolist())),
        lmp_count=int(np.count_nonzero(lmp.present)),
        lowest_lmp=in_dollars(int(lowest)),
        highest_lmp=in_dollars(int(highest)),
        has_load=bool(load.has_energy.any()),
    )


def _stored(quotient: Decimal) -> Decimal:
    return quotient.quantize(_STORED_STEP).normalize()


def _hourly_prices(
    day: OperatingDay, residuals: list[ResidualLoad], zones: dict[str, AggregatePrice]
) -> Iterator[HourlyPrices]:
    # A zone of one EDC with no nodal load has the very series of its residual aggregate.
    already_printed: dict[int, list[str | None]] = {}

    def texts(hourly: Sequence[Decimal | None]) -> list[str | None]:
        if id(hourly) not in already_printed:
            already_printed[id(hourly)] = money.texts(hourly, PRICE_PLACES)
        return already_printed[id(hourly)]

    def printed(kind: str, name: str, aggregate: AggregatePrice, **more: list[Decimal | None]) -> HourlyPrices:
        series: dict[str, Sequence[Decimal | None]] = {
            "mwh": aggregate.mwh,
            **dict(zip(COMPONENTS, aggregate.prices, strict=True)),
            **more,
        }
        return HourlyPrices(kind, name, hour_text(day.hours.start), {key: texts(each) for key, each in series.items()})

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
