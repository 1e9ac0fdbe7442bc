"""Where a contract is priced: at some nodes' published LMPs, or at an aggregate worked out from bus loads."""

from decimal import Decimal

from models.registry_events import Contract
from settlement.facts.hourly_facts import Ids
from settlement.facts.operating_day import OperatingDay


def pricing_nodes(day: OperatingDay, contract: Contract) -> dict[str, Decimal] | None:
    """The pnodes whose LMPs price the contract, with their shares.

    None where the price is its EDC's residual aggregate or its zone, as worked out from their buses. A member does
    that only for a residual aggregate that has no published LMP that day, in a territory whose bus loads it has.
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
    is_published = day.total_lmps(Ids([registry.lmp_node(point)])).present.any()
    if contract.pricing == "residual" and not is_published and contract.edc in day.edcs_with_bus_loads:
        return None
    return {point: Decimal(1)}
