"""Where a contract is priced: at some nodes' published LMPs, or at an aggregate worked out from bus loads."""

from decimal import Decimal

import numpy as np

from models.blocks import Feed
from models.registry_events import Contract
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import OperatingDay
from settlement.facts.registry import is_downloaded


def pricing_nodes(day: OperatingDay, contract: Contract) -> dict[str, Decimal] | None:
    """The pnodes whose LMPs price the contract, with their shares.

    None where the price is its EDC's residual aggregate or its zone, as worked out from their buses. A member can do
    that only for the residual aggregate of a territory whose bus loads it has.
    """
    registry = day.registry
    if registry.rulebook.member_view and contract.pricing_point:
        return {contract.pricing_point: Decimal(1)}
    if contract.pricing == "nodal" and registry.rulebook.member_view:
        return registry.bus_shares(contract)
    if contract.pricing == "nodal":
        # Any other node blocks the close as a dangling reference.
        shares = registry.bus_shares(contract).items()
        return {bus: share for bus, share in shares if registry.is_load_bus_of(bus, contract.edc)}
    if not registry.rulebook.member_view:
        return None
    point = registry.published_point(contract)
    if contract.pricing == "residual" and _has_the_territory(day, str(contract.edc), point):
        return None
    return {point: Decimal(1)}


def _has_the_territory(day: OperatingDay, edc: str, point: str) -> bool:
    """A supplier may know the load at its own nodal buses. That is not the territory, if a price is published."""
    if (edc, point) not in day.has_territory:
        registry = day.registry
        buses = [name for name, bus in registry.load_buses.items() if bus.edc == edc and not is_downloaded(bus)]
        has_load = day.facts(Feed.BUS_ENERGY).take(Ids(buses)).present.any(axis=1)
        loaded = {buses[row] for row in np.flatnonzero(has_load).tolist()}
        nodal = {bus for contract in registry.contracts.values() for bus in registry.bus_shares(contract)}
        is_published = day.total_lmps(Ids([registry.lmp_node(point)])).present.any()
        day.has_territory[edc, point] = bool(loaded - nodal if is_published else loaded)
    return day.has_territory[edc, point]
