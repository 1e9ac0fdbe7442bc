"""From a whole market's run, the figures that PJM would publish for its members. They are input events."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

from models import money
from models.errors import InputError
from models.market_calendar import hour_text
from models.units import FIGURE_PLACES, PRICE_PLACES, RATE_PLACES
from settlement.arrays.residual_load import Prices, aggregates
from settlement.arrays.territory_load import territory_loads
from settlement.checks.published import own_figures
from settlement.close import Settlement
from settlement.facts.operating_day import COMPONENTS, CONGESTION, LOSS, TOTAL, OperatingDay

Fields = dict[str, Any]


def market_figures(settlement: Settlement, days: Iterable[OperatingDay]) -> Iterator[Fields]:
    """The month's figures, and then each of `days`' prices at the aggregates that price a contract."""
    if settlement.settings.members:
        raise InputError("this run is in the member's view: market figures come from a run of the whole market")
    figures = own_figures(settlement.month, settlement.averages, settlement.allocations, settlement.schedule_9)
    for name, subject, value in figures:
        fields = {"type": "market_figure", "month": str(settlement.month), "name": name, "id": subject}
        yield {key: given for key, given in fields.items() if given} | {"value": _text(value, FIGURE_PLACES)}
    for day in days:
        yield from _aggregate_prices(day)


@money.exact
def _aggregate_prices(day: OperatingDay) -> list[Fields]:
    residuals, zones = aggregates(territory_loads(day))
    events: dict[tuple[str, str], Fields] = {}
    for residual in residuals:
        territory = residual.load.territory
        points = {day.registry.published_point(c): c.pricing for c in territory.contracts if c.pricing != "nodal"}
        for point, pricing in points.items():
            aggregate = residual.original if pricing == "residual" else zones[str(territory.edc.zone)]
            if all(price is None for price in aggregate.prices[TOTAL]):
                continue
            start = hour_text(day.hours.start)
            prices = dict(zip(COMPONENTS, (_texts(part, PRICE_PLACES) for part in aggregate.prices), strict=True))
            events["lmp", point] = {"type": "lmp", "pnode": day.registry.lmp_node(point), "start": start, **prices}
            if pricing == "residual":
                rates = {
                    COMPONENTS[part]: _texts([rate or Decimal(0) for rate in residual.adjustment(part)], RATE_PLACES)
                    for part in (CONGESTION, LOSS)
                }
                events["adjusted_rate", point] = {"type": "adjusted_rate", "pnode": point, "start": start, **rates}
    return list(events.values())


def _text(value: Decimal, places: int) -> str:
    return money.plain(money.round_to(value, places))


def _texts(values: Prices, places: int) -> list[str | None]:
    return [None if value is None else _text(value, places) for value in values]
