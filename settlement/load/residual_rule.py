"""An hour's price at a contract's pricing point: its nodes, its zone, or its EDC's residual aggregate.

Manual 28, section 3, and PJM's Residual Metered Load Pricing overview.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import NamedTuple

from models.money import ZERO
from models.registry_events import Contract
from settlement.load.rule import ContractLoad, Territory, territory_of
from settlement.prices.rule import lmps_at
from settlement.terms.day import Day
from settlement.terms.hourly import Facts, Hourly, Value, is_whole, is_zero, total
from settlement.terms.memory import remembered


class BusLoad(NamedTuple):
    """Load at a bus, with the LMP component that is being averaged."""

    bus: str
    mwh: Decimal
    lmp: Value
    # For load that is taken out of the bus, and is negative here: the nodal contract that has it.
    contract: str | None = None


class Aggregate(NamedTuple):
    """Σ MWh, Σ MWh × LMP and the price. There is no price where a bus lacks the component."""

    mwh: Decimal
    cost: Decimal
    buses: int
    price: Value

    @property
    def is_plain(self) -> bool:
        return is_zero(self.mwh)

    def part_of(self, load: BusLoad) -> Decimal:
        """What one bus adds to the price."""
        lmp = load.lmp or ZERO
        return lmp / self.buses if self.is_plain else load.mwh * lmp / self.mwh


def priced_loads(buses: Sequence[str], loads: list[Value], totals: list[Value], lmps: list[Value]) -> list[BusLoad]:
    """Only a bus that has both load and a total LMP enters an aggregate."""
    rows = zip(buses, loads, totals, lmps, strict=True)
    return [BusLoad(bus, mwh, lmp) for bus, mwh, total, lmp in rows if mwh is not None and total is not None]


def residual_loads(shares: dict[str, dict[str, Decimal]], buses: list[BusLoad], *nodal_mwh: Decimal) -> list[BusLoad]:
    """Bus load, less each nodal contract's load times its share of the bus."""
    lmps = {load.bus: load.lmp for load in buses}
    nodal = [
        BusLoad(bus, -mwh * share, lmps[bus], contract)
        for (contract, bus_shares), mwh in zip(shares.items(), nodal_mwh, strict=True)
        for bus, share in bus_shares.items()
        if bus in lmps
    ]
    return buses + nodal


def aggregate(loads: list[BusLoad]) -> Aggregate:
    """Σ MWh × LMP / Σ MWh. Where the load adds up to zero, the buses count equally."""
    mwh = sum([load.mwh for load in loads], ZERO)
    cost = sum([load.mwh * load.lmp for load in loads if load.lmp], ZERO)
    lmps = [load.lmp for load in loads if not load.contract]
    if not is_whole(lmps):
        return Aggregate(mwh, cost, len(lmps), None)
    return Aggregate(mwh, cost, len(lmps), total(lmps) / len(lmps) if is_zero(mwh) else cost / mwh)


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


class AggregatePrice:
    """One LMP component, averaged over the load of some territories."""

    def __init__(self, territories: Sequence[Territory], loads: Hourly[list[BusLoad]]) -> None:
        self.territories, self.loads = territories, loads
        self.aggregate = Hourly(aggregate, loads)
        self.price: Hourly[Value] = Hourly(lambda result: result.price, self.aggregate)


class ResidualAggregate:
    """One component of an EDC's residual price: with nodal load as scheduled, and as reconciled."""

    def __init__(self, day: Day, edc: str, component: int) -> None:
        self.edc, self._territory = edc, territory_of(day, edc)
        self._buses = _priced_loads(day, edc, component)
        contracts = [contract for contract in self._territory.members.contracts if contract.pricing == "nodal"]
        self._shares = {contract.id: _bus_shares(day, contract) for contract in contracts}
        self._nodal = [ContractLoad(day, contract.id) for contract in contracts]
        self._entries = _node_entries(day, contracts)

    @cached_property
    def original(self) -> AggregatePrice:
        return self._less([load.scheduled for load in self._nodal])

    @cached_property
    def revised(self) -> AggregatePrice:
        return self._less([Hourly(Decimal.__add__, load.scheduled, load.reconciled) for load in self._nodal])

    @property
    def price(self) -> Hourly[Value]:
        return self.original.price

    @property
    def revised_price(self) -> Hourly[Value]:
        return self.revised.price

    @cached_property
    def adjusted_rate(self) -> Hourly[Value]:
        return Hourly(adjusted_rate, self.price, self.revised_price, *(load.kwh for load in self._nodal))

    def _less(self, nodal_mwh: list[Hourly[Decimal]]) -> AggregatePrice:
        loads = Hourly(partial(residual_loads, self._shares), self._buses, *nodal_mwh, facts=self._entries)
        return AggregatePrice([self._territory], loads)


class NodalPrice:
    def __init__(self, day: Day, contract: Contract, component: int) -> None:
        self.shares = _bus_shares(day, contract)
        self.lmps = lmps_at(day, self.shares, component)
        self.parts = Hourly(partial(node_parts, self.shares), self.lmps, facts=_node_entries(day, [contract]))
        self.price = Hourly(nodal_price, self.parts)


@remembered
def _priced_loads(day: Day, edc: str, component: int) -> Hourly[list[BusLoad]]:
    territory = territory_of(day, edc)
    buses = territory.members.buses
    # The totals only tell which buses have an LMP. Where that changes, so does the component.
    totals, lmps = lmps_at(day, buses).without_facts(), lmps_at(day, buses, component)
    return Hourly(partial(priced_loads, buses), territory.bus_loads, totals, lmps)


@remembered
def residual_of(day: Day, edc: str, component: int) -> ResidualAggregate:
    return ResidualAggregate(day, edc, component)


@remembered
def zone_of(day: Day, zone: str, component: int) -> AggregatePrice:
    """The physical zone: all bus load of all its EDCs."""
    edcs = [name for name, edc in day.registry.edcs.items() if edc.zone == zone]
    parts = [_priced_loads(day, edc, component) for edc in edcs]
    loads = Hourly(lambda *territories: [load for buses in territories for load in buses], *parts)
    return AggregatePrice([territory_of(day, edc) for edc in edcs], loads)
