"""A month's running sums at every pnode, ready to be searched, and one pnode's hours from the facts."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from models import money
from models.blocks import Feed
from processors.view.status import NodeAverage, node_averages
from settlement.arrays.running_sums import NodeSums
from settlement.arrays.weighted_sums import weighting
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import RegistryView

NODE_KINDS = ("load", "generator", "interface")
NODE_ORDERS = ("mwh", "dearest", "cheapest", "id")


class NodeHour(NamedTuple):
    hour: int
    mwh: Decimal | None
    lmp: Decimal | None


class NodeTable:
    def __init__(self, days: dict[date, dict[str, NodeSums]]) -> None:
        self._days = days
        self.averages = node_averages(days.values())
        prices = [(average.price, average) for average in self.averages]
        priced = [average for _, average in sorted((p, a) for p, a in prices if p is not None)]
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

            found = sorted((a for a in found if matches(a.pnode)), key=lambda average: average.pnode != text.strip())
        return found

    def by_day(self, kind: str, pnode: str) -> Iterator[tuple[date, NodeAverage]]:
        for day, kinds in self._days.items():
            if kind in kinds and pnode in kinds[kind].pnodes:
                sums, row = kinds[kind], kinds[kind].pnodes.index(pnode)
                mwh, cost = money.from_scaled(sums.mwh[row], 6), money.from_scaled(sums.cost[row], 12)
                yield day, NodeAverage(kind, pnode, mwh, cost)


def node_hours(day: OperatingDay, kind: str, pnode: str) -> list[NodeHour]:
    """The hours behind a pnode's running sums for a day. An interface has the MWh of all its transfers."""
    if kind == "interface":
        subjects, _, mwh, _ = weighting(day, "transfer_interface")
        rows = [row for row, meter in enumerate(subjects.names) if day.registry.meters[meter].interface == pnode]
    else:
        subjects, _, mwh, _ = weighting(day, "load" if kind == "load" else "generation")
        rows = [row for row, bus in enumerate(subjects.names) if bus == pnode]
    lmp = day.facts(Feed.LMP).take(Ids([day.registry.lmp_node(pnode)]))
    return [
        NodeHour(
            hour,
            money.from_scaled(int(mwh.values[rows, n].sum()), 6) if mwh.present[rows, n].any() else None,
            money.from_scaled(int(lmp.values[0, n]), 6) if lmp.present[0, n] else None,
        )
        for n, hour in enumerate(day.hours)
    ]
