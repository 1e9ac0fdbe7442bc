"""Each bus's share of its EDC's residual load: in real time, as the day-ahead default, and for ARRs and FTRs.

Manual 28, section 3; Manual 11, section 2; Manual 6, sections 3 and 4.
"""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.market_calendar import EASTERN, hour_of
from models.money import ZERO
from models.units import PRICE_PLACES
from settlement.arrays.residual_load import Prices, ResidualLoad
from settlement.arrays.territory_load import territory_loads
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import OperatingDay


class Factor(NamedTuple):
    pnode: str
    bus_load: Decimal
    residual_load: Decimal
    factor: Decimal


@money.exact
def factors_of(residual: ResidualLoad, hour: int) -> list[Factor]:
    """For the day's nth hour, over the buses that have both load and an LMP. Equal where the load adds up to zero."""
    load = residual.load
    rows = zip(load.territory.buses, residual.bus_loads(hour), load.priced[:, hour].tolist(), strict=True)
    buses = [(bus, *loads) for bus, loads, priced in rows if priced]
    total = residual.original.mwh[hour]
    return [Factor(bus, mwh, rest, rest / total if total else Decimal(1) / len(buses)) for bus, mwh, rest in buses]


def real_time_factors(day: OperatingDay, hour: int) -> dict[str, list[Factor]]:
    """By EDC, for an hour of the market calendar that lies in `day`."""
    loads = territory_loads(day)
    return {load.territory.edc.id: factors_of(ResidualLoad(load), day.hours.index(hour)) for load in loads}


def day_ahead_reference_hour(operating_day: date) -> int:
    """The hour whose real-time factors are the default for all of the day's hours: 08:00 Eastern, a week before."""
    return hour_of(datetime.combine(operating_day - timedelta(weeks=1), time(8), EASTERN))


@money.exact
def preliminary_prices(day: OperatingDay, factors: Sequence[Factor]) -> list[Prices]:
    """The residual LMP that fixed factors give, in the order of COMPONENTS. None where a bus lacks its price."""
    weighted = [factor for factor in factors if factor.factor]
    shares = [factor.factor for factor in weighted]

    def price(lmps: list[int], divisor: int) -> Decimal:
        total = sum((share * lmp for share, lmp in zip(shares, lmps, strict=True)), ZERO)
        return total.scaleb(-PRICE_PLACES) / divisor

    return [
        [
            price(hour, lmp.divisor) if known and shares else None
            for hour, known in zip(lmp.values.T.tolist(), lmp.present.all(axis=0).reshape(-1), strict=True)
        ]
        for lmp in day.lmps(Ids(day.registry.lmp_node(factor.pnode) for factor in weighted))
    ]


class Peak(NamedTuple):
    hour: int
    mwh: Decimal
    # How many hours had any load: the peak is the year's only if they are all there.
    hours_seen: int


@money.exact
def peak_hour(days: Iterable[OperatingDay]) -> Peak | None:
    """The hour of the region's highest load, the earliest of equals. Last year's gives the ARR/FTR factors."""
    hours: dict[int, Decimal] = {}
    for day in days:
        for load in territory_loads(day):
            has_load = load.has_energy & load.counted
            for hour, mwh, counts in zip(day.hours, load.edc_load, has_load.tolist(), strict=True):
                if counts:
                    hours[hour] = hours.get(hour, ZERO) + mwh
    peak = max(sorted(hours), key=hours.__getitem__, default=None)
    return None if peak is None else Peak(peak, hours[peak], len(hours))
