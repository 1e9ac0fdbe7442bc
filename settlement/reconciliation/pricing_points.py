"""Where a contract is priced: at some nodes' published LMPs, or at an aggregate worked out from bus loads."""

from decimal import Decimal

from models.registry_events import Contract
from settlement.facts.operating_day import OperatingDay


def pricing_nodes(day: OperatingDay, contract: Contract) -> dict[str, Decimal] | None:
    """The pnodes whose LMPs price the contract, with their shares.

    None where the price is its EDC's residual aggregate or its zone, as worked out from their buses. A member can do
    that only for the residual aggregate of a territory whose bus loads it has.
    """
    registry = day.registry
    if registry.rulebook.member_view and contract.pricing_point:
        return {contract.pricing_point: Decimal(1)}
    if contract.pricing == "nodal":
        return registry.bus_shares(contract)
    if not registry.rulebook.member_view:
        return None
    if contract.pricing == "residual" and contract.edc in day.edcs_with_bus_loads:
        return None
    return {registry.published_point(contract): Decimal(1)}
