"""The monthly weighted-average prices."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

LOAD = ("load", "RTO")


class Hour(NamedTuple):
    """One hour of an average. None stands for a missing value."""

    mwh: Fraction | None
    lmp: Fraction | None
    cost: Fraction | None


def _at_hourly_price(mwh, lmp):
    return Hour(mwh, lmp, None if mwh is None or lmp is None else mwh * lmp)


def _metered(facts, meter, pnode, hour):
    powers, prices = facts.twelve("meter_reading_5min", meter, hour), facts.interval_lmps(pnode, hour)
    term = _at_hourly_price(facts.reading(meter, hour), facts.lmp(pnode, hour))
    if powers and prices:
        facts.meet("weighted by interval")
        return term._replace(cost=sum(mw * price["total"] for mw, price in zip(powers, prices, strict=True)) / 12)
    return term


def generator_meters(meters, bus):
    return [name for name, meter in meters.items() if meter["kind"] == "generator" and str(meter["pnode"]) == bus]


def _generation(facts, bus, hour):
    lmp = facts.lmp(bus, hour)
    terms = [_metered(facts, name, bus, hour) for name in generator_meters(facts.on("meter", hour), bus)]
    if terms and all(term.mwh is not None for term in terms):
        return Hour(sum(term.mwh for term in terms), lmp, None if lmp is None else sum(term.cost for term in terms))
    # At a load bus the state estimator gives load, and not the generator's output.
    if facts.on("pnode", hour).get(bus, {}).get("kind") != "generator":
        facts.meet("stands in for a generator meter's")
        return Hour(None, lmp, None)
    return _at_hourly_price(facts.value("bus_energy", bus, hour), lmp)


def hourly_terms(facts, territories):
    """(kind, id) -> its hours."""
    terms = defaultdict(list)
    for each in territories:
        for bus in each.buses:
            terms[LOAD].append(_at_hourly_price(each.bus_load.get(bus), facts.lmp(bus, each.hour)))
    for hour in facts.hours:
        meters = facts.on("meter", hour)
        facts.meet("comes or goes", meters and meters.keys() != facts.last("meter").keys())
        buses = {name for name, node in facts.on("pnode", hour).items() if node["kind"] == "generator"}
        buses |= {str(meter["pnode"]) for meter in meters.values() if meter["kind"] == "generator"}
        for bus in buses:
            terms["generation", bus].append(_generation(facts, bus, hour))
        for name, meter in meters.items():
            if meter["kind"] in ("pseudo_tie_import", "unit_export"):
                terms["transfer_bus", name].append(_metered(facts, name, str(meter["pnode"]), hour))
            if meter["kind"] in ("dynamic_import", "dynamic_export", "unit_export"):
                terms["transfer_interface", name].append(_metered(facts, name, str(meter["interface"]), hour))
    return terms


def averages(facts, terms):
    prices = {}
    for key, hours in terms.items():
        whole = [hour for hour in hours if hour.cost is not None]
        if (mwh := sum(hour.mwh for hour in whole)) > 0:
            prices[key] = sum(hour.cost for hour in whole) / mwh
        elif lmps := [hour.lmp for hour in hours if hour.lmp is not None]:
            facts.meet("a month's weights add up to zero or less", whole)
            prices[key] = sum(lmps) / len(lmps)
    return prices
