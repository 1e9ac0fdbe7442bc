"""The published hourly prices that stand in for an aggregate's, where a member does not have the aggregate's buses."""

from collections.abc import Iterator
from decimal import Decimal

from settlement.arrays.contract_prices import PublishedPrices
from settlement.facts.operating_day import COMPONENTS, CONGESTION, LOSS, OperatingDay
from settlement.reconciliation.pricing_points import pricing_nodes
from trueup.reports import cells

# By column, each hour's printed value.
Series = dict[str, list[str | None]]


def published_series(day: OperatingDay, pricing: str) -> Iterator[tuple[str, Series]]:
    """For the `residual` or `zone` contracts that are priced at a published point: the EDC or the zone, and its day."""
    published = PublishedPrices(day)
    for territory in day.layout.territories:
        name = territory.edc.id if pricing == "residual" else str(territory.edc.zone)
        contracts = (contract for contract in territory.contracts if contract.pricing == pricing)
        for point in dict.fromkeys(point for contract in contracts for point in pricing_nodes(day, contract) or ()):
            if published.has_lmp(point).any():
                yield name, _series(published, point)


def _series(published: PublishedPrices, point: str) -> Series:
    series: Series = {
        name: [cells.price(price) or None for price in published.price({point: Decimal(1)}, component)]
        for component, name in enumerate(COMPONENTS)
    }
    has_rate = published.has_adjusted_rate(point).tolist()
    for component in (CONGESTION, LOSS):
        rates = zip(published.adjusted_rate(point, component), has_rate, strict=True)
        series[f"{COMPONENTS[component]}_adjustment"] = [cells.price(rate) if known else None for rate, known in rates]
    return series
