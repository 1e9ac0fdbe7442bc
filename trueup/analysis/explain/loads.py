"""Load, from an LSE's month down to a bus's or a contract's hour."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import partial

from models import money
from models.blocks import Feed
from models.money import ZERO
from settlement.arrays.territory_load import TerritoryLoad
from trueup.analysis.explain.day_working import DayWorking
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.settled_run import SettledRun
from trueup.analysis.explain.steps import Step, hour_key, number, signed

SECTION = "Manual 28, 3.5"


def scaled(value: object, places: int = 6) -> Decimal:
    """One of numpy's scaled integers."""
    return money.from_scaled(int(value), places)  # type: ignore[call-overload]


def load_factor(load: TerritoryLoad, hour: int) -> Decimal:
    """What turns a bus's `bus_energy` into its load: scaling and de-rating in one."""
    return load.as_load([10**6] * len(load.kept), 6)[hour]


def loss_factor_facts(working: DayWorking, edc: str, hour: int) -> list[Fact]:
    has_any = working.load(edc).loss_factor.present.any()
    return [working.fact(Feed.LOSS_FACTOR, edc, hour)] if has_any else []


def factor_step(working: DayWorking, edc: str, hour: int) -> Step:
    load = working.load(edc)
    kept, is_scaled = number(scaled(load.kept[hour], 12), 12), bool(load.is_scaled[hour])
    metered, estimated = scaled(load.metered.values[hour]), scaled(load.estimated[hour])
    formula, notes = f"1 − loss factor = {kept}", ["The load stands as estimated: it is not scaled to meters."]
    if is_scaled:
        formula = f"metered load / Σ bus_energy × (1 − loss factor) = {number(metered)} / {number(estimated)} × {kept}"
        notes = []
    if not load.counted[hour]:
        notes = ["The hour has no loss factor, and is left out."]

    def meters() -> Iterator[Step]:
        for row, sign in zip(load.territory.meter_rows.tolist(), load.territory.meter_signs.tolist(), strict=True):
            name, mwh = working.day.layout.meters.names[row], sign * scaled(working.day.readings.values[row, hour])
            title = f"Meter {name}, {'into' if sign > 0 else 'out of'} {edc}"
            yield Step(
                name, "fact", title, mwh, "MWh", facts=partial(one_fact, working, Feed.METER_READING, name, hour)
            )

    by_meter = Step("metered", "sum", f"Metered load of {edc}", metered, "MWh", pieces=meters)
    return Step(
        *("factor", "load", "Scaling and de-rating", load_factor(load, hour), "", formula, SECTION, 12),
        notes=notes,
        facts=partial(loss_factor_facts, working, edc, hour),
        inputs=(lambda: [by_meter]) if is_scaled else None,
    )


def one_fact(working: DayWorking, feed: Feed, subject: str, hour: int) -> list[Fact]:
    return [working.fact(feed, subject, hour)]


def edc_load(run: SettledRun, edc: str) -> Step:
    def days() -> Iterator[Step]:
        for day, territory in run.territory_days.get(edc, {}).items():
            yield Step(str(day), "day", str(day), territory.load, "MWh", pieces=partial(_edc_hours, run, edc, day))

    total = run.settlement.totals.territories[edc].load
    return Step(edc, "load", f"Load in the territory of {edc}", total, "MWh", "Σ bus load", SECTION, pieces=days)


def _edc_hours(run: SettledRun, edc: str, day: date) -> Iterator[Step]:
    working = run.day(day)
    for n, (hour, mwh) in enumerate(zip(working.day.hours, working.load(edc).edc_load, strict=True)):
        yield Step(
            *(hour_key(hour), "hour", hour_key(hour), mwh, "MWh"),
            inputs=partial(factor_inputs, run, day, edc, n),
            pieces=partial(_bus_loads, working, edc, n),
        )


def factor_inputs(run: SettledRun, day: date, edc: str, hour: int) -> list[Step]:
    return [factor_step(run.day(day), edc, hour)]


def _bus_loads(working: DayWorking, edc: str, hour: int) -> Iterator[Step]:
    load = working.load(edc)
    factor = load_factor(load, hour)
    shown = number(factor, 12)
    for bus, energy in zip(load.territory.buses, load.energy.values[:, hour].tolist(), strict=True):
        facts = partial(one_fact, working, Feed.BUS_ENERGY, bus, hour)
        mwh = scaled(energy)
        yield Step(bus, "bus", f"Bus {bus}", mwh * factor, "MWh", f"{money.plain(mwh)} × {shown}", facts=facts)


def lse_load(run: SettledRun, lse: str, edc: str) -> Step:
    territory = run.settlement.totals.territories[edc]

    def pieces() -> Iterator[Step]:
        if lse == edc:
            yield edc_load(run, edc)
        for contract, its_lse in territory.contracts:
            if (its_lse == lse) != (lse == edc):
                yield signed(-1 if lse == edc else 1, _contract_load(run, edc, contract, its_lse))

    formula = "the territory's load less other LSEs' contracts" if lse == edc else "Σ contract load"
    return Step(edc, "load", f"Load of {lse} in {edc}", territory.lse_loads[lse], "MWh", formula, pieces=pieces)


def _contract_load(run: SettledRun, edc: str, contract: str, lse: str) -> Step:
    days = run.contract_days(edc, contract, lse)

    def hours(day: date) -> Iterator[Step]:
        working = run.day(day)
        return (contract_hour(working, edc, contract, n) for n in range(len(working.day.hours)))

    return Step(
        *(contract, "load", f"Contract {contract} of {lse}", sum((day.load for day in days.values()), ZERO), "MWh"),
        formula="Σ load_schedule × (1 − loss factor)",
        facts=lambda: [run.monthly.fact("contract", contract, max(days))],
        pieces=lambda: (
            Step(str(day), "day", str(day), own.load, "MWh", pieces=partial(hours, day)) for day, own in days.items()
        ),
    )


def contract_hour(working: DayWorking, edc: str, contract: str, hour: int) -> Step:
    load, key = working.load(edc), hour_key(working.day.hours[hour])
    mwh, kept = scaled(load.schedules.values[working.contract_row(edc, contract), hour]), scaled(load.kept[hour], 12)
    return Step(
        *(key, "hour", key, mwh * kept, "MWh", f"{number(mwh)} × {number(kept, 12)}"),
        facts=lambda: [working.fact(Feed.LOAD_SCHEDULE, contract, hour), *loss_factor_facts(working, edc, hour)],
    )
