"""A day's progress while the month is open: Σ MWh × LMP and Σ MWh at every bus and interface, and completeness."""

from collections import defaultdict

import msgspec
import numpy as np

from models.blocks import Feed
from settlement.arrays.day_summary import DaySummary
from settlement.arrays.exact_sums import sum_products
from settlement.arrays.weighted_sums import weighting
from settlement.facts.operating_day import OperatingDay


class NodeSums(msgspec.Struct, frozen=True, gc=False):
    """One list item for each pnode. MWh are to 6 decimals and costs to 12, over the hours that have both."""

    pnodes: list[str]
    mwh: list[int]
    cost: list[int]


def node_sums(day: OperatingDay, summary: DaySummary) -> dict[str, NodeSums]:
    """By kind of pnode. A load bus is weighted by its `bus_energy`, and an interface by all its transfers."""
    buses, _, mwh, lmp = weighting(day, "load")
    generation, transfers = summary.sums["generation"], summary.sums["transfer_interface"]
    interfaces: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    for meter, meter_mwh, cost in zip(transfers.subjects, transfers.mwh, transfers.cost, strict=True):
        sums = interfaces[str(day.registry.meters[meter].interface)]
        sums[:] = sums[0] + meter_mwh, sums[1] + cost
    return {
        "load": NodeSums(
            buses.names,
            (mwh.values * lmp.present).sum(axis=1).tolist(),
            sum_products("bh,bh->b", mwh.values, lmp.values).tolist(),
        ),
        "generator": NodeSums(generation.subjects, generation.mwh, generation.cost),
        "interface": NodeSums(list(interfaces), *([sums[n] for sums in interfaces.values()] for n in (0, 1))),
    }


def completeness(day: OperatingDay) -> dict[str, tuple[int, int]]:
    """For each feed, the hourly values that are present and those that the registry calls for.

    Loss factors, reconciliations and rates are optional, so only subjects that have some hour of the day count.
    """
    layout = day.layout
    required = {
        Feed.LMP: layout.needed_prices,
        Feed.BUS_ENERGY: layout.load_buses,
        Feed.METER_READING: layout.meters,
        Feed.LOAD_SCHEDULE: layout.contracts,
    }
    counts = {}
    for feed in Feed:
        if feed is not Feed.DOCUMENT:
            facts = day.facts(feed)
            rows = facts.find(required[feed]) if feed in required else np.flatnonzero(facts.present.any(axis=1))
            counts[feed.event_type] = (int(facts.present[rows].sum()), len(rows) * len(day.hours))
    return counts
