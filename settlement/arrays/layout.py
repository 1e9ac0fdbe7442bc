"""A day's registry, arranged so that the hourly rules can work on whole arrays."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models import money, units
from models.blocks import Ints
from models.meter_kinds import AVERAGE_NODE, AverageKind
from models.registry_events import Contract, Edc
from settlement.facts.hourly_facts import Ids
from settlement.facts.registry_view import RegistryView

# A contract's share of an aggregate, times the aggregate's factor for a bus.
SHARE_PLACES = 2 * units.FACTOR_PLACES


def _no_rows() -> Ints:
    return np.zeros(0, np.int64)


class Placement(NamedTuple):
    """A nodal contract's share of one bus. Both are counted within their territory."""

    contract: int
    bus: int
    # To SHARE_PLACES.
    share: int


@dataclass(frozen=True)
class Territory:
    edc: Edc
    # Its stretch of the layout's load buses, and of its contracts.
    bus_rows: slice
    contract_rows: slice
    buses: list[str]
    contracts: list[Contract] = field(default_factory=list)
    placements: list[Placement] = field(default_factory=list)
    # Its contracts' rows, in groups that have the same pricing and the same pricing point.
    priced_alike: list[Ints] = field(default_factory=list)
    # The meters around it, as rows of the layout's meters, and +1 or −1 for each.
    meter_rows: Ints = field(default_factory=_no_rows)
    meter_signs: Ints = field(default_factory=_no_rows)
    # The generators that must report for it to be scaled, and their rows among the layout's generator buses.
    generators: list[str] = field(default_factory=list)
    generator_rows: Ints = field(default_factory=_no_rows)


class Weighted(NamedTuple):
    """The averages of one kind: their ids and LMP nodes, and which meter weights which of them."""

    subjects: Ids
    lmp_nodes: Ids
    meters: Ids
    subject_of_meter: Ints


class Layout:
    def __init__(self, registry: RegistryView) -> None:
        self._registry = registry
        self.edcs = Ids(registry.edcs)
        self.meters = Ids(registry.meters)
        self.all_contracts = Ids(registry.contracts)

        at_meters = [getattr(meter, role) for meter in registry.meters.values() for role in meter.of_kind.node_roles]
        at_contracts = _contract_nodes(registry)
        self.priced_nodes = set(map(registry.lmp_node, registry.pnodes))
        if registry.rulebook.member_view:
            self.priced_nodes.update(map(registry.lmp_node, [*at_meters, *at_contracts]))
        self._nodes = Ids({*registry.pnodes, *self.priced_nodes, *at_meters, *at_contracts})
        self.pnodes = Ids(registry.pnodes, self._nodes)

        estimated = {name for name, pnode in registry.pnodes.items() if pnode.kind == "generator"}
        self.generator_buses = Ids(sorted(estimated | registry.generator_meters.keys()), self._nodes)
        self.is_generator_bus = np.array([name in estimated for name in self.generator_buses.names], bool)
        self.weighted: dict[AverageKind, Weighted] = {kind: self._weighted(kind) for kind in AVERAGE_NODE}

        self.territories = _territories(registry, _rows(self.generator_buses.names))
        self.contracts = Ids((c.id for territory in self.territories for c in territory.contracts), self.all_contracts)
        self.load_buses = Ids((bus for territory in self.territories for bus in territory.buses), self._nodes)
        self.load_bus_prices = self.prices_at(self.load_buses.names)
        self.needed_prices = Ids({*self.load_bus_prices.names, *map(registry.lmp_node, at_meters)}, self._nodes)
        # Under version 1 a region's total beside its parts is never looked at.
        downloaded = registry.downloaded_buses if registry.rulebook.checks_region_total else {}
        self.energy_buses = Ids([*registry.load_buses, *downloaded, *estimated], self._nodes)

        # The nodes whose published LMPs may price a contract.
        self.contract_nodes = Ids(at_contracts, self._nodes)
        self.contract_node_prices = self.prices_at(at_contracts)
        self.contract_node_rows = _rows(at_contracts)
        self.aggregate_rows = [self.contract_node_rows[point] for point in _published_points(registry)]

    def prices_at(self, pnodes: Iterable[str]) -> Ids:
        return Ids(map(self._registry.lmp_node, pnodes), self._nodes)

    def _weighted(self, kind: AverageKind) -> Weighted:
        """A generation average is its bus's, and a transfer's average its meter's."""
        meters = [meter for meter in self._registry.meters.values() if meter.of_kind.uses(kind)]
        names = Ids((meter.id for meter in meters), self.meters)
        if kind == "generation":
            buses, rows = self.generator_buses, _rows(self.generator_buses.names)
            bus_of_meter = np.array([rows[str(meter.pnode)] for meter in meters], np.int64)
            return Weighted(buses, self.prices_at(buses.names), names, bus_of_meter)
        nodes = self.prices_at(getattr(meter, AVERAGE_NODE[kind]) for meter in meters)
        return Weighted(names, nodes, names, np.arange(len(meters)))


@lru_cache(maxsize=4)
def layout_of(registry: RegistryView) -> Layout:
    return Layout(registry)


def _rows(names: Iterable[str]) -> dict[str, int]:
    return {name: row for row, name in enumerate(names)}


def _published_points(registry: RegistryView) -> set[str]:
    contracts = registry.contracts.values()
    return {registry.published_point(each) for each in contracts if each.pricing != "nodal" or each.pricing_point}


def _contract_nodes(registry: RegistryView) -> list[str]:
    nodal = (contract for contract in registry.contracts.values() if contract.pricing == "nodal")
    return sorted(_published_points(registry).union(*map(registry.bus_shares, nodal)))


def _territories(registry: RegistryView, generator_rows: dict[str, int]) -> list[Territory]:
    buses: dict[str | None, list[str]] = {}
    contracts: dict[str | None, list[Contract]] = {}
    meters: dict[str | None, list[tuple[int, int]]] = {}
    for name, bus in registry.load_buses.items():
        buses.setdefault(bus.edc, []).append(name)
    for contract in registry.contracts.values():
        contracts.setdefault(contract.edc, []).append(contract)
    for row, meter in enumerate(registry.meters.values()):
        for role, sign in meter.of_kind.load_of(meter.kv500):
            meters.setdefault(getattr(meter, role), []).append((row, sign))

    territories: list[Territory] = []
    bus_rows = contract_rows = slice(0, 0)
    for name, edc in registry.edcs.items():
        edc_buses, edc_contracts = buses.get(name, []), contracts.get(name, [])
        bus_rows = slice(bus_rows.stop, bus_rows.stop + len(edc_buses))
        contract_rows = slice(contract_rows.stop, contract_rows.stop + len(edc_contracts))
        meter_rows, meter_signs = np.array(meters.get(name, []), np.int64).reshape(-1, 2).T
        generators = registry.generators_in.get(name, [])
        territory = Territory(
            edc,
            bus_rows,
            contract_rows,
            edc_buses,
            edc_contracts,
            _placements(registry, edc_contracts, edc_buses),
            _priced_alike(edc_contracts),
            meter_rows,
            meter_signs,
            generators,
            np.array([generator_rows[generator] for generator in generators], np.int64),
        )
        territories.append(territory)
    return territories


def _priced_alike(contracts: list[Contract]) -> list[Ints]:
    groups: dict[Hashable, list[int]] = {}
    for row, contract in enumerate(contracts):
        nodes = tuple(sorted((contract.nodes or {}).items())) if contract.pricing == "nodal" else ()
        groups.setdefault((contract.pricing, contract.pricing_point, nodes), []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _placements(registry: RegistryView, contracts: list[Contract], buses: list[str]) -> list[Placement]:
    bus_rows = _rows(buses)
    return [
        Placement(row, bus_rows[bus], money.to_scaled(share, SHARE_PLACES))
        for row, contract in enumerate(contracts)
        if contract.pricing == "nodal"
        for bus, share in registry.bus_shares(contract).items()
        if bus in bus_rows and share
    ]
