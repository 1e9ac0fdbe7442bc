"""Load, from an LSE's month down to a bus's or a contract's hour."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any

from models import money
from models.blocks import Feed
from models.money import ZERO
from settlement.load.rule import ContractLoad, Territory, contract_load, de_rating_of, territory_of
from settlement.reconciliation.rule import Holding, contract_days
from settlement.terms.day import Day
from settlement.terms.hourly import Hourly, fact
from settlement.terms.month import day_in
from trueup.analysis.explain.hourly_records import records_of
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.steps import FINE_PLACES, Step, hour_key, number, signed
from trueup.runs.settled_run import SettledRun

SECTION = "Manual 28, 3.5"
_MOST_NAMED = 5


def loss_factor_facts(run: SettledRun, day: Day, edc: str, hour: int) -> list[Fact]:
    has_factors = de_rating_of(day, edc).has_factors.at(hour)
    return records_of(run, day.date).facts(Feed.LOSS_FACTOR, [edc], hour) if has_factors else []


def factor_inputs(run: SettledRun, day: Day, edc: str, hour: int) -> list[Step]:
    """The one input of an hour of a territory's load."""
    territory = territory_of(day, edc)
    de_rating, is_scaled = (
        number(territory.de_rating.factor.at(hour), FINE_PLACES),
        territory.scaling.at(hour) is not None,
    )
    formula = f"1 − loss factor = {de_rating}"
    if is_scaled:
        scaling = f"{number(territory.metered.at(hour))} / {number(territory.estimated.at(hour))}"
        formula = f"metered load / Σ bus_energy × (1 − loss factor) = {scaling} × {de_rating}"
    step = Step(
        "factor",
        "load",
        "Scaling and de-rating",
        territory.factor.at(hour),
        "",
        formula=formula,
        section=SECTION,
        places=FINE_PLACES,
        notes=list(_factor_notes(territory, hour)),
        facts=partial(loss_factor_facts, run, day, edc, hour),
        inputs=(lambda: [_metered_load(run, territory, hour)]) if is_scaled else None,
    )
    return [step]


def _factor_notes(territory: Territory, hour: int) -> Iterator[str]:
    if not territory.de_rating.is_counted.at(hour):
        yield "The hour has no loss factor, and is left out."
    elif territory.scaling.at(hour) is None:
        yield "The load stands as estimated: it is not scaled to meters."
        silent = territory.silent_generators.at(hour)
        if silent and territory.edc.fully_metered:
            more = f" and {len(silent) - _MOST_NAMED:,} more" if len(silent) > _MOST_NAMED else ""
            yield f"Generators in the territory with no revenue meter reading: {', '.join(silent[:_MOST_NAMED])}{more}."


def _metered_load(run: SettledRun, territory: Territory, hour: int) -> Step:
    edc, records = territory.edc.id, records_of(run, territory.day.date)

    def pieces() -> Iterator[Step]:
        for (meter, sign), mwh in zip(territory.members.meters, territory.flows.at(hour), strict=True):
            title = f"Meter {meter}, {'into' if sign > 0 else 'out of'} {edc}"
            yield Step(meter, "fact", title, mwh, "MWh", facts=partial(records.readings, meter, hour))
        if (losses := territory.ehv_losses.at(hour)) is not None:
            facts = partial(records.facts, Feed.EHV_LOSSES, [edc], hour)
            yield Step("ehv_losses", "fact", f"The share of {edc} in 500 kV losses", losses, "MWh", facts=facts)

    return Step("metered", "sum", f"Metered load of {edc}", territory.metered.at(hour), "MWh", pieces=pieces)


def edc_load(run: SettledRun, edc: str) -> Step:
    def hourly(day: date) -> list[Hourly[Any]]:
        return [territory_of(day_in(run, day), edc).load]

    def days() -> Iterator[Step]:
        for day, territory in run.territory_loads.get(edc, {}).items():
            hours = partial(_edc_hours, run, day_in(run, day), edc)
            yield Step(str(day), "day", str(day), territory.load, "MWh", pieces=hours, hourly=partial(hourly, day))

    return Step(
        edc,
        "load",
        f"Load in the territory of {edc}",
        run.settlement.totals.territories[edc].load,
        "MWh",
        formula="Σ bus load",
        section=SECTION,
        pieces=days,
        rests_on=[fact("edc", edc)],
        name=("territory", edc),
    )


def _edc_hours(run: SettledRun, day: Day, edc: str) -> Iterator[Step]:
    territory = territory_of(day, edc)
    for n, hour in enumerate(day.hours):
        yield Step(
            hour_key(hour),
            "hour",
            hour_key(hour),
            territory.load.at(n),
            "MWh",
            inputs=partial(factor_inputs, run, day, edc, n),
            pieces=partial(_bus_loads, run, territory, n),
        )


def _bus_loads(run: SettledRun, territory: Territory, hour: int) -> Iterator[Step]:
    records, factor = records_of(run, territory.day.date), number(territory.factor.at(hour), FINE_PLACES)
    rows = zip(territory.members.buses, territory.bus_energy.at(hour), territory.bus_loads.at(hour), strict=True)
    for bus, energy, load in rows:
        formula = f"{money.plain(energy or ZERO)} × {factor}"
        facts = partial(records.facts, Feed.BUS_ENERGY, [bus], hour)
        yield Step(bus, "bus", f"Bus {bus}", load or ZERO, "MWh", formula=formula, facts=facts)


def lse_load(run: SettledRun, lse: str, edc: str) -> Step:
    """An EDC is the LSE of whatever load in its territory no other LSE has a contract for."""
    territory = run.settlement.totals.territories[edc]

    def contracts() -> Iterator[Step]:
        return (_contract_load(run, edc, name, lse) for name, holder in territory.contracts if holder == lse)

    def rest_of_territory() -> Iterator[Step]:
        yield edc_load(run, edc)
        for name, holder in territory.contracts:
            if holder != edc:
                yield signed(-1, _contract_load(run, edc, name, holder))

    return Step(
        edc,
        "load",
        f"Load of {lse} in {edc}",
        territory.lse_loads.get(lse, ZERO),
        "MWh",
        formula="the territory's load less other LSEs' contracts" if lse == edc else "Σ contract load",
        pieces=rest_of_territory if lse == edc else contracts,
        name=("load", lse, edc),
    )


def _contract_load(run: SettledRun, edc: str, contract: str, lse: str) -> Step:
    days = contract_days(run, Holding(edc, contract, lse))

    def hours(day: date) -> Iterator[Step]:
        load = contract_load(day_in(run, day), contract)
        return (contract_hour(run, load, n) for n in range(len(load.day.hours)))

    def hourly(day: date) -> list[Hourly[Any]]:
        return [contract_load(day_in(run, day), contract).scheduled]

    def pieces() -> Iterator[Step]:
        for day, total in days.items():
            key = str(day)
            yield Step(key, "day", key, total.load, "MWh", pieces=partial(hours, day), hourly=partial(hourly, day))

    entry = [fact("contract", contract, max(days))]
    return Step(
        contract,
        "load",
        f"Contract {contract} of {lse}",
        sum((day.load for day in days.values()), ZERO),
        "MWh",
        formula="Σ load_schedule × (1 − loss factor)",
        facts=partial(monthly_facts, run, entry),
        pieces=pieces,
        rests_on=entry,
        name=("contract load", edc, contract, lse),
    )


def contract_hour(run: SettledRun, load: ContractLoad, hour: int) -> Step:
    day, contract = load.day, load.contract

    def facts() -> list[Fact]:
        schedule = records_of(run, day.date).fact(Feed.LOAD_SCHEDULE, contract.id, hour)
        return [schedule, *loss_factor_facts(run, day, str(contract.edc), hour)]

    key = hour_key(day.hours[hour])
    formula = f"{number(load.schedule.at(hour) or ZERO)} × {number(load.de_rating.factor.at(hour), FINE_PLACES)}"
    return Step(key, "hour", key, load.scheduled.at(hour), "MWh", formula=formula, facts=facts)
