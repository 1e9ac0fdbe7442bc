"""A month's running sums at every pnode, ready to be searched, and one pnode's hours from the facts."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from models import money
from models.blocks import Feed
from models.market_calendar import intervals_of
from models.meter_kinds import AverageKind
from models.units import COST_PLACES, MW_PLACES, MWH_PLACES, PRICE_PLACES
from processors.view.status import NodeAverage, node_averages
from settlement.arrays.running_sums import NodeSums
from settlement.arrays.weighted_sums import weighting
from settlement.facts.hourly_facts import Ids, Series
from settlement.facts.registry_view import RegistryView
from settlement.prices.rule import NodeWeights, downloaded_weights, lmp_at
from settlement.terms.day import Day

# Each kind of pnode, and the average that its running sums belong to.
_AVERAGES: dict[str, AverageKind] = {"load": "load", "generator": "generation", "interface": "transfer_interface"}
NODE_KINDS = tuple(_AVERAGES)
NODE_ORDERS = ("mwh", "dearest", "cheapest", "id")


class NodeHour(NamedTuple):
    hour: int
    mwh: Decimal | None
    lmp: Decimal | None
    cost: Decimal | None


class NodeInterval(NamedTuple):
    interval: int
    mw: Decimal | None
    lmp: Decimal | None


class NodeTable:
    def __init__(self, days: dict[date, dict[str, NodeSums]]) -> None:
        self._days = days
        self.averages = node_averages(days.values())
        prices = [(average.price, average) for average in self.averages]
        priced = [average for _, average in sorted((price, average) for price, average in prices if price is not None)]
        unpriced = [average for price, average in prices if price is None]
        self._orders = {
            "mwh": sorted(self.averages, key=lambda average: average.mwh, reverse=True),
            "dearest": priced[::-1] + unpriced,
            "cheapest": priced + unpriced,
            "id": sorted(self.averages, key=lambda average: (len(average.pnode), average.pnode)),
        }

    def search(self, text: str, kind: str, order: str, registry: RegistryView) -> list[NodeAverage]:
        """Every word must be in the id, the name or the EDC. An id that is the whole text comes first."""
        found = [average for average in self._orders[order] if kind in ("", average.kind)]
        if words := text.casefold().split():

            def matches(pnode: str) -> bool:
                entry = registry.pnodes.get(pnode)
                described = (f"{pnode} {entry.name or ''} {entry.edc or ''}" if entry else pnode).casefold()
                return all(word in described for word in words)

            found = sorted(
                (average for average in found if matches(average.pnode)),
                key=lambda average: average.pnode != text.strip(),
            )
        return found

    def by_day(self, kind: str, pnode: str) -> Iterator[tuple[date, NodeAverage]]:
        for day, kinds in self._days.items():
            if kind in kinds and pnode in kinds[kind].pnodes:
                sums, row = kinds[kind], kinds[kind].pnodes.index(pnode)
                mwh, cost = money.from_scaled(sums.mwh[row], MWH_PLACES), money.from_scaled(sums.cost[row], COST_PLACES)
                yield day, NodeAverage(kind, pnode, mwh, cost)


def node_hours(day: Day, kind: str, pnode: str) -> list[NodeHour]:
    """The hours behind a pnode's running sums for a day. An interface has the MWh of all its transfers."""
    average = _AVERAGES[kind]
    subjects, _, mwh, _ = weighting(day.standing, average)
    wanted = _meters_at(day, kind, pnode) if kind == "interface" else [pnode]
    rows = [row for row, subject in enumerate(subjects.names) if subject in wanted]
    quantities = _summed(mwh.rows(np.array(rows, np.int64)), MWH_PLACES)
    lmp = lmp_at(day, pnode)
    if kind == "load":
        sums = [downloaded_weights(day, [pnode]).sums]
    else:
        sums = [NodeWeights(day, average, subjects.names[row]).sums for row in rows]

    hours = []
    for n, (hour, quantity) in enumerate(zip(day.hours, quantities, strict=True)):
        is_priced = quantity is not None and lmp.at(n) is not None
        cost = sum((part.at(n).cost for part in sums), money.ZERO) if is_priced else None
        hours.append(NodeHour(hour, quantity, lmp.at(n), cost))
    return hours


def node_intervals(day: Day, kind: str, pnode: str) -> list[NodeInterval]:
    """The five-minute prices at a pnode, and the MW of its meters. Empty if the day has neither."""
    facts = day.standing.facts
    power = _summed(facts(Feed.METER_READING_5MIN).take(Ids(_meters_at(day, kind, pnode))), MW_PLACES)
    prices = _summed(facts(Feed.LMP_5MIN).take(Ids([day.registry.lmp_node(pnode)])), PRICE_PLACES)
    if all(value is None for value in [*power, *prices]):
        return []
    return list(map(NodeInterval, intervals_of(day.date), power, prices))


def _meters_at(day: Day, kind: str, pnode: str) -> list[str]:
    if kind == "interface":
        transfers = day.standing.layout.weighted["transfer_interface"].meters.names
        return [meter for meter in transfers if day.registry.meters[meter].interface == pnode]
    return day.registry.generator_meters.get(pnode, []) if kind == "generator" else []


def _summed(series: Series, places: int) -> list[Decimal | None]:
    """Each period's sum over the rows. None where no row has a value."""
    periods = zip(series.values.sum(axis=0).tolist(), series.present.sum(axis=0).tolist(), strict=True)
    return [money.from_scaled(total, places) / series.divisor if count else None for total, count in periods]
