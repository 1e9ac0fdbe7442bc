"""The API's answers from a month's running figures: completeness, and the averages of the region and of each pnode."""

from collections import Counter
from datetime import date
from decimal import Decimal
from functools import cache, partial
from typing import Any

from models import money
from models.blocks import Feed
from models.errors import InputError
from models.market_calendar import Month, hour_text, hours_of, interval_text
from models.money import ZERO
from models.units import COST_PLACES
from processors.close.ledger import MonthRecord
from processors.view.status import MonthStatus, NodeAverage
from settlement.close import operating_day
from settlement.facts.registry_view import RegistryView
from settlement.rules import rulebook
from settlement.terms.day import Day
from trueup.console.catalogue import Catalogue
from trueup.console.month_answers import counts_json
from trueup.console.question import Answer, Question
from trueup.console.refusals import OutageError, unknown
from trueup.console.running_view import NODE_KINDS, NODE_ORDERS, node_hours, node_intervals
from trueup.reports import cells


def completeness(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    # They have all that a MonthStatus needs for its completeness.
    figures: list[Any] = catalogue.source.days(wanted)
    by_day = {of_day.day: of_day.completeness for of_day in figures}
    feeds = []
    for feed, counts in MonthStatus(wanted, figures, MonthRecord()).completeness.items():
        # A day lists an optional feed only if it has some of it.
        days = [counts_json(by_day[day].get(feed, (0, 0))) if day in by_day else None for day in wanted.days]
        unit = "intervals" if Feed[feed.upper()].per_hour > 1 else "hours"
        feeds.append({"feed": feed, "unit": unit, **counts_json(counts), "days": days})
    return {"days": wanted.days, "feeds": feeds}


def _price(cost: Decimal, mwh: Decimal) -> str:
    return cells.price(cost / mwh) if mwh > 0 else ""


def _series(label: str, terms: list[tuple[str, Decimal, Decimal]]) -> list[Answer]:
    """From each period's Σ MWh and Σ MWh × LMP: its price, and the average up to and with it."""
    series, all_mwh, all_cost = [], ZERO, ZERO
    for when, mwh, cost in terms:
        all_mwh, all_cost = all_mwh + mwh, all_cost + cost
        prices = {"price": _price(cost, mwh), "running": _price(all_cost, all_mwh)}
        series.append({label: when, "mwh": cells.quantity(mwh), **prices})
    return series


def region_hours(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    known = {
        hour: terms
        for view in catalogue.source.days(wanted)
        for hour, terms in zip(hours_of(view.day), zip(view.mwh, view.cost, strict=True), strict=False)
        if any(terms)
    }
    series = _series("start", [(hour_text(hour), *known[hour]) for hour in known])
    by_hour = dict(zip(known, series, strict=True))
    empty = dict.fromkeys(("mwh", "price", "running"), "")
    return {"hours": [by_hour.get(hour) or {"start": hour_text(hour), **empty} for hour in wanted.hours]}


def _names(catalogue: Catalogue, wanted: Month) -> tuple[RegistryView, bool]:
    """Running sums can be shown by id alone while Kafka, which has the names, is down."""
    try:
        return catalogue.source.registry(wanted), True
    except OutageError:
        return RegistryView(rulebook()), False


def _node_json(average: NodeAverage, registry: RegistryView) -> Answer:
    entry = registry.pnodes.get(average.pnode)
    return {
        "pnode": average.pnode,
        "kind": average.kind,
        "name": (entry and entry.name) or "",
        "edc": (entry and entry.edc) or "",
        "mwh": cells.quantity(average.mwh),
        "cost": money.text(average.cost, COST_PLACES),
        "price": cells.price(average.price),
    }


def nodes(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    kind, order = question.choice("kind", NODE_KINDS), question.choice("order", NODE_ORDERS, "mwh")
    table, (registry, has_names) = catalogue.source.nodes(wanted), _names(catalogue, wanted)
    found = table.search(question.text("q")[:200], kind, order, registry)
    kinds = Counter(average.kind for average in table.averages)
    return question.page(found, lambda average: _node_json(average, registry)) | {"kinds": kinds, "names": has_names}


def _find_node(catalogue: Catalogue, wanted: Month, question: Question) -> NodeAverage:
    pnode, kind = question["pnode"], question.choice("kind", NODE_KINDS)
    averages = [average for average in catalogue.source.nodes(wanted).averages if kind in ("", average.kind)]
    for average in averages:
        if average.pnode == pnode:
            return average
    raise unknown("pnode", pnode, f"the running sums of {wanted}", (average.pnode for average in averages))


def node(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    average = _find_node(catalogue, wanted, question)
    days = catalogue.source.nodes(wanted).by_day(average.kind, average.pnode)
    series = _series("day", [(str(day), sums.mwh, sums.cost) for day, sums in days])
    return _node_json(average, _names(catalogue, wanted)[0]) | {"days": series}


def node_day(catalogue: Catalogue, question: Question) -> Answer:
    wanted = catalogue.month(question["month"]).month
    average, day = _find_node(catalogue, wanted, question), question.parsed("day", date.fromisoformat, wanted.first_day)
    if Month.of(day) != wanted:
        raise InputError(f"day must be from {wanted.first_day} to {wanted.last_day}, not {day}.")
    facts, registry = catalogue.source.facts(wanted)
    terms = Day(day, registry, cache(partial(operating_day, facts, registry)))
    hours = [
        {
            "start": hour_text(hour),
            "mwh": cells.quantity(mwh),
            "price": cells.price(lmp),
            "cost": money.text(cost, COST_PLACES),
        }
        for hour, mwh, lmp, cost in node_hours(terms, average.kind, average.pnode)
    ]
    intervals = [
        {"start": interval_text(interval), "mw": cells.quantity(mw), "price": cells.price(lmp)}
        for interval, mw, lmp in node_intervals(terms, average.kind, average.pnode)
    ]
    return {"pnode": average.pnode, "kind": average.kind, "day": day, "hours": hours, "intervals": intervals}
