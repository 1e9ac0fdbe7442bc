"""What each hour adds to a month's weighted-average price, Σ MWh × LMP / Σ MWh (Operating Agreement 3.6.1)."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from models.blocks import Feed
from models.market_calendar import INTERVALS_PER_HOUR
from models.meter_kinds import AVERAGE_NODE, AverageKind
from models.money import ZERO
from settlement.facts.operating_day import TOTAL
from settlement.load.rule import readings, territory_of
from settlement.memory import remembered
from settlement.terms.day import Day
from settlement.terms.hourly import Hourly, Twelve, Value, is_whole, total


class Weight(NamedTuple):
    """MWh at an LMP. `subject` is the bus or the meter that has the MWh."""

    subject: str
    mwh: Decimal
    lmp: Decimal
    # For a five-minute reading: which of the hour's intervals.
    interval: int | None = None

    @property
    def cost(self) -> Decimal:
        return self.mwh * self.lmp


class Sums(NamedTuple):
    mwh: Decimal
    cost: Decimal


def sums(weights: list[Weight]) -> Sums:
    return Sums(sum((weight.mwh for weight in weights), ZERO), sum((weight.cost for weight in weights), ZERO))


def hourly_lmps(given: list[Value], five_minute: list[Twelve], has_hourly: list[bool]) -> list[Value]:
    """An hourly LMP stands whole, as it is given. Where there is none, each component is the mean of the twelve."""
    return [
        sum(twelve, ZERO) / INTERVALS_PER_HOUR if twelve and not is_given else lmp
        for lmp, twelve, is_given in zip(given, five_minute, has_hourly, strict=True)
    ]


def bus_weights(buses: tuple[str, ...], loads: list[Value], lmps: list[Value]) -> list[Weight]:
    """The load-weighted average: each bus's load at its own LMP. A bus that lacks either is left out."""
    rows = zip(buses, loads, lmps, strict=True)
    return [Weight(bus, mwh, lmp) for bus, mwh, lmp in rows if mwh is not None and lmp is not None]


def meter_weights(
    meters: list[str], meter_mwh: list[Value], meter_mw: list[Twelve], lmp: Value, five_minute_lmps: Twelve
) -> list[Weight]:
    """A meter adds Σ mw × LMP / 12 where it has twelve readings and twelve prices, and else MWh × the hourly LMP."""

    def of_meter(meter: str, mwh: Value, twelve: Twelve) -> Iterator[Weight]:
        if twelve and five_minute_lmps:
            for interval, (mw, price) in enumerate(zip(twelve, five_minute_lmps, strict=True)):
                yield Weight(meter, mw / INTERVALS_PER_HOUR, price, interval)
        elif mwh is not None and lmp is not None:
            yield Weight(meter, mwh, lmp)

    return [weight for row in zip(meters, meter_mwh, meter_mw, strict=True) for weight in of_meter(*row)]


def generation_weights(bus: str, metered: bool, by_meter: list[Weight], estimate: Value, lmp: Value) -> list[Weight]:
    """The state estimator's MWh stand in for all of a generator bus's meters, unless all have a reading."""
    if metered:
        return by_meter
    return [] if estimate is None or lmp is None else [Weight(bus, estimate, lmp)]


def lmps_at(day: Day, pnodes: Iterable[str], component: int = TOTAL) -> Hourly[list[Value]]:
    """A pnode with `priced_at` has that node's LMP."""
    pnodes = tuple(pnodes)
    nodes = tuple(map(day.registry.lmp_node, pnodes))
    given, five_minute = day.values(Feed.LMP, nodes, component), day.twelves(Feed.LMP_5MIN, nodes, component)
    return Hourly(hourly_lmps, given, five_minute, day.has_value(Feed.LMP, nodes), facts=[day.entries("pnode", pnodes)])


def has_lmps(day: Day, pnodes: Iterable[str]) -> Hourly[list[bool]]:
    """Whether each pnode has a total LMP."""
    nodes = tuple(map(day.registry.lmp_node, pnodes))
    hourly, five_minute = day.has_value(Feed.LMP, nodes), day.has_value(Feed.LMP_5MIN, nodes)
    return Hourly(lambda *feeds: list(map(any, zip(*feeds, strict=True))), hourly, five_minute)


def lmp_at(day: Day, pnode: str, component: int = TOTAL) -> Hourly[Value]:
    return Hourly(lambda lmps: lmps[0], lmps_at(day, [pnode], component))


class LoadWeights:
    """Some buses' part in the load-weighted average, on one day."""

    def __init__(
        self, day: Day, buses: tuple[str, ...], bus_energy: Hourly[list[Value]], loads: Hourly[list[Value]]
    ) -> None:
        self.buses, self.bus_energy, self.lmps = buses, bus_energy, lmps_at(day, buses)
        self.weights = Hourly(partial(bus_weights, buses), loads, self.lmps)
        self.sums = Hourly(sums, self.weights)
        # For the plain average, which stands in where the month's weights add up to zero or less.
        self.lmp_total = Hourly(total, self.lmps)


class NodeWeights:
    """A generation-weighted average at a bus, or a transfer's average at its bus or interface, on one day."""

    def __init__(self, day: Day, kind: AverageKind, subject: str) -> None:
        registry = day.registry
        if kind == "generation":
            self.pnode, self.meters = subject, registry.generator_meters.get(subject, [])
        else:
            self.pnode, self.meters = getattr(registry.meters[subject], AVERAGE_NODE[kind]), [subject]
        self.lmp = lmp_at(day, self.pnode)
        five_minute_lmps = Hourly(lambda lmps: lmps[0], day.twelves(Feed.LMP_5MIN, [registry.lmp_node(self.pnode)]))
        meter_mwh, meter_mw = readings(day, self.meters), day.twelves(Feed.METER_READING_5MIN, self.meters)
        self.weights = Hourly(partial(meter_weights, self.meters), meter_mwh, meter_mw, self.lmp, five_minute_lmps)
        self.is_metered = Hourly(is_whole, meter_mwh)
        if kind == "generation":
            entry = registry.pnodes.get(subject)
            # At a load bus the state estimator gives load, which cannot stand in for a generator's output.
            is_generator = entry is not None and entry.kind == "generator"
            estimate = day.value(Feed.BUS_ENERGY, subject) if is_generator else Hourly(lambda: None)
            rule = partial(generation_weights, subject)
            self.weights = Hourly(rule, self.is_metered, self.weights, estimate, self.lmp)
        self.sums = Hourly(sums, self.weights)


@remembered
def territory_weights(day: Day, edc: str) -> LoadWeights:
    territory = territory_of(day, edc)
    return LoadWeights(day, territory.members.buses, territory.bus_energy, territory.bus_loads)


def downloaded_weights(day: Day, buses: Iterable[str]) -> LoadWeights:
    """Load areas as PJM publishes them are neither scaled nor de-rated."""
    buses = tuple(buses)
    bus_energy = day.values(Feed.BUS_ENERGY, buses)
    return LoadWeights(day, buses, bus_energy, bus_energy)
