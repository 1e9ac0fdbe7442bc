"""An hour's price at a contract's pricing point, bus by bus."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from models.blocks import Feed
from settlement.facts.operating_day import COMPONENTS
from settlement.load.residual_rule import AggregatePrice, BusLoad, NodalPrice, ResidualAggregate
from settlement.member.rule import PublishedPoint
from settlement.reconciliation.rule import PricingPoint
from trueup.analysis.explain.averages import bus_facts
from trueup.analysis.explain.hourly_records import HourlyRecords
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.steps import FINE_PLACES, Step, number, signed

_SECTION = "Manual 28, section 3"
_ADJUSTED_RATE = "Adjusted distribution reconciliation rate"


def price_step(records: HourlyRecords, point: PricingPoint, component: int, hour: int) -> Step:
    """Before reconciliation."""
    name = COMPONENTS[component]
    match point:
        case NodalPrice():
            nodes, price = partial(_nodes, records, point, hour), point.price.at(hour)
            title = f"Nodal {name} price"
            return Step(
                "price", "price", title, price, "$/MWh", formula="Σ share × LMP", places=FINE_PLACES, pieces=nodes
            )
        case PublishedPoint():
            title, facts = f"Published {name} price at {point.pnode}", partial(records.lmp, point.pnode, hour)
            return Step("price", "price", title, point.price.at(hour), "$/MWh", places=FINE_PLACES, facts=facts)
        case ResidualAggregate():
            return _aggregate_step(records, "price", f"Residual {name} price of {point.edc}", point.original, hour)
        case AggregatePrice():
            zone = point.territories[0].territory.edc.zone
            return _aggregate_step(records, "price", f"Zone {zone}: {name} price", point, hour)


def revised_steps(
    records: HourlyRecords, point: ResidualAggregate | PublishedPoint, component: int, hour: int
) -> tuple[Step, Step]:
    """The revised price, and the adjusted distribution reconciliation rate."""
    name, rate = COMPONENTS[component], point.adjusted_rate.at(hour)
    adjustment = Step("adjustment", "price", _ADJUSTED_RATE, rate, "$/MWh", places=FINE_PLACES)
    if isinstance(point, PublishedPoint):
        adjustment.facts = partial(records.facts, Feed.ADJUSTED_RATE, [point.pnode], hour)
        published = replace(price_step(records, point, component, hour), key="original")
        title, price = f"Revised {name} price at {point.pnode}", point.revised_price.at(hour)
        formula, pieces = "published price + adjusted rate", [published, adjustment]
        if price is None:
            return replace(published, key="price"), adjustment
        return Step(
            "price", "price", title, price, "$/MWh", formula=formula, places=FINE_PLACES, pieces=pieces.copy
        ), adjustment

    title = f"residual {name} price of {point.edc}"
    revised = _aggregate_step(records, "price", f"Revised {title}", point.revised, hour, is_revised=True)

    def revised_less_original() -> list[Step]:
        return [revised, signed(-1, _aggregate_step(records, "original", f"Original {title}", point.original, hour))]

    adjustment.formula = lambda: f"{number(revised.value, FINE_PLACES)} − {number(point.price.at(hour), FINE_PLACES)}"
    adjustment.pieces = revised_less_original
    return revised, adjustment


def _nodes(records: HourlyRecords, point: NodalPrice, hour: int) -> Iterator[Step]:
    for (bus, share), lmp, part in zip(point.shares.items(), point.lmps.at(hour), point.parts.at(hour), strict=True):
        formula, facts = f"{number(share, FINE_PLACES)} × {number(lmp)}", partial(records.lmp, bus, hour)
        yield Step(bus, "bus", f"Bus {bus}", part, "$/MWh", formula=formula, places=FINE_PLACES, facts=facts)


def _aggregate_step(
    records: HourlyRecords, key: str, title: str, rule: AggregatePrice, hour: int, *, is_revised: bool = False
) -> Step:
    aggregate = rule.aggregate.at(hour)
    if aggregate.price is None:
        return Step(key, "price", title, None, "$/MWh", notes=["An LMP component that it needs is missing."])
    formula = "the plain average of the buses, as their load adds up to zero"
    if not aggregate.is_plain:
        formula = f"Σ MWh × LMP / Σ MWh = {number(aggregate.cost)} / {number(aggregate.mwh)}"

    def part_formula(load: BusLoad) -> str:
        if aggregate.is_plain:
            return f"{number(load.lmp)} / {aggregate.buses}"
        return f"{number(load.mwh)} MWh × {number(load.lmp)} $/MWh / {number(aggregate.mwh)} MWh"

    def part(key: str, title: str, load: BusLoad) -> Step:
        value = aggregate.part_of(load)
        return Step(key, "bus", title, value, "$/MWh", formula=partial(part_formula, load), places=FINE_PLACES)

    def nodal_facts(contract: str, bus: str) -> list[Fact]:
        feeds = [Feed.LOAD_SCHEDULE, Feed.LOAD_RECONCILIATION] if is_revised else [Feed.LOAD_SCHEDULE]
        return [*(records.fact(feed, contract, hour) for feed in feeds), *records.lmp(bus, hour)]

    def pieces() -> Iterator[Step]:
        by_bus = {load.bus: load for buses in rule.territories for load in buses.loads.at(hour)}
        for bus in (bus for buses in rule.territories for bus in buses.territory.members.buses):
            if bus in by_bus:
                step = part(bus, f"Bus {bus}", by_bus[bus])
            else:
                step = Step(bus, "bus", f"Bus {bus}", None, "$/MWh", notes=["Left out: a value is missing."])
            step.facts = partial(bus_facts, records, bus, hour)
            yield step
        if rule.nodal and not aggregate.is_plain:
            for load in rule.nodal.at(hour):
                title = f"Less: nodal contract {load.contract} at bus {load.bus}"
                step = part(f"{load.contract}@{load.bus}", title, load)
                step.facts = partial(nodal_facts, str(load.contract), load.bus)
                yield step

    return Step(
        key,
        "price",
        title,
        aggregate.price,
        "$/MWh",
        formula=formula,
        section=_SECTION,
        places=FINE_PLACES,
        pieces=pieces,
    )
