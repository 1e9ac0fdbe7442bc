"""Hours that are billed as they stand, but at which an analyst would stop. None of these changes an amount."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from models import limits
from models.blocks import Feed, Mask
from models.hourly_events import BillingRate
from settlement.arrays.contract_prices import ContractPrices
from settlement.arrays.exact_sums import Exact
from settlement.arrays.layout import SHARE_PLACES
from settlement.arrays.residual_load import Prices
from settlement.arrays.territory_load import TerritoryLoad
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import CONGESTION, LOSS, TOTAL, OperatingDay
from settlement.findings import HourMark, marks
from settlement.reconciliation.items import RateItem

# Metered load is far from its estimate when one is more than this many times the other.
_FAR_OFF = 2
# What rounding to the published decimals can account for.
_LMP_ROUNDING = Decimal("0.005")
_ADJUSTED_RATE_ROUNDING = Decimal("0.000001")


def load_doubts(load: TerritoryLoad) -> Iterator[HourMark]:
    edc = load.territory.edc
    metered, estimated = (np.array(part, object) for part in load.scaling)
    metered, estimated = np.where(estimated < 0, -metered, metered), np.abs(estimated)
    yield from marks("scaling_far_off", [edc.id], (metered > estimated * _FAR_OFF) | (metered * _FAR_OFF < estimated))
    yield from marks("negative_loss_factor", [edc.id], load.loss_factor.values < 0)
    if not edc.mid_atlantic:
        yield from marks("ehv_losses_outside_mid_atlantic", [edc.id], load.ehv_losses.present)

    # Both sides of each comparison still have their losses.
    scheduled = load.schedules.values.sum(axis=0)
    above = scheduled * estimated > load.estimated * metered
    yield from marks("contracts_above_territory", [edc.id], above & (scheduled > 0) & load.has_energy)
    nodal: dict[int, Exact] = {}
    for contract, bus, share in load.territory.placements:
        nodal[bus] = nodal.get(bus, 0) + load.schedules.values[contract].astype(object) * share
    if nodal:
        buses, placed = list(nodal), np.array(list(nodal.values()))
        above = placed * estimated > load.energy.values[buses] * (metered * 10**SHARE_PLACES)
        names = [load.territory.buses[bus] for bus in buses]
        yield from marks("nodal_above_bus_load", names, above & (placed > 0) & load.energy.present[buses])


def rate_doubts(day: OperatingDay, items: dict[str, RateItem]) -> Iterator[HourMark]:
    rates = day.facts(Feed.BILLING_RATE)
    subjects = rates.ids.to_pylist()
    edcs = day.registry.edcs.values()
    used = (
        {subject for item in items.values() for edc in edcs for subject in item.rate_subjects(edc)} if subjects else ()
    )
    for subject, hours in zip(subjects, rates.present, strict=False):
        service = BillingRate.subject_fields(subject)["service"]
        if service not in items:
            yield from marks("unregistered_billing_rate", [service], hours)
        elif not items[service].is_in_force(day.day):
            yield from marks("item_not_in_force", [service], hours)
        elif edcs and subject not in used and not day.rules.book.member_view:
            yield from marks("unused_billing_rate", [subject], hours)


def published_differences(prices: ContractPrices) -> Iterator[HourMark]:
    """In a whole market's close: where the published price of an aggregate is not the one that its buses give."""
    published, territory = prices.published, prices.residual.load.territory
    for row in (int(rows[0]) for rows in territory.priced_alike):
        contract = territory.contracts[row]
        if contract.pricing != "residual" and not contract.pricing_point:
            continue
        point = published.day.registry.published_point(contract)
        if published.has_lmp(point).any():
            theirs = published.price({point: Decimal(1)}, TOTAL)
            yield from marks("lmp_differs", [point], _apart(prices.original(row, TOTAL), theirs, _LMP_ROUNDING))
        for component in (CONGESTION, LOSS) if published.has_adjusted_rate(point).any() else ():
            if ours := prices.adjustment(row, component):
                apart = _apart(ours, published.adjusted_rate(point, component), _ADJUSTED_RATE_ROUNDING)
                yield from marks("adjusted_rate_differs", [point], apart & published.has_adjusted_rate(point))


def _apart(ours: Prices, theirs: Sequence[Decimal | None], rounding: Decimal) -> Mask:
    hours = zip(ours, theirs, strict=True)
    return np.array([one is not None and other is not None and abs(one - other) > rounding for one, other in hours])


def price_sources(day: OperatingDay, load_areas: Sequence[str]) -> Iterator[HourMark]:
    """Which of PJM's two feeds gave the LMPs of the zones and aggregates in use. It settles them on the final one."""
    registry = day.registry
    nodes = {registry.lmp_node(area) for area in load_areas if registry.pnodes[area].priced_at}
    if day.rules.book.member_view:
        nodes |= {registry.lmp_node(c.pricing_point) for c in registry.contracts.values() if c.pricing_point}
    if nodes:
        facts, names = day.facts(Feed.LMP), sorted(nodes)
        rows = facts.find(Ids(names))
        is_final = facts.standing_column("revision")[rows] >= limits.FINAL_REVISION
        yield from marks("final_prices", names, facts.present[rows] & is_final)
        yield from marks("estimated_prices", names, facts.present[rows] & ~is_final)
