"""Who and what is registered on one day, or in one month."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from decimal import Decimal
from functools import cached_property

from models import money
from models.money import ZERO
from models.registry_events import Contract, Edc, Meter, Participant, Pnode, ReconciliationItem
from settlement.findings import Finding
from settlement.rules import Rulebook


def is_downloaded(bus: Pnode) -> bool:
    """File readers register the load areas of PJM's downloads as fallback entries."""
    return bus.fallback or bus.region_total


@dataclass(eq=False)
class RegistryView:
    """One entry for each id, in the order of the ids."""

    rulebook: Rulebook
    participants: dict[str, Participant] = field(default_factory=dict)
    edcs: dict[str, Edc] = field(default_factory=dict)
    pnodes: dict[str, Pnode] = field(default_factory=dict)
    meters: dict[str, Meter] = field(default_factory=dict)
    contracts: dict[str, Contract] = field(default_factory=dict)
    # An item's entry in force, or else its nearest: a rate outside the item's dates is billed all the same.
    items: dict[str, ReconciliationItem] = field(default_factory=dict)
    conflicts: list[Finding] = field(default_factory=list)
    # Meters that are marked `kv500` outside the Mid-Atlantic region. `meters` holds them as ordinary ones.
    not_at_500kv: list[str] = field(default_factory=list)
    # Equal for views that hold the same entries under the same rulebook.
    digest: str = ""

    def __getstate__(self) -> dict[str, object]:
        """For a helper process. Another thread may be adding a cached property meanwhile, so those stay behind."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def lmp_node(self, pnode: str) -> str:
        entry = self.pnodes.get(pnode)
        return entry.priced_at if entry and entry.priced_at else pnode

    @cached_property
    def load_buses(self) -> dict[str, Pnode]:
        """A bus that stands for the whole region gives way to the region's parts."""
        buses = {name: pnode for name, pnode in self.pnodes.items() if pnode.kind == "load"}
        if self.rulebook.member_view:
            # An EDC that has its own buses may also have downloaded its load area, for the region's price.
            with_own_buses = {bus.edc for bus in buses.values() if not is_downloaded(bus)}
            buses = {n: bus for n, bus in buses.items() if not (is_downloaded(bus) and bus.edc in with_own_buses)}
        return {name: bus for name, bus in buses.items() if not bus.region_total} or buses

    def is_load_bus_of(self, pnode: str, edc: str | None) -> bool:
        return pnode in self.load_buses and self.load_buses[pnode].edc == edc

    @cached_property
    def downloaded_buses(self) -> dict[str, Pnode]:
        """The load areas and the region's total, as PJM publishes their load."""
        return {name: pnode for name, pnode in self.pnodes.items() if pnode.kind == "load" and is_downloaded(pnode)}

    @cached_property
    def generator_meters(self) -> dict[str, list[str]]:
        """The generator meters at each pnode that has any."""
        at_pnode: dict[str, list[str]] = {}
        for name, meter in self.meters.items():
            if meter.of_kind.uses("generation"):
                at_pnode.setdefault(str(meter.pnode), []).append(name)
        return at_pnode

    @cached_property
    def generators_in(self) -> dict[str, list[str]]:
        """The generator pnodes of each EDC that has any. All must report, for the EDC's load to be scaled."""
        by_edc: dict[str, list[str]] = {}
        for name, pnode in self.pnodes.items():
            if pnode.kind == "generator" and pnode.edc and self.rulebook.scaling_needs_all_generators:
                by_edc.setdefault(pnode.edc, []).append(name)
        return by_edc

    @money.exact
    def bus_shares(self, contract: Contract) -> dict[str, Decimal]:
        """A nodal contract's share of each bus. Its share of an aggregate is spread by the aggregate's factors."""
        shares: dict[str, Decimal] = {}
        for node, share in (contract.nodes or {}).items() if contract.pricing == "nodal" else ():
            aggregate = self.pnodes[node].nodes if node in self.pnodes else None
            for bus, factor in (aggregate or {node: Decimal(1)}).items():
                shares[bus] = shares.get(bus, ZERO) + share * factor
        return dict(sorted(shares.items()))

    def published_point(self, contract: Contract) -> str:
        """The pnode under which the price of a residual or zone contract is published."""
        if contract.pricing_point:
            return contract.pricing_point
        if contract.pricing == "zone":
            return str(self.edcs[contract.edc].zone if contract.edc in self.edcs else contract.edc)
        return f"{contract.edc}_RESID_AGG"

    @cached_property
    def faults(self) -> list[Finding]:
        """Conflicting entries, and entries that point at nothing."""
        if self.rulebook.member_view:
            return self.conflicts
        dangling = (
            Finding("block", "dangling_reference", name, f"{kind} {name}: its {role}, {target}, is not {wanted}")
            for kind, name, role, target, wanted in self._dangling()
        )
        return [*self.conflicts, *dangling]

    def _dangling(self) -> Iterator[tuple[str, str, str, str | None, str]]:
        for name in self.edcs.keys() - self.participants.keys():
            yield "EDC", name, "id", name, "a registered participant"
        for name, bus in self.load_buses.items():
            if bus.edc not in self.edcs:
                yield "pnode", name, "edc", bus.edc, "a registered EDC"
        for name, meter in self.meters.items():
            for role in meter.needs():
                is_party = role in ("party", "counterparty")
                if (target := getattr(meter, role)) not in (self.participants if is_party else self.pnodes):
                    yield "meter", name, role, target, f"a registered {'participant' if is_party else 'pnode'}"
        for name, contract in self.contracts.items():
            if contract.edc not in self.edcs:
                yield "contract", name, "edc", contract.edc, "a registered EDC"
            if contract.lse not in self.participants:
                yield "contract", name, "lse", contract.lse, "a registered participant"
            for node in self.bus_shares(contract):
                if not self.is_load_bus_of(node, contract.edc):
                    yield "contract", name, "node", node, f"a load bus of {contract.edc}"
