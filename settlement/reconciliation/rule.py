"""An hour's terms of load reconciliation, item by item. Δ is a contract's reconciled MWh, de-rated for losses.

Manual 28, 3.7 (energy), 7.3 (congestion) and 8.3 (losses); `items.py` has the sections of the items billed at a rate.
"""

from datetime import date
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from models import money, units
from models.blocks import Feed
from models.money import ZERO
from models.registry_events import Contract
from settlement.arrays.day_summary import ContractDay
from settlement.arrays.reconciliation import PRICED_ITEMS, PRICED_PLACES, RATED_PLACES
from settlement.facts.operating_day import ENERGY
from settlement.load.residual_rule import AggregatePrice, NodalPrice, ResidualAggregate, residual_of, zone_of
from settlement.load.rule import KWH_PER_MWH, ContractLoad, contract_load
from settlement.member.rule import PublishedPoint
from settlement.memory import remembered
from settlement.reconciliation.items import RateItem, rate_items
from settlement.reconciliation.lines import PSI_ITEM
from settlement.reconciliation.pricing_points import pricing_nodes
from settlement.schedule_9.recovery import Schedule9
from settlement.schedule_9.rule import reconciliation_rate_facts
from settlement.terms.amounts import DailyTerms, DayTotal, HourlyTerm, Pooled, Share, Term
from settlement.terms.day import Day
from settlement.terms.hourly import Facts, Hourly, Value, fact, total
from settlement.terms.month import SettledMonth, day_in

PricingPoint = NodalPrice | AggregatePrice | ResidualAggregate | PublishedPoint


def at_pricing_point(load: ContractLoad, point: PricingPoint) -> list[HourlyTerm]:
    """Energy, and a nodal or zone contract's congestion and losses: Δ at that component of its price."""
    return [HourlyTerm(load.reconciled, point.price)]


def at_revised_price(load: ContractLoad, point: ResidualAggregate | PublishedPoint) -> list[HourlyTerm]:
    """A residual contract's congestion and losses: Δ at the revised price, and its load at the adjusted rate."""
    return [
        HourlyTerm(load.reconciled, point.revised_price),
        HourlyTerm(load.scheduled, point.adjusted_rate),
    ]


def at_rate(load: ContractLoad, item: RateItem) -> list[HourlyTerm]:
    """A service: Δ, or the same MWh with their losses, at the rate of the contract's area."""
    mwh = load.reconciled_with_losses if item.with_losses else load.reconciled
    return [HourlyTerm(mwh, _rate_of(load.day, str(load.contract.edc), item))]


def at_schedule_9_rate(load: ContractLoad, schedule: Schedule9) -> list[HourlyTerm]:
    """Manual 27, 2.5: reconciled MWh with their losses, at the month's Schedule 9-PJMSettlement rates."""
    return [HourlyTerm(load.reconciled_with_losses, Hourly(lambda: schedule.reconciliation_rate))]


def service_rate(sign: int, *area_rates: Value) -> Value:
    """The rates of the contract's areas add up. A credit's is negative."""
    return sign * total(area_rates) if any(rate is not None for rate in area_rates) else None


def hourly_terms(day: Day, contract: str, line_item: str) -> list[HourlyTerm]:
    load = contract_load(day, contract)
    if line_item not in PRICED_ITEMS:
        return at_rate(load, rate_items_on(day)[line_item])
    point = pricing_point(day, load.contract, PRICED_ITEMS[line_item])
    if pays_adjusted_rate(load.contract, line_item) and isinstance(point, ResidualAggregate | PublishedPoint):
        return at_revised_price(load, point)
    return at_pricing_point(load, point)


def pays_adjusted_rate(contract: Contract, line_item: str) -> bool:
    return contract.pricing == "residual" and PRICED_ITEMS.get(line_item, ENERGY) != ENERGY


def pricing_point(day: Day, contract: Contract, component: int) -> PricingPoint:
    is_nodal = contract.pricing == "nodal"
    if day.book.member_view and (contract.pricing_point or not is_nodal):
        for pnode in pricing_nodes(day.standing, contract) or ():
            return PublishedPoint(day, pnode, component)
    if is_nodal:
        return NodalPrice(day, contract, component)
    if contract.pricing == "zone":
        return zone_of(day, str(day.registry.edcs[str(contract.edc)].zone), component)
    return residual_of(day, str(contract.edc), component)


@remembered
def rate_items_on(day: Day) -> dict[str, RateItem]:
    """By line item."""
    return {item.line_item: item for item in rate_items(day.registry, day.date).values()}


@remembered
def _rate_of(day: Day, edc: str, item: RateItem) -> Hourly[Value]:
    return _rate_in_areas(day, item.sign, *item.rate_subjects(day.registry.edcs[edc]))


@remembered
def _rate_in_areas(day: Day, sign: int, *subjects: str) -> Hourly[Value]:
    """EDCs in the same areas are given the same object."""
    return Hourly(partial(service_rate, sign), *(day.value(Feed.BILLING_RATE, subject) for subject in subjects))


class Holding(NamedTuple):
    """A contract on the days on which it has this EDC and this LSE."""

    edc: str
    contract: str
    lse: str


def contract_terms(month: SettledMonth, holding: Holding, line_item: str) -> Term | DailyTerms:
    """A contract's month in one item. The days' totals are the fast path's."""
    totals, facts = day_totals(month, holding, line_item), contract_facts(month, holding, line_item)
    if line_item == PSI_ITEM:
        # One rate holds all month, so the hours need not be told apart.
        mwh = sum((day.kwh for day in totals.values()), ZERO) / KWH_PER_MWH
        return Term(repr(holding), mwh, month.settlement.schedule_9.reconciliation_rate or ZERO, facts)

    def on(day: date) -> list[HourlyTerm]:
        return hourly_terms(day_in(month, day), holding.contract, line_item)

    return DailyTerms((*holding, line_item), totals, on, facts)


def contract_facts(month: SettledMonth, holding: Holding, line_item: str) -> list[Facts]:
    """Those that are not hourly."""
    entries = [fact("contract", holding.contract), fact("edc", holding.edc)]
    if line_item == PSI_ITEM:
        return entries + reconciliation_rate_facts(month)
    return [*entries, fact("reconciliation_item", line_item.removeprefix("recon_"))]


@remembered
def remainder_term(month: SettledMonth, edc: str, line_item: str) -> Share:
    """The EDC takes the other side of its territory's rounded lines."""
    lines = month.settlement.reconciliation[edc].contracts
    rounded = sum((line.amount for line in lines if line.line_item == line_item), ZERO)
    holdings = (Holding(edc, *contract) for contract in month.settlement.totals.territories[edc].contracts)
    return Share(edc, Decimal(-1), Pooled(rounded, [contract_terms(month, each, line_item) for each in holdings]))


@remembered
def day_totals(month: SettledMonth, holding: Holding, line_item: str) -> dict[date, DayTotal]:
    days, kwh = contract_days(month, holding), _daily_kwh(month, holding)
    if line_item == PSI_ITEM:
        rate = month.settlement.schedule_9.reconciliation_rate or ZERO
        amounts = [money.from_scaled(day.kwh, units.KWH_AS_MWH_PLACES) * rate for day in days.values()]
    else:
        column = line_items_of(month).index(line_item)
        places = PRICED_PLACES if line_item in PRICED_ITEMS else RATED_PLACES
        amounts = [money.from_scaled(day.amounts[column], places) if day.amounts else ZERO for day in days.values()]
    is_idle = [not day.kwh and not day.amounts for day in days.values()]
    return dict(zip(days, map(DayTotal, amounts, kwh, is_idle), strict=True))


@remembered
def _daily_kwh(month: SettledMonth, holding: Holding) -> list[Decimal]:
    return [money.from_scaled(day.kwh, units.KWH_PLACES) for day in contract_days(month, holding).values()]


@remembered
def line_items_of(month: SettledMonth) -> list[str]:
    """The month's reconciliation items, in the order of a `ContractDay`'s amounts."""
    return [*PRICED_ITEMS, *rate_items_on(day_in(month, month.settlement.month.last_day)), PSI_ITEM]


@remembered
def contract_days(month: SettledMonth, holding: Holding) -> dict[date, ContractDay]:
    return month.contract_days(*holding)


def holdings_of(month: SettledMonth, contract: str, lse: str) -> list[Holding]:
    """More than one only where the contract has moved to another territory."""
    return _holdings(month).get((contract, lse), [])


@remembered
def _holdings(month: SettledMonth) -> dict[tuple[str, str], list[Holding]]:
    found: dict[tuple[str, str], list[Holding]] = {}
    for edc, contract, lse in month.contracts:
        found.setdefault((contract, lse), []).append(Holding(edc, contract, lse))
    return found
