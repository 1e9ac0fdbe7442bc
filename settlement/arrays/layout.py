"""A day's registry, arranged so that the hourly rules can work on whole arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models import money
from models.blocks import Ints
from models.registry_events import Contract, Edc, Meter
from settlement.facts.hourly_facts import Ids
from settlement.facts.registry import RegistryView

_NODE_ROLES = ("pnode", "interface")


class Placement(NamedTuple):
    """A nodal contract's share of one bus. Both are counted within their territory."""

    contract: int
    bus: int
    # To 12 decimals.
    share: int


@dataclass(frozen=True)
class Territory:
    edc: Edc
    # Its stretch of the layout's load buses, and of its contracts.
    bus_rows: slice
    contract_rows: slice
    buses: list[str]
    contracts: list[Contract]
    placements: list[Placement]
    # The meters around it, as rows of the layout's meters, and +1 or −1 for each.
    meter_rows: Ints
    meter_signs: Ints


class Layout:
    def __init__(self, registry: RegistryView) -> None:
        self.edcs = Ids(registry.edcs)
        self.meters = Ids(registry.meters)
        self.all_contracts = Ids(registry.contracts)
        self.territories = _territories(registry)
        self.contracts = Ids((c.id for territory in self.territories for c in territory.contracts), self.all_contracts)

        self._lmp_node = registry.lmp_node
        at_meters = [getattr(m, role) for m in registry.meters.values() for role in m.needs() if role in _NODE_ROLES]
        self.priced_nodes = set(map(registry.lmp_node, registry.pnodes))
        self._nodes = Ids({*registry.pnodes, *self.priced_nodes, *at_meters})
        self.pnodes = Ids(registry.pnodes, self._nodes)
        self.load_buses = Ids((bus for territory in self.territories for bus in territory.buses), self._nodes)
        self.load_bus_prices = self._prices_at(self.load_buses.names)
        self.needed_prices = Ids({*self.load_bus_prices.names, *map(registry.lmp_node, at_meters)}, self._nodes)
        self.transfers_at_bus = self._transfers(registry, ("pseudo_tie_import", "unit_export"), "pnode")
        self.transfers_at_interface = self._transfers(
            registry, ("dynamic_import", "dynamic_export", "unit_export"), "interface"
        )

        generators = [(row, meter) for row, meter in enumerate(registry.meters.values()) if meter.kind == "generator"]
        estimated = {name for name, pnode in registry.pnodes.items() if pnode.kind == "generator"}
        self.generator_buses = Ids(sorted(estimated | {str(meter.pnode) for _, meter in generators}), self._nodes)
        self.generator_bus_prices = self._prices_at(self.generator_buses.names)
        self.is_generator_bus = np.array([name in estimated for name in self.generator_buses.names], bool)
        place = {name: row for row, name in enumerate(self.generator_buses.names)}
        self.generator_meter_rows = np.array([row for row, _ in generators], np.int64)
        self.generator_meter_buses = np.array([place[str(meter.pnode)] for _, meter in generators], np.int64)
        self.energy_buses = Ids([*registry.load_buses, *estimated], self._nodes)

    def _prices_at(self, pnodes: Iterable[str]) -> Ids:
        return Ids(map(self._lmp_node, pnodes), self._nodes)

    def _transfers(self, registry: RegistryView, kinds: tuple[str, ...], role: str) -> tuple[Ids, Ids]:
        """The meters of these kinds, and the nodes whose LMPs they are weighted at."""
        meters = [meter for meter in registry.meters.values() if meter.kind in kinds]
        return Ids((meter.id for meter in meters), self.meters), self._prices_at(getattr(m, role) for m in meters)


@lru_cache(maxsize=4)
def layout_of(registry: RegistryView) -> Layout:
    return Layout(registry)


def metered_sides(meter: Meter) -> list[tuple[str | None, int]]:
    """Whose metered load a reading adds to or takes from (Manual 28, 3.5). The 500 kV system is nobody's."""
    match meter.kind, meter.kv500:
        case "internal_tie", False:
            return [(meter.party, 1), (meter.counterparty, -1)]
        case ("internal_tie", True) | ("external_tie", False):
            return [(meter.party, 1)]
        case "generator", False:
            return [(meter.counterparty, 1)]
    return []


def _territories(registry: RegistryView) -> list[Territory]:
    buses: dict[str | None, list[str]] = {}
    contracts: dict[str | None, list[Contract]] = {}
    meters: dict[str | None, list[tuple[int, int]]] = {}
    for name, bus in registry.load_buses.items():
        buses.setdefault(bus.edc, []).append(name)
    for contract in registry.contracts.values():
        contracts.setdefault(contract.edc, []).append(contract)
    for row, meter in enumerate(registry.meters.values()):
        for side, sign in metered_sides(meter):
            meters.setdefault(side, []).append((row, sign))

    territories: list[Territory] = []
    bus_rows = contract_rows = slice(0, 0)
    for name, edc in registry.edcs.items():
        own_buses, own_contracts = buses.get(name, []), contracts.get(name, [])
        bus_rows = slice(bus_rows.stop, bus_rows.stop + len(own_buses))
        contract_rows = slice(contract_rows.stop, contract_rows.stop + len(own_contracts))
        meter_rows, signs = np.array(meters.get(name, []), np.int64).reshape(-1, 2).T
        placements = _placements(own_contracts, own_buses)
        territories.append(
            Territory(edc, bus_rows, contract_rows, own_buses, own_contracts, placements, meter_rows, signs)
        )
    return territories


def _placements(contracts: list[Contract], buses: list[str]) -> list[Placement]:
    place = {name: row for row, name in enumerate(buses)}
    return [
        Placement(row, place[node], money.to_scaled(share, 12))
        for row, contract in enumerate(contracts)
        if contract.pricing == "nodal"
        for node, share in sorted((contract.nodes or {}).items())
        if node in place and share
    ]
