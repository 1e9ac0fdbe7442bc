"""Which buses stand for the whole region, when its load comes from PJM's downloads and not from every bus."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from models.blocks import Feed
from models.pjm_zones import areas_lacking
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import OperatingDay

# PJM's load areas add up to its total but for rounding. Estimated buses come only near it.
_AREAS_WITHIN = Decimal("0.001")
_BUSES_AT_LEAST = Decimal("0.9")


class RegionLoad(NamedTuple):
    # The buses whose `bus_energy`, unscaled, weights the load-weighted average. None: the territories' load does.
    buses: list[str] | None
    # The other buses' load is only this share of the region's total.
    share_of_total: Decimal | None = None
    # With no total to go by: PJM's load areas that are not there.
    lacking: tuple[str, ...] = ()
    # `buses` is the total, in place of load areas that do not add up to it.
    uses_total: bool = False


def region_load(day: OperatingDay) -> RegionLoad:
    """The region's total is used unless the load areas add up to it. A member has only what it has downloaded."""
    registry, book = day.registry, day.rules.book
    downloaded = registry.downloaded_buses
    if not book.checks_region_total or not downloaded:
        return RegionLoad([] if book.member_view else None)
    totals = [name for name, bus in downloaded.items() if bus.region_total]
    candidates = downloaded if book.member_view else registry.load_buses
    parts = [name for name, bus in candidates.items() if not bus.region_total]
    usual = (parts or totals) if book.member_view else None
    if not parts:
        return RegionLoad(usual)
    energy = day.facts(Feed.BUS_ENERGY)
    whole, of_parts = energy.take(Ids(totals)), energy.take(Ids(parts))
    only_areas = all(name in downloaded for name in parts)
    if not whole.values.any():
        with_load = [parts[row] for row in np.flatnonzero(of_parts.present.any(axis=1)).tolist()]
        lacking = tuple(areas_lacking(with_load, day.day)) if only_areas else ()
        # A day that the total's download leaves out is a gap. Some of the areas cannot stand in for it.
        return RegionLoad(totals) if totals and lacking else RegionLoad(usual, lacking=lacking)
    total = int(whole.values.sum())
    share = Decimal(int(of_parts.values[:, whole.present.any(axis=0)].sum())) / total if total else Decimal(1)
    if only_areas and abs(share - 1) > _AREAS_WITHIN:
        return RegionLoad(totals, share, uses_total=True)
    return RegionLoad(usual, share if share < _BUSES_AT_LEAST else None)
