"""A day's progress while the month is open: Σ MWh × LMP and Σ MWh at every bus and interface, and completeness."""

from collections import Counter

import msgspec
import numpy as np

from models.blocks import Feed
from settlement.arrays.day_summary import DaySummary
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.weighted_sums import WeightedSums, weighting
from settlement.facts.operating_day import OperatingDay


class NodeSums(msgspec.Struct, frozen=True, gc=False):
    """One list item for each pnode, over the hours with both MWh and an LMP: millionths of a MWh, and 10⁻¹² dollars."""

    pnodes: list[str]
    mwh: list[int]
    cost: list[int]


def node_sums(day: OperatingDay, summary: DaySummary) -> dict[str, NodeSums]:
    """By kind of pnode. A load bus is weighted by its `bus_energy`, and an interface by all its transfers."""
    buses, _, mwh, lmp = weighting(day, "load")
    load_mwh, load_cost = (mwh.values * lmp.present).sum(axis=1), sum_products("bh,bh->b", mwh.values, lmp.values)
    transfers = _in_whole_units(summary.sums["transfer_interface"])
    interface_mwh, interface_cost = Counter[str](), Counter[str]()
    for meter, meter_mwh, cost in zip(transfers.pnodes, transfers.mwh, transfers.cost, strict=True):
        interface = str(day.registry.meters[meter].interface)
        interface_mwh[interface] += meter_mwh
        interface_cost[interface] += cost
    return {
        "load": NodeSums(buses.names, load_mwh.tolist(), _divided(load_cost.tolist(), lmp.divisor)),
        "generator": _in_whole_units(summary.sums["generation"]),
        "interface": NodeSums(list(interface_mwh), list(interface_mwh.values()), list(interface_cost.values())),
    }


def _in_whole_units(sums: WeightedSums) -> NodeSums:
    cost = _divided(sums.cost, sums.mwh_divisor * sums.lmp_divisor)
    return NodeSums(sums.subjects, _divided(sums.mwh, sums.mwh_divisor), cost)


def _divided(numbers: list[int], divisor: int) -> list[int]:
    """To the nearest unit. These sums are only shown: no bill reads them."""
    return numbers if divisor == 1 else [(number + divisor // 2) // divisor for number in numbers]


def completeness(day: OperatingDay) -> dict[str, tuple[int, int]]:
    """For each feed, the hourly values that are present and those that the registry calls for.

    An hour with twelve five-minute values counts as an `lmp` or a `meter_reading`. The other feeds are optional, so
    only subjects that have some of the day count, and five-minute feeds count intervals.
    """
    layout = day.layout
    required = {
        Feed.LMP: day.total_lmps(layout.needed_prices).present,
        Feed.BUS_ENERGY: day.facts(Feed.BUS_ENERGY).take(layout.load_buses).present,
        Feed.METER_READING: day.readings.present,
        Feed.LOAD_SCHEDULE: day.facts(Feed.LOAD_SCHEDULE).take(layout.contracts).present,
    }
    counts = {}
    for feed in Feed:
        if feed is not Feed.DOCUMENT and (feed.since_version == 1 or feed in day.blocks):
            if (present := required.get(feed)) is None:
                present = day.facts(feed).present
                present = present[present.any(axis=1)]
            counts[feed.event_type] = (int(np.count_nonzero(present)), present.size)
    return counts
