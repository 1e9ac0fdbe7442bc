"""A monthly average's numerator and denominator, by day and hour, down to the buses and meters."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Literal

from models.blocks import Feed
from models.market_calendar import hours_of
from models.money import ZERO
from settlement.arrays.day_summary import TerritoryDay
from settlement.arrays.weighted_sums import metered_generation, weighting
from settlement.facts.operating_day import TOTAL
from settlement.prices.averages import Average
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.loads import factor_inputs, load_factor, scaled
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.settled_run import SettledRun
from trueup.analysis.explain.steps import Step, hour_key, number

_Sum = Literal["cost", "mwh", "lmp"]
_UNITS: dict[_Sum, str] = {"cost": "$", "mwh": "MWh", "lmp": "$/MWh"}


def average_step(run: SettledRun, average: Average) -> Step:
    days = _region_days if average.kind == "load" else _subject_days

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
    for lacking, what in ((average.lacks_mwh, "MWh"), (average.lacks_lmp, "LMP")):
        if lacking:
            notes.append(f"Left out, with no {what}: {run.settlement.totals.hours_text(lacking)}")
    title = f"{average.name.capitalize()}, {average.id}"
    section = "Operating Agreement 3.6.1"
    return Step(
        average.kind, "average", title, average.price, "$/MWh", formula, section, 12, notes=notes, inputs=inputs.copy
    )


def _of_territory(territory: TerritoryDay, what: _Sum) -> Decimal:
    if what == "lmp":
        return scaled(territory.lmp_total)
    return sum(territory.cost if what == "cost" else territory.priced_load, ZERO)


def _region_days(run: SettledRun, average: Average, what: _Sum) -> Iterator[Step]:
    def territories(day: date, own: list[TerritoryDay]) -> Iterator[Step]:
        for territory in own:
            value, hours = _of_territory(territory, what), partial(_region_hours, run, day, territory, what)
            yield Step(territory.edc, "territory", f"EDC {territory.edc}", value, _UNITS[what], pieces=hours)

    for day in run.month.days:
        own = [days[day] for days in run.territory_days.values() if day in days]
        value = sum((_of_territory(territory, what) for territory in own), ZERO)
        yield Step(str(day), "day", str(day), value, _UNITS[what], pieces=partial(territories, day, own))


def _region_hours(run: SettledRun, day: date, territory: TerritoryDay, what: _Sum) -> Iterator[Step]:
    values = territory.cost if what == "cost" else territory.priced_load
    if what == "lmp":
        values = [scaled(total) for total in run.day(day).load(territory.edc).lmps[TOTAL].values.sum(axis=0)]
    for n, hour in enumerate(hours_of(day)):
        mwh, cost = territory.priced_load[n], territory.cost[n]
        yield Step(
            *(hour_key(hour), "hour", hour_key(hour), values[n], _UNITS[what]),
            figures=[("load", mwh, "MWh"), ("average LMP", cost / mwh if mwh else None, "$/MWh")],
            inputs=partial(factor_inputs, run, day, territory.edc, n),
            pieces=partial(_buses, run, day, territory.edc, n, what),
        )


def bus_facts(working: DayWorking, bus: str, hour: int) -> list[Fact]:
    return [working.fact(Feed.BUS_ENERGY, bus, hour), working.lmp(bus, hour)]


def _buses(run: SettledRun, day: date, edc: str, hour: int, what: _Sum) -> Iterator[Step]:
    working = run.day(day)
    load = working.load(edc)
    factor, lmps = load_factor(load, hour), load.lmps[TOTAL]
    counts = lmps.present if what == "lmp" else load.priced
    columns = (array[:, hour].tolist() for array in (load.energy.values, lmps.values, counts))
    for bus, energy, lmp, counted in zip(load.territory.buses, *columns, strict=True):
        step = _term(bus, f"Bus {bus}", scaled(energy), factor, scaled(lmp), what, counted=counted)
        step.kind, step.facts = "bus", partial(bus_facts, working, bus, hour)
        yield step


def _term(key: str, title: str, mwh: Decimal, factor: Decimal, lmp: Decimal, what: _Sum, *, counted: bool) -> Step:
    if not counted:
        return Step(key, "hour", title, None, _UNITS[what], notes=["Left out: a value that it needs is missing."])

    def formula() -> str:
        weight = f"{number(mwh)} MWh" + (f" × {number(factor, 12)}" if factor != 1 else "")
        return {"cost": f"{weight} × {number(lmp)} $/MWh", "mwh": weight, "lmp": ""}[what]

    value = lmp if what == "lmp" else mwh * factor * (lmp if what == "cost" else 1)
    return Step(key, "hour", title, value, _UNITS[what], formula)


def _subject_days(run: SettledRun, average: Average, what: _Sum) -> Iterator[Step]:
    for summary in run.settlement.totals.days:
        sums = summary.sums[average.kind]
        if average.id in sums.subjects:
            row = sums.subjects.index(average.id)
            values = {
                "cost": scaled(sums.cost[row], 12),
                "mwh": scaled(sums.mwh[row]),
                "lmp": scaled(sums.lmp_total[row]),
            }
            hours = partial(_subject_hours, run, summary.day, average, row, what)
            yield Step(str(summary.day), "day", str(summary.day), values[what], _UNITS[what], pieces=hours)


def _subject_hours(run: SettledRun, day: date, average: Average, row: int, what: _Sum) -> Iterator[Step]:
    working = run.day(day)
    _, nodes, mwh, lmp = weighting(working.day, average.kind)
    meters, is_metered = [average.id], None
    if average.kind == "generation":
        entries = working.day.registry.meters.values()
        meters = [meter.id for meter in entries if meter.kind == "generator" and meter.pnode == average.id]
        is_metered = metered_generation(working.day).present[row]

    def facts(hour: int) -> Iterator[Fact]:
        yield from (working.fact(Feed.METER_READING, meter, hour) for meter in meters)
        if is_metered is not None and not is_metered[hour]:
            yield working.fact(Feed.BUS_ENERGY, average.id, hour)
        yield working.fact(Feed.LMP, nodes.names[row], hour)

    for n, hour in enumerate(working.day.hours):
        counted = bool(lmp.present[row, n] and (what == "lmp" or mwh.present[row, n]))
        key = hour_key(hour)
        step = _term(
            key, key, scaled(mwh.values[row, n]), Decimal(1), scaled(lmp.values[row, n]), what, counted=counted
        )
        step.facts = partial(facts, n)
        if counted and what != "lmp" and is_metered is not None and not is_metered[n]:
            step.notes = ["The state estimator's MWh are used, as not every meter at the bus has a reading."]
        yield step
