"""A monthly average's numerator and denominator, by day and hour, down to the buses, meters and intervals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, Literal

from models import money, units
from models.blocks import Feed
from models.market_calendar import INTERVALS_PER_HOUR
from models.money import ZERO
from settlement.arrays.day_summary import PricedLoad
from settlement.load.rule import territory_of
from settlement.prices.averages import Average
from settlement.prices.rule import LoadWeights, NodeWeights, Weight, downloaded_weights, territory_weights
from settlement.terms.day import Day
from settlement.terms.hourly import Hourly, Value, is_zero
from settlement.terms.month import day_in
from trueup.analysis.explain.hourly_records import HourlyRecords, records_of
from trueup.analysis.explain.loads import factor_inputs
from trueup.analysis.explain.nodes import Fact, Kind
from trueup.analysis.explain.published import figure_step
from trueup.analysis.explain.steps import FINE_PLACES, Step, hour_key, interval_key, number
from trueup.runs.settled_run import SettledRun

# Σ MWh × LMP, Σ MWh, or for a plain average Σ LMP.
_Sum = Literal["cost", "mwh", "lmp"]
_UNITS: dict[_Sum, str] = {"cost": "$", "mwh": "MWh", "lmp": "$/MWh"}
SECTION = "Operating Agreement 3.6.1"


def average_step(run: SettledRun, average: Average) -> Step:
    title = f"{average.name.capitalize()}, {average.id}"
    if average.published is not None:
        return replace(figure_step(run, average.kind, title, "load_weighted_lmp"), kind="average", section=SECTION)
    days = _region_days if average.kind == "load" else _node_days

    def total(key: str, title: str, value: Decimal, what: _Sum) -> Step:
        return Step(key, "sum", title, value, _UNITS[what], pieces=partial(days, run, average, what))

    if average.is_plain:
        formula = f"Σ LMP / number of LMPs = {number(average.lmp_total)} / {average.lmp_count}"
        notes = [f"The weights add up to {number(average.mwh)} MWh, so the plain average is used."]
        inputs = [
            total("numerator", "Numerator, Σ LMP", average.lmp_total, "lmp"),
            Step("denominator", "sum", "Denominator, the number of LMPs", Decimal(average.lmp_count), "", places=0),
            total("weights", "The weights, Σ MWh", average.mwh, "mwh"),
        ]
    else:
        formula, notes = f"Σ MWh × LMP / Σ MWh = {number(average.cost)} / {number(average.mwh)}", []
        inputs = [
            total("numerator", "Numerator, Σ MWh × LMP", average.cost, "cost"),
            total("denominator", "Denominator, Σ MWh", average.mwh, "mwh"),
        ]
    if average.is_estimate:
        notes.append("An estimate from Data Miner's downloads. PJM bills at the market_figure load_weighted_lmp.")
    for lacking, what in ((average.lacks_mwh, "MWh"), (average.lacks_lmp, "LMP")):
        if lacking:
            notes.append(f"Left out, with no {what}: {run.settlement.totals.hours_text(lacking)}")
    return Step(
        average.kind,
        "average",
        title,
        average.price,
        "$/MWh",
        formula=formula,
        section=SECTION,
        places=FINE_PLACES,
        notes=notes,
        inputs=inputs.copy,
        name=("average", average.kind, average.id),
    )


def _region_days(run: SettledRun, average: Average, what: _Sum) -> Iterator[Step]:
    downloads = run.downloaded_loads
    for day in run.month.days:
        if day in downloads:
            buses, load = downloads[day]
            territories = [_RegionPart(run, day_in(run, day), load, what, downloaded=buses).step()]
        else:
            loads = ((edc, days[day].priced) for edc, days in run.territory_loads.items() if day in days)
            territories = [_RegionPart(run, day_in(run, day), load, what, edc=edc).step() for edc, load in loads]
        value = sum((territory.value or ZERO for territory in territories), ZERO)
        yield Step(str(day), "day", str(day), value, _UNITS[what], pieces=territories.copy)


@dataclass(frozen=True)
class _RegionPart:
    """One day of an EDC's territory, or of the downloaded load areas that stand in for all territories."""

    run: SettledRun
    day: Day
    load: PricedLoad
    what: _Sum
    edc: str | None = None
    downloaded: Sequence[str] = ()

    @cached_property
    def _rule(self) -> LoadWeights:
        return territory_weights(self.day, self.edc) if self.edc else downloaded_weights(self.day, self.downloaded)

    def step(self) -> Step:
        load = self.load
        value = {"cost": sum(load.cost, ZERO), "mwh": sum(load.mwh, ZERO), "lmp": load.lmp_total}[self.what]
        key, title = (self.edc, f"EDC {self.edc}") if self.edc else ("downloaded", "The region's load, as downloaded")
        unit = _UNITS[self.what]
        return Step(key, "territory", title, value, unit, pieces=self._hours, hourly=lambda: [self._rule.weights])

    def _hours(self) -> Iterator[Step]:
        for n, (hour, mwh, cost) in enumerate(zip(self.day.hours, self.load.mwh, self.load.cost, strict=True)):
            weighted = cost if self.what == "cost" else mwh
            value = self._rule.lmp_total.at(n) if self.what == "lmp" else weighted
            yield Step(
                hour_key(hour),
                "hour",
                hour_key(hour),
                value,
                _UNITS[self.what],
                figures=[("load", mwh, "MWh"), ("average LMP", cost / mwh if mwh else None, "$/MWh")],
                inputs=partial(factor_inputs, self.run, self.day, self.edc, n) if self.edc else None,
                pieces=partial(self._buses, n),
            )

    def _buses(self, hour: int) -> Iterator[Step]:
        rule, records = self._rule, records_of(self.run, self.day.date)
        weights = {weight.subject: weight for weight in rule.weights.at(hour)}
        factor = territory_of(self.day, self.edc).factor.at(hour) if self.edc else Decimal(1)

        def mwh_text(energy: Value) -> str:
            return f"{number(energy)} MWh" + (f" × {number(factor, FINE_PLACES)}" if factor != 1 else "")

        for bus, energy, lmp in zip(rule.buses, rule.bus_energy.at(hour), rule.lmps.at(hour), strict=True):
            if self.what == "lmp":
                step = _lmp_step(bus, "bus", f"Bus {bus}", lmp)
            else:
                step = _weight_step(bus, "bus", f"Bus {bus}", weights.get(bus), self.what, partial(mwh_text, energy))
            step.facts = partial(bus_facts, records, bus, hour)
            yield step


def bus_facts(records: HourlyRecords, bus: str, hour: int) -> list[Fact]:
    return [records.fact(Feed.BUS_ENERGY, bus, hour), *records.lmp(bus, hour)]


def _left_out(key: str, kind: Kind, title: str, what: _Sum) -> Step:
    return Step(key, kind, title, None, _UNITS[what], notes=["Left out: a value that it needs is missing."])


def _lmp_step(key: str, kind: Kind, title: str, lmp: Value) -> Step:
    return _left_out(key, kind, title, "lmp") if lmp is None else Step(key, kind, title, lmp, _UNITS["lmp"])


def _weight_step(
    key: str, kind: Kind, title: str, weight: Weight | None, what: _Sum, mwh_text: Callable[[], str] | None = None
) -> Step:
    if weight is None:
        return _left_out(key, kind, title, what)

    def formula() -> str:
        mwh = mwh_text() if mwh_text else f"{number(weight.mwh)} MWh"
        return f"{mwh} × {number(weight.lmp)} $/MWh" if what == "cost" else mwh

    return Step(key, kind, title, weight.cost if what == "cost" else weight.mwh, _UNITS[what], formula=formula)


def _node_days(run: SettledRun, average: Average, what: _Sum) -> Iterator[Step]:
    def hourly(day: date) -> list[Hourly[Any]]:
        return [NodeWeights(day_in(run, day), average.kind, average.id).weights]

    for day, sums in run.weighted_sums(average.kind).items():
        if average.id in sums.subjects:
            row = sums.subjects.index(average.id)
            totals = {
                "cost": money.from_scaled(sums.cost[row], units.COST_PLACES) / (sums.mwh_divisor * sums.lmp_divisor),
                "mwh": money.from_scaled(sums.mwh[row], units.MWH_PLACES) / sums.mwh_divisor,
                "lmp": money.from_scaled(sums.lmp_total[row], units.PRICE_PLACES) / sums.lmp_divisor,
            }
            hours = partial(_node_hours, run, day_in(run, day), average, what)
            yield Step(str(day), "day", str(day), totals[what], _UNITS[what], pieces=hours, hourly=partial(hourly, day))


def _node_hours(run: SettledRun, day: Day, average: Average, what: _Sum) -> Iterator[Step]:
    rule, records = NodeWeights(day, average.kind, average.id), records_of(run, day.date)

    def is_estimated(hour: int) -> bool:
        return average.kind == "generation" and not rule.is_metered.at(hour)

    def facts(hour: int) -> Iterator[Fact]:
        for meter in rule.meters:
            yield from records.readings(meter, hour)
        if is_estimated(hour):
            yield records.fact(Feed.BUS_ENERGY, average.id, hour)
        yield from records.lmp(rule.pnode, hour)

    for n, hour in enumerate(day.hours):
        key, weights = hour_key(hour), rule.weights.at(n)
        if what == "lmp":
            step = _lmp_step(key, "hour", key, rule.lmp.at(n))
        elif any(weight.interval is not None for weight in weights):
            yield _five_minute_hour(records, rule, day, n, what)
            continue
        else:
            at_one_lmp = Weight(average.id, rule.sums.at(n).mwh, weights[0].lmp) if weights else None
            step = _weight_step(key, "hour", key, at_one_lmp, what)
            if weights and is_estimated(n):
                step.notes = ["The state estimator's MWh are used, as not every meter at the bus has a reading."]
        step.facts = partial(facts, n)
        yield step


def _five_minute_hour(records: HourlyRecords, rule: NodeWeights, day: Day, hour: int, what: _Sum) -> Step:
    """Where several meters share the bus, each interval's key starts with its meter."""

    def hourly_facts(meter: str) -> list[Fact]:
        return [*records.readings(meter, hour), *records.lmp(rule.pnode, hour)]

    def interval_facts(meter: str, interval: int) -> list[Fact]:
        price = records.fact(Feed.LMP_5MIN, day.registry.lmp_node(rule.pnode), interval)
        return [records.fact(Feed.METER_READING_5MIN, meter, interval), price]

    def piece(weight: Weight) -> Step:
        meter = weight.subject
        if weight.interval is None:
            step = _weight_step(meter, "hour", f"Meter {meter}, by the hour", weight, what)
            step.facts = partial(hourly_facts, meter)
            return step
        key = interval_key(day.hours[hour] * INTERVALS_PER_HOUR + weight.interval)
        if len(rule.meters) > 1:
            key = f"{meter}@{key}"
        power = f"{number(weight.mwh * INTERVALS_PER_HOUR)} MW / {INTERVALS_PER_HOUR}"
        step = _weight_step(key, "interval", key, weight, what, lambda: power)
        step.facts = partial(interval_facts, meter, hour * INTERVALS_PER_HOUR + weight.interval)
        return step

    key, (mwh, cost) = hour_key(day.hours[hour]), rule.sums.at(hour)
    return Step(
        key,
        "hour",
        key,
        cost if what == "cost" else mwh,
        _UNITS[what],
        formula="Σ mw × LMP / 12" if what == "cost" else "Σ mw / 12",
        figures=[("energy", mwh, "MWh"), ("average LMP", None if is_zero(mwh) else cost / mwh, "$/MWh")],
        pieces=lambda: map(piece, rule.weights.at(hour)),
    )
