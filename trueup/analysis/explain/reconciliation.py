"""A reconciliation line by day and hour, and an EDC's remainder by contract."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from models import money
from models.blocks import Feed
from models.money import ZERO
from models.units import CENT_PLACES, KWH_AS_MWH_PLACES
from settlement.arrays.reconciliation import DELTA_PLACES, PRICED_ITEMS
from settlement.load.residual_rule import ResidualAggregate
from settlement.load.rule import ContractLoad, contract_load
from settlement.member.rule import PublishedPoint
from settlement.memory import remembered
from settlement.reconciliation import rule
from settlement.reconciliation.lines import PSI_ITEM, REMAINDER
from settlement.reconciliation.rule import Holding
from settlement.statement import Line
from settlement.terms.amounts import HourlyTerm
from settlement.terms.day import Day
from settlement.terms.hourly import Hourly, fact
from settlement.terms.month import day_in
from trueup.analysis.explain.hourly_prices import price_step, revised_steps
from trueup.analysis.explain.hourly_records import records_of
from trueup.analysis.explain.loads import contract_hour, loss_factor_facts
from trueup.analysis.explain.monthly_records import monthly_facts
from trueup.analysis.explain.nodes import Fact
from trueup.analysis.explain.schedule_9 import reconciliation_rate_step
from trueup.analysis.explain.steps import FINE_PLACES, Step, hour_key, number, rounding, signed
from trueup.runs.settled_run import SettledRun


def reconciliation_steps(run: SettledRun, participant: str, item: str, ref: str) -> list[Step]:
    """One for each territory in which the participant has the contract, and one if the line is an EDC's remainder."""
    if item not in rule.line_items_of(run):
        return []
    nothing = Line(participant, item, ref, None, None, ZERO)
    holdings = rule.holdings_of(run, ref, participant)
    billed = [holding for holding in holdings if holding in _lines(run, holding.edc, item)]
    steps = [_contract_step(run, each, _lines(run, each.edc, item).get(each, nothing)) for each in billed or holdings]
    if ref == REMAINDER and participant in run.settlement.reconciliation and _lines(run, participant, item):
        steps.append(_remainder_step(run, participant, item))
    return steps


@remembered
def _lines(run: SettledRun, edc: str, item: str) -> dict[Holding, Line]:
    lines = run.settlement.reconciliation[edc].contracts
    return {Holding(edc, line.ref, line.participant): line for line in lines if line.line_item == item}


def _remainder_step(run: SettledRun, edc: str, item: str) -> Step:
    lines = _lines(run, edc, item)
    remainders = run.settlement.reconciliation[edc].remainders
    return Step(
        REMAINDER,
        "amount",
        f"Remainder of {edc}",
        next((line.amount for line in remainders if line.line_item == item), ZERO),
        "$",
        formula="−Σ the rounded lines of the territory's contracts",
        places=CENT_PLACES,
        pieces=lambda: (signed(-1, _contract_step(run, holding, line)) for holding, line in lines.items()),
    )


def _contract_step(run: SettledRun, holding: Holding, line: Line) -> Step:
    item, days = line.line_item, rule.contract_days(run, holding)
    last_day = day_in(run, max(days))

    def pieces() -> Iterator[Step]:
        for day, total in rule.day_totals(run, holding, item).items():
            if total.amount or total.kwh:
                has_losses = _has_losses(day_in(run, day), item)
                delta = None if has_losses else money.from_scaled(days[day].delta, DELTA_PLACES)
                yield Step(
                    str(day),
                    "day",
                    str(day),
                    total.amount,
                    "$",
                    figures=[("reconciled", total.kwh, "kWh"), ("Δ", delta, "MWh")],
                    pieces=partial(_hours, run, day, holding.contract, item),
                    hourly=partial(_hourly_rules, run, day, holding.contract, item),
                    hourly_total=total.kwh if item == PSI_ITEM else None,
                )
        yield rounding(line.amount, rule.contract_terms(run, holding, item).amount)

    def formula() -> str:
        text = f"Σ over the hours of {_rule_text(last_day, holding.contract, item)}"
        if line.rate is not None:
            text += f" = {number(line.mwh, KWH_AS_MWH_PLACES)} MWh × {number(line.rate, FINE_PLACES)} $/MWh"
            text += "" if item == PSI_ITEM else " on average"
        return text

    return Step(
        holding.contract,
        "amount",
        f"Contract {holding.contract} of {holding.lse} in {holding.edc}",
        line.amount,
        "$",
        formula=formula,
        places=CENT_PLACES,
        notes=[] if _has_losses(last_day, item) else ["Δ = reconciled kWh / 1000 × (1 − loss factor)"],
        facts=partial(_entries, run, holding.contract, last_day.date, item),
        inputs=(lambda: [reconciliation_rate_step(run)]) if item == PSI_ITEM else None,
        pieces=pieces,
        rests_on=rule.contract_facts(run, holding, item),
        name=("reconciliation", holding, item),
    )


def _entries(run: SettledRun, contract: str, day: date, item: str) -> list[Fact]:
    """The contract, and the item too where the registry defines it."""
    entries, service = [fact("contract", contract, day)], item.removeprefix("recon_")
    if service in day_in(run, day).registry.items:
        entries.append(fact("reconciliation_item", service, day))
    return monthly_facts(run, entries)


def _has_losses(day: Day, item: str) -> bool:
    rate_item = rule.rate_items_on(day).get(item)
    return rate_item.with_losses if rate_item else item == PSI_ITEM


def _rule_text(day: Day, name: str, item: str) -> str:
    mwh, contract = "kWh / 1000" if _has_losses(day, item) else "Δ", day.registry.contracts[name]
    if item not in PRICED_ITEMS:
        is_credit = item != PSI_ITEM and rule.rate_items_on(day)[item].sign < 0
        return f"−{mwh} × rate" if is_credit else f"{mwh} × rate"
    if rule.pays_adjusted_rate(contract, item):
        return "Δ × revised residual price + contract load × (revised − original price)"
    return f"Δ × {contract.pricing} price"


def _terms(run: SettledRun, day: date, contract: str, item: str) -> list[HourlyTerm]:
    if item == PSI_ITEM:
        return rule.at_schedule_9_rate(contract_load(day_in(run, day), contract), run.settlement.schedule_9)
    return rule.hourly_terms(day_in(run, day), contract, item)


def _hourly_rules(run: SettledRun, day: date, contract: str, item: str) -> list[Hourly[Any]]:
    return [operand for term in _terms(run, day, contract, item) for operand in term]


def _hours(run: SettledRun, day: date, contract: str, item: str) -> Iterator[Step]:
    """Those that have an amount, or a reconciliation that was refused."""
    terms, load = _terms(run, day, contract, item), contract_load(day_in(run, day), contract)
    may_be_refused = bool(run.operating_day(day).bars(Feed.LOAD_RECONCILIATION))
    for hour in range(len(load.day.hours)):
        # The second term, where there is one, is the contract's load at the adjusted rate.
        in_use = [terms[0], *(term for term in terms[1:] if term.price.at(hour) != 0)]
        has_refused = may_be_refused and records_of(run, day).fact(Feed.LOAD_RECONCILIATION, contract, hour).others
        if terms[0].mwh.at(hour) or len(in_use) > 1 or has_refused:
            yield _hour(run, load, item, in_use, hour)


def _hour(run: SettledRun, load: ContractLoad, item: str, terms: list[HourlyTerm], hour: int) -> Step:
    def inputs() -> list[Step]:
        delta, (price, *adjustment) = (
            _reconciled(run, load, item, terms[0], hour),
            _prices(run, load, item, terms, hour),
        )
        if len(terms) == 1:
            return [delta, price]
        return [delta, price, replace(contract_hour(run, load, hour), key="load", title="Contract load"), *adjustment]

    key, operands = hour_key(load.day.hours[hour]), [(term.mwh.at(hour), term.price.at(hour)) for term in terms]
    is_unpriced = any(mwh and price is None for mwh, price in operands)
    return Step(
        key,
        "hour",
        key,
        sum((term.amount(hour) for term in terms), ZERO),
        "$",
        formula=" + ".join(
            f"{number(mwh, KWH_AS_MWH_PLACES)} MWh × {number(price, FINE_PLACES)} $/MWh" for mwh, price in operands
        ),
        notes=["MWh that have no price are left out."] if is_unpriced else [],
        inputs=inputs,
    )


def _reconciled(run: SettledRun, load: ContractLoad, item: str, term: HourlyTerm, hour: int) -> Step:
    day, contract = load.day, load.contract
    is_de_rated = not _has_losses(day, item) or not load.de_rating.is_counted.at(hour)

    def facts() -> list[Fact]:
        kwh = records_of(run, day.date).fact(Feed.LOAD_RECONCILIATION, contract.id, hour)
        return [kwh, *loss_factor_facts(run, day, str(contract.edc), hour)] if is_de_rated else [kwh]

    formula = f"{number(load.kwh.at(hour) or ZERO)} kWh / 1000"
    if is_de_rated:
        formula += f" × {number(load.de_rating.factor.at(hour), FINE_PLACES)}"
    return Step(
        "delta",
        "load",
        "Reconciled load",
        term.mwh.at(hour),
        "MWh",
        formula=formula,
        places=KWH_AS_MWH_PLACES,
        facts=facts,
    )


def _prices(run: SettledRun, load: ContractLoad, item: str, terms: list[HourlyTerm], hour: int) -> list[Step]:
    """The price of Δ, and then the adjusted rate if the contract pays one."""
    day, records = load.day, records_of(run, load.day.date)
    if item == PSI_ITEM:
        return [reconciliation_rate_step(run)]
    if item not in PRICED_ITEMS:
        rate_item = rule.rate_items_on(day)[item]
        subjects = rate_item.rate_subjects(day.registry.edcs[str(load.contract.edc)])
        title = "Rate" if rate_item.sign > 0 else "Rate, as a credit"
        facts = partial(records.facts, Feed.BILLING_RATE, subjects, hour)
        return [Step("rate", "price", title, terms[0].price.at(hour), "$/MWh", places=FINE_PLACES, facts=facts)]
    point = rule.pricing_point(day, load.contract, PRICED_ITEMS[item])
    if rule.pays_adjusted_rate(load.contract, item) and isinstance(point, ResidualAggregate | PublishedPoint):
        return list(revised_steps(records, point, PRICED_ITEMS[item], hour))
    return [price_step(records, point, PRICED_ITEMS[item], hour)]
