"""An hour's price at a contract's pricing point, bus by bus."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from models.blocks import Feed
from models.money import ZERO
from settlement.arrays.reconciliation import HourlyPricing
from settlement.arrays.residual_load import AggregatePrice
from settlement.arrays.territory_load import TerritoryLoad
from settlement.facts.operating_day import COMPONENTS
from trueup.analysis.explain.averages import bus_facts
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.loads import load_factor, scaled
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.steps import Step, number, signed

_SECTION = "Manual 28, section 3"


def price_steps(
    working: DayWorking, edc: str, contract: int, component: int, hour: int, pricing: HourlyPricing
) -> tuple[Step, Step | None]:
    """The price of Δ, and the adjusted distribution reconciliation rate where the contract pays one."""
    residual = working.residuals[edc]
    territory, name = residual.load.territory, COMPONENTS[component]
    match territory.contracts[contract].pricing:
        case "nodal":
            nodes = partial(_nodes, working, residual.load, contract, component, hour)
            price = pricing.on_delta[hour]
            return Step(
                "price", "price", f"Nodal {name} price", price, "$/MWh", "Σ share × LMP", places=12, pieces=nodes
            ), None
        case "zone":
            zone = str(territory.edc.zone)
            buses = _Aggregate(working, working.zone(zone), working.zone_loads(zone), component, hour)
            return buses.step("price", f"Zone {zone}: {name} price", less_nodal=False), None
    original = _Aggregate(working, residual.original, [residual.load], component, hour)
    if pricing.on_load is None:
        return original.step("price", f"Residual {name} price of {edc}"), None
    revised = _Aggregate(working, residual.revised, [residual.load], component, hour)
    after = revised.step("price", f"Revised residual {name} price of {edc}", reconciled=True)
    before = original.step("original", f"Original residual {name} price of {edc}")
    adjustment = Step(
        *("adjustment", "price", "Adjusted distribution reconciliation rate", pricing.on_load[hour], "$/MWh"),
        formula=f"{number(after.value, 12)} − {number(before.value, 12)}",
        places=12,
        pieces=lambda: [after, signed(-1, before)],
    )
    return after, adjustment


def _lmp(working: DayWorking, bus: str, hour: int) -> list[Fact]:
    return [working.lmp(bus, hour)]


def _nodes(working: DayWorking, load: TerritoryLoad, contract: int, component: int, hour: int) -> Iterator[Step]:
    for placement in load.territory.placements:
        if placement.contract == contract:
            bus, share = load.territory.buses[placement.bus], scaled(placement.share, 12)
            lmp = scaled(load.lmps[component].values[placement.bus, hour])
            formula, facts = f"{number(share, 12)} × {number(lmp)}", partial(_lmp, working, bus, hour)
            yield Step(bus, "bus", f"Bus {bus}", share * lmp, "$/MWh", formula, places=12, facts=facts)


class _Aggregate:
    def __init__(
        self, working: DayWorking, aggregate: AggregatePrice, loads: list[TerritoryLoad], component: int, hour: int
    ) -> None:
        self._working, self._loads, self._component, self._hour = working, loads, component, hour
        self._mwh, self._price = aggregate.mwh[hour], aggregate.prices[component][hour]

    def step(self, key: str, title: str, *, less_nodal: bool = True, reconciled: bool = False) -> Step:
        def pieces() -> Iterator[Step]:
            for load in self._loads:
                yield from self._buses(load)
                if less_nodal and self._mwh:
                    yield from self._nodal_load(load, reconciled=reconciled)

        formula = "the plain average of the buses, as their load adds up to zero"
        if self._mwh:
            formula = f"Σ MWh × LMP / Σ MWh = {number((self._price or ZERO) * self._mwh)} / {number(self._mwh)}"
        if self._price is None:
            return Step(key, "price", title, None, "$/MWh", notes=["An LMP component that it needs is missing."])
        return Step(key, "price", title, self._price, "$/MWh", formula, _SECTION, 12, pieces=pieces)

    def _term(self, key: str, title: str, mwh: Decimal, lmp: Decimal) -> Step:
        def formula() -> str:
            return f"{number(mwh)} MWh × {number(lmp)} $/MWh / {number(self._mwh)} MWh"

        return Step(key, "bus", title, mwh * lmp / self._mwh, "$/MWh", formula, places=12)

    def _buses(self, load: TerritoryLoad) -> Iterator[Step]:
        hour, factor = self._hour, load_factor(load, self._hour)
        count = sum(int(own.priced[:, hour].sum()) for own in self._loads)
        arrays = (load.energy.values, load.lmps[self._component].values, load.priced)
        for bus, energy, lmp, priced in zip(load.territory.buses, *(a[:, hour].tolist() for a in arrays), strict=True):
            if not priced:
                step = Step(bus, "bus", f"Bus {bus}", None, "$/MWh", notes=["Left out: a value is missing."])
            elif self._mwh:
                step = self._term(bus, f"Bus {bus}", scaled(energy) * factor, scaled(lmp))
            else:
                formula = f"{number(scaled(lmp))} / {count}"
                step = Step(bus, "bus", f"Bus {bus}", scaled(lmp) / count, "$/MWh", formula, places=12)
            step.facts = partial(bus_facts, self._working, bus, hour)
            yield step

    def _nodal_load(self, load: TerritoryLoad, *, reconciled: bool) -> Iterator[Step]:
        hour = self._hour
        feeds = [Feed.LOAD_SCHEDULE, *([Feed.LOAD_RECONCILIATION] if reconciled else [])]

        def facts(contract: str, bus: str) -> list[Fact]:
            return [*(self._working.fact(feed, contract, hour) for feed in feeds), self._working.lmp(bus, hour)]

        for row, place, share in load.territory.placements:
            if load.priced[place, hour]:
                contract, bus = load.territory.contracts[row].id, load.territory.buses[place]
                mwh = scaled(load.schedules.values[row, hour]) + reconciled * scaled(load.kwh.values[row, hour], 9)
                mwh *= scaled(share, 12) * scaled(load.kept[hour], 12)
                lmp = scaled(load.lmps[self._component].values[place, hour])
                step = self._term(f"{contract}@{bus}", f"Less: nodal contract {contract} at bus {bus}", -mwh, lmp)
                step.facts = partial(facts, contract, bus)
                yield step
