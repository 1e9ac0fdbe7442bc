"""An hour's price at a contract's pricing point: its nodes, its zone, or its EDC's residual aggregate.

Manual 28, section 3, and PJM's Residual Metered Load Pricing overview.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import NamedTuple

from models.blocks import Feed
from models.money import ZERO
from models.registry_events import Contract
from settlement.load.rule import ContractLoad, bus_loads, territory_of
from settlement.memory import remembered
from settlement.prices.rule import has_lmps, lmps_at
from settlement.terms.day import Day
from settlement.terms.hourly import Facts, Hourly, Value, is_whole, is_zero, total


class BusLoad(NamedTuple):
    """Load at a bus, with the LMP component that is being averaged."""

    bus: str
    mwh: Decimal
    lmp: Value
    # For load that is taken out of the bus, and is negative here: the nodal contract that has it.
    contract: str | None = None


class Aggregate(NamedTuple):
    """Some loads added up: Σ MWh, Σ MWh × LMP, and the number of buses with the sum of their LMPs."""

    mwh: Decimal
    cost: Decimal
    buses: int
    lmp_total: Decimal
    # Some bus lacks the component.
    is_incomplete: bool

    @property
    def is_plain(self) -> bool:
        return is_zero(self.mwh)

    @property
    def price(self) -> Value:
        """Σ MWh × LMP / Σ MWh. Where the load adds up to zero, the buses count equally."""
        if self.is_incomplete or not self.buses:
            return None
        return self.lmp_total / self.buses if self.is_plain else self.cost / self.mwh

    def part_of(self, load: BusLoad) -> Decimal:
        """What one bus adds to the price."""
        lmp = load.lmp or ZERO
        return lmp / self.buses if self.is_plain else load.mwh * lmp / self.mwh


def priced_loads(buses: Sequence[str], loads: list[Value], has_lmps: list[bool], lmps: list[Value]) -> list[BusLoad]:
    """Only a bus that has both load and a total LMP enters an aggregate."""
    rows = zip(buses, loads, has_lmps, lmps, strict=True)
    return [BusLoad(bus, mwh, lmp) for bus, mwh, has_lmp, lmp in rows if mwh is not None and has_lmp]


def added_up(loads: list[BusLoad]) -> Aggregate:
    lmps = [load.lmp for load in loads]
    return Aggregate(
        mwh=sum([load.mwh for load in loads], ZERO),
        cost=sum([load.mwh * load.lmp for load in loads if load.lmp], ZERO),
        buses=len(loads),
        lmp_total=total(lmps),
        is_incomplete=bool(lmps) and not is_whole(lmps),
    )


def zone_load(*territories: Aggregate) -> Aggregate:
    """The physical zone: all bus load of all its EDCs."""
    mwh, cost, buses, lmp_totals, is_incomplete = zip(*territories, strict=True)
    return Aggregate(sum(mwh, ZERO), sum(cost, ZERO), sum(buses), sum(lmp_totals, ZERO), any(is_incomplete))


def nodal_loads(shares: dict[str, dict[str, Decimal]], buses: list[BusLoad], *contract_mwh: Decimal) -> list[BusLoad]:
    """Each nodal contract's load times its share of each bus, as load that is taken out of the bus."""
    lmps = {load.bus: load.lmp for load in buses}
    return [
        BusLoad(bus, -mwh * share, lmps[bus], contract)
        for (contract, bus_shares), mwh in zip(shares.items(), contract_mwh, strict=True)
        for bus, share in bus_shares.items()
        if bus in lmps
    ]


def residual_load(territory: Aggregate, taken_out: list[BusLoad]) -> Aggregate:
    """The territory's bus load, less the load that is priced at its own nodes."""
    nodal = added_up(taken_out)
    return territory._replace(mwh=territory.mwh + nodal.mwh, cost=territory.cost + nodal.cost)


def adjusted_rate(original: Value, revised: Value, *nodal_kwh: Value) -> Value:
    """The adjusted distribution reconciliation rate: how far reconciled nodal load moves the residual price."""
    if not any(nodal_kwh):
        return ZERO
    return None if original is None or revised is None else revised - original


def node_parts(shares: dict[str, Decimal], lmps: list[Value]) -> list[Value]:
    return [None if lmp is None else share * lmp for share, lmp in zip(shares.values(), lmps, strict=True)]


def nodal_price(parts: list[Value]) -> Value:
    """Σ share × LMP over a contract's buses."""
    return total(parts) if is_whole(parts) else None


def _bus_shares(day: Day, contract: Contract) -> dict[str, Decimal]:
    return {bus: share for bus, share in day.registry.bus_shares(contract).items() if share}


def _node_entries(day: Day, contracts: Sequence[Contract]) -> list[Facts]:
    nodes = [node for contract in contracts for node in contract.nodes or ()]
    return [day.entries("contract", [contract.id for contract in contracts]), day.entries("pnode", nodes)]


class TerritoryBuses:
    """A territory's bus loads, with one LMP component."""

    def __init__(self, day: Day, edc: str, component: int) -> None:
        self.territory, self._component = territory_of(day, edc), component
        self.loads = self.at_buses(self.territory.members.buses)
        self.aggregate = Hourly(added_up, self.loads)

    def at_buses(self, buses: Sequence[str]) -> Hourly[list[BusLoad]]:
        day, territory = self.territory.day, self.territory
        loads = Hourly(bus_loads, day.values(Feed.BUS_ENERGY, buses), territory.factor, territory.de_rating.is_counted)
        return Hourly(partial(priced_loads, buses), loads, has_lmps(day, buses), lmps_at(day, buses, self._component))


class AggregatePrice:
    """One LMP component, averaged over the load of some territories less any `nodal` load."""

    def __init__(self, territories: Sequence[TerritoryBuses], nodal: Hourly[list[BusLoad]] | None = None) -> None:
        self.territories, self.nodal = territories, nodal
        self.aggregate = Hourly(zone_load, *(territory.aggregate for territory in territories))
        if nodal:
            self.aggregate = Hourly(residual_load, self.aggregate, nodal)
        self.price: Hourly[Value] = Hourly(lambda aggregate: aggregate.price, self.aggregate)


class NodalContracts:
    """The load that is taken out of an EDC's residual aggregate. It is the same for every LMP component."""

    def __init__(self, day: Day, edc: str) -> None:
        members = territory_of(day, edc).members
        contracts = [contract for contract in members.contracts if contract.pricing == "nodal"]
        self.shares = {contract.id: _bus_shares(day, contract) for contract in contracts}
        with_shares = {bus for shares in self.shares.values() for bus in shares}
        self.buses = [bus for bus in members.buses if bus in with_shares]
        self.entries = _node_entries(day, contracts)
        loads = [ContractLoad(day, contract.id) for contract in contracts]
        self.kwh = [load.kwh for load in loads]
        self.scheduled = [load.scheduled for load in loads]
        self.as_reconciled = [Hourly(Decimal.__add__, load.scheduled, load.reconciled) for load in loads]


class ResidualAggregate:
    """One component of an EDC's residual price: with nodal load as scheduled, and as reconciled."""

    def __init__(self, day: Day, edc: str, component: int) -> None:
        self.edc, self._buses = edc, _buses_of(day, edc, component)
        self._nodal = _nodal_contracts_of(day, edc)

    @cached_property
    def original(self) -> AggregatePrice:
        return self._less(self._nodal.scheduled)

    @cached_property
    def revised(self) -> AggregatePrice:
        return self._less(self._nodal.as_reconciled)

    @property
    def price(self) -> Hourly[Value]:
        return self.original.price

    @property
    def revised_price(self) -> Hourly[Value]:
        return self.revised.price

    @cached_property
    def adjusted_rate(self) -> Hourly[Value]:
        return Hourly(adjusted_rate, self.price, self.revised_price, *self._nodal.kwh)

    @cached_property
    def _nodal_buses(self) -> Hourly[list[BusLoad]]:
        return self._buses.at_buses(self._nodal.buses)

    def _less(self, nodal_mwh: list[Hourly[Decimal]]) -> AggregatePrice:
        rule = partial(nodal_loads, self._nodal.shares)
        nodal = Hourly(rule, self._nodal_buses, *nodal_mwh, facts=self._nodal.entries)
        return AggregatePrice([self._buses], nodal)


class NodalPrice:
    def __init__(self, day: Day, contract: Contract, component: int) -> None:
        self.shares = _bus_shares(day, contract)
        self.lmps = lmps_at(day, self.shares, component)
        self.parts = Hourly(partial(node_parts, self.shares), self.lmps, facts=_node_entries(day, [contract]))
        self.price = Hourly(nodal_price, self.parts)


@remembered
def _buses_of(day: Day, edc: str, component: int) -> TerritoryBuses:
    return TerritoryBuses(day, edc, component)


@remembered
def _nodal_contracts_of(day: Day, edc: str) -> NodalContracts:
    return NodalContracts(day, edc)


@remembered
def residual_of(day: Day, edc: str, component: int) -> ResidualAggregate:
    return ResidualAggregate(day, edc, component)


@remembered
def zone_of(day: Day, zone: str, component: int) -> AggregatePrice:
    edcs = [name for name, edc in day.registry.edcs.items() if edc.zone == zone]
    return AggregatePrice([_buses_of(day, edc, component) for edc in edcs])
